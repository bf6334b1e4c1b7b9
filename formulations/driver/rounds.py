"""From one first-order solution to a verified design: sample, correct, and solve again until sampling agrees."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace

from rbdo_model.context import current_call
from rbdo_model.errors import Halted, SolveError
from rbdo_model.formulations.driver.corners import as_systems
from rbdo_model.formulations.driver.correction import Corrector
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.problem import Corrections
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.formulations.driver.tilt import Tilter
from rbdo_model.formulations.driver.verdict import with_verification
from rbdo_model.formulations.nlp.pull import Pull
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.report.result import Verdict
from rbdo_model.sampling.run import Run
from rbdo_model.verification.budget import CallBudget
from rbdo_model.verification.evidence import Verification
from rbdo_model.verification.margins import holds_and_binds, outside_domains
from rbdo_model.verification.rule import LOG_ALLOWANCE
from rbdo_model.verification.summaries import MakeSummaryTrial, SummaryTrial
from rbdo_model.verification.trial import MakeTrial, Trial

MAX_CORRECTIONS = 12
_DISCRETE_ROUNDS = 3  # in which every limit is estimated closely, since a cheaper discrete design may be within reach
_SAME_ASSIGNMENT = 0.05  # in β: after smaller shifts the discrete choice is kept, and its neighbours are tried later
_WASTEFUL = 0.1  # in log tail: a limit that holds the design and leaves more unused has defeated the correction
_BISECTIONS = 6
_BETWEEN = "The correction did not settle, so this design was found by sampling, on the line between two solutions."


@dataclass
class _Trail:
    """What the rounds from one solution have come to."""

    optimizer: Optimizer
    tilter: Tilter
    tilt: Pull | None = None  # the latest that was tried
    seen: list[Sampled] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Rounds:
    """The sampling of one solve, whose looks share one risk however many designs they are taken at.

    With a `budget`, a simulator's events share that, and `run` serves the others.
    """

    run: Run
    budget: CallBudget | None = None
    trial: MakeTrial = Trial
    summary: MakeSummaryTrial = SummaryTrial
    best: Sampled | None = None  # the cheapest verified design so far
    spent: bool = False  # whether the budget is
    _looks: itertools.count[int] = field(default_factory=itertools.count)
    _count: int = 0

    def _sample(self, attempt: Attempt, solved: Outcome, close: set[str], movable: set[str]) -> Sampled:
        verification, budget = (
            Verification(solved.assessment, self.run.branch(1, self._count), self.trial, self.summary),
            self.budget,
        )
        self._count += 1
        verification.run(self._looks, close, movable, budget.for_round(verification) if budget else None)
        current_call().evaluations += verification.evaluations
        self.spent = budget is not None and budget.end_round()
        short = self.spent or verification.rushed or verification.starved
        outcome = with_verification(solved, verification, budget.advice(verification) if budget and short else 0.0)
        goal = solved.assessment.value(attempt.problem.outline.goal, verification.levels)
        found = Sampled(attempt, outcome, verification, goal, frozenset(attempt.problem.binding(steps=False)))
        if found.passed and (self.best is None or goal < self.best.goal):
            self.best = found
        return found

    def settle(self, optimizer: Optimizer, attempt: Attempt, ceiling: float = math.inf) -> Sampled:
        """The best design that this solution leads to. It gives up once a correction takes it past the `ceiling`."""
        trail = _Trail(optimizer, Tilter(active=self.budget is None))
        self._correct(trail, attempt, ceiling)
        # A tilt may have led to a worse place than one that it left unverified.
        best, last = min(trail.seen, key=lambda found: found.merit), trail.seen[-1]
        cheapest = min((found.goal for found in trail.seen if found.passed), default=math.inf)
        left = best.attempt.problem.start.corrections.tilt is not trail.tilt
        if left and best.merit < min(cheapest, ceiling) - last.worth_of_the_allowance:
            trail.tilter, trail.notes = Tilter(active=False), []
            self._correct(trail, best.attempt, ceiling, best)
        return self._chosen(trail.optimizer, trail.seen, trail.notes)

    def _correct(self, trail: _Trail, attempt: Attempt, ceiling: float, known: Sampled | None = None) -> None:
        """Round after round. `known` is the attempt's own sample, if it has one."""
        corrector, discrete = Corrector(attempt.problem.start.corrections), trail.optimizer.task.discrete
        for round_ in range(MAX_CORRECTIONS):
            if not (self.budget or known) and (joint := as_systems(trail.optimizer, attempt)):
                trail.optimizer, attempt = joint
                corrector, trail.tilter = Corrector(attempt.problem.start.corrections), Tilter(trail.tilter.active)
            optimizer, binding = trail.optimizer, attempt.problem.binding(steps=False)
            close = set(optimizer.model.constraints) if discrete and round_ < _DISCRETE_ROUNDS else binding
            optimizer.show(f"sampling, round {round_ + 1}")
            last = known or self._sample(attempt, optimizer.outcome(attempt), close, set() if discrete else binding)
            trail.seen.append(last)
            known, blind = None, self.budget is None and not last.explored
            if self.budget and self.best is None and self.budget.is_nearly_spent():
                corrector.beware()
            tilt = None if blind else trail.tilter.next(last)
            corrections = corrector.correct(last, binding, close, round_, tilt)
            if corrections is None or (blind and round_) or not (discrete or optimizer.task.continuous):
                return
            if self.spent or round_ + 1 == MAX_CORRECTIONS:
                trail.notes.append(f"The correction did not settle in {round_ + 1} round(s).")
                return
            trail.tilt = corrections.tilt
            try:
                attempt = _solved_again(optimizer, corrections, last)
            except Halted:
                raise
            except SolveError as error:
                unverified = not any(found.passed for found in trail.seen)
                if unverified and last.refuted and tilt is None:
                    error.args = (f"{error}\nThis is after sampling showed that first order understates the risk.",)
                    raise
                trail.notes += [f"The design could not be corrected further. {error}"] * unverified
                return
            if (last.passed and attempt.values == last.values) or attempt.problem.goal >= ceiling:
                return

    def _chosen(self, optimizer: Optimizer, seen: list[Sampled], notes: list[str]) -> Sampled:
        last, best = seen[-1], min((found for found in seen if found.passed), key=lambda f: f.goal, default=None)
        if best is None:
            return last.noting(*notes)
        cheaper = [f for f in seen if f.refuted and f.goal < best.goal and f.assignment == best.assignment]
        if cheaper and best.close and best.unused > _WASTEFUL and not self.budget:
            between = self._between(optimizer, max(cheaper, key=lambda found: found.goal), best)
            if between is not best:
                return between.noting(_BETWEEN)
        if not last.passed:
            return best.noting("This is the best verified design on the way; a cheaper one may exist.")
        return (best if last.goal - best.goal > last.worth_of_the_allowance else last).noting(*notes)

    def _between(self, optimizer: Optimizer, unsafe: Sampled, safe: Sampled) -> Sampled:
        """False position on the sampled room. It needs nothing of first order, which may jump with the design."""
        model, audit = optimizer.model, Verdict(None, "not run: the design is no solution of the first-order problem")
        for _ in range(_BISECTIONS):
            share = min(max(unsafe.unused / (unsafe.unused - safe.unused), 0.05), 0.95)
            values = with_states(model, {v: x + share * (safe.values[v] - x) for v, x in unsafe.values.items()})
            plain = {n: holds_and_binds(c, values) for n, c in model.constraints.items() if not c.probabilistic}
            if not all(holds for holds, _ in plain.values()) or outside_domains(model, values):
                break
            limits = {name for name in safe.close if name not in plain}
            binding, bounds = limits | {name for name, (_, binds) in plain.items() if binds}, safe.outcome.active_bounds
            bounds = {v: side for v, side in bounds.items() if unsafe.outcome.active_bounds.get(v) == side}
            at = safe.outcome.assessment.moved_to(values)
            solved = Outcome(at, safe.outcome.status, audit, binding, {}, bounds, search=safe.outcome.search)
            found = self._sample(safe.attempt, solved, limits, limits)
            safe, unsafe = (found, unsafe) if found.passed else (safe, found)
            if safe.unused < LOG_ALLOWANCE or unsafe.unused >= 0:
                break
        return safe


def _solved_again(optimizer: Optimizer, corrections: Corrections, last: Sampled) -> Attempt:
    method, task, attempt = optimizer.method, optimizer.task, last.attempt
    before = attempt.problem.start.corrections.shifts
    moved = max((abs(shift - before.get(event, 0.0)) for event, shift in corrections.shifts.items()), default=0.0)
    if task.discrete and task.continuous and not corrections.adjustments and moved < _SAME_ASSIGNMENT:
        found = method.settle(optimizer, attempt.problem.corrected(corrections), warm=True)
        if found.solved:
            return replace(found, search=attempt.search, brancher=attempt.brancher)
    return method.solution(optimizer, corrections, attempt)
