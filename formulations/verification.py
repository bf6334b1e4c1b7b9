"""The sampling check of a design, and the rule by which a limit counts as verified."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from rbdo_model.formulations.outcome import Outcome
from rbdo_model.formulations.program import target_index
from rbdo_model.formulations.statements import risk_budget
from rbdo_model.language.constraints import Constraint
from rbdo_model.language.dependence import reachable
from rbdo_model.language.events import Event
from rbdo_model.language.variables import Bounded
from rbdo_model.reliability.assessment import Assessment, Indexes, events_in, events_of
from rbdo_model.reliability.estimate import Estimate, index_of, probability_of
from rbdo_model.report.result import Verdict
from rbdo_model.sampling.estimators import estimate_near
from rbdo_model.sampling.run import Run, progress, with_warnings
from rbdo_model.sampling.transitions import spread, usable_index

ALLOWANCE = 0.02
RULE = f"the upper end of its 95% interval is at most {1 + ALLOWANCE:g} times the target"
_DESIGN_TOLERANCE = 1e-5
_LIMIT_COV, _FINEST_COV, _TERM_COV = 0.005, 0.0015, 0.0025


@dataclass(frozen=True)
class Check:
    """A constraint's sampled excess over its bound, the 95% error of that, and the excess allowed."""

    excess: float
    error: float
    allowed: float

    @property
    def verified(self) -> bool:
        return self.excess + self.error <= self.allowed

    @property
    def refuted(self) -> bool:
        return not self.verified and not self.excess - self.error <= 0


def _limit_run(run: Run, target: float, binds: bool) -> Run:
    """Sample a limit until it is clearly off, clearly slack, or verified with a close estimate."""

    def enough(estimate: Estimate) -> bool:
        if estimate.interval is None or estimate.cov is None:
            return estimate.interval is not None and estimate.interval[1] < target / 2
        verified = estimate.interval[1] <= (1 + ALLOWANCE) * target
        if verified and not binds:
            return estimate.cov < 0.1 or estimate.interval[1] < target / 2
        return abs(math.log(estimate.pf / target)) > 20 * estimate.cov or (verified and estimate.cov <= _LIMIT_COV)

    return dataclasses.replace(run, cov=_FINEST_COV, enough=enough)


def _term_run(run: Run) -> Run:
    def enough(estimate: Estimate) -> bool:
        return estimate.cov is not None and estimate.cov < 0.05 and estimate.pf < 1e-15

    return dataclasses.replace(run, cov=_TERM_COV, enough=enough)


class Verification:
    """Samples every event of a model at one design, with random numbers of its own."""

    def __init__(self, assessment: Assessment, binding: set[str], run: Run) -> None:
        self.assessment, model = assessment, assessment.model
        self.constraints = [c for c in model.constraints.values() if c.probabilistic]
        self.estimates: dict[Event, Estimate] = {}
        self.discovered: dict[Event, list[Any]] = {}
        self.starved: set[Event] = set()  # whose budget ran out
        self.indexes: dict[Event, float] = {}
        self.in_objective = assessment.sampleable(events_in(model.objective))
        plans = dict.fromkeys(self.in_objective, (_term_run(run), 1e-14))
        direct: dict[Event, tuple[float, bool]] = {}
        for constraint in self.constraints:
            if self.is_direct(constraint):
                (event,), target = events_of(constraint), self.target(constraint)
                direct[event] = min(direct.get(event, (1.0, False)), (target, constraint.name in binding))
            else:
                plans.update(dict.fromkeys(assessment.sampleable(events_of(constraint)), (_term_run(run), 1e-14)))
        self.in_expressions = list(plans)
        plans = {e: (_limit_run(run, *limit), limit[0] / 100) for e, limit in direct.items()} | plans
        with progress(f"verifying {model.name}") as show:
            for k, (event, (own, floor)) in enumerate(plans.items()):
                self._sample(event, own.branch(k), floor)
                show((k + 1) / len(plans))
        self.checks = {constraint.name: self._check(constraint) for constraint in self.constraints}

    def is_direct(self, constraint: Constraint) -> bool:
        return constraint.limit is not None and not self.assessment.analyses[constraint.limit.event].derived

    def target(self, constraint: Constraint) -> float:
        return probability_of(target_index(constraint, self.assessment.values))

    def _sample(self, event: Event, run: Run, floor: float) -> None:
        assessment = self.assessment
        estimate, self.discovered[event] = estimate_near(
            event, assessment.analyses[event], assessment.surveys, assessment.values, run, floor
        )
        self.estimates[event] = with_warnings(estimate, dataclasses.replace(run, cov=0))
        if not run.satisfied(estimate):
            self.starved.add(event)
        self.indexes[event] = usable_index(estimate, assessment.index(event))

    def _excess(self, constraint: Constraint, indexes: Indexes) -> float:
        if constraint.limit is None:
            excess = self.assessment.value(constraint.margin, indexes)
            return abs(excess) if constraint.equality else excess
        return probability_of(self.assessment.index(constraint.limit.event, indexes)) - self.target(constraint)

    def _check(self, constraint: Constraint) -> Check:
        """Errors of several events add in quadrature. What is allowed is the effect of 2% on each probability."""
        events = self.assessment.sampleable(events_of(constraint))
        own = {event: self.indexes[event] for event in events}
        excess, budget = self._excess(constraint, own), self.budget(constraint)
        error = spread(lambda indexes: self._excess(constraint, indexes), own, self.estimates)
        if budget is not None:
            return Check(excess, error, ALLOWANCE * budget)
        nudged = [own | {event: index_of(probability_of(own[event]) * (1 - ALLOWANCE))} for event in events]
        effect = sum(abs(self._excess(constraint, other) - excess) for other in nudged)
        return Check(excess, error, effect + self._solver_slack(constraint, own))

    def _solver_slack(self, constraint: Constraint, indexes: Indexes) -> float:
        """What a solver's tolerance on the design does to the margin. The sides' size alone could hide a small risk."""
        at, sides = self.assessment, (constraint.comparison.left, constraint.comparison.right)
        margin, change = at.value(constraint.margin, indexes), 0.0
        for v in (node for node in reachable([constraint.margin]) if isinstance(node, Bounded)):
            values = at.values | {v: at.values[v] + _DESIGN_TOLERANCE * (abs(at.values[v]) or 1.0)}
            moved = Assessment(at.model, values, at.analyses, at.surveys).value(constraint.margin, indexes)
            change += abs(moved - margin) if math.isfinite(moved) else 0.0
        return min(change, _DESIGN_TOLERANCE * max(abs(at.value(side, indexes)) for side in sides))

    def budget(self, constraint: Constraint) -> float | None:
        """The probability that the constraint allows, if it is a limit on one or on a function of several."""
        if constraint.limit:
            return self.target(constraint)
        budget = risk_budget(constraint.margin)
        return None if budget is None or not self.assessment.value(budget) > 0 else self.assessment.value(budget)

    @property
    def evaluations(self) -> int:
        return sum(estimate.evaluations for estimate in self.estimates.values())

    @property
    def passed(self) -> bool:
        return all(check.verified for check in self.checks.values())

    def verdict(self) -> Verdict:
        if not self.checks:
            return Verdict(
                True,
                "verified: the model has no probability limit"
                + ", and its objective is sampled" * bool(self.estimates),
            )
        if self.passed:
            return Verdict(True, f"verified: for every limit, in samples that the design was not fitted to, {RULE}.")
        wrong = [name for name, check in self.checks.items() if check.refuted]
        unsure = [name for name, check in self.checks.items() if not check.verified and not check.refuted]
        parts = [f"{', '.join(wrong[:10])} fail(s) too often"] * bool(wrong)
        parts += [f"the samples cannot decide {', '.join(unsure[:10])} (raise samples=)"] * bool(unsure)
        return Verdict(False, f"NOT verified: {'; '.join(parts)}. A limit is verified when {RULE}.")

    def apply_to(self, outcome: Outcome) -> Outcome:
        estimates = dict(self.estimates)
        for constraint in self.constraints:
            budget, check = self.budget(constraint), self.checks[constraint.name]
            if budget is not None and not self.is_direct(constraint) and 0 <= (pf := budget + check.excess) <= 1:
                interval = (max(0.0, pf - check.error), min(1.0, pf + check.error))
                cov = check.error / 1.96 / pf if pf else None
                key = constraint.limit.event if constraint.limit else constraint.comparison
                estimates[key] = Estimate(pf, index_of(pf), "sampled terms", self.evaluations, interval, cov)
        notes = [
            f"{event}: {note}" for event, found in self.estimates.items() for note in found.warnings if found.undefined
        ]
        return dataclasses.replace(
            outcome,
            verification=self.verdict(),
            estimates=estimates,
            sampled=self.indexes,
            verified={name: check.verified for name, check in self.checks.items()},
            warnings=[*outcome.warnings, *notes],
        )
