"""Means, scatter and tails of a random expression, as expressions of the design."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Hashable, Iterable
from typing import ClassVar, Protocol, overload

from rbdo_model.aliases import Operand, Scalar, Scalars
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import (
    PARAMETER,
    RANDOM,
    STATISTIC,
    Comparison,
    Expr,
    Symbol,
    kinds_of,
    scalar,
)
from rbdo_model.language.algebra.functions import ExprArray, elementwise, retyped
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.printing import expression_text
from rbdo_model.language.data import is_number
from rbdo_model.language.events import Event, Not
from rbdo_model.language.statistics import EventStatistic, OfEvents, Source, Statistic, statistics_in

SMALLEST_TAIL = 1e-15  # a level nearer to 1 has no digits left


class Loss:
    """`side` times a random expression, whose large values matter. `beyond` is that it reaches the `threshold`.

    Both are made on first use, so that a copy with a surrogate in a simulator's place has its own.
    """

    def __init__(self, stated: Expr, side: int = 1) -> None:
        self._stated, self._side, self.threshold = stated, side, Symbol("threshold", PARAMETER)

    def __reduce__(self) -> tuple[type[Loss], tuple[Expr, int]]:
        return Loss, (self._stated, self._side)

    @functools.cached_property
    def expression(self) -> Expr:
        return self._stated if self._side > 0 else -self._stated

    @functools.cached_property
    def beyond(self) -> Comparison:
        return Comparison(self.expression, ">=", self.threshold)


class Summary(Statistic):
    """A statistic of a random `expression`, which is its own source."""

    word: ClassVar[str]
    symbol: ClassVar[str]  # in LaTeX
    order: ClassVar[int] = 1  # of the moment that must exist

    def __init__(self, expression: Expr) -> None:
        super().__init__(expression.owner)
        self.expression, self.loss = expression, Loss(expression)

    @functools.cached_property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.word}({expression_text(self.expression)})"

    @property
    def source(self) -> Source:
        return self

    def from_level(self, level: Operand) -> Operand:
        return level

    def expressions(self) -> list[Scalar]:
        return [self.expression]

    @classmethod
    def without_scatter(cls, value: Scalar) -> Scalar:
        """What it is, if the expression is sure to have this value."""
        return 0.0 if cls.order == 2 else value


class Mean(Summary):
    word, symbol = "mean", "E"


class Variance(Summary):
    word, symbol, order = "variance", "Var", 2


class Deviation(Summary):
    word, symbol, order = "std", "σ", 2


class OfTail(Summary):
    """It rests on the largest values of `side` times the expression, which have the probability `tail`."""

    def __init__(self, expression: Expr, level: float, side: int = 1) -> None:
        super().__init__(expression)
        self.level, self.side, self.tail = level, side, 1 - level if side > 0 else level
        self.loss = Loss(expression, side)

    @functools.cached_property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.word}({expression_text(self.expression)}, {self.level:.15g})"


class Quantile(OfTail):
    word, symbol, order = "quantile", "Q", 0

    def __init__(self, expression: Expr, level: float) -> None:
        super().__init__(expression, level, 1 if level >= 0.5 else -1)


class Superquantile(OfTail):
    word, symbol = "superquantile", "S"


class Buffered(Event):
    """Failure, with the buffer of near failures over which the margin averages zero (Rockafellar and Royset 2010).

    With a `side` of -1, it is the complement of that.
    """

    def __init__(self, event: Event) -> None:
        leaf, sign = (event.parts[0], -1) if isinstance(event, Not) else (event, 1)
        if not isinstance(leaf, Comparison) or leaf.relation == "==":
            raise ModelError(
                f"A buffered probability needs one margin, and '{event}' is no single inequality. State a system as "
                "one comparison, with rb.minimum of the margins for a union and rb.maximum for an intersection."
            )
        loss = _checked("buffered_probability", -leaf.margin if sign > 0 else leaf.margin)
        if not isinstance(loss, Expr) or not loss.kinds & RANDOM:
            raise ModelError(f"'{event}' has nothing random in it. Use a variable from m.random.")
        self.event, self.owner, self.side, self.loss = event, leaf.owner, 1, Loss(loss)

    def __invert__(self) -> Event:
        other = copy.copy(self)
        other.side = -self.side
        return other

    def oriented(self) -> tuple[Hashable, int]:
        return self.loss, self.side

    def expressions(self) -> list[Scalar]:
        return [self.loss.expression]

    def definition(self) -> str:
        return "~" * (self.side < 0) + f"buffered {self.event!r}"


def summaries_in(*expressions: Scalar | None) -> list[Summary]:
    return statistics_in(expressions, Summary)


def sampled_sources(expressions: Iterable[Scalar | None]) -> list[Summary | Buffered]:
    """Those whose equations are sums over nodes."""
    sources = (s.source for s in statistics_in(expressions, Statistic))
    return [source for source in sources if isinstance(source, (Summary, Buffered))]


def require_probabilities_only(title: str, expression: Scalar) -> None:
    for source in sampled_sources([expression]):
        raise ModelError(f"{title} contains '{source}'. A chain takes plain probabilities, from rb.probability.")


def _checked(word: str, value: object) -> Scalar:
    expression = scalar(value, f"The argument of {word}")
    if kinds_of(expression) & STATISTIC:
        inner = leaves([expression], Statistic)[0]
        raise ModelError(
            f"{word}({expression}) is a statistic of the statistic {inner}, which is not random. Move that outside."
        )
    return expression


def _summary(kind: type[Summary], values: Operand, *levels: Operand) -> Operand:
    def of_one(value: object, *level: Operand) -> Scalar:
        expression = _checked(kind.word, value)
        if level and not (is_number(level[0]) and SMALLEST_TAIL <= level[0] <= 1 - SMALLEST_TAIL):
            raise ModelError(
                f"The level of {kind.word}({expression}, ...) must be a number strictly between 0 and 1, such as "
                f"0.99, not {level[0]!r}."
            )
        if isinstance(expression, Expr) and expression.kinds & RANDOM:
            return kind(expression, *map(float, level))
        return kind.without_scatter(expression)

    return elementwise(of_one, values, *levels)


class OfExpressions(Protocol):
    """A statistic of an expression, or of each one in an array."""

    @overload
    def __call__(self, expression: Scalar) -> Expr: ...
    @overload
    def __call__(self, expression: Scalars) -> ExprArray[Expr]: ...


class AtLevel(Protocol):
    @overload
    def __call__(self, expression: Scalar, p: float) -> Expr: ...
    @overload
    def __call__(self, expression: Scalars, p: float | Scalars) -> ExprArray[Expr]: ...
    @overload
    def __call__(self, expression: Scalar, p: Scalars) -> ExprArray[Expr]: ...


_of_expressions: Callable[[object], OfExpressions] = retyped
_at_level: Callable[[object], AtLevel] = retyped
_of_events: Callable[[object], OfEvents] = retyped


@_of_expressions
def mean(expression: Operand) -> Operand:
    """The expected value of a random expression, as an expression of the design.

    Args:
        expression: One, or an array of them.

    Example:
        >>> round(rb.analyze(rb.mean(model.variables["L"])).value)
        20
    """
    return _summary(Mean, expression)


@_of_expressions
def variance(expression: Operand) -> Operand:
    """The variance of a random expression, as an expression of the design.

    Args:
        expression: One, or an array of them.

    Example:
        >>> round(rb.analyze(rb.variance(model.variables["L"])).value)
        16
    """
    return _summary(Variance, expression)


@_of_expressions
def std(expression: Operand) -> Operand:
    """The standard deviation of a random expression, as an expression of the design.

    Args:
        expression: One, or an array of them.

    Example:
        >>> model.subject_to(rb.std(model.variables["L"] / model.variables["A"]) <= 0.8)
    """
    return _summary(Deviation, expression)


@_at_level
def quantile(expression: Operand, p: Operand) -> Operand:
    """The least value that a random expression stays at or under with a given probability.

    Args:
        expression: One, or an array of them.
        p: That probability, a number.

    Example:
        >>> round(rb.analyze(rb.quantile(model.variables["L"], 0.98)).value)
        30
    """
    return _summary(Quantile, expression, p)


@_at_level
def superquantile(expression: Operand, p: Operand) -> Operand:
    """The mean of a random expression above a quantile, also known as its conditional value at risk.

    Args:
        expression: One, or an array of them. For a lower tail, pass its negative.
        p: The level of that quantile, a number.

    Example:
        >>> round(rb.analyze(rb.superquantile(model.variables["L"], 0.95)).value)
        31
    """
    return _summary(Superquantile, expression, p)


@_of_events
def buffered_probability(event: Operand) -> Operand:
    """The probability of the worst outcomes whose margin averages zero. It is never under that of the event itself.

    Args:
        event: One comparison. The value depends on how its margin is written.

    Example:
        >>> model.subject_to(rb.buffered_probability(breaks) <= 1e-3, name="buffered")
    """
    return elementwise(lambda item: EventStatistic("P", Buffered(item)), event)
