"""An explicit vector function on rows of points, with its sparse first and second derivatives."""

from __future__ import annotations

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX
from rbdo_model.reliability.lowering.symbolic import RowFunction

Places = tuple[np.ndarray, np.ndarray]  # the rows and columns of a matrix's entries, column by column
OnRows = Callable[..., np.ndarray]


def _compiled(output: SX, *inputs: SX) -> OnRows:
    """Rows of each input → rows of the output's entries."""
    if not output.nnz():
        return lambda *rows: np.empty((len(rows[0]), 0))
    function = RowFunction(ca.Function("stage", [ca.vertcat(*inputs)], [ca.vec(output.nz[:])]))
    return lambda *rows: function(np.concatenate(rows, axis=1))


def places_of(matrix: SX) -> Places:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)


class Stage:
    """outputs(x, p), differentiated in x."""

    def __init__(self, outputs: SX, x: SX, p: SX) -> None:
        self._outputs, self._x, self._p = ca.densify(outputs), x, p
        self.shape = outputs.numel(), x.numel()

    @functools.cached_property
    def values(self) -> OnRows:
        return _compiled(self._outputs, self._x, self._p)

    @functools.cached_property
    def jacobian(self) -> tuple[Places, OnRows]:
        matrix = ca.jacobian(self._outputs, self._x)
        return places_of(matrix), _compiled(matrix, self._x, self._p)

    @functools.cached_property
    def hessian(self) -> tuple[Places, OnRows]:
        """Of weights · outputs, both halves. Its function takes the weights last."""
        weights = ca.SX.sym("weight", self.shape[0])
        matrix = ca.hessian(ca.dot(weights, self._outputs), self._x)[0]
        return places_of(matrix), _compiled(matrix, self._x, self._p, weights)
