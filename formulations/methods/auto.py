"""The verified solve: solve, sample, shift each index by the error seen, and solve again until sampling agrees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from rbdo_model.assessment import events_of_model, summaries_of_model
from rbdo_model.context import current_call
from rbdo_model.errors import Halted, OutOfTime, SolveError
from rbdo_model.formulations.driver.multistart import LocalOptimum, unverified
from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.outcome import by_name
from rbdo_model.formulations.driver.rounds import Rounds
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.driver.verified import verified
from rbdo_model.formulations.methods.kkt import KKT
from rbdo_model.formulations.methods.sora import SORA
from rbdo_model.language.variables import DesignVariable
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.report.result import Optimum, Result, Verdict
from rbdo_model.sampling.run import Run
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.move_limits import WithMoveLimits
from rbdo_model.verification.budget import CallBudget

_MOST_VERIFIED = 4  # of the local optima
_DOUBT = 0.2  # in β: by how much the error of first order may differ between them
_OUT_OF_TIME = "The time limit passed. This is the best verified design so far; a cheaper one may exist."
_UNSAMPLED = (
    "not verified: this is the first-order optimum, by sora, and it was not sampled. "
    "Pass samples=, the simulator calls that sampling may spend. If calls are costly, use method='kriging'."
)


@dataclass(frozen=True, kw_only=True)
class Auto(KKT):
    """`kkt`, corrected and confirmed by sampling."""

    name: ClassVar[str] = "auto"
    corrects: ClassVar[bool] = True

    def adapted(self, task: Task) -> Task:
        """The worst of many branches is a series system from the start."""
        modes = LimitStates(task.model.compiled, task.values, for_design=True)
        long = frozenset(
            c.limit.event for c in task.model.constraints.values() if c.limit and modes.is_long(c.limit.event)
        )
        return replace(super().adapted(task), joint=task.joint | long)

    def run(self, optimizer: Optimizer) -> Result:
        return _verified_solve(optimizer, Rounds(optimizer.task.run))

    def from_optima(self, optimizer: Optimizer, optima: Sequence[LocalOptimum]) -> Result:
        return _best_of(optimizer, Rounds(optimizer.task.run), optima)


@dataclass(frozen=True, kw_only=True)
class SimulatorAuto(SORA):
    """`auto` where the model calls a simulator: few calls, and sampling only within the user's own budget."""

    name: ClassVar[str] = "auto"
    system: str = "msr"

    def adapted(self, task: Task) -> Task:
        """SLSQP takes far fewer steps than IPOPT without a Hessian, so it replaces the default solver."""
        default = isinstance(task.solver, Ipopt) and not task.solver.options and not task.solver.verbose
        return replace(task, solver=WithMoveLimits()) if default else task

    def run(self, optimizer: Optimizer) -> Result:
        if rounds := _within_budget(optimizer.task):
            return _verified_solve(optimizer, rounds)
        result = super().run(optimizer)
        random = events_of_model(optimizer.model) or summaries_of_model(optimizer.model)
        return replace(result, verification=Verdict(None, _UNSAMPLED)) if random else result

    def from_optima(self, optimizer: Optimizer, optima: Sequence[LocalOptimum]) -> Result:
        rounds = _within_budget(optimizer.task)
        return _best_of(optimizer, rounds, optima) if rounds else super().from_optima(optimizer, optima)


def formula_run(run: Run) -> Run:
    """For the events that cost no call. A user's budget is meant for the others."""
    return replace(run, budget=Run.budget, budget_given=False)


def _within_budget(task: Task) -> Rounds | None:
    return None if task.samples is None else Rounds(formula_run(task.run), CallBudget(task.samples))


def sampled_result(optimizer: Optimizer, rounds: Rounds, found: Sampled) -> Result:
    current_call().lift_deadline()
    optimizer.chosen(found.attempt)
    result = optimizer.result(found.outcome)
    blind = not rounds.budget and not found.explored
    if not result.verified and found.refuted and not (rounds.spent or blind):
        reasons = " ".join([str(result.verification), *result.warnings])
        raise SolveError(f"No design of {result.model!r} passed the sampling check. {reasons}", result)
    return result


def _best_in_time(rounds: Rounds, error: OutOfTime) -> Sampled:
    if rounds.best is None:
        raise error
    found, search = rounds.best.noting(_OUT_OF_TIME), Verdict(None, "incomplete: the time limit passed")
    return replace(found, outcome=replace(found.outcome, search=search)) if found.assignment else found


def _verified_solve(optimizer: Optimizer, rounds: Rounds) -> Result:
    try:
        found = verified(optimizer, rounds)
    except OutOfTime as error:
        found = _best_in_time(rounds, error)
    return sampled_result(optimizer, rounds, found)


def _may_win(optimum: LocalOptimum, first: LocalOptimum, best: Sampled) -> bool:
    """Its own correction may be in its favour by as much as the first one's was either way, and by a little more."""
    costs = sum(abs(cost or 0.0) for cost in best.outcome.costs.values())
    return optimum.goal - abs(best.goal - first.goal) - _DOUBT * costs < best.goal


def _best_of(optimizer: Optimizer, rounds: Rounds, optima: Sequence[LocalOptimum]) -> Result:
    """Verify the local optima in turn, for as long as one could still be the cheapest."""
    sampled: dict[int, Sampled] = {}
    failures: dict[int, SolveError] = {}
    chosen: Sampled | None = None
    try:
        for k, optimum in enumerate(optima[:_MOST_VERIFIED]):
            if rounds.spent or (rounds.best and not _may_win(optimum, optima[0], rounds.best)):
                break
            try:
                sampled[k] = verified(optimizer.with_task(values=optimum.values(optimizer.task), warm=True), rounds)
            except Halted:
                raise
            except SolveError as error:
                failures[k] = error
    except OutOfTime as error:
        chosen = _best_in_time(rounds, error)
        k = next((k for k, found in sampled.items() if found.goal <= chosen.goal + abs(chosen.goal) * 1e-3), k)
        sampled[k] = chosen
    if not sampled:
        raise failures[0]
    winner = k if chosen else min(sampled, key=lambda k: (not sampled[k].passed, sampled[k].goal))
    result, listed = sampled_result(optimizer, rounds, sampled[winner]), unverified(optimizer, optima)
    for k, found in sampled.items():
        objective, design = found.goal * (-1 if optimizer.model.maximizes else 1), found.values
        listed[k] = Optimum(objective, by_name(optimizer.model, design, DesignVariable), optima[k].starts, found.passed)
    for k in failures:
        listed[k] = replace(listed[k], verified=False)
    return replace(result, optima=(listed.pop(winner), *listed))
