"""A conditional probability: its index from those of the two intersections, each a term with its own correction."""

from __future__ import annotations

from collections.abc import Hashable

from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.rewrites.rewrite import Plan, Rewrite, Rewriter, Situation
from rbdo_model.language.algebra.expression import Scalar
from rbdo_model.language.dependence import reachable
from rbdo_model.language.variables import DesignVariable
from rbdo_model.reliability.conditional import Conditioned, conditional_index
from rbdo_model.report.notation import relation

_RARE = 0.5  # an index: the condition then holds in under a third of the outcomes


class ConditionalRewrite(Rewrite[Plan]):
    analysis: Conditioned

    def __init__(self, analysis: Conditioned, key: Hashable, rewriter: Rewriter) -> None:
        super().__init__(analysis, key, rewriter)
        self.first_modes = ()

    def index_of(self, at: Situation) -> float:
        indexes = self.analysis.inner_indexes(at.searches, at.values)
        return self.analysis.combine({e: index + at.shifts.get(e, 0.0) for e, index in indexes.items()}, at.values)

    def misleads(self, at: Situation) -> bool:
        """A design that would hardly pass its proof load looks safe, since the rare one that does is strong."""
        moved = any(isinstance(node, DesignVariable) for node in reachable(self.analysis.event.given.expressions()))
        return moved and min(self.analysis.inner_indexes(at.searches, at.values).values()) > _RARE

    def plan(self, at: Situation, target: float | None, last: Plan | None = None) -> Plan:
        return Plan(owner=self.key)

    def emit(self, plan: Plan, builder: Builder) -> Scalar:
        event, (both, other) = self.analysis.event, self.analysis.event.sides
        index = conditional_index(*(builder.index(side.event).beta for side in event.sides))
        builder.show(f"probability of {event}", lambda: [relation(f"P({event})", "=", both / (both + other))])
        return builder.symbol(f"-Φ⁻¹(P({event}))", builder.sx([index]))
