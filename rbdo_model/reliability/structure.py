"""Which first-order analysis each kind of event takes."""

from __future__ import annotations

from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.events import Certain, Event
from rbdo_model.language.statistics import Conditional
from rbdo_model.reliability.conditional import Conditioned
from rbdo_model.reliability.first_order import Component, FirstOrder, Sure
from rbdo_model.reliability.limit_states.limit_state import LimitState, discrete_variables
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.reliability.mixed import Mixed
from rbdo_model.reliability.systems.diagram import Diagram
from rbdo_model.reliability.systems.msr import require_uncertain
from rbdo_model.reliability.systems.system import System


def continuous_analysis(reduced: Event, name: str, bound: str | None, modes: LimitStates) -> FirstOrder:
    if isinstance(reduced, Certain):
        return Sure(reduced)
    return (
        Component(reduced)
        if isinstance(reduced, LimitState)
        else System(reduced, bound, name, modes.members.get(reduced))
    )


def first_order(event: Event, modes: LimitStates, bound: str | None = None) -> FirstOrder:
    """`bound` replaces the probability of each series system with an upper bound."""
    if isinstance(event, ChainEvent):
        return Markov(event, lambda inner: first_order(inner, modes, bound))
    if isinstance(event, Conditional):
        return Conditioned(event, lambda inner: first_order(inner, modes))
    if event.parts:
        require_uncertain(Diagram(event, event.leaves()))
    if variables := discrete_variables(event):
        return Mixed(event, variables, modes, lambda reduced: continuous_analysis(reduced, repr(event), bound, modes))
    return continuous_analysis(modes.reduce(event), repr(event), bound, modes)
