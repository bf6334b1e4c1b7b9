"""A dense matrix of numbers times a vector of expressions, as one node.

Written out as sums, y = A x has n² terms, and the Hessian of a function of y has n³. As a node, BLAS multiplies it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Node, Numbers, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import CONTINUOUS, COSTLY, MAPPED, STATE, apply, kinds_of
from rbdo_model.language.algebra.graph import ordered, substitute
from rbdo_model.language.algebra.implicit import Implicit

_LEAST_ENTRIES = 1000  # with fewer, the sums cost less than the node does
_LEAST_PER_LINE = 8  # entries in a row or a column: a sparser matrix is better as sums at any size


@dataclass
class _Product:
    matrix: np.ndarray
    values: np.ndarray

    def pushed(self, changes: np.ndarray) -> np.ndarray:
        return self.matrix @ changes

    def pulled(self, weights: np.ndarray) -> np.ndarray:
        return self.matrix.T @ weights

    def curvature(self, weights: np.ndarray, changes: np.ndarray, moves: np.ndarray) -> np.ndarray:
        return np.zeros((len(changes), changes.shape[2], changes.shape[2]))


class LinearMap(Implicit):
    has_equations, is_plain = False, True

    def __init__(self, name: str, matrix: np.ndarray) -> None:
        super().__init__(name, len(matrix), sum(matrix.shape))
        self.matrix = np.array(matrix, dtype=float, order="C")

    def constants(self) -> tuple[np.ndarray, ...]:
        return (self.matrix,)

    def solved(self, arguments: np.ndarray) -> np.ndarray:
        return arguments @ self.matrix.T

    def linearized(self, arguments: np.ndarray, varying: tuple[int, ...]) -> _Product:
        return _Product(self.matrix, self.solved(arguments))

    def _stacked(self, *arguments: Numbers) -> np.ndarray:
        block = np.empty((len(arguments), *np.broadcast_shapes(*set(map(np.shape, arguments)))))
        for k, argument in enumerate(arguments):
            block[k] = argument
        return np.tensordot(self.matrix, block, 1)


def _is_dense(matrix: np.ndarray) -> bool:
    return bool(np.count_nonzero(matrix) >= max(_LEAST_ENTRIES, _LEAST_PER_LINE * max(matrix.shape)))


def _row_times(row: np.ndarray, vector: Sequence[Scalar]) -> Scalar:
    return sum((entry * item for entry, item in zip(row.tolist(), vector) if entry), 0.0)


class Multiplier:
    """A matrix, to multiply vectors by. All its products share one operation, and so one compiled kernel."""

    def __init__(self, name: str, matrix: np.ndarray) -> None:
        self._matrix, self._op = matrix, LinearMap(name, matrix) if _is_dense(matrix) else None

    def __call__(self, vector: Sequence[Scalar]) -> list[Scalar]:
        if self._op is None:
            return [_row_times(row, vector) for row in self._matrix]
        node = apply(self._op, *vector)
        return [apply(ops.OUTPUT, node, float(k)) if row.any() else 0.0 for k, row in enumerate(self._matrix)]


def stays_a_matrix(matrix: np.ndarray, vector: Sequence[Scalar]) -> bool:
    """Of a product that a user writes: only one of random variables is ever differentiated three times."""
    kinds = int(np.bitwise_or.reduce([0, *map(kinds_of, vector)]))
    return bool(kinds & CONTINUOUS) and not kinds & (STATE | COSTLY) and _is_dense(matrix)


def with_few_rows_as_sums(expression: Scalar) -> Scalar:
    """A limit state at one instant reads one row of a process's matrix, and should not pay for the others."""
    read: dict[Node, list[Node]] = defaultdict(list)
    for node in ordered([expression]) if kinds_of(expression) & MAPPED else ():
        if node.op is ops.OUTPUT and isinstance(node.args[0].op, LinearMap):
            read[node.args[0]].append(node)
    sums = {
        output: _row_times(product.op.matrix[int(output.args[1])], product.args)
        for product, outputs in read.items()
        if len(outputs) < _LEAST_PER_LINE
        for output in outputs
    }
    return substitute([expression], sums)[0] if sums else expression
