"""Calls the solver, and keeps the history of one solve. Only its own methods change it."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbdo_model.aliases import Option
from rbdo_model.assessment import Assessment
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, SolveError
from rbdo_model.formulations.driver.outcome import Outcome, by_name
from rbdo_model.formulations.driver.outline import Outline
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.driver.task import Strategy, Task
from rbdo_model.formulations.nlp.equations import Graphs
from rbdo_model.formulations.nlp.faults import Fault, Flaw
from rbdo_model.formulations.points import audit
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.dependence import reachable
from rbdo_model.language.values import Values
from rbdo_model.language.variables import DesignVariable
from rbdo_model.progress import show_stage
from rbdo_model.reliability.coupled.states import require_solved_states, with_states
from rbdo_model.reliability.mechanisms import require_restrained
from rbdo_model.reliability.validity import require_valid
from rbdo_model.report.result import Cycle, Result, Verdict
from rbdo_model.solvers.bonmin import Bonmin
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.nlp import Ending, NLPSolution, Solver

MAX_ROUNDS = 25
_SWINGS, _FIRST_STIFFNESS = (
    0.4,
    0.1,
)  # the share of a step that the next takes back; a curvature of the scaled objective
NEARBY = 0.05  # in β: after a repair this small, the last solution is still a warm start


@dataclass(frozen=True)
class Trouble:
    """Why an attempt gave no solution."""

    text: str
    ending: Ending = Ending.OTHER
    in_audit: bool = False


@dataclass(frozen=True)
class Attempt:
    """How far a solve got. Without `trouble`, the problem stands at a solution."""

    problem: Problem
    status: Verdict
    trouble: Trouble | None = None
    iterations: int = 0
    repairs: int = 0
    cycle: Cycle | None = None  # its entry in the history
    search: Verdict | None = None  # over discrete variables
    brancher: Solver | None = None

    @property
    def solved(self) -> bool:
        return self.trouble is None

    @property
    def values(self) -> Values:
        return self.problem.design.values


class _Damping:
    """At a frozen point a limit is less curved than it truly is, so the design can overshoot, and swing to and fro."""

    def __init__(self) -> None:
        self._designs: list[np.ndarray] = []
        self._stiffness = 0.0

    def __call__(self, problem: Problem) -> Problem:
        if not problem.has_frozen_points:
            return problem
        self._designs.append(problem.design.z * problem.design.scale)
        if len(self._designs) > 3:  # the first step is from the start, and no swing
            before, last = np.diff(self._designs[-3:], axis=0) / problem.design.sizes
            if last @ before < -_SWINGS * (before @ before):
                self._stiffness = max(_FIRST_STIFFNESS, 3 * self._stiffness)
        return problem.damped(self._stiffness) if self._stiffness else problem


@dataclass
class _Latest:
    values: Values
    status: Verdict


class Optimizer:
    def __init__(self, task: Task, method: Strategy) -> None:
        self.task, self.method, self.model, self.graphs = task, method, task.model, Graphs(task.model)
        self._outlines: dict[Hashable, Outline] = {}
        self._history: list[Cycle] = []
        self._warnings: dict[str, None] = {}
        self._latest = _Latest(task.values, Verdict(False, "no solve was tried"))

    def outline(self, style: Style) -> Outline:
        if (style, self.task.joint) not in self._outlines:
            self._outlines[style, self.task.joint] = self.method.outline(self.task, self.task.styled(style))
        return self._outlines[style, self.task.joint]

    def with_task(self, **changes: Option) -> Optimizer:
        """For another start or assignment in the same solve. It shares the equations and the history."""
        other = copy.copy(self)
        other.task = replace(self.task, **changes)
        return other

    def show(self, stage: str) -> None:
        objective = f", objective {self._history[-1].objective:.6g}" if self._history else ""
        show_stage(f"{self.model.name}: {stage}{objective}")

    @property
    def evaluations(self) -> int:
        """Where a simulator was called, even for a surrogate of it, only those calls count."""
        call = current_call()
        return len(call.needed) if call.needed or self.model.traits.costly else call.evaluations

    def solver_for(self, problem: Problem) -> Solver:
        """Where the model has discrete variables, one solver branches and another solves the rest."""
        solver, verbose = self.task.solver, getattr(self.task.solver, "verbose", False)
        if problem.design.integers:
            return solver if getattr(solver, "handles_integers", False) else Bonmin(verbose=verbose)
        replaced = isinstance(solver, Bonmin) and (self.task.discrete or self.task.fixed)
        return Ipopt(verbose=verbose) if replaced else solver

    def solve_once(self, problem: Problem, warm: bool, solver: Solver | None = None) -> Attempt:
        """One call of the solver. It counts only if the solver says optimal and the residuals agree."""
        call, solver = current_call(), solver or self.solver_for(problem)
        self._latest.values, nlp = problem.design.values, problem.nlp(warm)
        call.check_time()
        self.show(f"solving, round {len(self._history) + 1}")
        solution = solver.solve(nlp)
        call.raise_pending()
        if not isinstance(solution, NLPSolution) or np.shape(solution.x) != nlp.start.shape:
            raise ModelError(f"{solver!r}.solve must return an rb.NLPSolution with {len(nlp.start)} values.")
        self._warnings.update(dict.fromkeys(solution.warnings))
        call.evaluations += (solution.iterations + 1) * sum(len(form.blocks) for form in problem.points.forms)
        x = np.asarray(solution.x, dtype=float)
        rows = nlp.constraints(x)
        gaps = [nlp.constraint_lower - rows, rows - nlp.constraint_upper, nlp.lower - x, x - nlp.upper]
        residual = np.concatenate([*gaps, np.abs(x - np.round(x))[nlp.integer]]).max(initial=0.0)
        call.raise_pending()
        tolerance = 1e-6 if nlp.has_hessian else 1e-4 + nlp.noise
        passed = bool(solution.converged and residual < tolerance and math.isfinite(nlp.objective(x)))
        said = solution.message or ("converged" if solution.converged else "not converged")
        detail = f"{said}, {solution.iterations} iterations, largest residual {residual:.1e}"
        status = Verdict(passed, f"locally solved ({detail})" if passed else f"failed ({detail})")
        problem = problem.solved(x, solution.multipliers) if np.isfinite(x).all() else problem
        self._latest.values, self._latest.status = problem.design.values, status
        call.check_time()
        trouble = None if passed else Trouble(f"the solver {status}", solution.ending)
        return Attempt(problem, status, trouble, solution.iterations)

    def solve(self, problem: Problem, warm: bool, solver: Solver | None = None) -> Attempt:
        """A warm solve that fails is tried once more, cold. One that a floor made infeasible goes on without it."""
        attempt = self.solve_once(problem, warm, solver)
        if warm and not attempt.solved:
            attempt = self.solve_once(attempt.problem, False, solver)
        while not attempt.solved and (relaxed := attempt.problem.relaxed()):
            attempt = self.solve_once(relaxed, False, solver)
        return attempt

    def audited(self, problem: Problem, warm: bool) -> Attempt:
        """Alternate solves and audits."""
        damping = _Damping()
        for repairs in range(MAX_ROUNDS):
            attempt = self.solve(damping(problem), warm)
            if not attempt.solved:
                return attempt
            problem, faults = attempt.problem.reviewed()
            violation = audit.violation(problem.points)
            attempt = self.recorded(replace(attempt, problem=problem, repairs=repairs), faults, violation)
            if not faults:
                return attempt
            if faults[0].flaw is Flaw.UNDEFINED:
                return replace(attempt, trouble=Trouble(faults[0].text, Ending.UNDEFINED, in_audit=True))
            warm = violation < NEARBY
        text = f"the audit did not settle in {MAX_ROUNDS} rounds: {faults[0].text}"
        return replace(attempt, trouble=Trouble(text, in_audit=True))

    def recorded(self, attempt: Attempt, faults: Sequence[Fault], violation: float) -> Attempt:
        """The attempt, with a new entry in the history."""
        objective = attempt.problem.goal * (-1 if self.model.maximizes else 1)
        design, note = by_name(self.model, attempt.values, DesignVariable), "; ".join(f.text for f in faults[:3])
        self._history.append(Cycle(objective, design, violation, self.evaluations, note))
        return replace(attempt, cycle=self._history[-1])

    def chosen(self, attempt: Attempt) -> Attempt:
        """End the history on this attempt, which may have been an earlier one."""
        if attempt.cycle and self._history[-1] is not attempt.cycle:
            self._history.append(replace(attempt.cycle, evaluations=self.evaluations, note="the best so far"))
        return replace(attempt, cycle=self._history[-1])

    def outcome(self, attempt: Attempt) -> Outcome:
        require_valid(self.model.random_variables, attempt.values)
        self.require_solvable(attempt.values)
        outcome = Outcome.of(attempt.problem, attempt.status, audit.verdict(attempt.problem.points, attempt.repairs))
        outcome.assessment.require_valid()
        return replace(outcome, search=attempt.search, solver=attempt.brancher)

    def result(self, outcome: Outcome) -> Result:
        result = outcome.result(self.task, self.method.name, self.evaluations, self._history)
        return replace(result, warnings=(*self._warnings, *result.warnings))

    def require_solvable(self, values: Values) -> None:
        """Refuse a design at which the coupling equations or a linear solve have no solution."""
        try:
            require_solved_states(self.model, values := with_states(self.model, values))
            if any(isinstance(op, Implicit) for op in self.model.traits.operations):
                stated = [self.model.objective, *(c.margin for c in self.model.constraints.values())]
                require_restrained(reachable(stated), values)
        except SolveError as error:
            trouble = Trouble("the model's own equations are singular or have no solution")
            raise SolveError(str(error), self.last_iterate(trouble)) from None

    def last_iterate(self, trouble: Trouble, values: Values | None = None) -> Result:
        """For an error. It makes no new call of a simulator, so what it does not know is NaN."""
        verdict = Verdict(False, trouble.text) if trouble.in_audit else Verdict(None, f"not reached: {trouble.text}")
        current_call().check_time()
        with current_call().without_simulators():
            values = values or self._latest.values
            values = with_states(self.model, values) if values is self.task.values else values
            return self.result(Outcome(Assessment.search(self.model, values), self._latest.status, verdict))

    def error(
        self, trouble: Trouble, advice: str = "Try starts=16 or another solver, or tighten the bounds."
    ) -> SolveError:
        if self.model.traits.costly:
            advice += " If the simulator jumps, crashes or is rough near a limit state, use method='kriging'."
        message = f"{self.method.name} found no solution of {self.model.name!r}: {trouble.text}. {advice}"
        return SolveError(" ".join([message, *self._warnings]), self.last_iterate(trouble))
