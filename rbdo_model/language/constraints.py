"""Constraints, and the recognition of probability limits among them."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import FrameType

import numpy as np
from scipy import special

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.console import printable
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import PARAMETER, STATISTIC, Comparison, Expr, Symbol, apply, kinds_of
from rbdo_model.language.algebra.functions import log, ndtri_exp
from rbdo_model.language.algebra.graph import leaves, substitute
from rbdo_model.language.algebra.tape import Tape, evaluate
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import SURE_INDEX, EventStatistic, IndexStatistic, Statistic
from rbdo_model.language.summaries import Quantile, summaries_in
from rbdo_model.language.variables import Parameter

_INDEXES = np.linspace(-SURE_INDEX, SURE_INDEX, 3751)
_NO_UNDERFLOW = 8.0  # past this index, a power of a probability may be zero, and a margin NaN for that reason alone
_ZOOMS = 6  # of 256 times each: to the last digit


def caller() -> str:
    """The file and line of the user's statement."""
    frame: FrameType | None = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("rbdo_model."):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else "unknown line"


def is_unbounded(comparison: Comparison, title: str) -> bool:
    """Whether one side is an infinity that the other cannot pass. Any other infinity is refused."""
    rising = 1 if "<" in comparison.relation else -1
    for side, sign in ((comparison.right, rising), (comparison.left, -rising)):
        if isinstance(side, float) and math.isinf(side):
            if sign * side < 0 or comparison.relation == "==":
                raise ModelError(f"{title} ({comparison.definition()}) can never hold. Give it a finite bound.")
            return True
    return False


@dataclass(frozen=True, eq=False)
class Limit:
    """A fixed target for one event: its reliability index must be at least `index`.

    It is `solved_for` if a function such as a logarithm stood around the probability.
    """

    event: Event
    index: Scalar
    solved_for: bool = False


@dataclass(frozen=True, eq=False)
class Constraint:
    """A named comparison, with the line that declared it."""

    name: str
    comparison: Comparison
    origin: str
    limit: Limit | None = None
    discipline: str | None = None

    @property
    def margin(self) -> Scalar:
        return self.comparison.margin

    @property
    def equality(self) -> bool:
        return self.comparison.relation == "=="

    @property
    def probabilistic(self) -> bool:
        return bool(kinds_of(self.margin) & STATISTIC)

    @printable
    def __repr__(self) -> str:
        return f"{self.name}: {self.comparison.definition()}"


def _fixed(value: Scalar) -> bool:
    return not kinds_of(value) & ~PARAMETER


def isolate(comparison: Comparison) -> tuple[Scalar, bool, Scalar]:
    """Peel constants off a comparison: (what is left, whether it is bounded above, its bound)."""
    term, above, bound = comparison.margin, True, 0.0
    while isinstance(term, Expr) and term.args:
        first, last = term.args[0], term.args[-1]
        if term.op is ops.NEGATIVE:
            term, above, bound = first, not above, -bound
        elif term.op is ops.ADD and (_fixed(first) or _fixed(last)):
            term, bound = (last, bound - first) if _fixed(first) else (first, bound - last)
        elif term.op is ops.SUBTRACT and _fixed(last):
            term, bound = first, bound + last
        elif term.op is ops.SUBTRACT and _fixed(first):
            term, above, bound = last, not above, first - bound
        elif term.op is ops.MULTIPLY and (isinstance(first, float) or isinstance(last, float)):
            factor, term = (first, last) if isinstance(first, float) else (last, first)
            above, bound = above == (factor > 0), bound / factor
        elif term.op is ops.DIVIDE and isinstance(last, float):
            term, above, bound = first, above == (last > 0), bound * last
        else:
            break
    return term, above, bound


def statistic_values(comparison: Comparison, event: Event, index: Operand) -> dict[Statistic, Operand]:
    """The value of each statistic in a comparison on one event and its complement, from that event's index."""
    side = event.oriented()[1]
    return {m: m.from_level(index * side * m.event.oriented()[1]) for m in leaves([comparison.margin], IndexStatistic)}


class _Threshold:
    """The index of `event` from which a comparison holds, as a function of its parameters. NaN if there is no such."""

    def __init__(self, comparison: Comparison, event: Event) -> None:
        index, self.parameters = Symbol("index"), leaves([comparison.margin], Parameter)
        margin = substitute([comparison.margin], statistic_values(comparison, event, index))
        self._margin = Tape([index, *self.parameters], margin)

    def __call__(self, *parameters: float) -> float:
        indexes = _INDEXES
        margins = np.broadcast_to(self._margin([indexes, *parameters])[0], indexes.shape)
        known = ~np.isnan(margins) | (np.abs(indexes) < _NO_UNDERFLOW)
        indexes, holds = indexes[known], margins[known] <= 0
        if not holds[-1] or np.count_nonzero(np.diff(holds)) != 1:
            return math.nan
        for _ in range(_ZOOMS):
            k = max(1, int(holds.argmax()))
            indexes = np.linspace(indexes[k - 1], indexes[k], 257)
            holds = self._margin([indexes, *parameters])[0] <= 0
        return float(indexes[holds.argmax()])


def _solved_for(comparison: Comparison) -> Limit | None:
    """The limit behind a function of one probability, such as log10(P) <= -4, if it holds on one side of a value."""
    statistics = leaves([comparison.margin], IndexStatistic)
    if (
        comparison.relation == "=="
        or summaries_in(comparison.margin)
        or kinds_of(comparison.margin) & ~(STATISTIC | PARAMETER)
    ):
        return None
    if (
        not all(isinstance(m, EventStatistic) for m in statistics)
        or len({m.event.oriented()[0] for m in statistics}) > 1
    ):
        return None
    for event in (*(statistic.event for statistic in statistics), ~statistics[0].event):
        threshold = _Threshold(comparison, event)
        index = threshold(*(parameter.value for parameter in threshold.parameters))
        if not math.isnan(index):
            if threshold.parameters:
                index = apply(ops.Operation("threshold", threshold), *threshold.parameters)
            return Limit(event, index, solved_for=True)
    return None


def _of_quantile(comparison: Comparison) -> Limit | None:
    """quantile(e, p) ≤ b is P(e > b) ≤ 1 - p, and quantile(e, p) ≥ b is P(e < b) ≤ p."""
    above, left, right = comparison.relation[0] == "<", comparison.left, comparison.right
    for term, at_most, bound in (isolate(comparison), (left, above, right), (right, not above, left)):
        if isinstance(term, Quantile) and not kinds_of(bound) & STATISTIC and comparison.relation != "==":
            index = float(-term.side * special.ndtri(term.tail))
            return Limit(Comparison(term.expression, ">" if at_most else "<", bound), index if at_most else -index)
    return None


def target_index(constraint: Constraint, values: Mapping[Symbol, float]) -> float:
    assert constraint.limit
    index = float(evaluate([constraint.limit.index], values)[0])
    if not math.isfinite(index):
        raise ModelError(f"With these parameters, the limit of '{constraint}' is not a probability between 0 and 1.")
    return index


def recognize_limit(comparison: Comparison) -> Limit | None:
    """The comparison as a fixed target for one event, if it is one."""
    if not kinds_of(comparison.margin) & STATISTIC:
        return None
    term, above, bound = isolate(comparison)
    if not isinstance(term, EventStatistic):
        return _of_quantile(comparison) or _solved_for(comparison)
    if isinstance(bound, float):
        if term.form != "β" and not 0 < bound < 1:
            raise ModelError(
                f"In '{comparison}' the limit {bound:g} is not a probability strictly between 0 and 1. "
                "Give a fraction, such as 1e-3 for a probability or 0.999 for a reliability."
            )
        if math.isinf(bound):
            raise ModelError(f"In '{comparison}' the target index must be finite.")
    if comparison.relation == "==":
        return None
    index = bound if term.form == "β" else ndtri_exp(log(bound)) * (-1 if term.form == "P" else 1)
    return Limit(term.event, index) if above == (term.form == "P") else Limit(~term.event, -index)
