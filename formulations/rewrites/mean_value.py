"""One limit state by the mean-value method, which needs no design point (Cornell 1969).

β = g(μ)/σ,    with σ from the gradient of g at the means.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.rewrites.rewrite import Plan, Rewrite, Rewriter, Situation
from rbdo_model.language.algebra.expression import Scalar, Symbol
from rbdo_model.reliability.first_order import Component
from rbdo_model.reliability.second_order import mean_value_index
from rbdo_model.report.notation import relation


class MeanValueRewrite(Rewrite[Plan]):
    def __init__(self, analysis: Component, key: Hashable, rewriter: Rewriter) -> None:
        super().__init__(analysis, key, rewriter)
        self.first_modes = ()

    def plan(self, at: Situation, target: float | None, last: Plan | None = None) -> Plan:
        return Plan(owner=self.key)

    def emit(self, plan: Plan, builder: Builder) -> Scalar:
        (mode,) = self.analysis.modes
        centre, spread = mean_value_index(mode, builder.known)
        builder.show("mean-value index", lambda: [relation(Symbol("g"), "=", mode.margin)])
        return builder.symbol("g(μ)/σ", centre / spread)

    def index_of(self, at: Situation) -> float:
        """The equations are exact, so there is nothing to hold them against."""
        return math.nan
