"""The default estimator: explore for failure regions, fit a proposal to them, then sample it afresh.

The proposal is a normal mixture with a component for each region. It is fitted by the cross-entropy method (Rubinstein
1997): each pilot batch gives weighted failures, and expectation-maximization on those moves the mixture toward the
density of the failures themselves, at which the variance would be zero. However well that goes, the estimate is
unbiased, since the sample behind it is fresh and defensive components bound every weight (Hesterberg 1995).
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from rbdo_model.language.kinks import MAX_UNION
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.adaptive.control import Control
from rbdo_model.sampling.adaptive.exploration import (
    BEYOND,
    SCAN_SAMPLES,
    Explorer,
    Hints,
    scan_width,
    search_cost,
    shared_scan,
)
from rbdo_model.sampling.adaptive.importance import Importance, Terms, piloted
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.intervals import Scatter, binomial, unseen_in_scan
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.monte_carlo import Crude, monte_carlo
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.sampler import Forecast, Sampler
from rbdo_model.sampling.subset import Scheme, descend

LEAST_BATCH, _BATCH, _BATCH_PER_VARIABLE = 30, 2000, 60  # the size of a pilot
_BATCH_ENTRIES = 2_400_000  # past 200 variables it shrinks again, or it would cost as much as the sample itself
_BATCH_SHARE = 1 / 12  # of the budget, at most
_PILOTS = 4
_SIMULATOR_LEVEL = 100  # samples in each level of subset simulation: ten chains
_CRUDE_FAILURES = 10  # expected in the budget, from which crude sampling says something without any exploration

NEGLIGIBLE = 1e-6  # of the likeliest region's probability
_FLOOR, _SIMULATOR_FLOOR = 1e-2, 1e-4  # of the probability that matters; few chains give a looser bound, so go deeper
_LEAST_THAT_MATTERS = 1e-28  # where no probability was named
_UNCOVERED = 30  # a failure whose weight is this many times the whole probability needs a component of its own
_MOST_PATCHES = 24
WORST_COVERED = 0.02  # of the probability: as much as the allowance
_FARTHEST = 12.0  # no wide component aims past this radius

# The proposal's parts. A region narrower than the normal density would have weights with a heavy tail on its own.
_REGIONS, _BACKING, _NOMINAL, _WIDE = 0.9, 0.4, 0.05, 0.05
_EVEN = 0.1  # of the regions' share is split evenly, so that a misjudged one is still sampled

# Variances of one sample, over the square of the probability. A plane at β = 3 has 3.4 without the control.
_WORTH_REFITTING, GOOD_ENOUGH = 1.0, 12.0
_COMMON = 0.3  # a probability from which crude sampling is as good


class Unseen(Sampler):
    """No probe failed. `bound(risk)` bounds the probability, and where that is not enough, crude sampling does."""

    def __init__(
        self, problem: EventMargin, bound: Callable[[float], float] | None, matters: float, spent: int
    ) -> None:
        self._problem, self._bound, self._matters, self.spent = problem, bound or (lambda risk: 1.0), matters, spent
        self.forecast = Forecast(0.0, 0.0, Scatter(0.0))

    def size(self, cov: float, risk: float) -> float:
        """Nothing, or enough crude samples to bound the probability by half of what matters."""
        return 0.0 if self._bound(risk) < self._matters else -2 * math.log(risk) / self._matters

    def sample(self, run: Run) -> Estimate:
        if self.size(run.cov, run.risk) and binomial(0, run.budget, run.risk)[1] < self._bound(run.risk):
            return monte_carlo(self._problem, run)
        return Estimate(0.0, math.inf, "subset", 0, (0.0, self._bound(run.risk)))


def wide_densities(size: int, radius: float) -> Mixture:
    """Round densities that often reach the radius. In many dimensions they are narrower, or none would count."""
    radius = min(radius, _FARTHEST)
    widths = np.array([1 + radius / 8, 1 + radius / 3]) ** min(1.0, 4 / math.sqrt(size))
    return Mixture(np.zeros((2, size)), widths, np.full(2, 0.5))


def defended(regions: Mixture) -> Mixture:
    """The proposal for these regions, with the further components that bound every weight."""
    regions = dataclasses.replace(regions, shares=(1 - _EVEN) * regions.shares + _EVEN / len(regions))
    narrow, size = regions.widths < 1, regions.centres.shape[1]
    backing = Mixture(regions.centres[narrow], np.ones(narrow.sum()), regions.shares[narrow])
    wide = wide_densities(size, float(np.linalg.norm(regions.centres[regions.shares.argmax()])))
    nominal = Mixture.around(np.zeros((1, size)))
    return Mixture.blend((_REGIONS, regions), (_BACKING, backing), (_NOMINAL, nominal), (_WIDE, wide))


def least_budget(variables: int) -> int:
    """The evaluations that it takes to explore, to follow up what is found, and to draw a pilot and a sample."""
    return SCAN_SAMPLES + search_cost(variables) + 3 * LEAST_BATCH


class _Fitting:
    """The regions so far, and what they have cost."""

    def __init__(self, problem: EventMargin, hints: Hints, run: Run, matters: float | None) -> None:
        self.problem, self.hints, self.run, self.matters = problem, hints, run, matters
        self.rng, self.spent = run.rng(0), hints.evaluations
        self.bound: Callable[[float], float] | None = None  # by risk, from probes that saw no failure
        self.explored = False
        self._witnesses = np.empty((problem.size, 0)), np.empty(0)  # failures, and how likely each is
        wanted = max(_BATCH, min(_BATCH_PER_VARIABLE * problem.size, _BATCH_ENTRIES // max(problem.size, 1)))
        self.batch = max(LEAST_BATCH, min(wanted, int(_BATCH_SHARE * self.left)))
        self._start_from_hints()

    @property
    def left(self) -> int:
        return self.run.budget - self.spent

    def _start_from_hints(self) -> None:
        masses = self.hints.masses
        # In single precision, so that the order of mirror images does not hang on rounding.
        rarity = -np.log(masses + 1e-308).astype(np.float32)
        ranked = np.argsort(rarity, kind="stable")[:MAX_UNION]
        ranked = ranked[masses[ranked] > NEGLIGIBLE * masses.max(initial=0.0)]
        self.regions = Mixture.around(self.hints.points[ranked], masses[ranked]).thinned()
        self.planes = self.regions.centres[self.regions.centres.any(axis=1)]
        if len(self.planes) > 1 and not self.problem.costly:  # a mode of a system may begin where the system does not
            self.planes = self.planes[~(self._margin(BEYOND * self.planes.T) > 0)]

    def _margin(self, u: np.ndarray) -> np.ndarray:
        self.spent += u.shape[1]
        return self.problem.margin(u)

    def _descend(self, budget: float) -> tuple[np.ndarray, float]:
        """The failures that subset simulation reaches, and their probability."""
        costly = self.problem.costly
        if not costly:
            self.problem.balance(self.rng.standard_normal((self.problem.size, 256)))
        scheme = Scheme(per_level=_SIMULATOR_LEVEL if costly else max(_SIMULATOR_LEVEL, self.batch // 2))
        floor = (self.matters or _LEAST_THAT_MATTERS) * (_SIMULATOR_FLOOR if costly else _FLOOR)
        if budget < scheme.per_level:
            return np.empty((self.problem.size, 0)), 0.0
        level = descend(self.problem, scheme, self.rng, floor=floor, budget=budget)
        self.spent, self.bound = self.spent + level.evaluations, level.upper_bound if (level.margin > 0).all() else None
        return level.u[:, level.margin < 0], level.mass * float(np.mean(level.margin < 0))

    def explore(self, scans: Run) -> None:
        """Add the regions that the probes find. A simulator is spared the descent, if the searches could follow it."""
        problem, hints = self.problem, self.hints
        followed, seen = np.empty((problem.size, 0)), 0.0
        if not (problem.costly and (len(self.regions) or hints.smooth)):
            followed, seen = self._descend((self.left - least_budget(problem.size)) * (0.8 if problem.costly else 0.4))
        least = (self.matters or _LEAST_THAT_MATTERS) * _FLOOR
        mass = max(seen or float(hints.masses.sum()), least)
        matters = self.matters or mass
        probes = shared_scan(problem, matters, scans)
        scanned = probes[:, ~(self._margin(probes) > 0)]
        if not problem.costly:  # a formula can afford many more, nearer in, where islands lie
            u = wide_densities(problem.size, -special.ndtri(min(mass, 0.1))).draw(
                self.rng, min(2 * self.batch, self.left // 3)
            )
            nearer = np.hstack([followed, u[:, ~(self._margin(u) > 0)]])
        else:
            nearer = followed
            if hints.smooth and not scanned.size and hints.masses.sum() <= least:
                self.bound = functools.partial(unseen_in_scan, scan_width(matters), SCAN_SAMPLES)
        explorer = Explorer(problem, hints, self.left - 2 * LEAST_BATCH if problem.costly else self.left / 3)
        explorer.explore(probes, np.hstack([nearer, scanned]), scan_width(matters), self.rng)
        self.spent += explorer.spent
        self._start_from_hints()
        self._patch(nearer, followed, max(seen or float(hints.masses.sum()), least))
        if not explorer.complete and not problem.costly:  # the patches were put on the first ones
            followed, _ = self._descend(self.left / 3)
        self.explored = explorer.complete or (not problem.costly and followed.size > 0)
        likelihoods = Mixture.around(np.zeros((1, problem.size)), width=scan_width(matters)).weights(scanned)
        self._witnesses = (followed, np.ones(followed.shape[1])) if followed.size else (scanned, likelihoods)

    def heavy_weight(self, proposal: Mixture) -> float:
        """The weight that the proposal gives to the worst covered of the probes' failures.

        Those were not drawn from the proposal, so they show a part of the event that its own samples would miss.
        """
        failures, likelihoods = self._witnesses
        if not likelihoods.sum() > 0:
            return 0.0
        ratios = proposal.weights(failures)
        return float(np.quantile(ratios, 1 - WORST_COVERED, weights=likelihoods, method="inverted_cdf"))

    def _patch(self, failures: np.ndarray, followed: np.ndarray, mass: float) -> None:
        """Put a component on each failure that the regions still leave uncovered, the likeliest first."""
        failures, cover = failures[:, np.argsort((failures**2).sum(axis=0))], self.regions
        patches: list[np.ndarray] = []
        while failures.size and len(patches) < _MOST_PATCHES:
            failures = failures[:, cover.weights(failures) > _UNCOVERED * mass] if len(cover) else failures
            if failures.size:
                patches.append(failures[:, 0])
                cover, failures = Mixture.around(failures[:, :1].T), failures[:, 1:]
        parts = [self.regions, Mixture.around(np.array(patches))] if patches else []
        if followed.size and patches:
            # In many dimensions one sample is a poor centre, and only their average shows the way.
            parts.append(Mixture.around(followed.mean(axis=1)[None]).fitted(followed, np.ones(followed.shape[1])))
        if parts:
            self.regions = Mixture.blend(*((1.0, part) for part in parts))

    def pilot(self, size: int) -> tuple[Forecast, Control]:
        """One step of the cross-entropy method. The forecast is that of the proposal before the step."""
        proposal = defended(self.regions)
        u = proposal.draw(self.rng, size)
        margin, weights = self._margin(u), proposal.weights(u)
        if not (found := piloted(proposal, Control(self.planes), u, margin, weights)):
            return Forecast(0.0, math.inf, Scatter(math.inf)), Control(self.planes[:0], 0.0)
        (terms, forecast), failed = found, ~(margin > 0)
        if forecast.scatter.variance > _WORTH_REFITTING and size > LEAST_BATCH:
            fitted = self.regions.fitted(u[:, failed], weights[failed]).fitted(u[:, failed], weights[failed])
            kept = np.argsort(-fitted.shares, kind="stable")[: np.count_nonzero(fitted.shares > 10 * NEGLIGIBLE)]
            if len(kept):
                self.regions = Mixture.blend((1.0, Mixture(*(array[kept] for array in vars(fitted).values()))))
        return forecast, terms.control

    def unfitted(self) -> Sampler:
        """With too small a budget to explore: crude sampling if it can see failures, or else the design points."""
        mass = min(float(self.hints.masses.sum()), 0.5)
        if not len(self.regions) or mass * self.left >= _CRUDE_FAILURES:
            return Crude(self.problem, mass or self.matters or 0.5, 1.0, self.spent)
        terms = Terms(defended(self.regions), Control(self.planes[:1], 1.0), mass)
        return Importance(self.problem, terms, Forecast(mass, 1.0, Scatter(_WORTH_REFITTING)), self.spent, False)


def fit_sampler(
    problem: EventMargin,
    hints: Hints,
    run: Run,
    *,
    matters: float | None = None,
    scans: Run | None = None,
    explore: bool = True,
) -> Sampler:
    """`matters` is the probability that the answer will be compared with, if any. `scans` seeds a simulator's scan.

    Without `explore`, it explores only if the design points cover the event badly.
    """
    fitting = _Fitting(problem, hints, run, matters)
    if fitting.left < least_budget(problem.size):
        return fitting.unfitted()
    slack = problem.costly and hints.masses.sum() < _FLOOR * (matters or 0.0)  # then a rough estimate will do
    forecast, control, pending = Forecast(0.0, math.inf, Scatter(math.inf)), Control(fitting.planes[:0], 0.0), True
    for attempt in range(_PILOTS):
        if pending and (explore or attempt or not len(fitting.regions)) and fitting.left >= least_budget(problem.size):
            fitting.explore(scans or run.branch(2))
            pending = False
        size = LEAST_BATCH if slack else max(LEAST_BATCH, min(fitting.batch, fitting.left // 3))
        if not len(fitting.regions) or (attempt and 3 * size > fitting.left):
            break
        forecast, control = fitting.pilot(size)
        slack = slack and forecast.pf < _FLOOR * (matters or 0.0)
        if forecast.scatter.variance < GOOD_ENOUGH or (slack and forecast.pf > 0):
            break
    if forecast.pf == 0:
        return Unseen(problem, fitting.bound if fitting.explored else None, matters or 1.0, fitting.spent)
    proposal = defended(fitting.regions)
    heavy = fitting.heavy_weight(proposal)
    variance = max(forecast.scatter.variance, WORST_COVERED * heavy / forecast.pf)
    if forecast.pf > _COMMON or (1 - forecast.pf) / forecast.pf < 2 * variance:
        crude = Crude(problem, forecast.pf, forecast.cov, fitting.spent)
        crude.proposal = Mixture.around(np.zeros((1, problem.size)))
        return crude
    large = max(forecast.scatter.large, heavy / forecast.pf)
    forecast = dataclasses.replace(forecast, scatter=Scatter(variance, large))
    return Importance(problem, Terms(proposal, control, forecast.pf, heavy), forecast, fitting.spent, fitting.explored)
