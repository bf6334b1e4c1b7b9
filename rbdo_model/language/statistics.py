"""Probabilities as expressions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, overload

import numpy as np

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import STATISTIC, Expr
from rbdo_model.language.algebra.functions import Conditions, ExprArray, elementwise, ndtr, retyped
from rbdo_model.language.events import Condition, Event, is_plainly

if TYPE_CHECKING:
    from rbdo_model.language.model import Model

SURE_INDEX = 37.5  # as good as infinite: about the last index whose probability is a normal float


class Statistic(Expr):
    """A number that summarizes the randomness at a design: a function of the reliability index of `event`."""

    name: str
    event: Event

    def __init__(self, owner: Model | None) -> None:
        super().__init__(None, (), STATISTIC, owner)

    def expressions(self) -> list[Scalar]:
        """The expressions that decide the statistic."""
        return self.event.expressions()

    def from_index(self, index: Operand) -> Operand:
        raise NotImplementedError


class EventStatistic(Statistic):
    """An event's probability ("P"), reliability ("R") or reliability index ("β")."""

    def __init__(self, form: str, event: Event) -> None:
        if not isinstance(event, Event):
            raise ModelError(f"A probability needs an event, not '{event}'. Make one with m.failure(name, comparison).")
        super().__init__(event.owner)
        self.form, self.event = form, event

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.form}({self.event})"

    def from_index(self, index: Operand) -> Operand:
        return index if self.form == "β" else ndtr(-index if self.form == "P" else index)


class OfEvents(Protocol):
    """A statistic of an event, or of each event in an array."""

    @overload
    def __call__(self, event: Condition) -> Expr: ...
    @overload
    def __call__(self, event: Conditions) -> ExprArray[Expr]: ...


_of_events: Callable[[object], OfEvents] = retyped


def _statistic(form: str, event: Operand) -> Operand:
    """In an array of events, an entry may be plainly False."""
    if not isinstance(event, np.ndarray) or not any(isinstance(item, Event) for item in event.flat):
        return elementwise(lambda item: EventStatistic(form, item), event)
    never = {"P": 0.0, "R": 1.0, "β": math.inf}[form]
    return elementwise(lambda item: never if is_plainly(item, False) else EventStatistic(form, item), event)


@_of_events
def probability(event: Condition | Conditions) -> Operand:
    """The probability that the event happens, as an expression of the design."""
    return _statistic("P", event)


@_of_events
def reliability(event: Condition | Conditions) -> Operand:
    """The probability that the event does not happen, as an expression of the design."""
    return _statistic("R", event)


@_of_events
def reliability_index(event: Condition | Conditions) -> Operand:
    """β = -Φ⁻¹(probability(event)), as an expression of the design."""
    return _statistic("β", event)
