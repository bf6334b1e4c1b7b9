"""A vector function f(x, y(x)) of a response, with sparse total derivatives whose patterns never change."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import SX
from rbdo_model.language.algebra.implicit import block_diagonal, blockwise
from rbdo_model.reliability.lowering.response import Responded, Response
from rbdo_model.reliability.lowering.stage import Places, Stage


class _Sum:
    """Adds up sparse matrices with fixed patterns. `places` are those of the sum."""

    def __init__(self, parts: Sequence[Places], height: int) -> None:
        keys = [columns * height + rows for rows, columns in parts]
        distinct = np.unique(np.concatenate(keys))
        self.places: Places = distinct % height, distinct // height
        self._positions = [np.searchsorted(distinct, own) for own in keys]

    def __call__(self, *parts: np.ndarray) -> np.ndarray:
        total = np.zeros((len(parts[0]), len(self.places[0])))
        for positions, entries in zip(self._positions, parts):
            total[:, positions] += entries.reshape(len(total), -1)
        return total


def _dense(rows: np.ndarray, columns: np.ndarray) -> Places:
    return np.repeat(rows, len(columns)), np.tile(columns, len(rows))


class Composite:
    """With Y = d(0, y)/dx and H the Hessian of w · f in (x, y):

    df/dx = ∂f/∂x + ∂f/∂y dy/dx,    ∇²(w · f) = H_xx + (H Y)_x + (H Y)_xᵀ + Yᵀ H Y + ∇²(w · ∂f/∂y y).
    """

    def __init__(self, outputs: SX, response: Response) -> None:
        self._response, self._stage = response, Stage(outputs, response.variables, response.constants)
        self.shape = outputs.numel(), response.size

    def at(self, x: np.ndarray, p: np.ndarray) -> Responded:
        return Responded(self._response, x, p)

    def values(self, at: Responded) -> np.ndarray:
        return self._stage.values(at.z, at.p)

    def _split(self, places: Places, height: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which entries lie in the columns of x alone, which in those of y, and the rows that have the latter."""
        rows, columns = places
        through = columns >= self._response.size
        return ~through & (rows < height), through, np.unique(rows[through & (rows < height)])

    @functools.cached_property
    def _jacobian(self) -> tuple[_Sum, np.ndarray, np.ndarray, np.ndarray]:
        rows, columns = places = self._stage.jacobian[0]
        direct, through, reached = self._split(places, self.shape[0])
        parts = (rows[direct], columns[direct]), _dense(reached, self._response.moving)
        return _Sum(parts, self.shape[0]), direct, through, reached

    @functools.cached_property
    def _hessian(self) -> tuple[_Sum, np.ndarray, np.ndarray, np.ndarray]:
        rows, columns = places = self._stage.hessian[0]
        (direct, through, reached), moving = self._split(places, self.shape[1]), self._response.moving
        cross = _dense(reached, moving)
        parts = (rows[direct], columns[direct]), cross, (cross[1], cross[0]), _dense(moving, moving)
        return _Sum(parts, self.shape[1]), direct, through, reached

    @property
    def jacobian_places(self) -> Places:
        return self._jacobian[0].places

    @property
    def hessian_places(self) -> Places:
        return self._hessian[0].places

    def jacobian(self, at: Responded) -> np.ndarray:
        (total, direct, through, reached), ((rows, columns), function) = self._jacobian, self._stage.jacobian
        entries = function(at.z, at.p)
        if not through.any():
            return entries
        on_y = block_diagonal(entries[:, through], rows[through], columns[through], self._stage.shape)
        return total(entries[:, direct], blockwise(on_y, at.slopes)[:, reached])

    def hessian(self, at: Responded, weights: np.ndarray) -> np.ndarray:
        (total, direct, through, reached), ((rows, columns), function) = self._hessian, self._stage.hessian
        entries, size = function(at.z, at.p, weights), self._response.size
        if not self._response.groups:
            return entries
        on_y = block_diagonal(entries[:, through], rows[through], columns[through], (at.z.shape[1],) * 2)
        bent = blockwise(on_y, at.slopes)
        places, first = self._stage.jacobian
        pulled = blockwise(block_diagonal(first(at.z, at.p), *places, self._stage.shape).T, weights[:, :, None])
        inner = at.slopes[:, size:].mT @ bent[:, size:] + at.curvature(pulled[:, :, 0])
        return total(entries[:, direct], bent[:, reached], bent[:, reached], inner)
