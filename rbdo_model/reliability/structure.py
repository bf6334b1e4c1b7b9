"""Which first-order analysis each kind of event takes."""

from __future__ import annotations

from rbdo_model.language.events import Certain, Event
from rbdo_model.reliability.first_order import Component, FirstOrder, Sure
from rbdo_model.reliability.limit_state import LimitState, Modes


def first_order(event: Event, modes: Modes) -> FirstOrder:
    reduced = modes.reduce(event)
    if isinstance(reduced, Certain):
        return Sure(reduced)
    assert isinstance(reduced, LimitState)
    return Component(reduced)
