"""From one first-order solution to a verified design: sample, correct, and solve again until sampling agrees."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace

from rbdo_model.context import current_call
from rbdo_model.errors import Halted, RBDOError, SolveError
from rbdo_model.formulations.driver.correction import Corrector
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.problem import Corrections
from rbdo_model.formulations.driver.tilt import Tilter
from rbdo_model.formulations.driver.verdict import with_verification
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.report.result import Verdict
from rbdo_model.sampling.run import Run
from rbdo_model.verification.budget import CallBudget
from rbdo_model.verification.evidence import Verification
from rbdo_model.verification.margins import holds_and_binds, outside_domains
from rbdo_model.verification.rule import LOG_ALLOWANCE, Finding

MAX_CORRECTIONS = 12
_DISCRETE_ROUNDS = 3  # in which every limit is estimated closely, since a cheaper discrete design may be within reach
_SAME_ASSIGNMENT = 0.05  # in β: after smaller shifts the discrete choice is kept, and its neighbours are tried later
_WASTEFUL = 0.1  # in log tail: a limit that holds the design and leaves more unused has defeated the correction
_BISECTIONS = 6
_BETWEEN = "The correction did not settle, so this design was found by sampling, on the line between two solutions."


@dataclass(frozen=True)
class Sampled:
    """A design with the verdict on it. `goal` is the objective as sampling has it, signed so that less is better."""

    attempt: Attempt
    outcome: Outcome
    verification: Verification
    goal: float
    close: frozenset[str]  # the limits that hold it

    @property
    def passed(self) -> bool:
        return self.verification.passed

    @property
    def values(self) -> Values:
        return self.outcome.assessment.values

    @property
    def assignment(self) -> Values:
        return {v: self.values[v] for v in self.outcome.assessment.model.design_variables if v.discrete}

    @property
    def unused(self) -> float:
        """In log tail: the least that any limit leaves, past what its budget calls for."""
        rooms = (standing.room.distance - standing.room_needed for standing in self.verification.standings.values())
        return min(rooms, default=0.0)

    @property
    def refuted(self) -> bool:
        """Undefined samples leave a constraint undecided, but no budget or design that was tried would mend that."""
        undefined = any(trial.estimate.undefined for trial in self.verification.trials.values())
        findings = {standing.finding for standing in self.verification.standings.values()}
        hopeless = undefined and Finding.UNDECIDED in findings and not self.verification.starved
        return Finding.REFUTED in findings or hopeless

    def noting(self, *notes: str) -> Sampled:
        return replace(self, outcome=replace(self.outcome, warnings=[*self.outcome.warnings, *notes]))


def _at_a_corner(attempt: Attempt) -> frozenset[Event]:
    """The unions that hold the design by two branches at once. Their true boundary rounds that corner off."""
    problem = attempt.problem
    if problem.outline.style.reduced or sum(not v.discrete for v in problem.outline.model.design_variables) < 2:
        return frozenset()
    return frozenset(aim.target.event for aim in problem.aims if sum(f.holds_design for f in problem.forms_of(aim)) > 1)


@dataclass
class Rounds:
    """The sampling of one solve, whose looks share one risk however many designs they are taken at.

    With a `budget`, a simulator's events share that, and `run` serves the others.
    """

    run: Run
    budget: CallBudget | None = None
    best: Sampled | None = None  # the cheapest verified design so far
    spent: bool = False  # whether the budget is
    _looks: itertools.count[int] = field(default_factory=itertools.count)
    _count: int = 0

    def _sample(self, attempt: Attempt, solved: Outcome, close: set[str], movable: set[str]) -> Sampled:
        verification, budget = Verification(solved.assessment, self.run.branch(1, self._count)), self.budget
        self._count += 1
        verification.run(self._looks, close, movable, budget.for_round(verification) if budget else None)
        current_call().evaluations += verification.evaluations
        self.spent = budget is not None and budget.end_round()
        short = self.spent or verification.rushed or verification.starved
        outcome = with_verification(solved, verification, budget.advice(verification) if budget and short else 0.0)
        goal = solved.assessment.value(attempt.problem.outline.goal, verification.indexes)
        found = Sampled(attempt, outcome, verification, goal, frozenset(attempt.problem.binding(steps=False)))
        if found.passed and (self.best is None or goal < self.best.goal):
            self.best = found
        return found

    def settle(self, optimizer: Optimizer, attempt: Attempt, ceiling: float = math.inf) -> Sampled:
        """The best design that this solution leads to. It gives up once a correction takes it past the `ceiling`."""
        corrector, tilter = Corrector(attempt.problem.start.corrections), Tilter()
        discrete, notes, seen = optimizer.task.discrete, [], list[Sampled]()
        for round_ in range(MAX_CORRECTIONS):
            if joint := None if self.budget else _as_systems(optimizer, attempt):
                optimizer, attempt = joint
                corrector, tilter = Corrector(attempt.problem.start.corrections), Tilter()
            optimizer.show(f"sampling, round {round_ + 1}")
            solved, binding = optimizer.outcome(attempt), attempt.problem.binding(steps=False)
            close = set(optimizer.model.constraints) if discrete and round_ < _DISCRETE_ROUNDS else binding
            seen.append(last := self._sample(attempt, solved, close, set() if discrete else binding))
            verification, before = last.verification, last.verification.evaluations
            blind = self.budget is None and not all(trial.sampler.explored for trial in verification.trials.values())
            if self.budget and self.best is None and self.budget.is_nearly_spent():
                corrector.beware()
            tilt = None if self.budget or blind else tilter.next(attempt.problem, verification)
            current_call().evaluations += verification.evaluations - before
            corrections = corrector.correct(verification, binding, close, round_, solved.costs, tilt)
            if corrections is None or (blind and round_) or not (discrete or optimizer.task.continuous):
                break
            if self.spent or round_ + 1 == MAX_CORRECTIONS:
                notes.append(f"The correction did not settle in {round_ + 1} round(s).")
                break
            try:
                attempt = _solved_again(optimizer, corrections, last)
            except Halted:
                raise
            except SolveError as error:
                if not any(found.passed for found in seen) and last.refuted:
                    error.args = (f"{error}\nThis is after sampling showed that first order understates the risk.",)
                    raise
                notes += [f"The design could not be corrected further. {error}"] * (not any(f.passed for f in seen))
                break
            if (last.passed and attempt.values == last.values) or attempt.problem.goal >= ceiling:
                break
        return self._chosen(optimizer, seen, notes)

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
        return (best if last.goal - best.goal > _worth_of_the_allowance(last) else last).noting(*notes)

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


def _worth_of_the_allowance(found: Sampled) -> float:
    """About what the objective changes by, if every probability does by the allowance."""
    at, nudge = found.outcome.assessment, LOG_ALLOWANCE / 3  # in β
    moved = {event: index + nudge for event, index in found.verification.indexes.items()}
    direct = abs(at.value(found.attempt.problem.outline.goal, moved) - found.goal)
    return direct + nudge * sum(abs(cost or 0.0) for cost in found.outcome.costs.values())


def _as_systems(optimizer: Optimizer, attempt: Attempt) -> tuple[Optimizer, Attempt] | None:
    if not (unions := _at_a_corner(attempt)):
        return None
    old, task = attempt.problem.start, optimizer.task
    corrections = Corrections({event: s for event, s in old.corrections.shifts.items() if event not in unions})
    joint = optimizer.with_task(joint=task.joint | unions)
    try:
        found = optimizer.method.solution(
            joint.with_task(values=attempt.values, fixed=old.fixed, insists=False), corrections
        )
    except Halted:
        raise
    except RBDOError:  # the corner is a safe design too
        return None
    return joint, replace(found, search=attempt.search, brancher=attempt.brancher)


def _solved_again(optimizer: Optimizer, corrections: Corrections, last: Sampled) -> Attempt:
    method, task, attempt = optimizer.method, optimizer.task, last.attempt
    before = attempt.problem.start.corrections.shifts
    moved = max((abs(shift - before.get(event, 0.0)) for event, shift in corrections.shifts.items()), default=0.0)
    if task.discrete and task.continuous and moved < _SAME_ASSIGNMENT:
        found = method.settle(optimizer, attempt.problem.corrected(corrections), warm=True)
        if found.solved:
            return replace(found, search=attempt.search, brancher=attempt.brancher)
    return method.solution(optimizer, corrections, attempt)
