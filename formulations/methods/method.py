"""What all methods share: their options, and how they run an optimizer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.errors import Halted, unknown
from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.nlp.problem import Program
from rbdo_model.report.result import Result

SYSTEMS = ("msr", "ditlevsen", "sum")
MIXED = ("full", "partial")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A strategy for solving a model.

    `system` is "msr", or an upper bound for series systems: "ditlevsen" or "sum".
    `mixed` is "full" for every discrete combination, or "partial" for those that matter.
    """

    name: ClassVar[str]
    optimizer: ClassVar[type] = Optimizer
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

    def new_optimizer(self, task: Task) -> Optimizer:
        return self.optimizer(task, self)

    def program(self, task: Task) -> Program:
        """The first NLP that the method solves, at its start."""
        optimizer = self.new_optimizer(task)
        optimizer.integers = True
        program = optimizer.new_program()
        program.start_at(task.values)
        return program

    def solve(self, task: Task) -> Result:
        optimizer, kept = self.new_optimizer(task), task.model.compiled
        optimizer.anchor = kept.pop(self, None)  # taken out, so that no other thread shares it
        try:
            return self.run(optimizer)
        except Halted as error:
            optimizer.trouble = "the solve was stopped"
            error.result = optimizer.last_iterate()
            raise
        finally:
            if optimizer.anchor and optimizer.anchor.intact:
                kept[self] = optimizer.anchor

    def run(self, optimizer: Optimizer) -> Result:
        optimizer.run()
        return optimizer.result()
