"""`auto` where the model calls a simulator: few calls, and sampling only within the user's own budget."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.auto import verified_solve
from rbdo_model.formulations.methods.sora import SORA
from rbdo_model.report.result import Result, Verdict
from rbdo_model.sampling.run import Run
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.slsqp import SLSQP
from rbdo_model.verification.budget import CallBudget


@dataclass(frozen=True, kw_only=True)
class Frugal(SORA):
    name: ClassVar[str] = "auto"
    system: str = "msr"

    def new_optimizer(self, task: Task) -> Optimizer:
        """SLSQP takes far fewer steps than IPOPT without a Hessian, so it replaces the default solver."""
        default = isinstance(task.solver, Ipopt) and not task.solver.options and not task.solver.verbose
        return super().new_optimizer(dataclasses.replace(task, solver=SLSQP()) if default else task)

    def run(self, optimizer: Optimizer) -> Result:
        if optimizer.task.samples is not None:
            formulas = dataclasses.replace(optimizer.task.run, budget=Run.budget, budget_given=False)
            return verified_solve(optimizer, formulas, CallBudget(optimizer.task.samples))
        optimizer.run()
        outcome = optimizer.outcome()
        if outcome.assessment.analyses:
            outcome.verification = Verdict(
                None,
                "not verified: this is the first-order optimum, by sora, and it was not sampled. "
                "Pass samples=, the simulator calls that sampling may spend.",
            )
        return optimizer.result(outcome)
