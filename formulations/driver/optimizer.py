"""Solve, audit and repair until a solution stands."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

import numpy as np

from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, SolveError
from rbdo_model.formulations.driver import integers
from rbdo_model.formulations.driver import starts as retries
from rbdo_model.formulations.driver.infeasibility import Conflict, least_violation
from rbdo_model.formulations.driver.outcome import Outcome, by_name
from rbdo_model.formulations.driver.resume import Anchor
from rbdo_model.formulations.driver.safe_start import move_to_safe_start
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.nlp.builder import Cell
from rbdo_model.formulations.nlp.problem import Program, Shifts, row_noise
from rbdo_model.formulations.points.audit import DesignPoints
from rbdo_model.language.algebra.expression import STATISTIC, kinds_of
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values, require_solved_states, require_valid, with_states
from rbdo_model.language.variables import DesignVariable
from rbdo_model.reliability.assessment import Assessment
from rbdo_model.report.result import Cycle, Result, Verdict
from rbdo_model.solvers.nlp import NLPSolution, Solver
from rbdo_model.solvers.registry import solver_name

MAX_ROUNDS = 25
OTHER_STARTS = 5


class Optimizer:
    """One solve of one model by one method. `program` holds the solution once `optimize` returns."""

    first_order = True  # whether a design meets its limits exactly when its first-order indexes do
    has_fallback = True  # whether frozen points may lead the way when the method's own NLP fails
    program_kind: ClassVar[type[Program]] = Program

    def __init__(self, task: Task, method: Any) -> None:
        self.task, self.method, self.model = task, method, task.model
        self.shifts: Shifts = defaultdict(Cell)
        self.history: list[Cycle] = []
        self.trouble = "no solve was tried"
        self._solver_warnings: dict[str, None] = {}
        self.search: Verdict | None = None
        self.integers, self.solver, self.used_solver = False, task.solver, solver_name(task.solver)
        self.discrete = any(variable.discrete for variable in task.model.design_variables)
        self.anchor: Anchor | None = None
        self._anchored = False
        self.program: Program
        self._programs: dict[Any, tuple[Program, Any]] = {}
        self._status, self.repairs = Verdict(False, self.trouble), 0

    def new_points(self, frozen: bool) -> DesignPoints:
        return DesignPoints(frozen)

    def new_program(self, frozen: bool = False) -> Program:
        points = self.new_points(frozen)
        return self.program_kind(self.model, points, self.method, self.task.values, self.shifts, self.integers)

    def _recycled(self, role: Any, make: Callable[[], Program]) -> Program:
        """One program for each role, so that it is compiled once, unless an audit has reshaped its points."""
        program, shape = self._programs.get((role, self.integers), (None, None))
        if program is None or program.points.shape() != shape:
            program = make()
            self._programs[role, self.integers] = program, program.points.shape()
        return program

    def solver_for(self, program: Program) -> Solver:
        return self.solver

    def solve_once(self, program: Program, warm: bool) -> bool:
        """One call of the solver. It counts only if the solver says optimal and the residuals agree."""
        self.program, nlp = program, program.builder.nlp(warm, row_noise(self.model))
        solution = self.solver_for(program).solve(nlp)
        current_call().raise_pending()
        if not isinstance(solution, NLPSolution) or np.shape(solution.x) != nlp.start.shape:
            raise ModelError(f"{self.solver!r}.solve must return an rb.NLPSolution with {len(nlp.start)} values.")
        x = np.asarray(solution.x, dtype=float)
        self._solver_warnings.update(dict.fromkeys(solution.warnings))
        current_call().evaluations += (solution.iterations + 1) * sum(len(o.blocks) for o in program.points.owners)
        rows = nlp.constraints(x)
        gaps = [nlp.constraint_lower - rows, rows - nlp.constraint_upper, nlp.lower - x, x - nlp.upper]
        residual = np.concatenate([*gaps, np.abs(x - np.round(x))[nlp.integer]]).max(initial=0.0)
        current_call().raise_pending()
        passed = (
            solution.converged
            and residual < (1e-6 if nlp.has_hessian else 1e-4 + nlp.noise)
            and math.isfinite(nlp.objective(x))
        )
        said = solution.message or ("converged" if solution.converged else "not converged")
        detail = f"{said}, {solution.iterations} iterations, largest residual {residual:.1e}"
        self._status = Verdict(bool(passed), f"locally solved ({detail})" if passed else f"failed ({detail})")
        if np.isfinite(x).all():
            program.builder.store(x, solution.multipliers)
        if not passed:
            self.trouble = f"the solver {self._status}"
        return bool(passed)

    def solve_or_retry(self, program: Program, warm: bool) -> bool:
        """A warm solve that fails is tried once more, cold."""
        return self.solve_once(program, warm) or (warm and self.solve_once(program, False))

    def record(self, program: Program, note: str, violation: float) -> None:
        design = by_name(self.model, program.design.values(), DesignVariable)
        self.history.append(Cycle(self.objective(program), design, violation, self.evaluations, note))

    def objective(self, program: Program) -> float:
        """As the NLP has it."""
        indexes = {event: float(np.sum(term.value.value)) for event, term in program.terms.items()}
        return Assessment(self.model, program.design.values(), program.analyses(), {}).value(
            self.model.objective, indexes
        )

    @property
    def evaluations(self) -> int:
        return len(current_call().needed) if self.model.traits.costly else current_call().evaluations

    def settle(self, program: Program, warm: bool = False) -> bool:
        """Alternate solves and audits."""
        for self.repairs in range(MAX_ROUNDS):
            if not self.solve_or_retry(program, warm):
                return False
            faults = program.review()
            self.record(program, "; ".join(faults[:3]), program.points.violation())
            if not faults:
                return True
            self.trouble = f"the audit did not settle in {MAX_ROUNDS} rounds: {faults[0]}"
            if "NaN" in faults[0]:
                return False
            program.assemble()
            warm = program.points.violation() < 0.05
        return False

    def from_start(self, start: Values, fixed: Values, frozen: bool = False, cautious: bool = False) -> bool:
        program = self._recycled((frozen, cautious), lambda: self.new_program(frozen))
        program.locate(start, fixed)
        if cautious or program.excess_safety():
            move_to_safe_start(program, start, fixed, lambda screen: self.solve_once(screen, warm=False))
        program.prepare()
        return self.settle(program)

    def attempt(self, start: Values, fixed: Values) -> bool:
        """The KKT form from this start. Failing that, frozen points lead the way, and the KKT form follows."""
        if self.from_start(start, fixed, frozen=False):
            return True
        if not (self.has_fallback and self.program.points.owners and self.from_start(start, fixed, frozen=True)):
            return False
        led, exact = self.checkpoint(), self._recycled((False, False), self.new_program)
        exact.start_at(self.program.design.values(), fixed)
        if not self.settle(exact, warm=True):
            self.restore(led)
        return True

    def run(self) -> None:
        if self.discrete:
            integers.search(self)
        elif not self._resume():
            self.optimize()
            self.anchor = self.anchor or (Anchor(self.program, self.task) if self.has_fallback else None)

    def _resume(self) -> bool:
        anchor, self._anchored = self.anchor if not self._anchored else None, True
        if anchor is None or not anchor.serves(self.task):
            return False
        program = anchor.resumed(self.task)
        self.shifts = program.shifts
        return self.settle(program, warm=True) and not (
            kinds_of(self.model.objective) & STATISTIC and program.excess_safety() < 0
        )

    def checkpoint(self) -> Any:
        return self.program, self._status, self.repairs, self.history[-1]

    def restore(self, checkpoint: Any) -> None:
        self.program, self._status, self.repairs, cycle = checkpoint
        if self.history[-1] is not cycle:
            self.history.append(dataclasses.replace(cycle, evaluations=self.evaluations, note="the best so far"))

    def optimize(
        self, start: Values | None = None, fixed: Values | None = None, other_starts: int = OTHER_STARTS
    ) -> None:
        """Find a solution from the start or from others, or raise the reason why there is none."""
        conflicts: list[Conflict] = []
        fixed, troubles = fixed or {}, []
        for values in retries.starts(self.task, start or self.task.values, other_starts):
            if self.attempt(values, fixed):
                return self._compare_with_a_safe_start(fixed)
            troubles.append(self.trouble)
            conflict = self._least_violation(values, fixed)
            if conflict and conflict.violation < 1e-5 and self.attempt(conflict.values, fixed):
                return self._compare_with_a_safe_start(fixed)
            conflicts += [conflict] if conflict else []
        self.trouble = troubles[0]
        retries.give_up(self, min(conflicts, key=lambda found: found.violation, default=None), len(troubles))

    def _least_violation(self, start: Values, fixed: Values) -> Conflict | None:
        points, conflict = DesignPoints(frozen=True), None
        relaxed = self._recycled(
            "elastic", lambda: self.program_kind(self.model, points, self.method, start, self.shifts)
        )
        for _ in range(3):
            relaxed.start_at(start, fixed)
            conflict = least_violation(relaxed) or conflict
            current_call().raise_pending()
            start = relaxed.design.values()
        return conflict

    def _compare_with_a_safe_start(self, fixed: Values) -> None:
        """An objective with a probability in it has a false optimum where failure is certain and nothing is spent."""
        if not kinds_of(self.model.objective) & STATISTIC or not self.program.points.indexes:
            return
        if self.program.excess_safety() < 0:
            first, cost = self.checkpoint(), self.goal()
            if not (self.from_start(self.task.values, fixed, cautious=True) and self.goal() < cost):
                self.restore(first)

    def goal(self) -> float:
        """The objective at the last review, signed so that less is better."""
        return self.history[-1].objective * (-1 if self.model.maximizes else 1)

    def reoptimize(self) -> None:
        """Solve again after the shifts changed."""
        if self.discrete:
            return integers.search(self)
        program = self.program
        values = program.design.values()
        program.retarget(values)
        if not self.settle(program, warm=True):
            self.optimize(values, program.design.fixed)

    def follow(self, event: Event, failures: list[Any]) -> None:
        """Let later audits of one comparison also start from failing points that sampling found."""
        for target in self.program.targets:
            for performance in target.performances if target.event is event else ():
                self.program.points.leads[performance.mode] = [
                    u for u in failures[:6] if len(u) == performance.mode.size
                ]

    def outcome(self) -> Outcome:
        values, points = self.program.design.values(), self.program.points
        require_valid(self.model.random_variables, values)
        self.require_coupling(values)
        outcome = Outcome.of(self.program, self._status, points.verdict(self.repairs))
        outcome.search = self.search
        outcome.assessment.require_valid()
        return outcome

    def result(self, outcome: Outcome | None = None) -> Result:
        result = (outcome or self.outcome()).result(self.task, self.method.name, self.evaluations, self.history)
        return dataclasses.replace(result, solver=self.used_solver, warnings=(*self._solver_warnings, *result.warnings))

    def require_coupling(self, values: Values) -> None:
        try:
            require_solved_states(self.model, with_states(self.model, values))
        except SolveError as error:
            self.trouble = "the coupling equations are singular or have no solution"
            raise SolveError(str(error), self.last_iterate()) from None

    def last_iterate(self) -> Result:
        """For an error. It makes no new call of a simulator, so what it does not know is NaN."""
        started = hasattr(self, "program") and hasattr(self.program.design, "fixed")
        calls, values = current_call(), self.program.design.values() if started else self.task.values
        calls.closed = True
        try:
            return self._unfinished(values if started else with_states(self.model, values))
        finally:
            calls.closed = False

    def _unfinished(self, values: Values) -> Result:
        assessment = Assessment.search(self.model, values)
        outcome = Outcome(assessment, self._status, Verdict(False, self.trouble))
        return self.result(outcome)

    def fail(self, advice: str = "Try another start or solver, or tighten the bounds.") -> NoReturn:
        raise SolveError(
            " ".join(
                [
                    f"{self.method.name} found no solution of {self.model.name!r}: {self.trouble}. {advice}",
                    *self._solver_warnings,
                ]
            ),
            self.last_iterate(),
        )
