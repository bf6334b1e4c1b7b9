"""What a method is asked to do, and what the driver asks of a method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Protocol

from rbdo_model.formulations.driver.outline import Outline
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.driver.space import is_reduced
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values, with_limits_at
from rbdo_model.sampling.run import Run
from rbdo_model.solvers.nlp import Solver

if TYPE_CHECKING:
    from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer


@dataclass(frozen=True)
class Task:
    model: Model
    values: Values  # the start and the parameters
    solver: Solver
    run: Run
    warm: bool = False  # whether the start is an earlier result
    written_out: bool = False  # whether its equations are for reading or export

    @classmethod
    def of(cls, model: Model, values: Values, solver: Solver, run: Run, warm: bool = False) -> Task:
        return cls(with_limits_at(model, values), values, solver, run, warm)

    def styled(self, style: Style) -> Style:
        """In the space that suits the model. An inner search solves the structure in any case."""
        written_out = self.written_out or getattr(self.solver, "takes_expressions", False)
        return replace(style, reduced=style.kind is Kind.NESTED or is_reduced(self.model, written_out=written_out))

    @property
    def samples(self) -> int | None:
        """The user's own budget for sampling, if any."""
        return self.run.budget if self.run.budget_given else None

    @property
    def discrete(self) -> bool:
        return any(variable.discrete for variable in self.model.design_variables)


class Strategy(Protocol):
    name: ClassVar[str]
    style: ClassVar[Style]
    first_order: ClassVar[bool]  # whether a design meets its limits exactly when its first-order indexes do

    @property
    def bound(self) -> str | None: ...

    def outline(self, task: Task, style: Style) -> Outline: ...

    def settle(self, optimizer: Optimizer, problem: Problem, warm: bool) -> Attempt:
        """Solve from this problem's start until a solution stands, or none will."""
