"""SORA with simulated design points, from subset simulation (Meng et al. 2015) or crude Monte Carlo.

A limit's point is where its margin equals the sampled quantile at the allowed probability. Later points are averaged
with earlier ones, and the cycles stop once each quantile is zero within its own sampling error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from rbdo_model.assessment import Assessment
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, unknown
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer, Trouble
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.outline import Outline
from rbdo_model.formulations.driver.problem import Aim, Problem
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.cycles import ONE_FIXED_POINT, CyclicMethod
from rbdo_model.formulations.nlp.faults import Fault
from rbdo_model.formulations.points.form import Form
from rbdo_model.formulations.points.point_set import Style, evaluated
from rbdo_model.language.events import Event
from rbdo_model.reliability.estimate import Estimate, index_of, probability_of
from rbdo_model.report.result import Verdict
from rbdo_model.sampling.adaptive.hints import Embedding
from rbdo_model.sampling.chains.transitions import usable_index
from rbdo_model.sampling.estimators import Subset
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.near import sampler_near
from rbdo_model.sampling.quantile import POINT_EVALUATIONS, Tail, crude_tail, simulated_design_point, subset_tail
from rbdo_model.sampling.run import Run, with_warnings

_CRUDE_FAILURES, _AUDIT_SAMPLES = 400, 20_000


@dataclass(frozen=True)
class _Simulated(Attempt):
    """With what the last cycle sampled."""

    estimates: Mapping[Event, Estimate] = field(default_factory=dict)
    binding: frozenset[str] = frozenset()


class _SimulatedPoints:
    def __init__(self, optimizer: Optimizer, sampler: str | Subset) -> None:
        self._optimizer, self._run, self._sampler = optimizer, optimizer.task.run, sampler
        self.estimates: dict[Event, Estimate] = {}
        self.binds: dict[str, bool] = {}

    def _tail(self, margin: EventMargin, probability: float, rng: np.random.Generator) -> Tail:
        sampler, budget = self._sampler, self._run.budget
        if sampler != "monte_carlo":
            return subset_tail(
                margin, probability, (sampler if isinstance(sampler, Subset) else Subset()).scheme(budget), rng
            )
        if budget * probability < 10:
            raise ModelError(
                f"{budget:,} crude samples cannot find a quantile of {probability:.2g}. "
                "Raise samples=, or use sampler='subset'."
            )
        return crude_tail(margin, probability, min(budget, math.ceil(_CRUDE_FAILURES / probability)), rng)

    def __call__(self, problem: Problem, cycle: int) -> tuple[list[Form], float]:
        values, forms, gap = problem.design.values, list[Form](), 0.0
        for k, aim in enumerate(problem.aims):
            (form,), event, radius = problem.forms_of(aim), aim.target.event, aim.radius
            block, margin = form.blocks[0], EventMargin(event, values)
            tail = self._tail(margin, probability_of(radius), self._run.rng(4, k, cycle))
            current_call().evaluations += tail.estimate.evaluations + POINT_EVALUATIONS
            self.estimates[event] = with_warnings(tail.estimate, replace(self._run, cov=0))
            if not math.isfinite(tail.quantile):
                trouble = Trouble(f"{event} is NaN, or its coupling has no solution, more often than its limit allows")
                raise self._optimizer.error(trouble, "Restate it so that it is defined in every outcome.")
            old = radius * block.direction
            new = Embedding(event, values).back(form.mode, simulated_design_point(margin, tail))
            averaged = old + (new - old) / max(1, cycle - 3)
            held, moved = evaluated([(block, radius, old), (block, radius, averaged)], values)
            forms.append(form.placed(block, moved, radius, values))
            binds = self.binds[aim.target.name] = held.value < 1e-4 * moved.scale
            off, noise = -tail.quantile / moved.scale, (1.5 + cycle / 4) * tail.cov / (abs(radius) + 0.5)
            least = tail.estimate.interval[0] if tail.estimate.interval else 0.0
            # The margin's scale can hide a large excess, so the sampled probability must agree too.
            gap = max(gap, (abs(off) if binds else off) - noise, radius - index_of(least / 1.5))
        return forms, gap


def _doubts(aims: Sequence[Aim], at: Assessment, run: Run) -> Iterator[str]:
    """Subset simulation follows the margin, which may lead away from the likeliest failure. Look there too."""
    run = replace(run.branch(5), budget=_AUDIT_SAMPLES, cov=0.1)
    for aim in () if at.model.traits.costly else aims:
        event, allowed = aim.target.event, probability_of(aim.radius)
        sampler, _ = sampler_near(
            event, at.analyses[event], at.searches, at.values, run, side=1, matters=allowed, scans=run
        )
        near = sampler.sample(run.branch(1).after(sampler.spent))
        if near.interval and near.interval[0] > 2 * allowed:
            yield (
                f"{aim.target.name}: sampling around the design points gives pf = {near.pf:.2g}, far over "
                "the target. The simulated points missed a failure region. Use method='auto'."
            )


@dataclass(frozen=True, kw_only=True)
class SSRA(CyclicMethod):
    """SORA with its worst points from subset simulation (Meng et al. 2015).

    Args:
        system: How a system's probability is found: "msr", "ditlevsen" or "sum".
        mixed: Whether discrete variables get the "full" or a "partial" factorial.
        step: Each deterministic step is solved "all_at_once", or "collaborative" by disciplines.
        max_cycles: How many cycles it may take.
        sampler: "subset", a configured `rb.Subset`, or "monte_carlo".

    Example:
        >>> unverified = rb.solve(model, method=rb.SSRA(sampler="subset"))
    """

    name: ClassVar[str] = "ssra"
    style: ClassVar[Style] = replace(ONE_FIXED_POINT, splits_unions=False)  # sampling sees the whole event
    first_order: ClassVar[bool] = False
    sampler: str | Subset = "subset"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.sampler, Subset) and self.sampler not in ("subset", "monte_carlo"):
            raise unknown("sampler", self.sampler, ("subset", "monte_carlo", "or an rb.Subset"))

    def outline(self, task: Task, style: Style) -> Outline:
        return self.with_fixed_targets_only(super().outline(task, style))

    def settle(self, optimizer: Optimizer, problem: Problem, warm: bool) -> Attempt:
        update = _SimulatedPoints(optimizer, self.sampler)
        attempt = self.cycled(optimizer, problem, warm, update)
        binding = frozenset(name for name, binds in update.binds.items() if binds)
        return _Simulated(**vars(attempt), estimates=update.estimates, binding=binding)

    def finished(self, shortfall: float, change: float) -> bool:
        return shortfall <= 0

    def confirmed(self, problem: Problem) -> tuple[Problem, list[Fault]]:
        return problem.inspected()

    def outcome(self, optimizer: Optimizer, attempt: Attempt) -> Outcome:
        assert isinstance(attempt, _Simulated)
        outcome, aims, estimates = optimizer.outcome(attempt), attempt.problem.aims, attempt.estimates
        undefined = [note for found in estimates.values() if found.undefined for note in found.warnings]
        return replace(
            outcome,
            audit=Verdict(None, "not applicable: the design points are simulated"),
            binding=(outcome.binding - {aim.target.name for aim in aims}) | attempt.binding,
            costs={},
            estimates=estimates,
            sampled={event: usable_index(found, outcome.assessment.index(event)) for event, found in estimates.items()},
            warnings=[*undefined, *_doubts(aims, outcome.assessment, optimizer.task.run)],
        )
