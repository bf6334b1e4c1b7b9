"""One design point in the NLP.

A live point is a block of variables u tied by its KKT conditions, u = β α(u) with α = -∇G/‖∇G‖. A frozen point is
u = β α with α held constant, which needs no derivative of G. At either, the unknowns y of a structure or of coupled
equations h = 0 are further variables. At a live one so are their adjoints λ, which keep the conditions sparse:

    (∂h/∂y)ᵀ λ = ∂G/∂y,    ∇G = ∂G/∂u - λᵀ ∂h/∂u.

A reduced point is a frozen one at which y is solved for numerically. A nested point is left to an inner search.
"""

from __future__ import annotations

import enum
import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX
from rbdo_model.formulations.nlp.builder import Builder, Names, Record
from rbdo_model.formulations.points.nested import InnerSearch
from rbdo_model.language.algebra.expression import DESIGN, IMPLICIT, PARAMETER, RANDOM, Scalar, Symbol, kinds_of
from rbdo_model.language.algebra.graph import implicit_nodes, leaves, ordered, substitute
from rbdo_model.language.algebra.operations import OUTPUT
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded
from rbdo_model.reliability.limit_states.design_points import StandardPoint
from rbdo_model.reliability.limit_states.kernel import downhill
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.lowering.callbacks import ConstantCallback
from rbdo_model.report.notation import Gradient, Line, relation
from rbdo_model.report.structures import adjoint_lines, implicit_lines

STEP_FLOOR = 1e-7
SAME_MODE = 0.7  # the cosine between two points of one way of failing, as the design moves
_LARGEST_WITH_HESSIAN = 150  # variables of a curved limit state; the cost of that Hessian grows with their cube


class Kind(enum.Enum):
    LIVE = enum.auto()
    FROZEN = enum.auto()
    REDUCED = enum.auto()
    NESTED = enum.auto()


def step_floor(mode: LimitState) -> float:
    """The least scaled margin at which a limit state with no scatter counts as safe.

    A solver could round a margin of zero to the wrong side, unless only discrete design variables set it.
    """
    exact = not mode.states and all(v.discrete for v in leaves([mode.standard], Bounded))
    return -1e-12 if exact and mode.strict else STEP_FLOOR


def _design_scale(mode: LimitState, values: Values) -> float:
    """With no scatter to measure G by: how much it changes with the design."""
    variables = leaves([mode.standard], Bounded)
    moved = [values | {v: v.domain(values).nudged(values[v], 1e-3 * (abs(values[v]) or 1.0))} for v in variables]
    changes = [abs(evaluate([mode.standard], other)[0] - evaluate([mode.standard], values)[0]) for other in moved]
    return 1e3 * float(np.nan_to_num(max(changes, default=0.0), posinf=0.0))


def _scaled_states(mode: LimitState, point: StandardPoint, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The states over their sizes; and those sizes, followed by the slopes of the residuals."""
    y = mode.states_at(point.u, values)
    y = np.where(np.isnan(y), [state.nominal.start for state in mode.states], y)
    sizes = np.where(y == 0, 1.0, np.abs(y))
    at = values | dict(zip(mode.space.u, point.u))
    trials = np.vstack([y, y + 1e-4 * np.diag(sizes)])
    residuals = np.transpose(np.broadcast_arrays(*evaluate(mode.residuals, at | dict(zip(mode.states, trials.T)))))
    slopes = np.nan_to_num(np.abs(residuals[1:] - residuals[0]).max(axis=0) / 1e-4)
    return y / sizes, np.concatenate([sizes, np.where(slopes > 0, slopes, 1)])


@dataclass(frozen=True, eq=False)
class PointBlock(Record):
    owner: Hashable  # the key of its form
    number: int
    mode: LimitState
    kind: Kind
    u: np.ndarray
    direction: np.ndarray
    states: np.ndarray
    state_scales: np.ndarray
    scale: float = 1.0  # of G
    beta: float = 0.0  # where the index is a variable
    multiplier: float = 0.0  # of G ≥ 0, where the target is fixed

    @classmethod
    def new(cls, owner: Hashable, number: int, mode: LimitState, kind: Kind) -> PointBlock:
        origin, none = np.zeros(mode.size), np.empty(0)
        return cls(
            owner, number, mode, kind if mode.size or kind is Kind.REDUCED else Kind.FROZEN, origin, origin, none, none
        )

    @property
    def key(self) -> Hashable:
        return self.owner, self.number

    @property
    def live(self) -> bool:
        return self.kind is Kind.LIVE

    @property
    def inside(self) -> bool:
        """Whether it lies inside the sphere of its radius."""
        return bool(self.direction @ self.direction < 1 - 1e-6)

    @property
    def _has_states(self) -> bool:
        return bool(self.mode.states) and self.kind in (Kind.LIVE, Kind.FROZEN)

    @property
    def label(self) -> str:
        return self.mode.name + (f" #{self.number}" if self.number > 1 else "")

    def placed(self, point: StandardPoint, radius: float, values: Values) -> PointBlock:
        """At the point, which lies at the signed distance `radius` or inside it."""
        mode, direction = self.mode, point.u / radius if abs(radius) > 1e-6 else np.nan_to_num(point.alpha)
        states, state_scales = (
            _scaled_states(mode, point, values) if self._has_states else (self.states, self.state_scales)
        )
        scale = point.scale if mode.size or mode.states else _design_scale(mode, values) or point.scale
        return replace(self, u=point.u, direction=direction, scale=scale, states=states, state_scales=state_scales)

    def frozen(self, direction: np.ndarray) -> PointBlock:
        return replace(self, kind=Kind.FROZEN if self.live else self.kind, direction=direction)

    def emit(self, builder: Builder, radius: SX, kinds: int) -> tuple[SX, SX]:
        """Add the point's equations. Returns G over its scale, and α. `kinds` says what the radius depends on."""
        mode, scale = self.mode, builder.constants(self.slot("scale"))
        if self.kind is Kind.NESTED:
            value, alpha, _ = self.emit_search(builder, radius, nearest=False)
            return value / scale, alpha
        if not self.live:
            alpha = builder.constants(self.slot("direction"))
            return self._at(builder, radius * alpha, kinds)[0] / scale, alpha
        if mode.size > _LARGEST_WITH_HESSIAN and not mode.linear:
            builder.forgo_hessian()
        u = builder.variables(self._names("u", mode.space.variables), self.slot("u"))
        if mode.states or mode.reading:
            value, alpha = self._by_adjoints(builder, u, scale)
            stationarity = u - radius * alpha
        else:
            value, alpha, stationarity = mode.kernel.conditions.call([u, builder.sx(mode.coefficients), radius, scale])
        builder.rows(self._names("stationarity", mode.space.variables), stationarity)
        return value, alpha

    def _by_adjoints(self, builder: Builder, u: SX, scale: SX) -> tuple[SX, SX]:
        builder.sx(self._fixed_responses())  # they are the same at every point, and need no adjoint
        first = len(builder.implied)
        value, y, residuals, names = self._at(builder, u, DESIGN)
        implied = builder.implied[first:]
        y = ca.vertcat(y, *(item.variables.sx for item in implied))
        residuals = ca.vertcat(residuals, *(item.rows for item in implied))

        def named(prefix: str) -> list[str]:
            return [
                f"{prefix} {name}" for own in (names, *(item.variables.names for item in implied)) for name in own()
            ]

        def slopes(variables: SX, adjoints: SX) -> SX:
            return ca.gradient(value / scale, variables) - ca.jtimes(residuals, variables, adjoints, True)

        unknowns, rows = functools.partial(named, "λ of"), functools.partial(named, "adjoint equation of")
        adjoints = builder.imply(unknowns, rows, y.numel(), functools.partial(slopes, y))
        return value / scale, downhill(ca.densify(slopes(u, adjoints)))

    def _fixed_responses(self) -> list[Scalar]:
        nodes = ordered(item for item in (self.mode.standard, *self.mode.residuals) if kinds_of(item) & IMPLICIT)
        return [node for node in nodes if node.op is OUTPUT and node.kinds & IMPLICIT and not node.kinds & RANDOM]

    def emit_search(self, builder: Builder, radius: SX, *, nearest: bool) -> tuple[SX, SX, SX]:
        """G at the point that an inner search finds, α there, and the index to first order in G's change."""
        mode, own = self.mode, [builder.constants(self.slot(name)) for name in ("scale", "beta", "direction")]
        inputs = ca.vertcat(builder.sx(builder.design_symbols), radius, *own)
        search, sizes = InnerSearch(mode, builder.design_symbols, nearest), [mode.size, mode.size, mode.size, 1, 1, 1]
        builder.searches.append(ConstantCallback(search, inputs.numel(), sum(sizes)))
        outputs = ca.vertsplit(builder.searches[-1](inputs), np.cumsum([0, *sizes]).tolist())
        u, alpha, direction, beta, found, slope = outputs
        value = self._at(builder, u, PARAMETER)[0]
        builder.report(self.slot("direction"), direction)
        builder.report(self.slot("beta"), beta)
        return value, alpha, beta + (value - found) / slope

    def _at(self, builder: Builder, u: SX, kinds: int) -> tuple[SX, SX, SX, Names]:
        """G; and of any states that this adds, the variables, the rows and the names. `kinds` is what u depends on."""
        mode, elements = self.mode, ca.densify(u).nonzeros()
        stand_ins = {own: builder.symbol(own.name, sx, kinds) for own, sx in zip(mode.space.u, elements)}
        if not self._has_states:
            return builder.sx(substitute([mode.solved], stand_ins), self.label), ca.SX(0, 1), ca.SX(0, 1), list
        count, names = len(mode.states), self._names("y", mode.states)
        scales, y = builder.constants(self.slot("state_scales")), builder.variables(names, self.slot("states"))
        for state, sx in zip(mode.states, (scales[:count] * y).nonzeros()):
            stand_ins[state] = builder.symbol(state.name, sx, DESIGN)
        outputs = builder.sx(substitute([mode.standard, *mode.residuals], stand_ins), self.label)
        rows = outputs[1:, 0] / scales[count:]
        builder.rows(self._names("coupling", mode.states), rows)
        return outputs[0], y, rows, names

    def _names(self, prefix: str, symbols: Sequence[Symbol]) -> Names:
        label = self.label
        return lambda: [f"{prefix}[{label}, {symbol.name}]" for symbol in symbols]

    def lines(self, radius: Scalar, condition: str) -> list[Line | Gradient]:
        """The transformation, the limit state, the KKT conditions, and G against zero, in the model's names."""
        mode, limit_state = self.mode, Symbol("G", PARAMETER)
        lines: list[Line | Gradient] = [
            relation(variable, "=", value) for variable, value in mode.space.physical.items()
        ]
        nodes = implicit_nodes([mode.margin, *mode.coupling])
        equations = [relation(residual, "=", 0.0) for residual in mode.coupling]
        lines += [*equations, *implicit_lines(nodes), relation(limit_state, "=", mode.margin)]
        if self.kind is not Kind.FROZEN:
            lines += adjoint_lines(nodes, coupled=bool(mode.states))
        if self.live:
            latex = r"{0} = -{1}\,(\partial G/\partial {0})/\lVert\nabla_u G\rVert"
            lines.append(Gradient(mode.margin, [*mode.space.variables, *mode.states]))
            lines += [Line("{0} = -{1} * ∂G/∂{0} / ‖∇G‖", latex, (u, radius)) for u in mode.space.u]
        elif self.kind is not Kind.NESTED:
            lines += [relation(u, "=", radius * alpha) for u, alpha in zip(mode.space.u, self.direction.tolist())]
        else:
            latex = r"u \text{{ from an inner search, }} \lVert u\rVert = {}"
            lines.append(Line("u is found by an inner search, with ‖u‖ = {}", latex, (radius,)))
        return [*lines, relation(limit_state, condition, 0.0)]
