"""Where an event happens, apart from the design points that are known.

Two kinds of probe look for failures, and neither trusts a gradient. Subset simulation follows the margin downhill. A
scan of wide normal samples lands where the margin does not lead. From each failure that no known design point explains,
a search runs back toward the origin, and finds either a new design point or an old one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rbdo_model.sampling.adaptive.control import Bend
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run

# The scan is so wide that a half-space with 0.5% of the probability that matters begins 2.25 of its standard deviations
# out. That holds 1.2% of the scan in any dimension, and 400 samples all miss it less than once in a hundred times.
SCAN_SAMPLES, _SMALLEST_SHARE, _SCAN_REACH = 400, 0.005, 2.25
_WIDTH_STEP = 0.125  # events with about the same target get the same width, and so the same simulator calls
_WIDEST = 5.0

_MOST_REGIONS = 512
_MOST_HIDDEN = 0.3  # of a scan, inside known half-spaces
_CANDIDATES = 8  # drawn for each probe of a repeated scan
_EXPLAINED = 1.4  # a sample this near a half-space, in log weight, weighs at most four times as much as its own do
_FRUITLESS_SEARCHES = 3  # in a row: what is left is the curvature of the regions that are known
_STEPS, _DIFFERENCE, _ARRIVED = 5, 0.05, 0.1  # of a search: the last two in standard deviations
_BISECTIONS = 6
BEYOND = 1.05  # of a design point: surely inside its region, however the search rounded


@dataclass
class Hints:
    """Points of standard space where failure is expected, and the first-order probability of each."""

    points: np.ndarray
    masses: np.ndarray
    smooth: bool = False  # whether the searches behind them could follow a slope
    evaluations: int = 0
    warnings: list[str] = field(default_factory=list)
    discovered: list[np.ndarray] = field(default_factory=list)  # failing points that exploration added
    bends: list[Bend] = field(default_factory=list)  # at each point, where they were asked for


def scan_width(probability: float) -> float:
    index = -special.ndtri(max(_SMALLEST_SHARE * probability, 1e-300))
    return float(np.clip(_WIDTH_STEP * math.ceil(index / _SCAN_REACH / _WIDTH_STEP), 1.0, _WIDEST))


def shared_scan(problem: EventMargin, probability: float, run: Run) -> np.ndarray:
    """The scan of a simulator. Each variable has its own stream, so the events of one run ask for the same calls."""
    return scan_width(probability) * np.array([run.rng(k).standard_normal(SCAN_SAMPLES) for k in problem.positions])


def search_cost(variables: int) -> int:
    """The most evaluations that one search takes."""
    return _STEPS * (variables + 1) + _BISECTIONS + 1


def most_regions(problem: EventMargin) -> int:
    """Separate regions come with variables, as the members of a structure do. Far more are a continuum.

    A formula's pilots can cover that. A simulator's are too small, so it goes on for as long as its budget lasts.
    """
    return _MOST_REGIONS if problem.costly else min(max(64, 3 * problem.size), _MOST_REGIONS)


def _depths(points: np.ndarray, u: np.ndarray) -> np.ndarray:
    """How far each column is inside the half-space of some point, as the fall of its log weight."""
    return (points @ u - (points**2).sum(axis=1)[:, None]).max(axis=0, initial=-np.inf)


def unexplained(points: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The columns that are not in or near the half-space of any of the design points."""
    return u[:, _depths(points, u) < -_EXPLAINED]


class Explorer:
    """Adds to the hints the design points behind some failures. `complete` is whether each of them was followed up."""

    def __init__(self, problem: EventMargin, hints: Hints, budget: float) -> None:
        self._problem, self._hints, self._budget = problem, hints, budget
        self.spent, self.complete = 0, True
        self._known = hints.points[:0]

    def explore(self, probes: np.ndarray, failures: np.ndarray, width: float, rng: np.random.Generator) -> None:
        """Follow up the failures among a scan's `probes`, and any others.

        A probe inside a known half-space shows nothing new. So where those hide much of the scan, or it has found
        regions of which there may be more, it is repeated outside them until it finds none.
        """
        hints = self._hints
        if not failures.size or not hints.points.any(axis=1).all():  # where the origin fails, no point is nearer
            return
        # A design point of one part of an intersection is none of the whole, and explains nothing.
        genuine = ~(self._margin(BEYOND * hints.points.T) > 0) if len(hints.points) else np.empty(0, dtype=bool)
        self._known = hints.points[genuine]
        found = self._follow(failures)
        again = found > 1 or float(np.mean(_depths(self._known, probes) >= -_EXPLAINED)) > _MOST_HIDDEN
        while again and self.complete:
            u = width * rng.standard_normal((self._problem.size, _CANDIDATES * SCAN_SAMPLES))
            u = unexplained(self._known, u)[:, :SCAN_SAMPLES]
            self.complete = self.spent + u.shape[1] <= self._budget
            again = self.complete and u.size > 0 and self._follow(u[:, ~(self._margin(u) > 0)]) > 0
        if hints.discovered:
            ceiling = np.append(hints.masses[: len(genuine)][genuine], hints.masses[len(genuine) :]).max()
            hints.masses = np.minimum(hints.masses, ceiling)

    def _follow(self, failures: np.ndarray) -> int:
        """Returns how many regions were new."""
        hints, size, before, fruitless = self._hints, self._problem.size, len(self._known), 0
        failures = unexplained(self._known, failures)
        while failures.size and fruitless < _FRUITLESS_SEARCHES:
            if self.spent + search_cost(size) > self._budget or len(hints.discovered) >= most_regions(self._problem):
                self.complete = False
                break
            # The failure that is least like the known ones comes first, and with none known, the likeliest.
            depths = _depths(self._known, failures) if len(self._known) else (failures**2).sum(axis=0)
            start, failures = failures[:, depths.argmin()], np.delete(failures, depths.argmin(), axis=1)
            point = self._design_point(start)
            point = self._crossing(start, failures) if point is None else point
            if not point.any() or self._is_known(point):
                fruitless += 1
                continue
            fruitless, self._known = 0, np.vstack([self._known, point])
            hints.points = np.vstack([hints.points, point])
            hints.masses = np.append(hints.masses, special.ndtr(-np.linalg.norm(point)))
            hints.discovered.append(point)
            failures = unexplained(point[None], failures)
        return len(self._known) - before

    def _is_known(self, point: np.ndarray) -> bool:
        return bool(_depths(self._known, point[:, None])[0] >= -_EXPLAINED)

    def _margin(self, u: np.ndarray) -> np.ndarray:
        self.spent += u.shape[1]
        return self._problem.margin(u)

    def _design_point(self, start: np.ndarray) -> np.ndarray | None:
        """Step to the nearest point of each tangent plane (Hasofer and Lind 1974), with discrete outcomes held.

        At a jump or a corner that does not settle.
        """
        free, u = ~self._problem.discrete, start
        offsets = np.hstack([np.zeros((len(u), 1)), _DIFFERENCE * np.eye(len(u))[:, free]])
        for _ in range(_STEPS):
            found = self._margin(u[:, None] + offsets)
            with np.errstate(all="ignore"):
                slope, before, u = (found[1:] - found[0]) / _DIFFERENCE, u, u.copy()
                u[free] = slope * (slope @ u[free] - found[0]) / (slope @ slope)
            if not np.linalg.norm(u) <= np.linalg.norm(start):
                break
            if np.linalg.norm(u - before) < _ARRIVED or self._is_known(u):
                return u
        return None

    def _crossing(self, start: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Where failure begins on the way to `start`, or better to the mean of the failures on its side."""
        together = np.column_stack([start, others[:, start @ others > 0]])
        centre = together.mean(axis=1)
        start = start if self._margin(centre[:, None])[0] > 0 else centre
        inside, outside = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._margin(middle * start[:, None])[0] > 0 else (inside, middle)
        return outside * start
