"""Probabilities as expressions."""

from __future__ import annotations

from typing import Any

from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import STATISTIC, Expr
from rbdo_model.language.algebra.functions import elementwise, ndtr
from rbdo_model.language.events import Event

SURE_INDEX = 37.5  # as good as infinite: about the last index whose probability is a normal float


class Statistic(Expr):
    """A number that summarizes the randomness at a design: a function of the reliability index of `event`."""

    name: Any
    event: Event

    def __init__(self, owner: Any) -> None:
        super().__init__(None, (), STATISTIC, owner)

    def expressions(self) -> list[Any]:
        """The expressions that decide the statistic."""
        return self.event.expressions()

    def from_index(self, index: Any) -> Any:
        raise NotImplementedError


class EventStatistic(Statistic):
    """An event's probability ("P"), reliability ("R") or reliability index ("β")."""

    def __init__(self, form: str, event: Event) -> None:
        if not isinstance(event, Event):
            raise ModelError(f"A probability needs an event, not '{event}'. Make one with m.failure(name, comparison).")
        super().__init__(event.owner)
        self.form, self.event = form, event

    @property
    def name(self) -> str:
        return f"{self.form}({self.event})"

    def from_index(self, index: Any) -> Any:
        return index if self.form == "β" else ndtr(-index if self.form == "P" else index)


def probability(event: Any) -> Any:
    """The probability that the event happens, as an expression of the design."""
    return elementwise(lambda item: EventStatistic("P", item), event)


def reliability(event: Any) -> Any:
    """The probability that the event does not happen, as an expression of the design."""
    return elementwise(lambda item: EventStatistic("R", item), event)


def reliability_index(event: Any) -> Any:
    """β = -Φ⁻¹(probability(event)), as an expression of the design."""
    return elementwise(lambda item: EventStatistic("β", item), event)
