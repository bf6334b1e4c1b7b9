"""SORA with simulated design points, from subset simulation (Meng et al. 2015) or crude Monte Carlo.

A limit's point is where its margin equals the sampled quantile at the allowed probability. Later points are averaged
with earlier ones, and the cycles stop once each quantile is zero within its own sampling error.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, unknown
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.methods.cycles import Cycles, CyclicMethod, FixedPoints
from rbdo_model.formulations.nlp.problem import Program
from rbdo_model.language.values import Values
from rbdo_model.reliability.assessment import Assessment
from rbdo_model.reliability.estimate import Estimate, index_of, probability_of
from rbdo_model.report.result import Verdict
from rbdo_model.sampling.chains.transitions import usable_index
from rbdo_model.sampling.estimators import Subset
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.near import sampler_near
from rbdo_model.sampling.quantile import POINT_EVALUATIONS, Tail, crude_tail, simulated_design_point, subset_tail
from rbdo_model.sampling.run import with_warnings

_CRUDE_FAILURES, _AUDIT_SAMPLES = 400, 20_000


class WholePoints(FixedPoints):
    splits_unions = False  # sampling sees the whole event


class SampledCycles(Cycles):
    points_kind = WholePoints
    first_order = False

    def new_program(self, frozen: bool = False) -> Program:
        self._estimates: dict[Any, Estimate] = {}
        self._binding: set[str] = set()
        return super().new_program(frozen).with_fixed_targets_only(self.method.name)

    def _tail(self, problem: EventMargin, probability: float, rng: np.random.Generator) -> Tail:
        sampler, budget = self.method.sampler, self.task.run.budget
        if sampler != "monte_carlo":
            return subset_tail(problem, probability, (Subset() if sampler == "subset" else sampler).scheme(budget), rng)
        if budget * probability < 10:
            raise ModelError(
                f"{budget:,} crude samples cannot find a quantile of {probability:.2g}. "
                "Raise samples=, or use sampler='subset'."
            )
        return crude_tail(problem, probability, min(budget, math.ceil(_CRUDE_FAILURES / probability)), rng)

    def update(self, points: FixedPoints, values: Values, cycle: int) -> float:
        gap = 0.0
        for k, target in enumerate(self.program.targets):
            block, radius, problem = (
                target.performances[0].blocks[0],
                target.radius.value,
                EventMargin(target.event, values),
            )
            tail = self._tail(problem, probability_of(radius), self.task.run.rng(4, k, cycle))
            current_call().evaluations += tail.estimate.evaluations + POINT_EVALUATIONS
            self._estimates[target.event] = with_warnings(tail.estimate, dataclasses.replace(self.task.run, cov=0))
            if not math.isfinite(tail.quantile):
                self.trouble = (
                    f"{target.event} is NaN, or its coupling has no solution, more often than its limit allows"
                )
                self.fail("Restate it so that it is defined in every outcome.")
            old, new = radius * block.direction.value, simulated_design_point(problem, tail)
            weight = 1 / max(1, cycle - 3)
            held, moved = points.evaluate([(block, radius, old), (block, radius, old + weight * (new - old))], values)
            block.place(moved, radius, values)
            binds, off = held.value < 1e-4 * moved.scale, -tail.quantile / moved.scale
            (self._binding.add if binds else self._binding.discard)(target.constraint.name)
            noise = (1.5 + cycle / 4) * tail.cov / (abs(radius) + 0.5)
            least = tail.estimate.interval[0] if tail.estimate.interval else 0.0
            # The margin's scale can hide a large excess, so the sampled probability must agree too.
            gap = max(gap, (abs(off) if binds else off) - noise, radius - index_of(least / 1.5))
        return gap

    def finished(self, shortfall: float, change: float, tolerance: float) -> bool:
        return shortfall <= 0

    def confirm(self, program: Program) -> list[str]:
        program.points.inspect(program.design.values())
        return program.statements.review(program.builder, program.design.zoom)

    def outcome(self) -> Outcome:
        outcome = super().outcome()
        outcome.audit = Verdict(None, "not applicable: the design points are simulated")
        outcome.binding = (outcome.binding - {t.constraint.name for t in self.program.targets}) | self._binding
        outcome.estimates, outcome.costs = dict(self._estimates), {}
        outcome.sampled = {e: usable_index(found, outcome.assessment.index(e)) for e, found in self._estimates.items()}
        outcome.warnings += [note for found in self._estimates.values() if found.undefined for note in found.warnings]
        outcome.warnings += self._doubts(outcome.assessment)
        return outcome

    def _doubts(self, assessment: Assessment) -> list[str]:
        """Subset simulation follows the margin, which may lead away from the likeliest failure. Look there too."""
        doubts, run = [], dataclasses.replace(self.task.run.branch(5), budget=_AUDIT_SAMPLES, cov=0.1)
        for target in () if self.model.traits.costly else self.program.targets:
            event, allowed = target.event, probability_of(target.radius.value)
            known = assessment.analyses[event], assessment.searches, assessment.values
            sampler, _ = sampler_near(event, *known, run, side=1, matters=allowed, scans=run)
            near = sampler.sample(run.branch(1).after(sampler.spent))
            if near.interval and near.interval[0] > 2 * allowed:
                doubts.append(
                    f"{target.constraint.name}: sampling around the design points gives pf = {near.pf:.2g}, far over "
                    "the target. The simulated points missed a failure region. Use method='auto'."
                )
        return doubts


@dataclass(frozen=True, kw_only=True)
class SSRA(CyclicMethod):
    """`sampler` is "subset", a configured rb.Subset, or "monte_carlo"."""

    name: ClassVar[str] = "ssra"
    optimizer: ClassVar[type] = SampledCycles
    sampler: Any = "subset"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.sampler, Subset) and self.sampler not in ("subset", "monte_carlo"):
            raise unknown("sampler", self.sampler, ("subset", "monte_carlo", "or an rb.Subset"))
