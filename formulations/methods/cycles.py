"""What the decoupled methods share: a deterministic step with fixed points, then an update of the points."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, unknown
from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.methods.collaborative import Collaborative
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.nlp.problem import Program
from rbdo_model.formulations.points.audit import DesignPoints
from rbdo_model.formulations.points.block import PointBlock
from rbdo_model.formulations.points.pma_form import Performance
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import StandardPoint
from rbdo_model.solvers.nlp import Solver

STEPS = ("all_at_once", "collaborative")


class FixedPoints(DesignPoints):
    """One frozen point for each limit state. It starts at the origin, as the deterministic problem does."""

    tolerance = 5e-4
    from_origin = True

    def performance(self, mode: Any, radius: Any) -> Performance:
        performance = super().performance(mode, radius)
        performance.most_points = 1
        return performance

    def radii(self) -> list[tuple[Any, PointBlock, float]]:
        placed = [(owner, owner.blocks[0]) for owner in self.owners if owner.mode.size]
        return [(o, block, o.radius.value if isinstance(o, Performance) else o.radius(block)) for o, block in placed]

    def _first_points(self, values: Values) -> list[Any]:
        """No search yet: one gradient at the origin gives the scale, and if wanted the first direction."""
        blocks = [(performance, performance.blocks[0]) for performance in self.performances]
        found = self.evaluate([(block, 0.0, 0 * block.u.value) for _, block in blocks], values)
        for (_, block), point in zip(blocks, found):
            block.place(point, 0.0, values)
            block.direction.value = block.direction.value * (not self.from_origin)
        return []


def shortfall(owner: Any, point: StandardPoint, before: float) -> float:
    """In units of β: by how much a worst point fails its limit, or moves its index from `before`."""
    gap = (
        -point.value / point.scale
        if isinstance(owner, Performance)
        else abs(point.beta + point.value / point.scale - before)
    )
    if not isinstance(owner, Performance) and min(abs(before), abs(owner.beta)) > owner.cap.value:
        return 0.0
    return math.inf if math.isnan(gap) else gap


class Cycles(Optimizer):
    points_kind: ClassVar[type[FixedPoints]] = FixedPoints
    has_fallback = False

    def new_points(self, frozen: bool) -> DesignPoints:
        return self.points_kind(frozen=True)

    def solver_for(self, program: Program) -> Solver:
        return (
            Collaborative(program, self.solver)
            if self.method.step == "collaborative" and program.options
            else self.solver
        )

    def update(self, points: Any, values: Values, cycle: int) -> float:
        """Move the points for the next cycle. Returns the worst shortfall at this design, in units of β."""
        raise NotImplementedError

    def finished(self, shortfall: float, change: float, tolerance: float) -> bool:
        """`change` is that of the scaled objective since the last cycle."""
        return shortfall < tolerance and change < tolerance / 10

    def confirm(self, program: Program) -> list[str]:
        """The audit of the last cycle. Returns the faults."""
        return program.review()

    def settle(self, program: Program, warm: bool = False) -> bool:
        before, self.repairs = math.nan, 0
        for cycle in range(1, self.method.max_cycles + 1):
            if not self.solve_or_retry(program, warm):
                return False
            values = program.design.values()
            program.statements.measure(program.builder)
            goal = program.statements.values[0] / program.statements.scales.value[0]
            gap = max(0.0, self.update(program.points, values, cycle))
            done = self.finished(gap, abs(goal - before), program.points.tolerance)
            spent = current_call().evaluations
            faults = self.confirm(program) if done else []
            current_call().evaluations = spent  # the audit is no part of the published method
            self.repairs += bool(faults)
            self.record(program, "; ".join(faults[:3]), gap)
            if done and not faults:
                return True
            program.assemble()
            before, warm = goal, gap < 0.05
        self.trouble = f"its cycles did not settle in {cycle}, and the last left a limit short by {gap:.2g} in β"
        self.fail("The history is in error.result.history. Use method='kkt' or 'auto', which need no cycles.")


@dataclass(frozen=True, kw_only=True)
class CyclicMethod(Method):
    """`step` is "all_at_once", or "collaborative" to solve each deterministic step discipline by discipline."""

    step: str = "all_at_once"
    max_cycles: int = 40

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step not in STEPS:
            raise unknown("step", self.step, STEPS)
        if not isinstance(self.max_cycles, int) or self.max_cycles < 1:
            raise ModelError(f"max_cycles must be a whole number of at least 1, not {self.max_cycles!r}.")
