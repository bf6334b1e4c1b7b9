"""K(c) y = F(c) as one operation, where K and F are sums of the arguments c times constant matrices."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rbdo_model.aliases import Scalar, ScipyObject
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import apply
from rbdo_model.language.algebra.implicit import AdjointSolves, Implicit, blockwise
from rbdo_model.language.algebra.printing import listing
from rbdo_model.language.linalg.factors import Factors, Pattern
from rbdo_model.language.linalg.terms import Terms

_PROPORTIONAL = 1e-14  # rounding alone
_SHIFT = 1e-10  # of inverse iteration, on the equilibrated matrix
_MOVES = 1e-3  # of the largest motion in a mechanism


def common_multiples(coefficients: np.ndarray) -> np.ndarray | None:
    """Each row as a multiple of the first, if all are, as with random loads and one modulus for the whole structure."""
    first = coefficients[0]
    largest = int(np.abs(first).argmax())
    with np.errstate(all="ignore"):
        multiples = coefficients[:, largest] / first[largest]
        alike = np.abs(coefficients - multiples[:, None] * first) <= _PROPORTIONAL * np.abs(coefficients)
    return multiples if alike.all() and multiples.all() else None


class LinearSolve(Implicit):
    """The arguments are the coefficients of K, and then those of F. The outputs are y, row by row."""

    def __init__(self, matrix: Terms, sides: Terms, suffix: str = "") -> None:
        self.matrix, self.sides, self.suffix = matrix, sides, suffix
        self.pattern = Pattern(matrix.shape[0], matrix.rows, matrix.columns, symmetric=matrix.symmetric)
        outputs = sides.shape[0] * sides.shape[1]
        super().__init__(f"u{suffix}", outputs, self.pattern.work + outputs)
        self.size, self.first_terms, self.symbols = (
            matrix.shape[0],
            matrix.count,
            (f"K{suffix}", self.name, f"F{suffix}"),
        )

    def constants(self) -> tuple[np.ndarray, ...]:
        return (*self.matrix.listed(), *self.sides.listed())

    def subscript(self, output: int) -> str:
        width = self.sides.shape[1]
        return f"[{output}]" if width == 1 else f"[{output // width}, {output % width}]"

    @functools.cached_property
    def residual(self) -> Terms:
        """The matrix that takes (outputs, 1) to K y - F."""
        width, (rows, columns, terms, values) = self.sides.shape[1], self.matrix.listed()
        parts = [(rows * width + k, columns * width + k, terms, values) for k in range(width)]
        rows, columns, terms, values = self.sides.listed()
        parts.append((rows * width + columns, np.full(len(rows), self.outputs), terms + self.matrix.count, -values))
        return Terms.joined((self.outputs, self.outputs + 1), self.matrix.count + self.sides.count, parts)

    def factorized(self, coefficients: np.ndarray) -> Factors:
        return self.pattern.factorized(self.matrix.entries(coefficients))

    def right_sides(self, coefficients: np.ndarray) -> np.ndarray:
        dense = np.zeros((len(coefficients), *self.sides.shape))
        dense[:, self.sides.rows, self.sides.columns] = self.sides.entries(coefficients)
        return dense

    def solved(self, arguments: np.ndarray) -> np.ndarray:
        return _Solved(self, arguments).values

    def rows_at_once(self, arguments: np.ndarray) -> int:
        shared = common_multiples(arguments[:, : self.matrix.count]) is not None
        return len(arguments) if shared else super().rows_at_once(arguments)

    def linearized(self, arguments: np.ndarray, varying: tuple[int, ...]) -> _Solved:
        return _Solved(self, arguments)

    def unrestrained(self, coefficients: np.ndarray) -> list[int] | None:
        """The unknowns that move in a mechanism of K, by inverse iteration. None if K is regular, or undefined."""
        if not np.isfinite(coefficients).all() or self.factorized(coefficients[None]).regular[0]:
            return None
        pattern = self.pattern
        entries = pattern.equilibrated(self.matrix.entries(coefficients[None]))[0][0]
        scaled = sparse.csc_array((entries, (pattern.rows, pattern.columns)), shape=self.matrix.shape)
        rng = np.random.default_rng(0)  # equal shifts could cancel, where the equations come in another order
        shifted = splu(sparse.csc_array(scaled + sparse.diags_array(_SHIFT * rng.uniform(1, 2, pattern.size))))
        motions = rng.standard_normal((pattern.size, 3))
        for _ in range(3):
            motions = shifted.solve(motions / np.abs(motions).max())
        sizes = np.abs(motions).max(axis=1)[pattern.places]
        return np.flatnonzero(sizes > _MOVES * sizes.max()).tolist()

    def mechanism_text(self, loose: Sequence[int]) -> str:
        index = "[{}]" if self.sides.shape[1] == 1 else "[{}, :]"
        names = ", ".join(listing([self.name + index.format(k) for k in loose], most=16, indent=""))
        return (
            f"nothing restrains {names}, counted by the rows of K. Add a support or a member there, or take the fixed "
            "unknowns out, as in K[np.ix_(free, free)]."
        )


class _Solved(AdjointSolves):
    """K is linear in c, so ∇²(w · y) = -(B + Bᵀ), with B_jk = λᵀ K_j ∂y/∂c_k and the adjoint Kᵀ λ = w."""

    def __init__(self, op: LinearSolve, arguments: np.ndarray) -> None:
        self._op, (stiffness, loads) = op, np.split(arguments, [op.matrix.count], axis=1)
        self._multiples = common_multiples(stiffness) if len(arguments) > 1 else None
        self._factors = op.factorized(stiffness if self._multiples is None else stiffness[:1])
        if self._multiples is not None and op.sides.count < len(arguments):  # superpose the load patterns
            patterns = self._with_first_matrix(op.right_sides(np.eye(op.sides.count)), False)
            self.values = (loads / self._multiples[:, None]) @ patterns.reshape(op.sides.count, -1)
        else:
            self.values = self.solve(op.right_sides(loads)).reshape(len(arguments), -1)

    def _with_first_matrix(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        count, size, width = sides.shape
        found = self._factors.solve(sides.transpose(1, 0, 2).reshape(1, size, count * width), transposed)
        return found.reshape(size, count, width).transpose(1, 0, 2)

    def solve(self, sides: np.ndarray, transposed: bool = False) -> np.ndarray:
        stacked = sides.reshape(len(sides), self._op.pattern.size, -1)
        if self._multiples is None:
            return self._factors.solve(stacked, transposed).reshape(sides.shape)
        return (self._with_first_matrix(stacked, transposed) / self._multiples[:, None, None]).reshape(sides.shape)

    @functools.cached_property
    def forcing(self) -> ScipyObject:
        return self._op.residual.applied(-np.column_stack([self.values, np.ones(len(self.values))]))

    def curvature(self, weights: np.ndarray, changes: np.ndarray, moves: np.ndarray) -> np.ndarray:
        adjoint = self.solve(weights[:, :, None], transposed=True)[:, :, 0]
        half = blockwise(self._op.residual.transposed.applied(adjoint), changes)[:, :-1].mT @ moves
        return -(half + half.mT)


def outputs_of(op: Implicit, arguments: Sequence[Scalar]) -> list[Scalar]:
    node = apply(op, *arguments)
    return [apply(ops.OUTPUT, node, float(k)) for k in range(op.outputs)]
