"""A long union of linearized modes Z_i ≥ β_i, split by the first mode that fails:

    P(any of the first k) = a_1 + ... + a_k,    a_i = P(mode i fails, and no earlier one does).

So one computation gives every k. Where the modes are independent given a few sources, a grid over those gives each a_i.
Otherwise a_i is the mean over fixed lines along mode i's own direction. On each, the mode fails from β_i on, and the
earlier ones are all safe within one interval, whose mass is exact. As the instants of a smooth process draw closer, the
interval shrinks with them, and the relative error stays the same. The lines never change, so a_i is continuous in β.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.reliability.systems.sources import Sources, coarse_step, grid

_GRID_WORK = 6e6  # nodes times modes
_GRID_STEP = 0.7  # of the narrowest private part: the trapezoid rule is then good to about six digits
_GRID_REACH, _FARTHEST_MODE = 5.5, 9.0  # past a design point; and the index up to which a mode keeps its digits
_LINE_WORK = 3e7  # lines of each mode, times the square of the modes
_FEWEST_LINES, _MOST_LINES, _ALL_LINES = 16, 2048, 4096
_UNCORRELATED = 1e-9


@dataclass(frozen=True)
class Passages:
    """`masses` are the a_i, `slopes[i, j]` is ∂a_i/∂β_j, and `variances` are those of the lines' means."""

    masses: np.ndarray
    slopes: np.ndarray
    variances: np.ndarray
    integration: str


def log_density(x: np.ndarray | float) -> np.ndarray:
    return -np.square(x) / 2 - math.log(2 * math.pi) / 2


def _on_grid(betas: np.ndarray, sources: Sources) -> Passages | None:
    """None if it takes too many nodes."""
    private = sources.private()[:, None]
    step = coarse_step(_GRID_STEP * float(private.min()))
    radius = math.ceil(math.hypot(min(float(np.abs(betas).max()), _FARTHEST_MODE), _GRID_REACH))
    if (1.7 * radius / step) ** sources.count * len(betas) > _GRID_WORK:
        return None
    nodes, weights = grid(sources.count, step, radius)
    z = (sources.loadings @ nodes.T - betas[:, None]) / private
    log_safe = special.log_ndtr(-z)
    first = -np.expm1(log_safe) * (survived := weights * np.exp(np.cumsum(log_safe, axis=0) - log_safe))
    slopes = np.tril(first @ (np.exp(log_density(z) - log_safe) / private).T, -1)
    np.fill_diagonal(slopes, -(survived * np.exp(log_density(z)) / private).sum(axis=1))
    return Passages(first.sum(axis=1), slopes, np.zeros(len(betas)), "shared variables")


@functools.lru_cache(maxsize=1)
def _lines(dimension: int) -> np.ndarray:
    """A point on each line, by column. Neighbours are mirror images."""
    half = np.random.default_rng(dimension).standard_normal((dimension, _ALL_LINES // 2))
    return np.stack([half, -half], axis=2).reshape(dimension, -1)


def _tightest(room: np.ndarray, rho: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """On each line, the earlier mode that ends the interval soonest on this side, and how far along the line."""
    modes = np.flatnonzero(side * rho > 0)
    if not len(modes):
        return np.zeros(room.shape[1], dtype=int), np.full(room.shape[1], side * np.inf)
    distances = (room if len(modes) == len(rho) else room[modes]) / np.abs(rho[modes, None])
    nearest = distances.argmin(axis=0)
    return modes[nearest], side * distances[nearest, np.arange(len(nearest))]


def _on_lines(betas: np.ndarray, directions: np.ndarray) -> Passages:
    size = len(betas)
    count = 2 * int(np.clip(_LINE_WORK / size**2, _FEWEST_LINES, _MOST_LINES) / 2)
    correlation, z = directions @ directions.T, directions @ _lines(directions.shape[1])
    correlation[np.abs(correlation) < _UNCORRELATED] = _UNCORRELATED
    room, masses, variances, slopes = betas[:, None] - z, np.zeros(size), np.zeros(size), np.zeros((size, size))
    for i in range(size):
        own = slice(first := i % (_ALL_LINES // count) * count, first + count)
        rho = correlation[i, :i]
        (closer, high), (opener, low) = (_tightest(room[:i, own], rho, side) for side in (1, -1))
        high, low = high + z[i, own], np.maximum(low + z[i, own], betas[i])
        terms = np.maximum(special.ndtr(-low) - special.ndtr(-high), 0.0)
        masses[i], variances[i] = terms.mean(), terms.var() / count
        opener = np.where(low > betas[i], opener, i)
        for modes, end, sign in ((closer, high, 1), (opener, low, -1)):
            pulls = (high > low) * np.exp(log_density(end)) / correlation[i, modes]
            slopes[i] += sign * np.bincount(modes, pulls, size) / count
    return Passages(masses, slopes, variances, "lines through each mode")


def first_passages(betas: np.ndarray, directions: np.ndarray, sources: Sources | None = None) -> Passages:
    """`betas` must be finite. `sources` are those that the modes share, if they are few."""
    independent = sources is not None and len(sources.groups) == len(betas)
    return (sources and independent and _on_grid(betas, sources)) or _on_lines(betas, directions)
