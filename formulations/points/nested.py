"""Design points that an inner search finds anew at every design that the solver tries.

The search returns constants. By the envelope theorem, G at that fixed point has the same design derivative as the
searched quantity itself, so CasADi gets exact sensitivities without differentiating the search.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.formulations.points.audit import DesignPoints
from rbdo_model.formulations.points.block import PointBlock
from rbdo_model.formulations.points.ria_form import ModeIndex
from rbdo_model.language.algebra.expression import PARAMETER
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import StandardPoint, find_design_points, worst_points
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.lowering.callbacks import ConstantCallback
from rbdo_model.report.notation import Line

Search = Callable[
    [Values, float], tuple[StandardPoint, float, float]
]  # → the point, an index, and the slope that goes with it


class NestedBlock(PointBlock):
    def __init__(self, mode: LimitState, number: int) -> None:
        super().__init__(mode, True, number)

    def searched(self, builder: Builder, radius: Any, search: Search) -> tuple[Any, Any, Any]:
        """G at the point that the search finds, α there, and the index to first order in G's change."""
        mode, symbols = self.mode, builder.design_symbols
        last: dict[Any, Any] = {}

        def run(point: np.ndarray) -> np.ndarray:
            if point.tobytes() not in last:
                last.clear()
                found, beta, slope = search(dict(zip(symbols, point.tolist())), float(point[-1]))
                last[point.tobytes()] = np.concatenate(
                    [found.u, np.nan_to_num(found.alpha), found.states, [beta, found.value, slope]]
                )
            return last[point.tobytes()]

        n, count = mode.size, len(mode.states)
        builder.callbacks.append(ConstantCallback(run, len(symbols) + 1, 2 * n + count + 3))
        out = builder.callbacks[-1](ca.vertcat(builder.sx(symbols), radius))
        y = ca.SX.sym("y", count)
        value, residuals = self.at(builder, out[:n], y, PARAMETER)
        if count:  # one Newton step lets the states follow the design
            value = value - ca.jacobian(value, y) @ ca.solve(ca.jacobian(residuals, y), residuals)
            value = ca.substitute(value, y, out[2 * n : 2 * n + count])
        return value, out[n : 2 * n], out[-3] + (value - out[-2]) / out[-1]

    def worst(self, values: Values, radius: float) -> tuple[StandardPoint, float, float]:
        (point,) = worst_points([self.mode], [radius], values, [radius * self.direction.value])
        if math.isfinite(point.value):
            self.direction.value = point.u / radius
        return point, radius + point.value / self.scale.value, self.scale.value

    def build(self, builder: Builder, radius: Any, kinds: int) -> tuple[Any, Any]:
        if not self.mode.size:
            return super().build(builder, radius, kinds)
        value, alpha, _ = self.searched(builder, radius, self.worst)
        return value / builder.constants(self.scale), alpha

    def lines(self, radius: Any) -> list[Line]:
        found = Line(
            "u is found by an inner search, with ‖u‖ = {}",
            r"u \text{{ from an inner search, }} \lVert u\rVert = {}",
            (radius,),
        )
        return [*super().lines(radius)[: -self.mode.size or None], found]


class NestedIndex(ModeIndex):
    def nearest(self, block: Any, values: Values, cap: float) -> tuple[StandardPoint, float, float]:
        (found,) = find_design_points([self.mode], values, hints=[[self.position(block)]], scan=False)
        radius = self.far_radius(found)
        answer = (
            (found.points[0], found.points[0].beta, found.points[0].slope)
            if radius is None
            else block.worst(values, radius)
        )
        if math.isfinite(answer[1]):
            block.direction.value, self.betas[self.blocks.index(block)].value = (
                answer[0].u / (answer[0].beta or 1.0),
                answer[1],
            )
        return answer

    def _build(self, builder: Builder, block: Any, cell: Cell, cap: Any) -> tuple[Any, Any]:
        if not self.mode.size:
            return super()._build(builder, block, cell, cap)
        _, alpha, beta = block.searched(builder, cap, lambda values, cap: self.nearest(block, values, cap))
        if self.floor.value > -math.inf:
            builder.requirement(f"floor of {block.label}", beta, self.floor, math.inf)
        return beta, alpha

    def shape(self) -> tuple[object, ...]:
        return *super().shape(), self.floor.value > -math.inf


class NestedPoints(DesignPoints):
    second_order = False
    tolerance = 1e-3
    index_kind = NestedIndex

    def new_block(self, mode: LimitState, number: int, frozen: bool = False) -> PointBlock:
        return PointBlock(mode, True, number) if frozen else NestedBlock(mode, number)


class IndexPoints(NestedPoints):
    measures_performance = False
