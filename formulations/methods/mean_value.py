"""Limits by the mean-value method: g(μ)/σ ≥ β, with σ from the gradient at the means. It needs no design point."""

from __future__ import annotations

import math
from typing import Any

from rbdo_model.errors import ModelError
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.methods.deterministic import MeanOptimizer
from rbdo_model.formulations.nlp.problem import Program, Target
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.values import Values
from rbdo_model.reliability.form import single_mode
from rbdo_model.reliability.second_order import mean_value_index
from rbdo_model.report.notation import Section, relation


class MeanValueProgram(Program):
    def _declare(self, values: Values) -> None:
        self.want([self.model.objective, *(c.margin for c in self.statements.constraints)])
        if self.terms or self.model.traits.costly:
            raise ModelError("inner='mean_value' takes only fixed limits on symbolic events. Use inner='form'.")
        limits = [(c, c.limit.event) for c in self.model.constraints.values() if c.limit]
        self.targets = [Target(constraint, event, self.shifts[event]) for constraint, event in limits]
        self.indexes: dict[Target, Any] = {}

    def _build_target(self, target: Target) -> None:
        builder, mode = self.builder, single_mode(target.event, self.modes, "mean_value")
        centre, spread = mean_value_index(mode, builder.known)
        builder.source, self.indexes[target] = target.constraint.name, centre / spread
        builder.requirement("mean-value index", centre / spread, target.index, math.inf, target.multiplier)
        lines = [
            relation(Symbol("g"), "=", mode.margin),
            relation(Symbol("g(μ)") / Symbol("σ"), ">=", float(target.index.value)),
        ]
        builder.sections.append(lambda: Section(target.constraint.name, "mean-value index", lines))


class MeanValueOptimizer(MeanOptimizer):
    program_kind = MeanValueProgram

    def outcome(self) -> Outcome:
        outcome, program = super().outcome(), self.program
        assert isinstance(program, MeanValueProgram)
        found = {target: float(program.builder.evaluator(index)(None)[0]) for target, index in program.indexes.items()}
        outcome.sampled = {target.event: index for target, index in found.items()}
        outcome.binding |= {t.constraint.name for t, index in found.items() if index < t.index.value + 1e-4}
        return outcome
