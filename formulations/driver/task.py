"""What a method is asked to do, and what the driver asks of a method."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Protocol

from rbdo_model.formulations.driver.outline import Outline
from rbdo_model.formulations.driver.problem import Corrections, Problem
from rbdo_model.formulations.driver.space import is_reduced
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.language.events import Event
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
    starts: int = 1
    explores: bool = False  # whether this start is one of several, and should lead where the others do not
    insists: bool = True  # whether a start that fails is followed by others
    fixed: Values = field(default_factory=dict)  # discrete variables that are held
    joint: frozenset[Event] = frozenset()  # limited unions that are taken as systems, and not branch by branch

    @classmethod
    def of(cls, model: Model, values: Values, solver: Solver, run: Run, warm: bool = False) -> Task:
        return cls(with_limits_at(model, values), values, solver, run, warm)

    def styled(self, style: Style) -> Style:
        """In the space that suits the model. An inner search solves the structure in any case."""
        written_out = self.written_out or getattr(self.solver, "takes_expressions", False)
        reduced = style.kind is Kind.NESTED or is_reduced(self.model, written_out=written_out)
        return replace(style, reduced=reduced, written_out=written_out)

    @property
    def samples(self) -> int | None:
        """The user's own budget for sampling, if any."""
        return self.run.budget if self.run.budget_given else None

    @property
    def discrete(self) -> bool:
        """Whether there is a discrete choice to make."""
        return any(variable.discrete and variable not in self.fixed for variable in self.model.design_variables)

    @property
    def continuous(self) -> bool:
        return not all(variable.discrete for variable in self.model.design_variables)


class Strategy(Protocol):
    name: ClassVar[str]
    style: ClassVar[Style]
    first_order: ClassVar[bool]  # whether a design meets its limits exactly when its first-order indexes do
    corrects: ClassVar[bool]  # whether sampling will move the design, so that frozen points are as good as live ones

    @property
    def bound(self) -> str | None: ...

    def outline(self, task: Task, style: Style) -> Outline: ...

    def solution(self, optimizer: Optimizer, corrections: Corrections, last: Attempt | None = None) -> Attempt: ...

    def first_solution(self, optimizer: Optimizer) -> Attempt: ...

    def settle(self, optimizer: Optimizer, problem: Problem, warm: bool) -> Attempt:
        """Solve from this problem's start until a solution stands, or none will."""
