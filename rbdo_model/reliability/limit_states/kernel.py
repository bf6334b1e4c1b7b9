"""One compiled function for all the limit states of the same shape."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, Cache, CasadiFunction, Node, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import CONTINUOUS, PARAMETER, RANDOM, Expr, Symbol
from rbdo_model.language.coupling import Newton
from rbdo_model.reliability.lowering.implicit import following_states
from rbdo_model.reliability.lowering.symbolic import RowFunction, column, symbols, to_sx

Reference = int | str | None
Step = tuple[ops.Operation, *tuple[Reference, ...]]
Shape = tuple[int, tuple[Step, ...], tuple[Reference, ...]]


def shape_of(roots: Sequence[Node], unknowns: Sequence[Symbol]) -> tuple[Shape, list[Scalar]]:
    """The graph with each deterministic part cut out, and those parts: the coefficients θ.

    In a step, an integer refers to an unknown or an earlier step and None to the next coefficient. A string is a
    literal number.
    """
    position: dict[Expr, int] = {symbol: k for k, symbol in enumerate(unknowns)}
    steps: list[Step] = []
    coefficients: list[Scalar] = []

    def reference(arg: Node, literal: bool = False) -> Reference:
        if type(arg) is not float and arg.kinds & RANDOM:
            return position[arg]
        if literal and type(arg) is float:
            return repr(arg)
        coefficients.append(arg)
        return None

    stack = [root for root in reversed(roots) if type(root) is not float and root.kinds & RANDOM]
    while stack:
        node = stack[-1]
        if node in position:
            stack.pop()
            continue
        waiting = [arg for arg in node.args if type(arg) is not float and arg.kinds & RANDOM and arg not in position]
        if waiting:
            stack.extend(reversed(waiting))
            continue
        literal = node.op is ops.POWER or not (node.op.casadi or isinstance(node.op, ops.BlackBox))
        steps.append((node.op, *[reference(arg, literal) for arg in node.args]))
        position[node] = len(position)
    outputs = tuple(reference(root) for root in roots)
    return (len(unknowns), tuple(steps), outputs), coefficients


class Kernel:
    """G(u, y; θ) with its derivatives in u, where the states y follow u through residuals h(u, y; θ) = 0."""

    def __init__(self, shape: Shape) -> None:
        unknowns, self._steps, self._outputs = shape
        self.states = len(self._outputs) - 1
        self.size = unknowns - self.states
        self.coefficients = sum(step.count(None) for step in (*self._steps, self._outputs))
        self.traits = ops.Traits.of(step[0] for step in self._steps)
        self._u, u = symbols(self.size)
        self._y, y = symbols(self.states)
        self._theta, theta = symbols(self.coefficients)
        self._elements = [*u, *y], theta

    def _graph(self, varying: int = CONTINUOUS) -> tuple[SX, SX]:
        """G and h. Black boxes are differentiated in u and y alone."""
        nodes: list[Expr] = [Symbol("u", CONTINUOUS) for _ in self._elements[0]]
        slots = [Symbol("θ", PARAMETER) for _ in self._elements[1]]
        known = dict(zip([*nodes, *slots], [*self._elements[0], *self._elements[1]]))
        remaining = iter(slots)

        def argument(reference: Reference) -> Scalar:
            if reference is None:
                return next(remaining)
            return float(reference) if isinstance(reference, str) else nodes[reference]

        for op, *references in self._steps:
            nodes.append(Expr(op, tuple(map(argument, references)), CONTINUOUS, None))
        value, *residuals = to_sx(map(argument, self._outputs), known, varying=varying)
        return value, column(residuals)

    def _total(self, expression: SX, residuals: SX, variables: SX) -> SX:
        """The Jacobian with the states following the variables."""
        if not self.states:
            return ca.jacobian(expression, variables)
        return following_states(*(ca.jacobian(f, x) for f in (expression, residuals) for x in (variables, self._y)))

    @functools.cached_property
    def _first_order(self) -> tuple[SX, SX, SX]:
        value, residuals = self._graph()
        return value, ca.densify(self._total(value, residuals, self._u).T), residuals

    @functools.cached_property
    def _hessian(self) -> SX:
        _, gradient, residuals = self._first_order
        return self._total(gradient, residuals, self._u) if self.traits.second_order else ca.SX(self.size, self.size)

    @functools.cached_property
    def linear(self) -> bool:
        """Whether G is a plane in u."""
        smooth = self.traits.smoothness is ops.Smoothness.SMOOTH and self.traits.second_order
        return smooth and not (self.states or self._hessian.nnz())

    @functools.cached_property
    def conditions(self) -> CasadiFunction:
        """The KKT conditions, to be called symbolically: (u, y, θ, β, scale) → (G/scale, α, u - β α, h)."""
        value, gradient, residuals = self._first_order
        beta, scale = ca.SX.sym("beta"), ca.SX.sym("scale")
        gradient = gradient / scale
        alpha = -gradient / ca.sqrt(ca.sumsqr(gradient) + 1e-60)
        inputs = [self._u, self._y, self._theta, beta, scale]
        return ca.Function("conditions", inputs, [value / scale, alpha, self._u - beta * alpha, residuals])

    @functools.cached_property
    def values(self) -> RowFunction:
        """Rows (u, θ, start of y) → (G, y)."""
        value, residuals = self._graph(varying=0) if self.traits.costly else self._first_order[::2]
        return self._numerical([value, self._y], residuals)

    @functools.cached_property
    def derivatives(self) -> RowFunction:
        """Rows (u, θ, start of y) → (G, ∇G, the Hessian)."""
        value, gradient, residuals = self._first_order
        return self._numerical([value, gradient, ca.vec(ca.densify(self._hessian))], residuals)

    def _numerical(self, outputs: list[SX], residuals: SX) -> RowFunction:
        inputs = ca.vertcat(self._u, self._theta, self._y)
        function = ca.Function("kernel", [inputs], [ca.densify(ca.vertcat(*outputs))])
        if not self.states:
            return RowFunction(function)
        return _Coupled(function, inputs, self._y, residuals)


class _Coupled(RowFunction):
    """Rows whose trailing states are solved first. A row whose states have no solution gives NaN."""

    def __init__(self, function: CasadiFunction, inputs: SX, states: SX, residuals: SX) -> None:
        super().__init__(function)
        residual_rows = RowFunction(ca.Function("residuals", [inputs], [ca.densify(residuals)]))
        self._count = states.numel()
        self._newton = Newton(lambda y, knowns: residual_rows(np.vstack([knowns, y]).T), self._count)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        rows = rows.copy()
        rows[:, -self._count :] = self._newton(*rows[:, -self._count :].T, *rows[:, : -self._count].T).T
        return super().__call__(rows) + 0 * rows[:, -1:]


def kernel_for(shape: Shape, cache: Cache) -> Kernel:
    if shape not in cache:
        cache[shape] = Kernel(shape)
    return cache[shape]
