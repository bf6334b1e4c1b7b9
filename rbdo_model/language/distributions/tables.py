"""A slow quantile function of the normal variable u, tabulated for the samplers."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from rbdo_model.aliases import Numbers

ACCURACY = 1e-7  # in u: the table gives the exact quantile of a point this near
_REACH, _PER_UNIT = 9, 64
_WORTH_A_TABLE = 1000  # points at once


@functools.lru_cache(maxsize=256)
def _cubics(function: Callable[..., Numbers], shape: tuple[float, ...]) -> np.ndarray:
    """For each step, the cubic through its four nearest nodes, or NaN where that is not accurate in the middle."""
    values = function(
        np.arange(-2 * (_REACH * _PER_UNIT + 1), 2 * (_REACH * _PER_UNIT + 1) + 1) / (2 * _PER_UNIT), *shape
    )
    nodes, middles = np.lib.stride_tricks.sliding_window_view(values[::2], 4).T, values[3:-3:2]
    with np.errstate(all="ignore"):
        cubics = np.linalg.inv(np.vander([-1.0, 0, 1, 2])) @ (nodes - nodes[1]) + [[0], [0], [0], [1]] * nodes[1]
        allowed = ACCURACY * _PER_UNIT * np.abs(nodes[2] - nodes[1])
        accurate = np.abs(np.polyval(cubics, 0.5) - middles) <= allowed
    return np.pad(np.where(accurate, cubics, np.nan), ((0, 0), (1, 1)), constant_values=np.nan)


class Tabulated:
    """`function(u, *shape)`. It is exact for a few points, for shapes that vary, and wherever the table is not."""

    def __init__(self, function: Callable[..., Numbers]) -> None:
        self._function = function

    def __call__(self, u: Numbers, *shape: Numbers) -> Numbers:
        if np.size(u) < _WORTH_A_TABLE or any(np.ndim(value) for value in shape):
            return self._function(u, *shape)
        cubics = _cubics(self._function, tuple(map(float, shape)))
        place = np.fmin(np.fmax((u + _REACH) * _PER_UNIT + 1, 0), cubics.shape[1] - 1)
        step = place.astype(np.intp)
        found = np.polyval(cubics.take(step, axis=1), place - step)
        if (missing := np.isnan(found)).any():
            found[missing] = self._function(u[missing], *shape)
        return found
