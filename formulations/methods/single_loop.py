"""The single-loop method (Liang, Mourelatos and Tu 2004). With MSR, it is the SRBDO/MSR of Nguyen et al. (2010).

No design point is ever searched for. Each limit state is held at u = β α, where α comes from its gradient at the
last cycle's point.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.methods.cycles import ONE_FIXED_POINT, CyclicMethod
from rbdo_model.formulations.points.block import PointBlock
from rbdo_model.formulations.points.form import Form
from rbdo_model.formulations.points.point_set import First, Style, evaluated


class _LaggedDirections:
    def __init__(self) -> None:
        self._steps: dict[Hashable, np.ndarray] = {}

    def __call__(self, problem: Problem, cycle: int) -> tuple[list[Form], float]:
        wanted, forms, gap = problem.points.first_blocks(), [], 0.0
        found = evaluated(
            [(block, radius, radius * block.direction) for _, block, radius in wanted], problem.design.values
        )
        for (form, block, radius), point in zip(wanted, found):
            if np.isfinite(point.alpha).all():
                # What the new direction would take off the margin, to first order.
                gap = max(gap, abs(radius) * (1 - point.alpha @ block.direction) - form.slack_at(point))
                forms.append(form.with_block(block.frozen(self._steadied(block, point.alpha))))
        return forms, float(gap)

    def _steadied(self, block: PointBlock, alpha: np.ndarray) -> np.ndarray:
        """Halve a step that swings back, as it does on a concave limit state."""
        last, step = block.direction, alpha - block.direction
        swings = step @ self._steps.get(block.key, 0 * step) < 0
        direction = last + step / 2 if swings and np.linalg.norm(last + alpha) > 1e-3 else alpha
        self._steps[block.key] = direction - last
        return direction / np.linalg.norm(direction)


@dataclass(frozen=True, kw_only=True)
class SingleLoop(CyclicMethod):
    """Liang's method, with directions that lag one cycle behind the design.

    Args:
        system: How a system's probability is found: "msr", "ditlevsen" or "sum".
        mixed: Whether discrete variables get the "full" or a "partial" factorial.
        step: Each deterministic step is solved "all_at_once", or "collaborative" by disciplines.
        max_cycles: How many cycles it may take.

    Example:
        >>> unverified = rb.solve(model, method=rb.SingleLoop(max_cycles=20))
    """

    name: ClassVar[str] = "single_loop"
    style: ClassVar[Style] = replace(ONE_FIXED_POINT, first=First.GRADIENT)

    def settle(self, optimizer: Optimizer, problem: Problem, warm: bool) -> Attempt:
        return self.cycled(optimizer, problem, warm, _LaggedDirections())
