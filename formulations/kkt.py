"""The single-level formulation: every design point is part of one NLP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.errors import unknown
from rbdo_model.formulations.optimizer import Optimizer
from rbdo_model.formulations.points import DesignPoints
from rbdo_model.formulations.program import Program
from rbdo_model.formulations.task import Method, Task
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.reliability.field import Counter
from rbdo_model.report.result import Result

SYSTEMS = ("msr", "ditlevsen", "sum")
MIXED = ("full", "partial")


@dataclass(frozen=True, kw_only=True)
class KKT(Method):
    """The first-order optimum, with each design point's KKT conditions as equations.

    `system` is "msr", or an upper bound for series systems: "ditlevsen" or "sum".
    `mixed` is "full" for every discrete combination, or "partial" for those that matter.
    """

    name: ClassVar[str] = "kkt"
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

    @property
    def partial(self) -> bool:
        return self.mixed == "partial"

    def program(self, model: Model, values: Values) -> Program:
        program = Program(model, DesignPoints(Counter()), self, values, integers=True)
        program.start_at(values)
        return program

    def solve(self, task: Task) -> Result:
        optimizer = Optimizer(task, self)
        optimizer.run()
        return optimizer.result()
