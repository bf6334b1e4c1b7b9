"""A limit state's index as a variable: u = β α and G(u) = 0, within its cap.

With several design points the index is their soft minimum.

A limit state with no continuous variable is a step. Its index is a constant of either sign, and while it counts as
safe, a floor keeps it so.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX
from rbdo_model.formulations.nlp.builder import Builder, Index
from rbdo_model.formulations.points.block import SAME_MODE, Kind, PointBlock, step_floor
from rbdo_model.formulations.points.cap import DEFAULT_CAP, far_radius, levelled
from rbdo_model.formulations.points.form import Form, Inspection
from rbdo_model.language.algebra.expression import DESIGN, Symbol
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import SearchResult, StandardPoint, worst_points

_MOST_POINTS = 4
_SHARPNESS = 30.0  # of the soft minimum: two equal indexes lower it by 0.02
_APART = 0.3  # in standard space


@dataclass(frozen=True, eq=False)
class RiaForm(Form):
    cap: float = DEFAULT_CAP
    floor: float = -math.inf
    step: float = SURE_INDEX
    held: bool = False  # whether a plan has chosen the floor
    misses: int = 0
    was_stranded: bool = False

    @property
    def key(self) -> Hashable:
        return self.mode

    @property
    def shape(self) -> Hashable:
        return super().shape, self.kind is Kind.NESTED and self.floor > -math.inf

    @property
    def reach(self) -> float:
        return self.cap

    @property
    def beta(self) -> float:
        return min(block.beta for block in self.blocks)

    def radius_of(self, block: PointBlock) -> float:
        return float(levelled(block.beta, self.cap))

    def direction(self) -> np.ndarray:
        """About the α of the nearest point, as the NLP has it."""
        block = min(self.blocks, key=self.radius_of)
        radius = self.radius_of(block)
        alpha = self.position(block) / radius if abs(radius) > 1e-3 else block.direction
        return alpha / (np.linalg.norm(alpha) or math.nan)

    def placed(self, block: PointBlock, point: StandardPoint, radius: float, values: Values) -> Self:
        """At a design point, or at the worst point just past the cap."""
        beta = point.beta + np.nan_to_num(point.value) / point.scale
        form = self.with_block(replace(block.placed(point, point.beta, values), beta=float(beta)))
        if self.mode.size or self.held:
            return form
        return form._on_side(point.value > 0 or (point.value == 0 and self.mode.strict))

    def _on_side(self, safe: bool) -> Self:
        return replace(
            self, step=SURE_INDEX if safe else -SURE_INDEX, floor=step_floor(self.mode) if safe else -math.inf
        )

    def with_floor(self, floor: float) -> RiaForm:
        """A floor of minus infinity gives the mode up."""
        form = replace(self, floor=floor, held=True)
        return form if self.mode.size else form._on_side(floor > -math.inf)

    def emit(self, builder: Builder) -> Index:
        cap = builder.constants(self.slot("cap"))
        betas, alphas = zip(*(self._emit_point(builder, block, cap) for block in self.blocks))
        beta, alpha = betas[0], alphas[0]
        if len(betas) > 1:
            beta = -ca.logsumexp(-_SHARPNESS * ca.vertcat(*betas)) / _SHARPNESS
            alpha = sum(ca.exp(_SHARPNESS * (beta - b)) * a for b, a in zip(betas, alphas))
            alpha = alpha / ca.sqrt(ca.sumsqr(alpha) + 1e-12)
        beta = beta if self.mode.size else builder.constants(self.slot("step"))
        return Index(builder.symbol(f"β[{self.mode.name}]", beta), alpha)

    def _emit_point(self, builder: Builder, block: PointBlock, cap: SX) -> tuple[SX, SX]:
        label, floor = block.label, self.slot("floor")
        title = f"design point of {label}, with its index as a variable"
        builder.show(title, functools.partial(block.lines, Symbol(f"β[{label}]"), "="))
        if block.kind is Kind.NESTED:
            _, alpha, beta = block.emit_search(builder, cap, nearest=True)
            if self.floor > -math.inf:
                builder.requirement(f"floor of {label}", beta, floor, math.inf)
            return beta, alpha
        beta = builder.variables(
            lambda: [f"β[{label}]"], block.slot("beta"), floor if self.kind is Kind.LIVE else -math.inf
        )
        if self.kind is not Kind.LIVE:  # as a row, the floor can give way in the search for conflicts
            builder.requirement(f"floor of {label}", beta, floor, math.inf)
        radius = levelled(beta, cap) if self.mode.size else ca.SX(0.0)
        value, alpha = block.emit(builder, radius, DESIGN)
        builder.rows(lambda: [f"on the surface of {label}"], value - (beta - radius))
        return beta, alpha

    def disagreement(self, found: SearchResult) -> float:
        cap = self.cap
        return abs(min(max(self.beta, -cap), cap) - min(max(found.beta, -cap), cap)) if self.mode.size else 0.0

    def slack_at(self, point: StandardPoint) -> float:
        return max(0.0, abs(self.beta) - self.cap)

    def shortfall(self, worst: StandardPoint, moved: Self) -> float:
        if min(abs(self.beta), abs(moved.beta)) > self.cap:
            return 0.0
        return abs(worst.beta + worst.value / worst.scale - self.beta)

    def repaired(self, found: SearchResult, at: Inspection, values: Values, tolerance: float) -> tuple[Self, str]:
        # At the end of a bounded variable's range the index moves without G moving, which looks like an optimum.
        points = [at[block.key] for block in self.blocks if block.key in at]
        if not self.was_stranded and any(
            not p.slope > 1e-5 * p.scale and abs(p.value) < 1e-4 * p.scale for p in points
        ):
            form = self._at_worst(self.blocks[:1], math.copysign(2.5, self.beta), values)
            return replace(form, was_stranded=True), "sat at the end of a bounded range"
        if not self.disagreement(found) > tolerance:
            return self._without_folds(at, lambda block: at[block.key].alpha)
        far = None if found.irregular else far_radius(self.mode, found, self.cap)
        form = self._moved_nearer(found, at, values) if far is None else self._at_worst(self.blocks, far, values)
        return form, f"had another design point, at β = {found.beta:.4g}"

    def _at_worst(self, blocks: Sequence[PointBlock], radius: float, values: Values) -> Self:
        form, (worst,) = self, worst_points([self.mode], [radius], values)
        for block in blocks:
            form = form.placed(block, worst, radius, values)
        return form

    def _moved_nearer(self, found: SearchResult, at: Inspection, values: Values) -> Self:
        """Move to the nearer point. If that was tried, the optimum lies between two points: keep both."""
        form, block = replace(self, misses=self.misses + 1), min(self.blocks, key=self.radius_of)
        if found.irregular:
            distance = math.copysign(float(np.linalg.norm(found.crossings[0])), found.beta)
            return form.with_block(replace(block.frozen(found.crossings[0] / distance), beta=found.beta))
        nearest = found.points[0]
        apart = all(np.linalg.norm(self.position(other) - nearest.u) > _APART for other in self.blocks)
        keep = self.misses and apart and block.live and at[block.key].principal_factors()[0] > 0
        if block.kind is Kind.REDUCED:  # a frozen point is always a little apart, and is itself no design point
            block = max(self.blocks, key=lambda other: other.direction @ nearest.alpha)
            keep = block.direction @ nearest.alpha < SAME_MODE
        if keep and found.safe and len(self.blocks) < _MOST_POINTS:
            block = self.new_block(self.kind)
        return form.placed(block, nearest, nearest.beta, values)
