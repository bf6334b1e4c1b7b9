"""The single-loop method (Liang, Mourelatos and Tu 2004). With MSR, it is the SRBDO/MSR of Nguyen et al. (2010).

No design point is ever searched for. Each limit state is held at u = β α, where α comes from its gradient at the
last cycle's point.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.cycles import Cycles, CyclicMethod, FixedPoints
from rbdo_model.formulations.points.pma_form import Performance
from rbdo_model.language.values import Values


class LaggedPoints(FixedPoints):
    from_origin = False


class LaggedCycles(Cycles):
    points_kind = LaggedPoints

    def __init__(self, task: Task, method: Any) -> None:
        super().__init__(task, method)
        self._steps: dict[Any, np.ndarray] = {}

    def update(self, points: FixedPoints, values: Values, cycle: int) -> float:
        wanted, gap = points.radii(), 0.0
        found = points.evaluate(
            [(block, radius, radius * block.direction.value) for _, block, radius in wanted], values
        )
        for (owner, block, radius), point in zip(wanted, found):
            if np.isfinite(point.alpha).all():
                # What the new direction would take off the margin, to first order.
                loss = abs(radius) * (1 - point.alpha @ block.direction.value)
                slack = (
                    point.value / point.slope
                    if isinstance(owner, Performance)
                    else max(0, abs(owner.beta) - owner.cap.value)
                )
                gap = max(gap, loss - slack)
                block.direction.value = self._steadied(block, point.alpha)
        return float(gap)

    def _steadied(self, block: Any, alpha: np.ndarray) -> np.ndarray:
        """Halve a step that swings back, as it does on a concave limit state."""
        last, step = block.direction.value, alpha - block.direction.value
        swings = step @ self._steps.get(block, 0 * step) < 0
        direction = last + step / 2 if swings and np.linalg.norm(last + alpha) > 1e-3 else alpha
        self._steps[block] = direction - last
        return direction / np.linalg.norm(direction)


@dataclass(frozen=True, kw_only=True)
class SingleLoop(CyclicMethod):
    """Liang's method, with directions that lag one cycle behind the design."""

    name: ClassVar[str] = "single_loop"
    optimizer: ClassVar[type] = LaggedCycles
