"""What the decoupled methods share: a deterministic step with fixed points, then an update of the points."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, unknown
from rbdo_model.formulations.driver.optimizer import NEARBY, Attempt, Optimizer, Trouble
from rbdo_model.formulations.driver.outline import Outline
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.methods.collaborative import Collaborative
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.nlp.faults import Fault
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.points.form import Form
from rbdo_model.formulations.points.point_set import First, Style

STEPS = ("all_at_once", "collaborative")
ONE_FIXED_POINT = Style(Kind.FROZEN, First.ORIGIN, tolerance=5e-4, most_points=1, screens=False)

Update = Callable[
    [Problem, int], tuple[Iterable[Form], float]
]  # after a cycle: its moved forms, and its shortfall in β


@dataclass(frozen=True, kw_only=True)
class CyclicMethod(Method):
    """`step` is "all_at_once", or "collaborative" to solve each deterministic step discipline by discipline."""

    style: ClassVar[Style] = ONE_FIXED_POINT
    step: str = "all_at_once"
    max_cycles: int = 40

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step not in STEPS:
            raise unknown("step", self.step, STEPS)
        if not isinstance(self.max_cycles, int) or self.max_cycles < 1:
            raise ModelError(f"max_cycles must be a whole number of at least 1, not {self.max_cycles!r}.")

    def finished(self, shortfall: float, change: float) -> bool:
        """`change` is that of the scaled objective since the last cycle."""
        return shortfall < self.style.tolerance and change < self.style.tolerance / 10

    def confirmed(self, problem: Problem) -> tuple[Problem, list[Fault]]:
        """The audit of the last cycle."""
        return problem.reviewed()

    def cycled(self, optimizer: Optimizer, problem: Problem, warm: bool, update: Update) -> Attempt:
        before, repairs = math.nan, 0
        for cycle in range(1, self.max_cycles + 1):
            solver = optimizer.solver_for(problem)
            attempt = optimizer.solve(
                problem, warm, Collaborative(problem, solver) if self.step == "collaborative" else solver
            )
            if not attempt.solved:
                return attempt
            problem = attempt.problem
            goal, (forms, gap) = problem.stated[0][0] / problem.rows.scales[0], update(problem, cycle)
            problem, gap = replace(problem, points=problem.points.with_forms(forms)), max(0.0, gap)
            done = self.finished(gap, abs(goal - before))
            with current_call().uncounted():  # the audit is no part of the published method
                problem, faults = self.confirmed(problem) if done else (problem, [])
            repairs += bool(faults)
            attempt = optimizer.recorded(replace(attempt, problem=problem, repairs=repairs), faults, gap)
            if done and not faults:
                return attempt
            before, warm = goal, gap < NEARBY
        trouble = Trouble(f"its cycles did not settle in {cycle}, and the last left a limit short by {gap:.2g} in β")
        others = "" if optimizer.model.traits.costly else " Use method='kkt' or 'auto', which need no cycles."
        raise optimizer.error(trouble, f"The history is in error.result.history.{others}")

    def with_fixed_targets_only(self, outline: Outline) -> Outline:
        for term in outline.terms.values():
            raise ModelError(
                f"{self.name} cannot take P({term.event}) in {term.source!r}: it handles only a fixed, small limit "
                "on one comparison of continuous variables. Use method='kkt' or 'auto', which take any probability."
            )
        return outline
