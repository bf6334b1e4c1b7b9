"""The verified solve: solve, sample, shift each index by the error seen, and solve again until sampling agrees."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.context import current_calls
from rbdo_model.errors import Halted, InfeasibleError, SolveError
from rbdo_model.formulations.kkt import KKT
from rbdo_model.formulations.optimizer import Optimizer
from rbdo_model.formulations.outcome import Outcome
from rbdo_model.formulations.program import has_external, target_index
from rbdo_model.formulations.verification import ALLOWANCE, Check, Verification
from rbdo_model.language.constraints import Constraint
from rbdo_model.language.events import Event
from rbdo_model.reliability.assessment import Assessment, events_of
from rbdo_model.reliability.estimate import index_of, probability_of
from rbdo_model.report.result import Result
from rbdo_model.sampling.run import Run

MAX_CORRECTIONS = 12
_BUDGETED_ROUNDS = 3


def _wasteful(check: Check, round_: int) -> bool:
    """Whether a binding limit leaves enough unused to be worth another solve. Patience wears off with the rounds."""
    patience = 0.0 if round_ == 0 else 0.5 if round_ < 4 else 2.5
    return check.excess < -1.5 * check.error - patience * check.allowed - 0.05 * check.allowed


class Corrector:
    """Keeps each event's shift at (sampled index) - (first-order index)."""

    def __init__(self, optimizer: Optimizer, total_samples: int | None) -> None:
        self.optimizer, self._left = optimizer, total_samples
        self.rounds = MAX_CORRECTIONS if total_samples is None else _BUDGETED_ROUNDS
        self._seen: dict[Event, tuple[float, float]] = {}  # the last first-order and sampled index while binding
        self._ends: dict[Event, dict[bool, tuple[float, float]]] = defaultdict(dict)  # by whether it was too safe

    def _close(self, round_: int) -> set[str]:
        """The limits to estimate closely. A discrete design leaves slack, and a cheaper one may be within reach."""
        optimizer = self.optimizer
        return (
            set(optimizer.model.constraints)
            if optimizer.discrete and round_ < 3
            else optimizer.program.binding(steps=False)
        )

    def _run(self, outcome: Outcome, round_: int) -> Run:
        """A total budget is split evenly over the events and the rounds left, within the simulator's own limit."""
        run, calls = self.optimizer.task.run.branch(1, round_), current_calls()
        if self._left is None:
            return run
        left = self._left if calls.limit is None else min(self._left, int(0.7 * (calls.limit - calls.made)))
        return dataclasses.replace(
            run, budget=max(1, left // (self.rounds - round_) // max(1, len(outcome.assessment.analyses)))
        )

    def sample(self, outcome: Outcome, round_: int) -> Verification:
        verification = Verification(outcome.assessment, self._close(round_), self._run(outcome, round_))
        self.optimizer.counter.evaluations += verification.evaluations
        self._left = self._left and self._left - verification.evaluations
        return verification

    def correct(self, verification: Verification, round_: int) -> bool:
        """Update the shifts that sampling disagrees with. Returns whether there were any."""
        binding, close = self.optimizer.program.binding(steps=False), self._close(round_)
        off = [
            c
            for c in verification.constraints
            if not (check := verification.checks[c.name]).verified
            or (
                c.name in close and _wasteful(check, round_) and (c.name in binding or self._misjudged(c, verification))
            )
        ]
        inner = set(verification.in_expressions)
        direct = [c for c in off if verification.is_direct(c) and events_of(c)[0] not in inner]
        indirect = any(
            c not in direct and abs(verification.checks[c.name].excess) > 0.3 * verification.checks[c.name].allowed
            for c in off
        )
        drifted = any(self._drifted(event, verification, round_) for event in verification.in_objective)
        for constraint in direct:
            self._correct_limit(constraint, verification, constraint.name in binding, round_)
        for event in verification.in_expressions if indirect or drifted else ():
            shift = verification.indexes[event] - verification.assessment.index(event)
            self.optimizer.shifts[event].value = shift if math.isfinite(shift) else 0.0
        return bool(direct or indirect or drifted)

    def _misjudged(self, constraint: Constraint, verification: Verification) -> bool:
        """Whether a limit with little slack is safer than the NLP believes."""
        events, check = verification.assessment.sampleable(events_of(constraint)), verification.checks[constraint.name]
        return check.excess > -45 * check.allowed and any(self._drifted(event, verification, 0) for event in events)

    def _drifted(self, event: Event, verification: Verification, round_: int) -> bool:
        used = probability_of(verification.assessment.index(event) + self.optimizer.shifts[event].value)
        estimate = verification.estimates[event]
        allowed = 4 * (estimate.cov or 0.0) + 0.002 * (1 + round_) ** 2
        return estimate.pf > 1e-15 and abs(used / estimate.pf - 1) > allowed

    def _correct_limit(self, constraint: Constraint, verification: Verification, binds: bool, round_: int) -> None:
        (event,), assessment = events_of(constraint), verification.assessment
        estimate, target = verification.estimates[event], verification.target(constraint)
        # When the budget leaves a wide interval, aim low enough for its upper end to pass.
        doubt = min(estimate.cov or 0.0, 0.5) if event in verification.starved else 0.0
        aim = index_of(target * min(1.0, (1 + ALLOWANCE) / (1 + 3.5 * doubt)))
        first, sampled = assessment.index(event), verification.indexes[event]
        radius = target_index(constraint, assessment.values) - self.optimizer.shifts[event].value
        if estimate.pf == 0:
            sampled = min(sampled, aim + 0.5)
        slope, before = 1.0, self._seen.pop(event, None)
        if binds:
            self._seen[event] = first, sampled
            if before and abs(first - before[0]) > 0.02 and math.isfinite(sampled - before[1]):
                slope = min(max((sampled - before[1]) / (first - before[0]), 0.4), 10.0)
        step = min(max((aim - sampled) / slope, -1.5), 3.0)
        wanted = min(first, radius + 3.0) + step if not binds else radius + step
        ends = self._ends[event]
        ends[sampled > aim] = radius, sampled
        if 3 <= round_ < 8 and len(ends) == 2:  # steps that keep overshooting give way to interpolation
            (low, below), (high, above) = ends[False], ends[True]
            if high - low > 0.005 and math.isfinite(above - below):
                wanted = low + (high - low) * (aim - below) / (above - below)
        self.optimizer.shifts[event].value = target_index(constraint, assessment.values) - wanted
        self.optimizer.follow(event, verification.discovered[event])


@dataclass(frozen=True, kw_only=True)
class Auto(KKT):
    """`kkt`, corrected and confirmed by sampling."""

    name: ClassVar[str] = "auto"

    def run(self, optimizer: Optimizer) -> Result:
        return verified_solve(optimizer)


def _first_solve(optimizer: Optimizer) -> None:
    try:
        optimizer.run()
    except InfeasibleError as error:
        if has_external(optimizer.model):
            raise
        # First order may overstate the risk so much that it alone makes the model infeasible.
        assessment = Assessment.search(optimizer.model, optimizer.program.design.values(), optimizer.counter)
        verification = Verification(assessment, set(error.conflicts), optimizer.task.run.branch(2))
        gains = {event: index - assessment.index(event) for event, index in verification.indexes.items()}
        if not any(0.01 < gain < math.inf for gain in gains.values()):
            raise
        for event, gain in gains.items():
            optimizer.shifts[event].value = gain if math.isfinite(gain) else 0.0
        optimizer.run()


def verified_solve(optimizer: Optimizer, total_samples: int | None = None) -> Result:
    corrector, best = Corrector(optimizer, total_samples), None
    _first_solve(optimizer)
    for round_ in range(corrector.rounds):
        outcome = optimizer.outcome()
        verification = corrector.sample(outcome, round_)
        outcome = verification.apply_to(outcome)
        if verification.passed and (best is None or optimizer.goal() < best[0]):
            best = optimizer.goal(), outcome
        if not corrector.correct(verification, round_):
            break
        if round_ + 1 < corrector.rounds:
            try:
                optimizer.reoptimize()
            except SolveError as error:
                if isinstance(error, Halted):
                    raise
                if best is None:
                    error.args = (f"{error}\nThis is after sampling showed that first order understates the risk.",)
                    raise
                break
            if verification.passed and optimizer.program.design.values() == outcome.assessment.values:
                break
    else:
        outcome.warnings.append(f"The correction did not settle in {corrector.rounds} rounds.")
    if best and not verification.passed:
        note = "This is the best verified design on the way; a cheaper one may exist."
        outcome = dataclasses.replace(best[1], warnings=[*best[1].warnings, note])
    result = optimizer.result(outcome)
    if not result.verified and any(check.refuted for check in verification.checks.values()):
        notes = " ".join(result.warnings)
        raise SolveError(
            f"No design of {result.model!r} passed the sampling check. {result.verification} {notes}", result
        )
    return result
