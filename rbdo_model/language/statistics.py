"""What every statistic is, and probabilities as expressions."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar, overload

import numpy as np

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import STATISTIC, Comparison, Expr, kinds_of
from rbdo_model.language.algebra.functions import Conditions, ExprArray, elementwise, ndtr, retyped
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.events import Condition, Event, common_owner, is_plainly

if TYPE_CHECKING:
    from rbdo_model.language.model import Model
    from rbdo_model.language.summaries import Summary

Source: TypeAlias = "Event | Summary"

SURE_INDEX = 37.5  # as good as infinite: about the last index whose probability is a normal float


class Statistic(Expr):
    """A number that summarizes the randomness at a design: a function of the *level* of its `source`.

    The level of an event is its reliability index, and that of a summary, such as a mean, is its own value. Each source
    has equations for its level in the NLP, a sampled level with an interval, and a correction from one to the other.
    """

    name: str

    def __init__(self, owner: Model | None) -> None:
        super().__init__(None, (), STATISTIC, owner)

    @property
    def model(self) -> Model:
        assert self.owner
        return self.owner

    @property
    def source(self) -> Source:
        raise NotImplementedError

    def from_level(self, level: Operand) -> Operand:
        raise NotImplementedError

    def expressions(self) -> list[Scalar]:
        """The expressions that decide the statistic."""
        return self.source.expressions()


Kind = TypeVar("Kind", bound=Statistic)


def statistics_in(expressions: Iterable[Scalar | None], kind: type[Kind]) -> list[Kind]:
    """Those of one kind. An expression that has none is not walked."""
    return leaves([item for item in expressions if kinds_of(item) & STATISTIC], kind)


class IndexStatistic(Statistic):
    """One whose source is an event. It rises or falls with that event's index."""

    event: Event

    @property
    def source(self) -> Source:
        return self.event


class EventStatistic(IndexStatistic):
    """An event's probability ("P"), reliability ("R") or reliability index ("β")."""

    def __init__(self, form: str, event: Event) -> None:
        if not isinstance(event, Event):
            raise ModelError(f"A probability needs an event, not '{event}'. Make one with m.failure(name, comparison).")
        super().__init__(event.owner)
        self.form, self.event = form, event

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.form}({self.event})"

    def from_level(self, level: Operand) -> Operand:
        return level if self.form == "β" else ndtr(-level if self.form == "P" else level)


class Conditional(Event):
    """An event among the outcomes in which a condition holds. Its odds are P(event & given) to P(~event & given)."""

    def __init__(self, event: Event, given: Event) -> None:
        for part, role in ((event, "event"), (given, "condition")):
            if not isinstance(part, Event) or not all(isinstance(leaf, Comparison) for leaf in part.leaves()):
                raise ModelError(
                    f"The {role} of a conditional probability must be made of comparisons with something random in "
                    f"them, which '{part}' is not."
                )
        self.event, self.given, self.owner = event, given, common_owner([event, given])
        self.sides = [EventStatistic("P", part & given) for part in (event, ~event)]

    def __invert__(self) -> Event:
        other = copy.copy(self)
        other.event, other.sides = ~self.event, self.sides[::-1]
        return other

    def oriented(self) -> tuple[Hashable, int]:
        key, side = self.event.oriented()
        return (key, self.given), side

    def expressions(self) -> list[Scalar]:
        return list(self.sides)

    def definition(self) -> str:
        return f"{self.event!r} given {self.given!r}"


class OfEvents(Protocol):
    """A statistic of an event, or of each event in an array."""

    @overload
    def __call__(self, event: Condition, *, given: Condition | None = None) -> Expr: ...
    @overload
    def __call__(self, event: Conditions, *, given: Condition | Conditions | None = None) -> ExprArray[Expr]: ...


_of_events: Callable[[object], OfEvents] = retyped


def _statistic(form: str, event: Operand, given: Operand) -> Operand:
    """In an array of events, an entry may be plainly False."""
    among_events = isinstance(event, np.ndarray) and any(isinstance(item, Event) for item in event.flat)

    def of_one(item: Operand, condition: Operand) -> Scalar:
        if among_events and is_plainly(item, False):
            return {"P": 0.0, "R": 1.0, "β": math.inf}[form]
        return EventStatistic(form, item if condition is None else Conditional(item, condition))

    return elementwise(of_one, event, given)


@_of_events
def probability(event: Condition | Conditions, *, given: Condition | Conditions | None = None) -> Operand:
    """The probability that an event happens, as an expression of the design.

    Args:
        event: An event, or an array of them.
        given: Another event, which is known to have happened.

    Example:
        >>> rb.probability(breaks) <= 1e-4
        P(breaks) <= 0.0001
    """
    return _statistic("P", event, given)


@_of_events
def reliability(event: Condition | Conditions, *, given: Condition | Conditions | None = None) -> Operand:
    """The probability that an event does not happen, as an expression of the design.

    Args:
        event: An event, or an array of them.
        given: Another event, which is known to have happened.

    Example:
        >>> rb.reliability(breaks) >= 0.999
        R(breaks) >= 0.999
    """
    return _statistic("R", event, given)


@_of_events
def reliability_index(event: Condition | Conditions, *, given: Condition | Conditions | None = None) -> Operand:
    """β = -Φ⁻¹(probability(event)), as an expression of the design.

    Args:
        event: An event, or an array of them.
        given: Another event, which is known to have happened.

    Example:
        >>> model.subject_to(rb.reliability_index(breaks) >= 3.8, name="class 2")
    """
    return _statistic("β", event, given)
