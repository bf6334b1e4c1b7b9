"""One compiled function for all the limit states of the same shape."""

from __future__ import annotations

import functools

import casadi as ca

from rbdo_model.aliases import SX, Cache, CasadiFunction
from rbdo_model.language.algebra.expression import CONTINUOUS, PARAMETER, Symbol
from rbdo_model.language.algebra.operations import Smoothness
from rbdo_model.reliability.lowering.shapes import Shape, coefficient_count, graph_of, traits_of_shape
from rbdo_model.reliability.lowering.stage import Places, places_of
from rbdo_model.reliability.lowering.symbolic import Lowering, RowFunction, symbols, to_sx


def downhill(gradient: SX) -> SX:
    """α = -∇G/‖∇G‖, from a gradient of about unit size."""
    return -gradient / ca.sqrt(ca.sumsqr(gradient) + 1e-60)


class Compiled:
    """A shape, with symbols for its unknowns u and its coefficients θ."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self.size, self.coefficients = shape, shape[0], coefficient_count(shape)
        self.traits = traits_of_shape(shape)
        (self._u, u), (self._theta, theta) = symbols(self.size), symbols(self.coefficients)
        self._elements = [*u, *theta]

    def _lowered(self, varying: int, implicit: Lowering | None = None) -> list[SX]:
        """Black boxes are differentiated in u alone, or with `varying=0` not at all."""
        u = [Symbol("u", CONTINUOUS) for _ in range(self.size)]
        theta = [Symbol("θ", PARAMETER) for _ in range(self.coefficients)]
        known = dict(zip([*u, *theta], self._elements))
        return to_sx(graph_of(self._shape, u, theta), known, varying=varying, implicit=implicit)


class Kernel(Compiled):
    """G(u; θ) with its derivatives in u."""

    @functools.cached_property
    def _first_order(self) -> tuple[SX, SX]:
        (value,) = self._lowered(CONTINUOUS)
        return value, ca.densify(ca.jacobian(value, self._u).T)

    @functools.cached_property
    def _hessian(self) -> SX:
        return ca.jacobian(self._first_order[1], self._u) if self.traits.second_order else ca.SX(self.size, self.size)

    @functools.cached_property
    def linear(self) -> bool:
        """Whether G is a plane in u."""
        return self.traits.smoothness is Smoothness.SMOOTH and self.traits.second_order and not self._hessian.nnz()

    @functools.cached_property
    def conditions(self) -> CasadiFunction:
        """The KKT conditions, to be called symbolically: (u, θ, β, scale) → (G/scale, α, u - β α)."""
        (value, gradient), beta, scale = self._first_order, ca.SX.sym("beta"), ca.SX.sym("scale")
        alpha = downhill(gradient / scale)
        inputs = [self._u, self._theta, beta, scale]
        return ca.Function("conditions", inputs, [value / scale, alpha, self._u - beta * alpha])

    @functools.cached_property
    def values(self) -> RowFunction:
        """Rows (u, θ) → G."""
        return self._numerical(self._lowered(0)[0] if self.traits.costly else self._first_order[0])

    @functools.cached_property
    def derivatives(self) -> RowFunction:
        """Rows (u, θ) → (G, ∇G, the entries of the Hessian at `hessian_places`)."""
        return self._numerical(*self._first_order, ca.vec(self._hessian.nz[:]))

    @functools.cached_property
    def hessian_places(self) -> Places:
        return places_of(self._hessian)

    def _numerical(self, *outputs: SX) -> RowFunction:
        inputs = ca.vertcat(self._u, self._theta)
        return RowFunction(ca.Function("kernel", [inputs], [ca.densify(ca.vertcat(*outputs))]))


def kernel_for(shape: Shape, cache: Cache) -> Kernel:
    if shape not in cache:
        cache[shape] = Kernel(shape)
    return cache[shape]
