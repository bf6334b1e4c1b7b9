"""All the design points of a limit state: local searches, and a scan of other directions for those they miss."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.batch import Batch, batches, padded
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.search import (
    Iterates,
    dot,
    forward_search,
    inverse_search,
    length,
    tangent_matrix,
)

_ALL_RADII = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 13, 18, 26, SURE_INDEX])
_AUDIT_RADII = np.array([0.35, 0.7, 1.0, 1.3])
_FAR_PAST_THE_FOCUS = 2.0  # the images of a point this far out say little of what lies within it
_WORTH_MIRRORING = 0.2  # a component of α: the image in a smaller one lies within 23 degrees of the point


@dataclass(frozen=True)
class StandardPoint:
    """A point in a limit state's own standard space, with G and its derivatives there."""

    u: np.ndarray
    alpha: np.ndarray
    beta: float
    value: float
    slope: float
    bending: np.ndarray
    scale: float  # the typical change of G for a unit of u, between the origin and here

    def principal_factors(self) -> np.ndarray:
        """1 + β κ for each principal curvature κ, and one extra 1. All are positive at a strict design point."""
        return np.linalg.eigvalsh(tangent_matrix(self.alpha[None], np.array([self.beta]), self.bending[None])[0])

    @property
    def much_curved(self) -> bool:
        """Whether, by Breitung's formula, first order is off by more than a factor of 2."""
        return len(self.u) > 1 and abs(np.log(np.maximum(self.principal_factors(), 1e-9)).sum()) > 2 * math.log(2)


@dataclass
class SearchResult:
    """What the searches found of one limit state."""

    origin: float  # G at the origin
    safe: bool  # whether the origin is safe
    points: list[StandardPoint] = field(default_factory=list)  # nearest first
    crossings: list[np.ndarray] = field(default_factory=list)  # where G changes sign but no search converged
    stalled: bool = False  # whether a search of a black box got nowhere, which then says nothing of failure
    starts: int = 0  # the local searches that were run
    rays: int = 0  # the directions that were scanned for a nearer failure

    @property
    def beta(self) -> float:
        """The first-order index: infinite if G never changes sign, and NaN if it is undefined at the origin."""
        if math.isnan(self.origin):
            return math.nan
        distances = [abs(point.beta) for point in self.points[:1]] + [float(length(u)) for u in self.crossings[:1]]
        return min(distances, default=math.inf) * (1 if self.safe else -1)

    @property
    def irregular(self) -> bool:
        """Whether the nearest known sign change is at a kink, a jump or a pole."""
        return bool(self.crossings)

    def witness(self, point: StandardPoint, tolerance: float) -> None:
        """Take in a failing point that was found otherwise, such as the tip of a corner too narrow for the scan."""
        if self.safe and point.value < tolerance * point.scale and length(point.u) < self.beta - 0.1:
            self.crossings.insert(0, point.u)


@functools.cache
def _scan_directions(width: int, count: int) -> np.ndarray:
    """Fixed directions: both ways along each axis, and `count` scattered ones."""
    scattered = np.random.default_rng(width).standard_normal((count // 2, width))
    return np.vstack([scattered, -scattered, np.eye(width), -np.eye(width)])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(length(vectors), 1e-300)[..., None]


def _point(batch: Batch, points: Iterates, k: int, beta: float, origin: float) -> StandardPoint:
    mode = batch.modes[points.rows[k]]
    n = mode.size
    value, slope = float(points.value[k]), float(points.slope[k])
    sizes = (abs((origin - value) / beta) if abs(beta) > 0.1 else slope, slope, abs(value), 1.0)
    scale = next(size for size in sizes if 0 < size < math.inf)
    bending = points.bending[k, :n, :n]
    return StandardPoint(points.u[k, :n], points.alpha[k, :n], beta, value, slope, bending, scale)


def _padded(batch: Batch, vectors: Sequence[np.ndarray]) -> np.ndarray:
    return padded(vectors, batch.width)


def _near_origin(batch: Batch, rows: np.ndarray) -> np.ndarray:
    """Off the axes, where symmetry cannot hold a search on a saddle or a flat spot."""
    return _scan_directions(batch.width, 2)[0] * batch.mask[rows] * (0.0 if batch.costly else 0.02)


def _search(batch: Batch, searches: list[SearchResult], rows: np.ndarray, starts: np.ndarray) -> None:
    points, converged = forward_search(batch, rows, starts)
    with np.errstate(all="ignore"):
        betas = dot(points.u, points.alpha) + points.value / points.slope
    for k in (~converged & (length(points.u) < 5)).nonzero()[0] if batch.costly else ():
        searches[rows[k]].stalled = batch.modes[rows[k]].size > 0
    for row in rows.tolist():
        searches[row].starts += 1
    for k in converged.nonzero()[0]:
        found, beta = searches[rows[k]], float(betas[k])
        far_side = abs(beta) > 1e-6 and (beta > 0) != found.safe
        u = points.u[k, : batch.modes[rows[k]].size]
        if not far_side and all(length(u - known.u) > 0.02 + 0.02 * abs(beta) for known in found.points):
            found.points.append(_point(batch, points, int(k), beta, found.origin))
            found.points.sort(key=lambda point: round(abs(point.beta), 9))


def _first_crossings(
    batch: Batch, rows: np.ndarray, origins: np.ndarray, directions: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along each ray: an estimate of where G changes sign, and radii that bracket it (inf if none is seen)."""
    probes = directions[:, :, None, :] * radii[:, None, :, None]
    values = batch.values(np.repeat(rows, probes.shape[1] * probes.shape[2]), probes.reshape(-1, batch.width))
    with np.errstate(all="ignore"):
        left = values.reshape(probes.shape[:3]) / origins[:, None, None]
        left = np.concatenate([np.ones((*left.shape[:2], 1)), left], axis=2)
        grid = np.broadcast_to(np.concatenate([0 * radii[:, :1], radii], axis=1)[:, None, :], left.shape)
        crossed = (left <= 0).any(axis=2)
        outer = np.where(crossed, (left <= 0).argmax(axis=2), left.shape[2] - 1)[..., None]
        g0, g1, r0, r1 = (np.take_along_axis(a, k, axis=2)[..., 0] for a in (left, grid) for k in (outer - 1, outer))
        estimate = np.where(g1 < g0, r0 + (r1 - r0) * g0 / (g0 - g1), np.where(crossed, r1, np.inf))
    return estimate, r0, np.where(crossed, r1, np.inf)


def _scan(batch: Batch, searches: list[SearchResult], rows: np.ndarray, focus: np.ndarray | None) -> None:
    """Search again wherever a ray meets the surface sooner than the known tangent planes say."""
    known = [searches[row] for row in rows]
    nearest = np.array([abs(found.beta) for found in known])
    toward = _unit(_padded(batch, [found.points[0].u if found.points else np.empty(0) for found in known]))
    fixed = _scan_directions(batch.width, 192 if focus is None else 16)
    mirrors = toward[:, None, :] * (1 - 2 * np.eye(batch.width))
    own = np.concatenate([mirrors, -toward[:, None], toward[:, None]], axis=1)
    on_structure = batch.modes[0].reading is not None
    if on_structure and focus is not None:  # its limits share the fixed rays, and each other costs factorizations
        own[:, : batch.width][np.abs(toward) < _WORTH_MIRRORING] = 0.0
        own[nearest > _FAR_PAST_THE_FOCUS * focus[rows]] = 0.0
    directions = np.concatenate([fixed * batch.mask[rows, None, :], own], axis=1)
    directions = _unit(directions)
    if focus is None:
        horizon = 1.3 * nearest + 3
        radii = np.tile(_ALL_RADII[horizon.max() >= _ALL_RADII], (len(rows), 1))
    else:
        reach = np.clip(np.minimum(nearest, focus[rows]), 0.5, None)
        reach = np.ceil(2 * reach) / 2 if on_structure else reach  # the same points for many of its limits
        radii, horizon = reach[:, None] * _AUDIT_RADII, 1.6 * reach + 1
    origins = np.array([found.origin for found in known])
    estimate, inside, outside = _first_crossings(batch, rows, origins, directions, radii)
    cosines = dot(directions, toward[:, None, :])
    with np.errstate(all="ignore"):
        expected = np.where(cosines > 0, nearest[:, None] / cosines, np.inf)
    doubt = np.where((estimate < 0.9 * expected) & (estimate < horizon[:, None]), estimate, np.inf)
    every, picks, starts = np.arange(len(rows)), [], []
    for _ in range(12 if focus is None else 3):
        best = doubt.argmin(axis=1)
        open_ = np.isfinite(doubt[every, best])
        if not open_.any():
            break
        picks.append(rows[open_])
        starts.append(directions[every, best][open_] * np.minimum(doubt[every, best][open_, None], SURE_INDEX - 1))
        doubt[dot(directions, directions[every, best][:, None, :]) > 0.85] = np.inf
    if picks:
        again = np.concatenate(picks)
        _search(batch, searches, again, np.vstack(starts) + _near_origin(batch, again))
    for k, found in enumerate(known):
        found.rays = int(directions[k].any(axis=1).sum())
        ray = np.lexsort((estimate[k], outside[k]))[0]
        if np.isfinite(outside[k, ray]) and estimate[k, ray] < abs(found.beta) - 0.1:
            _bisect(batch, found, rows[k], directions[k, ray], inside[k, ray], outside[k, ray])


def _bisect(batch: Batch, found: SearchResult, row: int, direction: np.ndarray, inside: float, outside: float) -> None:
    """Record a sign change that is nearer than every converged point."""
    for _ in range(4):
        radii = np.linspace(inside, outside, 17)
        crossed = batch.values(np.full(16, row), radii[1:, None] * direction) * found.origin <= 0
        inside, outside = radii[crossed.argmax() : crossed.argmax() + 2]
    if outside < abs(found.beta) - 1e-2:
        found.crossings.append(outside * direction[: batch.modes[row].size])


def find_design_points(
    modes: Sequence[LimitState],
    values: Values,
    *,
    hints: Sequence[Sequence[np.ndarray]] | None = None,
    focus: Sequence[float] | None = None,
    scan: bool = True,
) -> list[SearchResult]:
    """The design points of each limit state.

    `hints` are starts that replace the origin. `focus` gives for each the radius that matters, and makes the scan a
    light one around it. Black boxes are too costly to scan.
    """
    results: dict[int, SearchResult] = {}
    for members in batches(modes):
        batch = Batch.of([modes[k] for k in members], values)
        every = np.arange(len(members))
        origins = batch.values(every, np.zeros((len(members), batch.width))).tolist()
        searches = [SearchResult(g, g > 0 or (g == 0 and mode.strict)) for g, mode in zip(origins, batch.modes)]
        offsets = _near_origin(batch, every)
        starts = [(row, u) for row, k in enumerate(members) for u in (hints and hints[k]) or [offsets[row]]]
        _search(batch, searches, np.array([row for row, _ in starts]), _padded(batch, [u for _, u in starts]))
        lost = np.array([row for row, k in enumerate(members) if hints and hints[k] and not searches[row].points])
        if len(lost):
            _search(batch, searches, lost, offsets[lost])
        curved = (~batch.linear & batch.mask[:, 0] & (np.abs(origins) > 0)).nonzero()[0]
        if scan and len(curved) and not batch.costly:
            _scan(batch, searches, curved, None if focus is None else np.array([focus[k] for k in members]))
        results.update(zip(members, searches))
    return [results[k] for k in range(len(modes))]


def worst_points(
    modes: Sequence[LimitState],
    betas: Sequence[float],
    values: Values,
    starts: Sequence[np.ndarray | None] | None = None,
    *,
    search: bool = True,
) -> list[StandardPoint]:
    """For each limit state, a locally worst point at the given index. It starts downhill from the origin by default.

    Without `search`, the starts themselves are evaluated.
    """
    results: dict[int, StandardPoint] = {}
    for members in batches(modes):
        batch = Batch.of([modes[k] for k in members], values)
        every, beta = np.arange(len(members)), np.array([betas[k] for k in members], dtype=float)
        given = [starts[k] if starts else None for k in members]
        u = _padded(batch, [np.empty(0) if start is None else start for start in given])
        origins = batch.values(every, 0 * u).tolist()
        if search:
            fresh = (length(u) == 0).nonzero()[0]
            if len(fresh):
                downhill = np.nan_to_num(Iterates.at(batch, fresh, _near_origin(batch, fresh)).alpha)
                nudge = _scan_directions(batch.width, 2)[0] * batch.mask[fresh] * (length(downhill) == 0)[:, None]
                u[fresh] = downhill * np.where(beta[fresh] < 0, -1, 1)[:, None] + nudge
            points, _ = inverse_search(batch, every, u, beta)
        else:
            points = Iterates.at(batch, every, u)
        results.update({k: _point(batch, points, row, float(beta[row]), origins[row]) for row, k in enumerate(members)})
    return [results[k] for k in range(len(modes))]


def lowest_on_ray(mode: LimitState, end: np.ndarray, beyond: float, values: Values) -> np.ndarray:
    """The point with the least G on the way to `end`, past the fraction `beyond` of it."""
    points = np.linspace(beyond, 1.0, 40)[:, None] * end
    found = Batch.of([mode], values).values(np.zeros(len(points), dtype=int), points)
    return points[np.nan_to_num(found, nan=np.inf).argmin()]
