"""Directional sampling: pf is the mean, over uniform directions, of the χ² mass of the failing radii.

Each ray is read on a grid, and each change of sign is bisected. A sliver between two nodes would go unseen, so one more
radius r is drawn at random on each ray, with the density h. The term (1_F(r) - what the grid says of r) χ(r)/h(r) has
the mean of all that the grid got wrong, and the estimate is unbiased.

Nothing steers the directions. That suits a few variables and many regions; in many dimensions few rays fail at all.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.reliability.estimate import Estimate, Table, index_of, undefined_details
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.intervals import Scatter, binomial, weighted_count
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.monte_carlo import chunk_length
from rbdo_model.sampling.run import Run, accumulate, generator

_SPACING, _BISECTIONS = 0.5, 5  # in standard deviations; and halvings, after which a chord is as good as exact
_INSIDE, _OUTSIDE = 1e-3, 1e-4  # the mass within the first node; and beyond the last, over the first-order probability
_UNKNOWN = 1e-12  # the probability that the grid reaches out for, with no design point
_CHECKED_PAST = 3.0  # the last node


def _tail(size: int, radius: np.ndarray | float) -> np.ndarray:
    return special.chdtrc(size, np.square(radius))


@dataclass(frozen=True)
class _Rays:
    """`unit` is about the answer. `heaviest` is the term of the ray through the nearest design point."""

    problem: EventMargin
    radii: np.ndarray
    unit: float
    heaviest: float

    def _at(self, directions: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
        return self.problem.margin(directions * radii) if directions.size else np.empty(0)

    def _roots(self, directions: np.ndarray, cells: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        """Between the nodes of each cell, at which the margins are `near` and `far`."""
        low, high = self.radii[cells], self.radii[cells + 1]
        for _ in range(_BISECTIONS):
            middle = self._at(directions, (low + high) / 2)
            same = (middle > 0) == (near > 0)
            low, high = np.where(same, [(low + high) / 2, high], [low, (low + high) / 2])
            near, far = np.where(same, [middle, far], [near, middle])
        with np.errstate(all="ignore"):
            return low + (high - low) * np.nan_to_num(near / (near - far), nan=0.5)

    def _sums(self, rng: np.random.Generator, count: int) -> np.ndarray:
        size, directions = self.problem.size, rng.standard_normal((self.problem.size, count))
        directions /= np.linalg.norm(directions, axis=0)
        margins = np.array([self._at(directions, radius) for radius in self.radii])
        failed = 1.0 * ~(margins > 0)
        cells, rays = np.nonzero(entering := np.diff(failed, axis=0))
        roots = self._roots(directions[:, rays], cells, margins[cells, rays], margins[cells + 1, rays])
        masses = failed[0] + np.bincount(rays, entering[cells, rays] * _tail(size, roots), count)

        reach = self.radii[-1] + _CHECKED_PAST
        r = reach * (1 - rng.random(count))
        believed = failed[0] + np.bincount(rays, entering[cells, rays] * (roots <= r[rays]), count)
        density = np.exp((size - 1) * np.log(r) - r * r / 2 - (size / 2 - 1) * math.log(2) - special.gammaln(size / 2))
        checked = self._at(directions, r)
        terms = (masses + (~(checked > 0) - believed) * density * reach) / self.unit
        lost = (density * reach)[np.isnan(checked)] / self.unit
        evaluations = count * (len(self.radii) + 1) + _BISECTIONS * len(rays)
        powers = terms.sum(), terms @ terms, terms**2 @ np.abs(terms)
        return np.array([count, evaluations, np.isnan(margins).sum() + len(lost), *powers, lost.sum(), lost @ lost])

    def block(self, entropy: np.random.SeedSequence, size: int) -> np.ndarray:
        rng, chunk = generator(entropy), chunk_length(self.problem)
        return np.sum([self._sums(rng, min(chunk, size - start)) for start in range(0, size, chunk)], axis=0)

    def estimate(self, sums: np.ndarray, risk: float) -> Estimate:
        n, evaluations, undefined, first, second, third, lost, lost_squares = sums.tolist()
        if first <= 0:  # no term is more than 1
            return Estimate(0.0, math.inf, "directional", int(evaluations), binomial(0, n, risk))
        pf, details = min(1.0, self.unit * first / n), Table[float]()
        scatter = Scatter(max(second * n / first**2 - 1, 0.0), max(self.heaviest, self.unit * third / second) / pf)
        if undefined:
            details = undefined_details(self.unit * lost / n, self.unit * weighted_count(lost, lost_squares, risk) / n)
        interval, cov = scatter.interval(pf, n, risk), scatter.cov(n, risk)
        return Estimate(
            pf, index_of(pf), "directional", int(evaluations), interval, cov, (), int(undefined), details=details
        )


def directional_sampling(problem: EventMargin, hints: Hints, run: Run) -> Estimate:
    """The design points only say how far out to read, and how heavy a ray may be."""
    unit = min(1.0, float(hints.masses.sum())) or _UNKNOWN
    first, last = np.sqrt(special.chdtri(problem.size, [1 - _INSIDE, max(_OUTSIDE * unit, 1e-300)]))
    radii = np.linspace(first, last, 2 + int((last - first) / _SPACING))
    heaviest = float(_tail(problem.size, np.linalg.norm(hints.points, axis=1)).max(initial=0.0))
    rays, most = _Rays(problem, radii, unit, heaviest), len(radii) + 1 + 2 * _BISECTIONS
    blocks = run.fixed(run.budget // most).blocks(*((10, 100) if problem.costly else (1024, 2 * chunk_length(problem))))
    summarize = functools.partial(rays.estimate, risk=run.risk)
    return accumulate(problem.name, rays.block, blocks, summarize, run, local=not problem.thread_safe)
