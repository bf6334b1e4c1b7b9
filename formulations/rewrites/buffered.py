"""A buffered probability in the form of Rockafellar and Royset (2010).

It is at most Φ(-b) exactly where the superquantile S of the loss over that tail is at most zero. The NLP takes its
index as b - S(d)/S′, with S′ = dS/db held. That is exact where S = 0, and leads there from any design. Under a fixed
target, b is the target. Otherwise b follows the index from one solve to the next.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.nlp.node_sums import emit_sum
from rbdo_model.formulations.rewrites.rewrite import Plan, Rewrite, Situation
from rbdo_model.formulations.rewrites.summary import sum_lines
from rbdo_model.language.algebra.expression import PARAMETER, Scalar
from rbdo_model.language.summaries import Superquantile
from rbdo_model.reliability.estimate import probability_of
from rbdo_model.summaries.approximation import OnNodes
from rbdo_model.summaries.buffered import LEVELS, USUAL_LEVEL, BufferedAnalysis, superquantile_and_slope, tail_nodes
from rbdo_model.summaries.functionals import SuperquantileOf

_SETTLED, _LONGEST_STEP = 0.05, 1.5  # of b
_SAME_SLOPE = 0.05, 0.2  # in its logarithm. Under a fixed target, it only sets how fast an offset settles.
_FIRST_REACH = 2.5  # in β: how far from b a start may seem, so that its probability is not flat


@dataclass(frozen=True, eq=False, kw_only=True)
class BufferedPlan(Plan):
    level: float
    slope: float
    tail: OnNodes

    @property
    def shape(self) -> Hashable:
        return self.tail


class BufferedRewrite(Rewrite[BufferedPlan]):
    analysis: BufferedAnalysis

    def _at(self, level: float, at: Situation, reach: float = math.inf) -> BufferedPlan:
        level = float(np.clip(level, *LEVELS))
        nodes = tail_nodes(self.analysis.event, level, at.values)
        value, slope = superquantile_and_slope(nodes, level, at.values)
        slope = max(slope, abs(value) / reach) or abs(value) or 1.0
        return BufferedPlan(
            owner=self.key, level=level, slope=slope, tail=OnNodes(SuperquantileOf(probability_of(level)), nodes)
        )

    def plan(self, at: Situation, target: float | None, last: BufferedPlan | None = None) -> BufferedPlan:
        if last:
            return last
        return (
            self._at(USUAL_LEVEL, at, _FIRST_REACH)
            if target is None
            else self._at(self.analysis.event.side * target, at)
        )

    def review(self, plan: BufferedPlan, at: Situation, target: float | None) -> tuple[BufferedPlan, str] | None:
        if target is None:
            step = np.clip(self.analysis.own_index(at.values) - plan.level, -_LONGEST_STEP, _LONGEST_STEP)
        else:
            step = self.analysis.event.side * target - plan.level
        new = self._at(plan.level + float(step) * (abs(step) > _SETTLED), at)
        same_slope = abs(math.log(new.slope / plan.slope)) < _SAME_SLOPE[target is not None]
        return None if new.tail == plan.tail and same_slope else (new, f"the tail of {self.analysis.event} had moved")

    def emit(self, plan: BufferedPlan, builder: Builder) -> Scalar:
        event, name = self.analysis.event, f"S({self.analysis.event})"
        value = builder.symbol(name, emit_sum(builder, plan.tail.functional, plan.tail.nodes, name))
        builder.show(f"tail of {event}", lambda: sum_lines(Superquantile, name, plan.tail, event.loss.expression))
        return event.side * (
            plan.level - value / builder.symbol("dS/dβ", builder.constants(plan.slot("slope")), PARAMETER)
        )
