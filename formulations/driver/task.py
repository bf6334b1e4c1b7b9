"""What a method is asked to do."""

from __future__ import annotations

from dataclasses import dataclass

from rbdo_model.language.model import Model
from rbdo_model.language.values import Values, with_limits_at
from rbdo_model.sampling.run import Run
from rbdo_model.solvers.nlp import Solver


@dataclass(frozen=True)
class Task:
    model: Model
    values: Values  # the start and the parameters
    solver: Solver
    run: Run

    @classmethod
    def of(cls, model: Model, values: Values, solver: Solver, run: Run) -> Task:
        return cls(with_limits_at(model, values), values, solver, run)

    @property
    def samples(self) -> int | None:
        """The user's own budget for sampling, if any."""
        return self.run.budget if self.run.budget_given else None
