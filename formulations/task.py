"""What a method is asked to do, and the protocol of a method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.report.result import Result
from rbdo_model.sampling.run import Run
from rbdo_model.solvers.nlp import Solver

if TYPE_CHECKING:
    from rbdo_model.formulations.program import Program


@dataclass(frozen=True)
class Task:
    model: Model
    values: Values  # the start and the parameters
    solver: Solver
    run: Run
    samples: int | None = None  # the user's own budget for sampling, if any
    reuse: bool = False  # whether to start from the model's earlier solution


class Method:
    """A strategy for solving a model."""

    name: ClassVar[str]

    @property
    def bound(self) -> str | None:
        """The upper bound that stands in for a series system's probability, if any."""
        return None

    @property
    def partial(self) -> bool:
        """Whether only the important discrete combinations get equations."""
        return False

    def program(self, model: Model, values: Values) -> Program:
        """The first NLP that the method solves, at its start."""
        raise NotImplementedError

    def solve(self, task: Task) -> Result:
        raise NotImplementedError
