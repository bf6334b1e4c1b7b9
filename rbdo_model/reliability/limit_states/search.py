"""Local searches for design points, many at a time: Newton's method on the KKT conditions, with a line search.

With α = -∇G/‖∇G‖, a design point satisfies u = β α. The forward search finds β such that G = 0; the inverse search
keeps β fixed and finds the worst G. Both descend, so they end at minima and never at saddles.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.reliability.limit_states.batch import Batch

_ITERATIONS = 120


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.vecdot(a, b)


def length(a: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(a, a))


@dataclass
class Iterates:
    """A limit state's value and derivatives at each row of `u`."""

    rows: np.ndarray
    u: np.ndarray
    value: np.ndarray
    alpha: np.ndarray
    slope: np.ndarray  # ‖∇G‖
    bending: np.ndarray  # the Hessian over ‖∇G‖

    @classmethod
    def at(cls, batch: Batch, rows: np.ndarray, u: np.ndarray) -> Iterates:
        value, gradient, hessian = batch.derivatives(rows, u)
        with np.errstate(all="ignore"):
            largest = np.abs(gradient).max(axis=1)
            slope = largest * length(gradient / largest[:, None])
            bending = hessian / slope[:, None, None]
            bending[~np.isfinite(bending)] = 0.0
            return cls(rows, u, value, -gradient / slope[:, None], slope, bending)

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.value + self.slope)

    def __getitem__(self, chosen: np.ndarray) -> Iterates:
        return Iterates(*(array[chosen] for array in vars(self).values()))

    def __setitem__(self, chosen: np.ndarray, other: Iterates) -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values()):
            mine[chosen] = theirs


def tangent_matrix(normal: np.ndarray, beta: np.ndarray, bending: np.ndarray) -> np.ndarray:
    """I + β P B P, with P the projection across `normal`. Its eigenvalues are 1 + β κ."""
    identity = np.eye(normal.shape[1])
    across = identity - normal[:, :, None] * normal[:, None, :]
    return identity + beta[:, None, None] * (across @ bending @ across)


def _tangent_step(normal: np.ndarray, beta: np.ndarray, bending: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The Newton step across `normal`, turned downhill where the curvature is negative."""
    pull = pull - normal * dot(normal, pull)[:, None]
    if not bending.any():
        return pull
    eigenvalues, vectors = np.linalg.eigh(tangent_matrix(normal, beta, bending))
    along = (pull[:, None, :] @ vectors)[:, 0] / np.maximum(np.abs(eigenvalues), 1e-3)
    stuck = (eigenvalues[:, 0] < -1e-4) & (np.abs(along[:, 0]) < 0.3)
    along[stuck, 0] = np.copysign(0.3, along[stuck, 0])
    return (vectors @ along[:, :, None])[:, :, 0]


def _limited(step: np.ndarray, longest: np.ndarray) -> np.ndarray:
    return step * np.minimum(1.0, longest / length(step))[:, None]


class _Forward:
    """Minimize ‖u‖ subject to G = 0."""

    def __init__(self, batch: Batch) -> None:
        self._linear = batch.linear

    def step(self, at: Iterates, chosen: np.ndarray) -> np.ndarray:
        longest = np.where(self._linear[at.rows], np.inf, np.maximum(4.0, length(at.u)))
        beta = dot(at.u, at.alpha)
        normal = np.clip(at.value / at.slope, -longest, longest)[:, None] * at.alpha
        pull = -at.u - beta[:, None] * (at.bending @ normal[:, :, None])[:, :, 0]
        return normal + _limited(_tangent_step(at.alpha, beta, at.bending, pull), longest / 2)

    def start(self, u: np.ndarray) -> np.ndarray:
        return u

    def moved(self, at: Iterates, step: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """A step along a curved surface leaves it. Bending the step back keeps the line search from refusing it."""
        across = step - at.alpha * dot(step, at.alpha)[:, None]
        sag, size = dot(across, (at.bending @ across[:, :, None])[:, :, 0]) / 2, length(across)
        return at.u + step + at.alpha * np.minimum(np.maximum(sag, -size), size)[:, None]

    def better(self, new: Iterates, old: Iterates, chosen: np.ndarray) -> np.ndarray:
        before, after = dot(old.u, old.u), dot(new.u, new.u)
        weight = (1.5 * np.sqrt(np.maximum(before, after)) + 0.1) / old.slope
        return after / 2 - before / 2 < weight * (np.abs(old.value) - np.abs(new.value))

    def lost(self, at: Iterates) -> np.ndarray:
        """Too far out, or so far along a bounded variable that G has stopped changing."""
        distance = length(at.u)
        far = (distance > SURE_INDEX) | ((distance > 5) & (np.abs(at.value) > 1e5 * at.slope))
        return far & ~self._linear[at.rows]


class _Inverse:
    """Minimize G on the sphere of radius β, or maximize it where β is negative."""

    def __init__(self, beta: np.ndarray) -> None:
        self._beta = beta

    def step(self, at: Iterates, chosen: np.ndarray) -> np.ndarray:
        beta = self._beta[chosen]
        outward = at.u / beta[:, None]
        step = _tangent_step(outward, beta, at.bending, beta[:, None] * at.alpha)
        return _limited(step / np.maximum(dot(outward, at.alpha), 0.5)[:, None], np.abs(beta))

    def start(self, u: np.ndarray, chosen: slice | np.ndarray = slice(None)) -> np.ndarray:
        return u * (np.abs(self._beta[chosen]) / np.maximum(length(u), 1e-300))[:, None]

    def moved(self, at: Iterates, step: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return self.start(at.u + step, chosen)

    def better(self, new: Iterates, old: Iterates, chosen: np.ndarray) -> np.ndarray:
        return (new.value - old.value) * self._beta[chosen] < 0

    def lost(self, at: Iterates) -> np.ndarray:
        return np.zeros(len(at.u), dtype=bool)


def _descend(
    batch: Batch, rows: np.ndarray, u: np.ndarray, problem: _Forward | _Inverse
) -> tuple[Iterates, np.ndarray]:
    """The end points, and which of them converged."""
    tolerance = 3e-3 if batch.costly else 1e-7  # the index is off by about the square of this
    with np.errstate(all="ignore"):
        points = Iterates.at(batch, rows, problem.start(u))
        converged, fraction = np.zeros(len(rows), dtype=bool), np.ones(len(rows))
        active = points.usable.nonzero()[0]
        for _ in range(_ITERATIONS):
            if not len(active):
                break
            old = points if len(active) == len(rows) else points[active]
            step = problem.step(old, active)
            size = length(step)
            arrived = size < tolerance * np.maximum(1.0, length(old.u) / 5)
            converged[active[arrived]] = True
            going = ~arrived & np.isfinite(size)
            if not going.any():
                break
            if not going.all():
                active, old, step, size = active[going], old[going], step[going], size[going]
            new = Iterates.at(batch, old.rows, problem.moved(old, fraction[active, None] * step, active))
            accepted = new.usable & (problem.better(new, old, active) | (size < 1e-3))
            if accepted.sum() == len(rows):
                points = new
            else:
                points[active[accepted]] = new[accepted]
            fraction[active] = np.where(accepted, np.minimum(1.0, 3 * fraction[active]), fraction[active] / 3)
            active = active[(fraction[active] > 1e-4) & ~(accepted & problem.lost(new))]
    return points, converged


def forward_search(batch: Batch, rows: np.ndarray, starts: np.ndarray) -> tuple[Iterates, np.ndarray]:
    """From each start, a locally nearest point of G = 0."""
    return _descend(batch, rows, starts.copy(), _Forward(batch))


def inverse_search(batch: Batch, rows: np.ndarray, starts: np.ndarray, beta: np.ndarray) -> tuple[Iterates, np.ndarray]:
    """From each start, a locally worst point at the index β."""
    return _descend(batch, rows, starts, _Inverse(np.where(np.abs(beta) < 1e-9, 1e-9, beta)))
