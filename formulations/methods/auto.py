"""The verified solve: solve, sample, shift each index by the error seen, and solve again until sampling agrees."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import ClassVar

from rbdo_model.context import current_call
from rbdo_model.errors import Halted, InfeasibleError, SolveError
from rbdo_model.formulations.driver.correction import Corrector
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.problem import Corrections
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.driver.verdict import with_verification
from rbdo_model.formulations.methods.kkt import KKT
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.methods.sora import SORA
from rbdo_model.language.values import read
from rbdo_model.language.variables import DesignVariable
from rbdo_model.reliability.assessment import Assessment, events_of_model
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.report.result import Result, Verdict
from rbdo_model.sampling.run import Run
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.slsqp import SLSQP
from rbdo_model.verification.budget import CallBudget
from rbdo_model.verification.evidence import Verification
from rbdo_model.verification.rule import Finding

MAX_CORRECTIONS = 12
_DISCRETE_ROUNDS = 3  # in which every limit is estimated closely, since a cheaper discrete design may be within reach
_LEAST_GAIN = 0.01  # in β
_UNSAMPLED = (
    "not verified: this is the first-order optimum, by sora, and it was not sampled. "
    "Pass samples=, the simulator calls that sampling may spend."
)


@dataclass(frozen=True, kw_only=True)
class Auto(KKT):
    """`kkt`, corrected and confirmed by sampling."""

    name: ClassVar[str] = "auto"

    def run(self, optimizer: Optimizer) -> Result:
        return _verified_solve(self, optimizer, optimizer.task.run)


@dataclass(frozen=True, kw_only=True)
class SimulatorAuto(SORA):
    """`auto` where the model calls a simulator: few calls, and sampling only within the user's own budget."""

    name: ClassVar[str] = "auto"
    system: str = "msr"

    def adapted(self, task: Task) -> Task:
        """SLSQP takes far fewer steps than IPOPT without a Hessian, so it replaces the default solver."""
        default = isinstance(task.solver, Ipopt) and not task.solver.options and not task.solver.verbose
        return replace(task, solver=SLSQP()) if default else task

    def run(self, optimizer: Optimizer) -> Result:
        if optimizer.task.samples is not None:
            formulas = replace(optimizer.task.run, budget=Run.budget, budget_given=False)
            return _verified_solve(self, optimizer, formulas, CallBudget(optimizer.task.samples))
        result = super().run(optimizer)
        return replace(result, verification=Verdict(None, _UNSAMPLED)) if events_of_model(optimizer.model) else result


def _first_solution(method: Method, optimizer: Optimizer, run: Run) -> Attempt:
    try:
        return method.solution(optimizer, Corrections())
    except InfeasibleError as error:
        model = optimizer.model
        if model.traits.costly or error.result is None:
            raise
        # First order may overstate the risk so much that it alone makes the model infeasible.
        values = optimizer.task.values | read(model, error.result.design, DesignVariable)
        assessment = Assessment.search(model, with_states(model, values))
        verification = Verification(assessment, run.branch(2))
        verification.run(itertools.count(), close=error.conflicts, movable=model.constraints)
        gains = {event: index - assessment.index(event) for event, index in verification.indexes.items()}
        if not any(_LEAST_GAIN < gain < math.inf for gain in gains.values()):
            raise
        return method.solution(optimizer, Corrections({e: gain for e, gain in gains.items() if math.isfinite(gain)}))


def _verified_solve(method: Method, optimizer: Optimizer, run: Run, budget: CallBudget | None = None) -> Result:
    """With a `budget`, a simulator's events share that, and `run` serves the others."""
    attempt, discrete = _first_solution(method, optimizer, run), optimizer.task.discrete
    corrector, looks = Corrector(attempt.problem.start.corrections), itertools.count()
    best: tuple[float, Outcome] | None = None
    notes: list[str] = []
    for round_ in range(MAX_CORRECTIONS):
        solved, binding = optimizer.outcome(attempt), attempt.problem.binding(steps=False)
        close = set(optimizer.model.constraints) if discrete and round_ < _DISCRETE_ROUNDS else binding
        verification = Verification(solved.assessment, run.branch(1, round_))
        verification.run(looks, close, () if discrete else binding, budget.for_round(verification) if budget else None)
        current_call().evaluations += verification.evaluations
        spent = budget is not None and budget.end_round()
        short = spent or verification.rushed or verification.starved
        outcome = with_verification(solved, verification, budget.advice(verification) if budget and short else 0.0)
        if verification.passed and (best is None or attempt.problem.goal < best[0]):
            best = attempt.problem.goal, outcome
        blind = budget is None and not all(trial.sampler.explored for trial in verification.trials.values())
        if budget and best is None and budget.is_nearly_spent():
            corrector.beware()
        corrections = corrector.correct(verification, binding, close, round_, solved.costs)
        if corrections is None or (blind and round_):
            break
        if spent or round_ + 1 == MAX_CORRECTIONS:
            notes.append(f"The correction did not settle in {round_ + 1} round(s).")
            break
        try:
            attempt = method.solution(optimizer, corrections, attempt)
        except Halted:
            raise
        except SolveError as error:
            if best is None and _refuted(verification):
                error.args = (f"{error}\nThis is after sampling showed that first order understates the risk.",)
                raise
            notes += [f"The design could not be corrected further. {error}"] * (best is None)
            break
        if verification.passed and attempt.values == outcome.assessment.values:
            break
    if best and not verification.passed:
        outcome, notes = best[1], ["This is the best verified design on the way; a cheaper one may exist."]
    result = optimizer.result(replace(outcome, warnings=[*outcome.warnings, *notes]))
    if not result.verified and _refuted(verification) and not (spent or blind):
        reasons = " ".join([str(result.verification), *result.warnings])
        raise SolveError(f"No design of {result.model!r} passed the sampling check. {reasons}", result)
    return result


def _refuted(verification: Verification) -> bool:
    """Undefined samples leave a constraint undecided, but no budget or design that was tried would mend that."""
    undefined = any(trial.estimate.undefined for trial in verification.trials.values())
    findings = {standing.finding for standing in verification.standings.values()}
    return Finding.REFUTED in findings or (undefined and Finding.UNDECIDED in findings and not verification.starved)
