"""Operations whose outputs y are defined by equations in their arguments c, such as K(c) y = F(c).

They are never expanded into scalar operations. Each gives its own derivatives, for many rows of arguments at once.
"""

from __future__ import annotations

from typing import Protocol, TypeGuard

import numpy as np

from rbdo_model.aliases import Numbers, Option, ScipyObject
from rbdo_model.language.algebra.operations import BlackBox

BLOCK_ENTRIES = 400_000  # the numbers that one block of rows works on: a few megabytes, which stay in the cache
SHARP = 1e-7  # a rounding of corners that no result shows, and that still leaves the derivatives their digits


def block_diagonal(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> ScipyObject:
    """One sparse matrix, with a block of this shape and pattern for each row of `values`."""
    from scipy.sparse import coo_array

    blocks = np.arange(len(values))[:, None]
    places = (rows + shape[0] * blocks).ravel(), (columns + shape[1] * blocks).ravel()
    return coo_array((values.ravel(), places), shape=(len(values) * shape[0], len(values) * shape[1]))


def blockwise(matrix: ScipyObject, stacked: np.ndarray) -> np.ndarray:
    """Each block of a block-diagonal matrix times its own matrix in the stack."""
    count, height, width = stacked.shape
    return (matrix @ stacked.reshape(count * height, width)).reshape(count, matrix.shape[0] // count, width)


class Linearization(Protocol):
    """An implicit operation at rows of arguments. The first axis of every array runs over those rows."""

    values: np.ndarray

    def pushed(self, changes: np.ndarray) -> np.ndarray:
        """(dy/dc) changes: how the outputs move with each column of changes in the arguments."""

    def pulled(self, weights: np.ndarray) -> np.ndarray:
        """(dy/dc)ᵀ weights: the gradient of each weighted sum of outputs, by one adjoint solve for each column."""

    def curvature(self, weights: np.ndarray, changes: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """changesᵀ ∇²(weights · y) changes. `moves` are the pushed changes."""


class Implicit(BlackBox):
    """Its outputs print as `name[k]`."""

    # For display: the number of unknowns, the names of (K, the outputs, F or M), and how many arguments K takes.
    size: int
    symbols: tuple[str, str, str]
    first_terms: int
    suffix, equation = "", "{} {} = {}"
    starts = 0  # leading arguments that only say where an iteration begins
    passes = 1  # about how many times a solution goes over its `work`
    has_equations = True  # if not, it is a plain function that is too large to expand
    is_plain = False  # whether it is a mere product with a matrix: an array, but no structure
    has_corners = False  # if so, `linearized` takes one more argument: the share of a value by which they are rounded

    def __init__(self, name: str, outputs: int, work: int, **facts: Option) -> None:
        """`work` is about how many numbers the solution for one row holds at once."""
        super().__init__(name, self._stacked, **facts)
        self.outputs, self.work = outputs, work

    def solved(self, arguments: np.ndarray) -> np.ndarray:
        """A row of outputs for each row of arguments. It is NaN where the equations have no single solution."""
        raise NotImplementedError

    def linearized(self, arguments: np.ndarray, varying: tuple[int, ...]) -> Linearization:
        """Changes in arguments that are not `varying` are zero, and their gradients are never read."""
        raise NotImplementedError

    def rows_at_once(self, arguments: np.ndarray) -> int:
        return max(1, BLOCK_ENTRIES // self.work)

    def _stacked(self, *arguments: Numbers) -> np.ndarray:
        block = np.array(np.broadcast_arrays(*arguments), dtype=float)
        rows = block.reshape(len(block), -1).T
        found, length = np.empty((self.outputs, len(rows))), self.rows_at_once(rows) if len(rows) > 1 else 1
        for start in range(0, len(rows), length):
            found[:, start : start + length] = self.solved(rows[start : start + length]).T
        return found.reshape(self.outputs, *block.shape[1:])

    def jacobian(self, point: np.ndarray, varying: tuple[int, ...]) -> np.ndarray:
        point = np.append(point, [SHARP] * self.has_corners)
        return self.linearized(point[None], varying).pushed(np.eye(len(point))[None][:, :, list(varying)])[0]


def is_structure(op: object) -> TypeGuard[Implicit]:
    return isinstance(op, Implicit) and not op.is_plain


class AdjointSolves:
    """The derivatives of y where h(y, c) = 0, from one factorization of ∂h/∂y.

    dy = (∂h/∂y)⁻¹ forcing dc,    with forcing = -∂h/∂c
    gradient of w · y = forcingᵀ λ,    with the adjoint (∂h/∂y)ᵀ λ = w
    """

    forcing: ScipyObject

    def solve(self, sides: np.ndarray, transposed: bool = False) -> np.ndarray:
        raise NotImplementedError

    def pushed(self, changes: np.ndarray) -> np.ndarray:
        return self.solve(blockwise(self.forcing, changes))

    def pulled(self, weights: np.ndarray) -> np.ndarray:
        return blockwise(self.forcing.T, self.solve(weights, transposed=True))
