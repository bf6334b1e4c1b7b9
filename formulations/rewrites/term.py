"""An event's index as a variable of the NLP: t = (the rewrite's index) + offset + shift.

The offset removes the error of the rewrite's quadrature or fit, which a review measures against the accurate value. The
shift is the correction from sampling.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

from rbdo_model.formulations.nlp.builder import Builder, Index, Record
from rbdo_model.formulations.nlp.faults import Fault, Flaw
from rbdo_model.formulations.rewrites.rewrite import Plan, Rewrite, Situation
from rbdo_model.language.algebra.expression import STATISTIC, Scalar, Symbol, kinds_of
from rbdo_model.language.algebra.functions import ndtr
from rbdo_model.language.algebra.graph import leaves, substitute
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import EventStatistic, Statistic
from rbdo_model.report.notation import relation

_USUAL_ACCURACY = 12.0  # past this index, a probability no longer shows in any constraint
_HIDDEN = 7.0  # past this, an index in a chain matters only through the chain's own
_REPLANS, _WORTH_A_PLAN = 3, 0.02  # how often an error, and how large a one, leads to a new plan in place of an offset


@dataclass(frozen=True, eq=False)
class Term(Record):
    event: Event
    rewrite: Rewrite
    source: str
    inside_expression: bool = False
    nested: bool = False  # whether it stands in a chain, whose own term judges a start
    accurate_to: float = _USUAL_ACCURACY
    target: float | None = None  # the index that the rewrite's own value must reach, if nothing else depends on it
    shift: float = 0.0
    offset: float = 0.0
    value: float = 0.0
    corrections: int = 0

    @property
    def key(self) -> Hashable:
        return Term, self.event

    def excess_safety(self, at: Situation) -> int:
        """Zero where the event's probability shows the way; -1 if it is all but certain, and 1 if all but nil."""
        if not self.rewrite.analysis.modes and not self.rewrite.analysis.inner:
            return 0  # no safe start could steer it
        if self.rewrite.misleads(at):
            return -1
        index = self.rewrite.index_of(at)
        low, high = (1.0, 5.0) if self.target is None else (self.target - 1.5, self.target + 4)
        if not self.event.has_probability:
            low, high = -5.0, 8.0
        return 0 if low < index < high else 1 if index >= high else -1

    def emit(self, plan: Plan, builder: Builder) -> Index:
        with builder.serving(self.source):
            index, name = self.rewrite.emit(plan, builder), f"β({self.event})"
            adjustment = builder.constants(self.slot("offset")) + builder.constants(self.slot("shift"))
            adjusted = builder.define(lambda: [name], builder.sx([index]) + adjustment, self.slot("value"))
            # An index that has a name already reads under that one, with no line to equate the two.
            symbol = builder.symbol(index.name if isinstance(index, Symbol) else name, adjusted)
            lines = [] if isinstance(index, Symbol) else [relation(symbol, "=", index)]
            lines += [relation(EventStatistic("P", self.event), "=", ndtr(-symbol))] if self.nested else []
            if lines:
                builder.show(f"index of {self.event}", lambda: lines)
        return Index(symbol)

    def reviewed(self, plan: Plan, at: Situation, tolerance: float) -> tuple[Term, Plan, Fault] | None:
        """The term and the plan to solve with next, if these do not stand."""
        if revised := self.rewrite.review(plan, at, self.target):
            return replace(self, offset=0.0), revised[0], Fault(Flaw.PLAN, revised[1])
        tolerance *= 1.5 ** max(0, self.corrections - _REPLANS)  # the accurate value has a small error of its own
        used, true = self.value - self.shift, self.rewrite.index_of(at)
        ceiling = self.accurate_to if self.target is None else self.target + 0.05
        error = min(max(true, -self.accurate_to), ceiling) - min(max(used, -self.accurate_to), ceiling)
        if (self.nested and min(abs(true), abs(used)) > _HIDDEN) or not abs(error) > tolerance:
            return None
        new = (
            self.rewrite.plan(at, self.target, plan)
            if self.corrections < _REPLANS and abs(error) > _WORTH_A_PLAN
            else plan
        )
        changed = (new.shape, new.figures) != (plan.shape, plan.figures)
        offset = 0.0 if changed else self.offset + (true - used if abs(true - used) < 1 else error)
        fault = Fault(Flaw.PLAN, f"the index of {self.event} was off by {error:.2g}")
        return replace(self, offset=offset, corrections=self.corrections + 1), new, fault


def resolved(builder: Builder, expression: Scalar) -> Scalar:
    """The expression with each statistic in terms of the NLP's variables."""
    if not kinds_of(expression) & STATISTIC:
        return expression
    return substitute(
        [expression], {s: s.from_level(builder.index(s.source).beta) for s in leaves([expression], Statistic)}
    )[0]
