"""One design point in the NLP.

A live point is a block of variables u tied by its KKT conditions, u = β α(u) with α = -∇G/‖∇G‖. A frozen point is
u = β α with α held constant, which needs no derivative of G. Coupled states are further variables at either.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.language.algebra.expression import DESIGN, PARAMETER, Symbol
from rbdo_model.language.algebra.graph import leaves, substitute
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded
from rbdo_model.reliability.limit_states.design_points import StandardPoint
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.report.notation import Gradient, Line, relation

STEP_FLOOR = 1e-7
_LARGEST_WITH_HESSIAN = 150  # variables of a curved limit state; the cost of that Hessian grows with their cube


def step_floor(mode: LimitState) -> float:
    """The least scaled margin at which a limit state with no scatter counts as safe.

    A solver could round a margin of zero to the wrong side, unless only discrete design variables set it.
    """
    exact = not mode.states and all(getattr(v, "discrete", False) for v in leaves([mode.standard], Bounded))
    return -1e-12 if exact and mode.strict else STEP_FLOOR


class PointBlock:
    def __init__(self, mode: LimitState, frozen: bool, number: int = 1) -> None:
        self.mode, self.held_by_method, self.frozen = mode, frozen, frozen or not mode.size
        self.label = mode.name + (f" #{number}" if number > 1 else "")
        self.u, self.direction = Cell(np.zeros(mode.size)), Cell(np.zeros(mode.size))
        self.scale, self.states, self.state_scales = Cell(1.0), Cell(), Cell()

    def place(self, point: StandardPoint, radius: float, values: Values) -> None:
        """Start at the point, which lies at the signed distance `radius` or inside it."""
        self.u.value, self.scale.value = point.u, point.scale
        self.direction.value = point.u / radius if abs(radius) > 1e-6 else np.nan_to_num(point.alpha)
        if self.mode.states:
            self._place_states(point, values)
        elif not self.mode.size:
            self.scale.value = self._design_scale(values) or point.scale

    def _design_scale(self, values: Values) -> float:
        """With no scatter to measure G by: how much it changes with the design."""
        standard = self.mode.standard
        moved = [values | {v: values[v] + 1e-3 * (abs(values[v]) or 1.0)} for v in leaves([standard], Bounded)]
        changes = [abs(evaluate([standard], other)[0] - evaluate([standard], values)[0]) for other in moved]
        return 1e3 * float(np.nan_to_num(max(changes, default=0.0), posinf=0.0))

    def _place_states(self, point: StandardPoint, values: Values) -> None:
        mode = self.mode
        y = np.where(np.isnan(point.states), [state.nominal.start for state in mode.states], point.states)
        sizes = np.where(y == 0, 1.0, np.abs(y))
        at = values | dict(zip(mode.space.u, point.u))
        trials = np.vstack([y, y + 1e-4 * np.diag(sizes)])
        residuals = np.array([evaluate(mode.residuals, at | dict(zip(mode.states, trial))) for trial in trials])
        slopes = np.nan_to_num(np.abs(residuals[1:] - residuals[0]).max(axis=0) / 1e-4)
        self.states.value, self.state_scales.value = y / sizes, np.concatenate([sizes, np.where(slopes > 0, slopes, 1)])

    def build(self, builder: Builder, radius: Any, kinds: int) -> tuple[Any, Any]:
        """Add the point's equations. Returns G over its scale, and α. `kinds` says what the radius depends on."""
        mode, scale = self.mode, builder.constants(self.scale)
        count, y = len(mode.states), ca.SX(0, 1)
        if count:
            scales = builder.constants(self.state_scales, 2 * count)
            y = scales[:count] * builder.variables(lambda: self._names("y", mode.states), count, self.states)
        if self.frozen:
            alpha = builder.constants(self.direction, mode.size)
            value, residuals = self.at(builder, radius * alpha, y, kinds)
            value = value / scale
        else:
            builder.second_order &= mode.size <= _LARGEST_WITH_HESSIAN or mode.kernel.linear
            u = builder.variables(lambda: self._names("u", mode.space.variables), mode.size, self.u)
            value, alpha, stationarity, residuals = mode.kernel.conditions.call(
                [u, y, builder.sx(mode.coefficients), radius, scale]
            )
            builder.rows(lambda: self._names("stationarity", mode.space.variables), stationarity)
        if count:
            builder.rows(lambda: self._names("coupling", mode.states), residuals / scales[count:])
        return value, alpha

    def at(self, builder: Builder, u: Any, y: Any, kinds: int) -> tuple[Any, Any]:
        """G and the coupling residuals, with no derivative of them. `kinds` says what u depends on."""
        mode = self.mode
        stand_ins = {
            own: builder.symbol(own.name, sx, kinds) for own, sx in zip(mode.space.u, ca.densify(u).nonzeros())
        }
        stand_ins |= {state: builder.symbol(state.name, sx, DESIGN) for state, sx in zip(mode.states, y.nonzeros())}
        outputs = builder.sx(substitute([mode.standard, *mode.residuals], stand_ins))
        return outputs[0], outputs[1:, 0]

    def _names(self, prefix: str, symbols: Any) -> list[str]:
        return [f"{prefix}[{self.label}, {symbol.name}]" for symbol in symbols]

    def lines(self, radius: Any) -> list[Any]:
        """The transformation, the limit state and the KKT conditions, in the model's names."""
        mode, limit_state = self.mode, Symbol("G", PARAMETER)
        lines: list[Any] = [relation(variable, "=", value) for variable, value in mode.space.physical.items()]
        lines += [relation(residual, "=", 0.0) for residual in mode.coupling]
        lines.append(relation(limit_state, "=", mode.margin))
        lines += [] if self.frozen else [Gradient(mode.margin, [*mode.space.variables, *mode.states])]
        for u, alpha in zip(mode.space.u, self.direction.value.tolist()):
            if self.frozen:
                lines.append(relation(u, "=", radius * alpha))
            else:
                latex = r"{0} = -{1}\,(\partial G/\partial {0})/\lVert\nabla_u G\rVert"
                lines.append(Line("{0} = -{1} * ∂G/∂{0} / ‖∇G‖", latex, (u, radius)))
        return lines
