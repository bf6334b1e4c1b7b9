"""What a method is asked to do."""

from __future__ import annotations

from dataclasses import dataclass

from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.sampling.run import Run
from rbdo_model.solvers.nlp import Solver


@dataclass(frozen=True)
class Task:
    model: Model
    values: Values  # the start and the parameters
    solver: Solver
    run: Run
    samples: int | None = None  # the user's own budget for sampling, if any
