"""Constraints, and the recognition of probability limits among them."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass
from types import FrameType
from typing import Any

from rbdo_model.errors import ModelError
from rbdo_model.language import operations as ops
from rbdo_model.language.events import Event
from rbdo_model.language.expression import MEASURE, PARAMETER, Comparison, Expr, kinds_of
from rbdo_model.language.functions import log, ndtri_exp
from rbdo_model.language.measures import EventMeasure


def caller() -> str:
    """The file and line of the user's statement."""
    frame: FrameType | None = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("rbdo_model."):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else "unknown line"


@dataclass(frozen=True, eq=False)
class Limit:
    """A fixed target for one event: its reliability index must be at least `index`."""

    event: Event
    index: Any


@dataclass(frozen=True, eq=False)
class Constraint:
    """A named comparison, with the line that declared it."""

    name: str
    comparison: Comparison
    origin: str
    limit: Limit | None = None
    discipline: str | None = None

    @property
    def margin(self) -> Any:
        return self.comparison.margin

    @property
    def equality(self) -> bool:
        return self.comparison.relation == "=="

    @property
    def probabilistic(self) -> bool:
        return bool(kinds_of(self.margin) & MEASURE)

    def __repr__(self) -> str:
        return f"{self.name}: {self.comparison.definition()}"


def _fixed(value: Any) -> bool:
    return not kinds_of(value) & ~PARAMETER


def isolate(comparison: Comparison) -> tuple[Any, bool, Any]:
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


def recognize_limit(comparison: Comparison) -> Limit | None:
    """The comparison as a fixed target for one event, if it is one."""
    if not kinds_of(comparison.margin) & MEASURE:
        return None
    term, above, bound = isolate(comparison)
    if not isinstance(term, EventMeasure):
        return None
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
