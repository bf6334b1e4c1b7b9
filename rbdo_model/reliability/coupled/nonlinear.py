"""Nonlinear equations h(y, c) = 0 as one operation, from the starts of y and the knowns c to y."""

from __future__ import annotations

import functools

import numpy as np

from rbdo_model.aliases import ScipyObject
from rbdo_model.language.algebra.expression import CONTINUOUS, PARAMETER, Symbol
from rbdo_model.language.algebra.implicit import AdjointSolves, Implicit, block_diagonal, blockwise
from rbdo_model.language.algebra.tape import Tape
from rbdo_model.language.linalg.factors import Factors, Pattern
from rbdo_model.reliability.coupled.newton import OfRows, newton
from rbdo_model.reliability.lowering.composite import Composite
from rbdo_model.reliability.lowering.response import Deferring, Responded, Response
from rbdo_model.reliability.lowering.shapes import Shape, graph_of, traits_of_shape
from rbdo_model.reliability.lowering.symbolic import column, symbols, to_sx


class NonlinearSolve(Implicit):
    """The unknowns of the `shape` are y and then c, as the operation's own arguments are."""

    passes = 20

    def __init__(self, shape: Shape) -> None:
        self._shape, self.starts, traits = shape, len(shape[2]), traits_of_shape(shape)
        facts = {name: getattr(traits, name) for name in ("costly", "second_order", "thread_safe", "smoothness")}
        super().__init__("coupled", self.starts, 1, **facts)
        leaves = [Symbol("x", CONTINUOUS) for _ in range(shape[0])]
        self._tape = Tape(leaves, graph_of(shape, leaves))
        self.pattern = Pattern(self.outputs, *self.residuals(()).jacobian_places, symmetric=False)
        self.work = self.pattern.work // 4 + 1  # the tape's many small steps want longer blocks than the cache does

    def residuals(self, varying: tuple[int, ...]) -> Composite:
        """h, as a function of y and the `varying` knowns, with all the arguments as its constants."""
        if varying not in self.callbacks:
            moving = [*range(self.outputs), *varying]
            (x, own), (p, elements) = symbols(len(moving)), symbols(self._shape[0])
            leaves = [Symbol("x", PARAMETER) for _ in elements]
            for k, element in zip(moving, own):
                leaves[k], elements[k] = Symbol("x", CONTINUOUS), element
            defer = Deferring()
            rows = to_sx(graph_of(self._shape, leaves), dict(zip(leaves, elements)), implicit=defer)
            self.callbacks[varying] = Composite(column(rows), Response(defer.uses, x, p))
        return self.callbacks[varying]

    def _taped(self, y: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        """As the model states them, which is what sampling must solve."""
        found = self._tape([*np.ascontiguousarray(y.T), *np.ascontiguousarray(arguments.T[self.outputs :])])
        return np.array(np.broadcast_arrays(*found, y[:, 0])[:-1]).T

    def _solved(self, arguments: np.ndarray, residuals: OfRows) -> np.ndarray:
        h = self.residuals(())
        return newton(
            residuals, lambda y, c: h.jacobian(h.at(y, c)), self.pattern, arguments[:, : self.outputs], arguments
        )

    def solved(self, arguments: np.ndarray) -> np.ndarray:
        return self._solved(arguments, self._taped)

    def linearized(self, arguments: np.ndarray, varying: tuple[int, ...]) -> _Solved:
        """On a few rows CasADi is far quicker than the tape, but it would ask a simulator for derivatives too."""
        h = self.residuals(())
        values = self._solved(arguments, self._taped if self.costly else lambda y, c: h.values(h.at(y, c)))
        return _Solved(self, values, arguments, tuple(k for k in varying if k >= self.starts))


class _Solved(AdjointSolves):
    """∇²(w · y) = -Zᵀ ∇²(λ · h) Z, with Z = d(y, c)/dc and the adjoint (∂h/∂y)ᵀ λ = w."""

    def __init__(self, op: NonlinearSolve, values: np.ndarray, arguments: np.ndarray, varying: tuple[int, ...]) -> None:
        self._op, self.values, self._arguments, self._varying = op, values, arguments, varying

    @functools.cached_property
    def _at(self) -> Responded:
        x = np.concatenate([self.values, self._arguments[:, list(self._varying)]], axis=1)
        return self._op.residuals(self._varying).at(x, self._arguments)

    @functools.cached_property
    def _factors(self) -> Factors:
        h = self._op.residuals(())
        return self._op.pattern.factorized(h.jacobian(h.at(self.values, self._arguments)))

    def solve(self, sides: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self._factors.solve(sides, transposed)

    @functools.cached_property
    def forcing(self) -> ScipyObject:
        h, size = self._op.residuals(self._varying), self._op.outputs
        rows, columns = h.jacobian_places
        known = columns >= size
        arguments = np.array(self._varying, dtype=int)[columns[known] - size]
        return block_diagonal(-h.jacobian(self._at)[:, known], rows[known], arguments, (size, self._arguments.shape[1]))

    def curvature(self, weights: np.ndarray, changes: np.ndarray, moves: np.ndarray) -> np.ndarray:
        h, both = self._op.residuals(self._varying), np.concatenate([moves, changes[:, list(self._varying)]], axis=1)
        entries = h.hessian(self._at, self.solve(weights[:, :, None], transposed=True)[:, :, 0])
        return -both.mT @ blockwise(block_diagonal(entries, *h.hessian_places, (both.shape[1],) * 2), both)
