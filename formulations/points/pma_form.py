"""A fixed target in performance-measure form: G(u) ≥ 0 at the worst point u of the sphere ‖u‖ = β.

Any point of the ball gives a necessary condition, so more points never cut off a reliable design. The audit adds
one wherever it finds a failure nearer than β.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.points.block import Kind, PointBlock, step_floor
from rbdo_model.formulations.points.form import Form, Inspection
from rbdo_model.language.algebra.expression import PARAMETER
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import SearchResult, StandardPoint, lowest_on_ray, worst_points

_SAME_POINT, _STATIONARY = 0.05, 1e-2  # distances in standard space
_MOST_LEADS = 6
_HOLDING = 1e-4  # a multiplier


@dataclass(frozen=True, eq=False)
class PmaForm(Form):
    limit: str
    radius: float
    most_points: int
    leads: Sequence[np.ndarray] = ()  # failing points that sampling found
    screened: bool = False  # whether it has points only while it is near binding
    direction: np.ndarray = field(default_factory=lambda: np.empty(0))  # of its worst point, as last seen by screening
    has_left: bool = False

    @property
    def key(self) -> Hashable:
        return self.limit, self.mode

    @property
    def reach(self) -> float:
        return abs(self.radius) + 0.5

    def radius_of(self, block: PointBlock) -> float:
        return self.radius

    def starts(self, earlier: Sequence[np.ndarray]) -> list[np.ndarray]:
        own = super().starts(earlier) or [self.radius * self.direction]
        return [*(u for u in self.leads[:_MOST_LEADS] if len(u) == self.mode.size), *own]

    def aimed(self, radius: float, leads: Sequence[np.ndarray]) -> PmaForm:
        """With each point moved along its ray to another radius."""
        blocks = tuple(
            replace(block, u=block.u * (radius / self.radius if self.radius else 1.0)) for block in self.blocks
        )
        return replace(self, blocks=blocks, radius=radius, leads=leads)

    def emit(self, builder: Builder) -> None:
        radius, floor = builder.constants(self.slot("radius")), 0.0 if self.mode.size else step_floor(self.mode)
        for block in self.blocks:
            value, _ = block.emit(builder, radius, PARAMETER)
            builder.requirement(f"safe at {block.label}", value, floor, math.inf, block.slot("multiplier"))
            title = f"design point of {block.label}, at β = {self.radius:.5g}"
            builder.show(title, functools.partial(block.lines, self.radius, ">="))

    def disagreement(self, found: SearchResult) -> float:
        return self.radius - found.beta if self.mode.size else -math.inf

    def slack_at(self, point: StandardPoint) -> float:
        return point.value / point.slope

    def shortfall(self, worst: StandardPoint, moved: Self) -> float:
        return -worst.value / worst.scale

    @property
    def holds_design(self) -> bool:
        return any(abs(block.multiplier) > _HOLDING for block in self.blocks)

    def cost(self, at: Inspection) -> float:
        """The derivative of the scaled objective in the radius."""
        return -sum(
            b.multiplier * (np.nan_to_num(at[b.key].slope) / b.scale if b.key in at else 0.0) for b in self.blocks
        )

    def repaired(self, found: SearchResult, at: Inspection, values: Values, tolerance: float) -> tuple[Self, str]:
        """Put a point where the search found a failure inside the sphere."""
        if not self.disagreement(found) > tolerance:
            return self._without_folds(at, lambda block: block.u / (self.radius or 1.0))
        worst, smooth = self._worst_near(found, values)
        form, block = self, self._block_to_move(worst, at) if smooth else None
        if block is None:
            block = self.new_block(self.kind if smooth or self.kind is Kind.REDUCED else Kind.FROZEN)
            if len(self.blocks) == self.most_points:
                safest = max(self.blocks, key=lambda other: at[other.key].value)
                form = replace(self, blocks=tuple(other for other in self.blocks if other is not safest))
                block = replace(block, number=safest.number)
        return form.placed(block, worst, self.radius, values), f"had a nearer design point, at β = {found.beta:.4g}"

    def _worst_near(self, found: SearchResult, values: Values) -> tuple[StandardPoint, bool]:
        """A failing point in the ball, and whether it meets the KKT conditions on the sphere."""
        radius, nearest = self.radius, [*found.crossings, *(point.u for point in found.points)]
        start = nearest[0] * math.copysign(1, radius * found.beta) if nearest else None
        (worst,) = worst_points([self.mode], [radius], values, [start])
        if worst.value < 0 or radius <= 0:
            return worst, bool(worst.value < 0 and np.linalg.norm(worst.u - radius * worst.alpha) < _STATIONARY)
        # The failure region is an island inside the sphere.
        toward = start if found.safe and start is not None else 0 * worst.u
        end = toward * radius / (np.linalg.norm(toward) or 1.0)
        u = lowest_on_ray(self.mode, end, max(found.beta, 0) / radius, values)
        return worst_points([self.mode], [radius], values, [u], search=False)[0], False

    def _block_to_move(self, worst: StandardPoint, at: Inspection) -> PointBlock | None:
        for block in self.blocks:
            same = np.linalg.norm(self.position(block) - worst.u) < _SAME_POINT
            if (
                same
                or self.most_points == 1
                or self.radius <= 0
                or (block.live and at[block.key].principal_factors()[0] < 0)
            ):
                return block
        return None
