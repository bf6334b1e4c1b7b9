"""What all methods share: their options, and the steps of a solve that each may replace."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from rbdo_model.context import current_call
from rbdo_model.errors import Halted, OutOfTime, unknown
from rbdo_model.formulations.driver import integers
from rbdo_model.formulations.driver.multistart import LocalOptimum, local_optima, own_optimum, unverified
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer, Trouble
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.outline import Outline, full_outline
from rbdo_model.formulations.driver.problem import Corrections, Located, Problem, Start
from rbdo_model.formulations.driver.starts import from_solution, is_abandoned, optimize
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.nlp.equations import Graphs
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.progress import progress
from rbdo_model.report.result import Result

SYSTEMS = ("msr", "ditlevsen", "sum")
MIXED = ("full", "partial")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A strategy for solving a model. It holds options, and no state.

    `system` is "msr", or an upper bound for series systems: "ditlevsen" or "sum".
    `mixed` is "full" for every discrete combination, or "partial" for those that matter.
    """

    name: ClassVar[str]
    style: ClassVar[Style] = Style()
    first_order: ClassVar[bool] = True
    corrects: ClassVar[bool] = False
    system: str = "msr"
    mixed: str = "full"

    def __post_init__(self) -> None:
        if self.system not in SYSTEMS:
            raise unknown("system option", self.system, SYSTEMS)
        if self.mixed not in MIXED:
            raise unknown("mixed option", self.mixed, MIXED)

    @property
    def bound(self) -> str | None:
        return None if self.system == "msr" else self.system

    def adapted(self, task: Task) -> Task:
        """The task as the method takes it. It raises if it cannot."""
        return task

    def outline(self, task: Task, style: Style) -> Outline:
        return full_outline(task.model, style, task.values, self.bound, self.mixed == "partial", task.joint)

    def settle(self, optimizer: Optimizer, problem: Problem, warm: bool) -> Attempt:
        return optimizer.audited(problem, warm)

    def outcome(self, optimizer: Optimizer, attempt: Attempt) -> Outcome:
        return optimizer.outcome(attempt)

    def run(self, optimizer: Optimizer) -> Result:
        return optimizer.result(self.outcome(optimizer, self.solution(optimizer, Corrections())))

    def solution(self, optimizer: Optimizer, corrections: Corrections, last: Attempt | None = None) -> Attempt:
        """From the task's start, or from the `last` solution, which had other corrections."""
        task = optimizer.task
        start = Start(task.values, task.fixed, corrections)
        if task.discrete:
            return optimizer.chosen(integers.search(optimizer, start, last))
        if last:
            attempt, start = (
                self.settle(optimizer, last.problem.corrected(corrections), warm=True),
                replace(start, values=last.values),
            )
            if attempt.solved:
                return attempt
        elif task.warm and self.style.kind is Kind.LIVE:
            attempt = from_solution(optimizer, start)
            if attempt.solved and not is_abandoned(attempt):
                return attempt
        return optimizer.chosen(optimize(optimizer, start))

    def first_solution(self, optimizer: Optimizer) -> Attempt:
        return self.solution(optimizer, Corrections())

    def from_optima(self, optimizer: Optimizer, optima: Sequence[LocalOptimum]) -> Result:
        """The result for several starts, from the local optima that they led to."""
        result = self.run(optimizer.with_task(values=optima[0].values(optimizer.task), warm=True))
        return replace(result, optima=(own_optimum(result, optima[0].starts), *unverified(optimizer, optima[1:])))

    def _from_starts(self, optimizer: Optimizer) -> Result:
        if optimizer.task.starts > 1:
            optima, notes = local_optima(optimizer, self.first_solution)
            if optima:
                result = self.from_optima(optimizer, optima)
                return replace(result, warnings=(*notes, *result.warnings))
        result = self.run(optimizer)  # which says why, if every start failed
        return replace(result, optima=(own_optimum(result, 1),))

    def first_problem(self, task: Task) -> Problem:
        """The first NLP that the method solves, at its start."""
        outline = self.outline(self.adapted(task), replace(task, written_out=True).styled(self.style))
        return Located.at(outline, Start(task.values, integers=True)).planned(Graphs(task.model))

    def solve(self, task: Task) -> Result:
        optimizer = Optimizer(self.adapted(task), self)
        try:
            with progress(f"solving {task.model.name}", measured=False):
                return self._from_starts(optimizer)
        except Halted as error:
            current_call().lift_deadline()
            if isinstance(error, OutOfTime):
                wanted = "verified design" if self.corrects else "solution"
                error.args = (
                    f"time_limit passed before {self.name} had a {wanted} of {task.model.name!r}. "
                    "Raise it, or go on from the last iterate with start=error.result.",
                )
            error.result = optimizer.last_iterate(Trouble("the solve was stopped"))
            raise
        finally:
            optimizer.graphs.give_back()
