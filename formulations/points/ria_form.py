"""A limit state's index as a variable: u = β α and G(u) = 0.

Past a cap, the radius levels off and the index goes on as G over its scale. A mode that is far from failing, or
cannot fail, then still has equations that can be solved. With several design points the index is their soft minimum.

A limit state with no continuous variable is a step. Its index is a constant of either sign, and while it counts as
safe, a floor keeps it so.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.formulations.points.block import PointBlock, step_floor
from rbdo_model.formulations.points.pma_form import FOLD
from rbdo_model.language.algebra.expression import DESIGN, Symbol
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import SearchResult, StandardPoint
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.report.notation import Section, relation

DEFAULT_CAP = 7.5
MAX_POINTS = 4
_SHARPNESS = 30.0
_STEP_INDEX = 30.0


def levelled(beta: Any, cap: Any) -> Any:
    """β within ±cap, and at most 1/2 more beyond, with two continuous derivatives."""
    inside = ca.fmin(ca.fmax(beta, -cap), cap)
    return inside + ca.tanh(2 * (beta - inside)) / 2


class ModeIndex:
    def __init__(self, mode: LimitState, new_block: Callable[..., PointBlock]) -> None:
        self.mode, self._new_block = mode, new_block
        self.blocks = [new_block(mode, 1)]
        self.frozen = self.blocks[0].held_by_method
        self.betas = [Cell() for _ in range(MAX_POINTS)]
        self.cap, self.floor = Cell(DEFAULT_CAP), Cell(-math.inf)
        self.step = Cell(_STEP_INDEX)
        self.misses, self.was_stranded = 0, False
        self._floors: dict[Any, float | None] = {}
        self.built: tuple[Builder, Any, Any] | None = None

    def shape(self) -> tuple[object, ...]:
        return tuple((block, block.frozen) for block in self.blocks)

    @property
    def beta(self) -> float:
        return min(float(np.sum(cell.value)) for cell in self.betas[: len(self.blocks)])

    def radius(self, block: PointBlock) -> float:
        return float(levelled(float(np.sum(self.betas[self.blocks.index(block)].value)), self.cap.value))

    def position(self, block: PointBlock) -> np.ndarray:
        return self.radius(block) * block.direction.value if block.frozen else block.u.value

    def place(self, block: PointBlock, point: StandardPoint, values: Values) -> None:
        """Start at a design point, or at the worst point just past the cap."""
        block.place(point, point.beta, values)
        self.betas[self.blocks.index(block)].value = point.beta + np.nan_to_num(point.value) / point.scale
        if not self.mode.size and not self._floors:
            self._take_side(point.value > 0 or (point.value == 0 and self.mode.strict))

    def _take_side(self, safe: bool) -> None:
        self.step.value, self.floor.value = (_STEP_INDEX, step_floor(self.mode)) if safe else (-_STEP_INDEX, -math.inf)

    def hold(self, holder: Any, floor: float | None) -> None:
        """Ask for a floor under the index, or withdraw it with None. The highest one asked for applies."""
        self._floors[holder] = floor
        floors = [value for value in self._floors.values() if value is not None]
        self.floor.value = max(floors, default=-math.inf)
        if not self.mode.size:
            self._take_side(bool(floors))

    def direction(self) -> np.ndarray:
        """About the α of the nearest point, as the NLP has it."""
        block = min(self.blocks, key=self.radius)
        position, radius = self.position(block), self.radius(block)
        alpha = position / radius if abs(radius) > 1e-3 else block.direction.value
        return alpha / (np.linalg.norm(alpha) or math.nan)

    def far_radius(self, found: SearchResult) -> float | None:
        """Where to start if the search has no design point within the cap."""
        if found.points and abs(found.points[0].beta) <= self.cap.value + 0.25:
            return None
        return (self.cap.value + 0.5) * (1 if found.safe else -1) if self.mode.size else 0.0

    def build(self, builder: Builder) -> tuple[Symbol, Any]:
        """The index as a symbol, and α. The equations are added at the first call."""
        if self.built is None or self.built[0] is not builder:
            cap, source = builder.constants(self.cap), builder.source
            betas, alphas = zip(*(self._build(builder, b, cell, cap) for b, cell in zip(self.blocks, self.betas)))
            beta, alpha = betas[0], alphas[0]
            if len(betas) > 1:
                beta = -ca.logsumexp(-_SHARPNESS * ca.vertcat(*betas)) / _SHARPNESS
                alpha = sum(ca.exp(_SHARPNESS * (beta - b)) * a for b, a in zip(betas, alphas))
                alpha = alpha / ca.sqrt(ca.sumsqr(alpha) + 1e-12)
            if not self.mode.size:
                beta = builder.constants(self.step)
            builder.sections.extend(functools.partial(self._section, block, source) for block in self.blocks)
            self.built = builder, builder.symbol(f"β[{self.mode.name}]", beta), alpha
        return self.built[1:]

    def _build(self, builder: Builder, block: PointBlock, cell: Cell, cap: Any) -> tuple[Any, Any]:
        beta = builder.variables(lambda: [f"β[{block.label}]"], 1, cell, -math.inf if self.frozen else self.floor)
        if self.frozen:  # as a row, the floor can give way in the search for conflicts
            builder.requirement(f"floor of {block.label}", beta, self.floor, math.inf)
        radius = levelled(beta, cap) if self.mode.size else ca.SX(0.0)
        value, alpha = block.build(builder, radius, DESIGN)
        builder.rows(lambda: [f"on the surface of {block.label}"], value - (beta - radius))
        return beta, alpha

    def _section(self, block: PointBlock, source: str) -> Section:
        lines = [*block.lines(Symbol(f"β[{block.label}]")), relation(Symbol("G"), "=", 0.0)]
        return Section(source, f"design point of {block.label}, with its index as a variable", lines)

    def error(self, found: SearchResult) -> float:
        """How far the NLP's index is from the search's, within the cap."""
        if not self.mode.size:
            return 0.0
        cap = self.cap.value
        return abs(min(max(self.beta, -cap), cap) - min(max(found.beta, -cap), cap))

    def stranded(self, current: dict[PointBlock, StandardPoint]) -> bool:
        """Whether the design just touches the end of a bounded variable's range, for the first time.

        There the index moves without G moving, which a solver can take for an optimum.
        """
        points = [current[block] for block in self.blocks if block in current]
        flat = any(not p.slope > 1e-5 * p.scale and abs(p.value) < 1e-4 * p.scale for p in points)
        first, self.was_stranded = not self.was_stranded, self.was_stranded or flat
        return flat and first

    def freeze_folds(self, current: dict[PointBlock, StandardPoint]) -> bool:
        folded = [b for b in self.blocks if not b.frozen and abs(current[b].principal_factors()[0]) < FOLD]
        for block in folded:
            block.frozen, block.direction.value = True, current[block].alpha
        return bool(folded)

    def repair(self, found: SearchResult, current: dict[PointBlock, StandardPoint], values: Values) -> None:
        """Move to the nearer point. If that was tried, the optimum lies between two points: keep both."""
        self.misses += 1
        block = min(self.blocks, key=lambda other: self.radius(other))
        if found.irregular:
            distance = float(np.linalg.norm(found.crossings[0]))
            block.frozen, block.direction.value = True, found.crossings[0] / math.copysign(distance, found.beta)
            self.betas[self.blocks.index(block)].value = found.beta
        elif found.points:
            apart = all(np.linalg.norm(self.position(other) - found.points[0].u) > 0.3 for other in self.blocks)
            proper = not block.frozen and current[block].principal_factors()[0] > 0
            if self.misses > 1 and apart and proper and found.safe and len(self.blocks) < MAX_POINTS:
                block = self._new_block(self.mode, len(self.blocks) + 1)
                self.blocks.append(block)
            self.place(block, found.points[0], values)
