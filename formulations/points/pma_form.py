"""A fixed target in performance-measure form: G(u) ≥ 0 at the worst point u of the sphere ‖u‖ = β.

Any point of the ball gives a necessary condition, so more points never cut off a reliable design. The audit adds
one wherever it finds a failure nearer than β.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.formulations.points.block import PointBlock, step_floor
from rbdo_model.language.algebra.expression import PARAMETER, Symbol
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import SearchResult, StandardPoint, lowest_on_ray, worst_points
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.report.notation import Section, relation

MAX_POINTS = 8
FOLD = 1e-2  # below this, 1 + β κ says that the point is about to vanish, and its equations to lose their solution


class Performance:
    def __init__(self, mode: LimitState, radius: Cell, new_block: Callable[..., PointBlock]) -> None:
        self.mode, self.radius, self._new_block = mode, radius, new_block
        self.blocks, self.most_points = [new_block(mode, 1)], MAX_POINTS
        self.multipliers = [Cell() for _ in range(MAX_POINTS)]

    def shape(self) -> tuple[object, ...]:
        return tuple((block, block.frozen) for block in self.blocks)

    def position(self, block: PointBlock) -> np.ndarray:
        return self.radius.value * block.direction.value if block.frozen else block.u.value

    def build(self, builder: Builder) -> None:
        radius, source = builder.constants(self.radius), builder.source
        for block, multiplier in zip(self.blocks, self.multipliers):
            value, _ = block.build(builder, radius, PARAMETER)
            floor = 0.0 if self.mode.size else step_floor(self.mode)
            builder.requirement(f"safe at {block.label}", value, floor, math.inf, multiplier)
            builder.sections.append(lambda block=block: self._section(block, source))  # type: ignore[misc]

    def _section(self, block: PointBlock, source: str) -> Section:
        lines = [*block.lines(float(self.radius.value)), relation(Symbol("G"), ">=", 0.0)]
        return Section(source, f"design point of {block.label}, at β = {self.radius.value:.5g}", lines)

    def shortfall(self, found: SearchResult) -> float:
        return self.radius.value - found.beta if self.mode.size else -math.inf

    def cost(self, current: dict[PointBlock, StandardPoint]) -> float:
        """The derivative of the scaled objective in the radius."""
        slopes = [np.nan_to_num(current[b].slope) / b.scale.value if b in current else 0.0 for b in self.blocks]
        return -sum(float(np.sum(m.value)) * slope for m, slope in zip(self.multipliers, slopes))

    def freeze_folds(self, current: dict[PointBlock, StandardPoint]) -> bool:
        """Freeze live points whose equations may be what holds the design."""
        folded = [b for b in self.blocks if not b.frozen and abs(current[b].principal_factors()[0]) < FOLD]
        for block in folded:
            block.frozen = True
            block.direction.value = block.u.value / (self.radius.value or 1.0)
        return bool(folded)

    def repair(self, found: SearchResult, current: dict[PointBlock, StandardPoint], values: Values) -> None:
        """Put a point where the search found a failure inside the sphere."""
        radius, nearest = self.radius.value, [*found.crossings, *(point.u for point in found.points)]
        start = nearest[0] * math.copysign(1, radius * found.beta) if nearest else None
        (worst,) = worst_points([self.mode], [radius], values, [start])
        smooth = worst.value < 0 and np.linalg.norm(worst.u - radius * worst.alpha) < 1e-2
        if not worst.value < 0 and radius > 0:  # the failure region is an island inside the sphere
            toward = start if found.safe and start is not None else 0 * worst.u
            end = toward * radius / (np.linalg.norm(toward) or 1.0)
            u = lowest_on_ray(self.mode, end, max(found.beta, 0) / radius, values)
            (worst,) = worst_points([self.mode], [radius], values, [u], search=False)
        block = self._block_to_move(worst, current) if smooth else None
        if block is None:
            block = self._new_block(self.mode, len(self.blocks) + 1, frozen=not smooth)
            if len(self.blocks) == self.most_points:
                self.blocks.remove(max(self.blocks, key=lambda other: current[other].value))
            self.blocks.append(block)
        block.place(worst, radius, values)

    def _block_to_move(self, worst: StandardPoint, current: dict[PointBlock, StandardPoint]) -> PointBlock | None:
        for block in self.blocks:
            same = np.linalg.norm(self.position(block) - worst.u) < 0.05
            if (
                same
                or self.most_points == 1
                or self.radius.value <= 0
                or (not block.frozen and current[block].principal_factors()[0] < 0)
            ):
                return block
        return None
