"""The default estimator: explore for failure regions, fit a proposal to them, then sample it afresh.

Design points suggest where to look, but nothing here trusts them. Subset simulation follows the margin downhill
without gradients, and wide normal samples land in regions that the margin does not lead to.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.importance import Control, importance_sampling
from rbdo_model.sampling.mixture import Mixture
from rbdo_model.sampling.monte_carlo import monte_carlo
from rbdo_model.sampling.problem import Problem
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.subset import Scheme, descend, upper_bound

_MOST_REGIONS = 24


@dataclass
class Hints:
    """Points of standard space where first-order analysis expects failure, and the probability it gives each."""

    points: np.ndarray
    masses: np.ndarray
    evaluations: int = 0
    warnings: list[str] = field(default_factory=list)
    discovered: list[np.ndarray] = field(default_factory=list)  # filled with failing points far from all of them


class _Search:
    """The proposal so far, and what it has cost."""

    def __init__(self, problem: Problem, hints: Hints, run: Run) -> None:
        self.problem, self.hints, self.run = problem, hints, run
        self.rng, self.spent, self.bound = run.rng(0), hints.evaluations, 1.0
        self.batch = max(20, min(max(2000, 60 * problem.size), (run.budget - self.spent) // 12))
        ranked = np.argsort(-hints.masses, kind="stable")[: 8 * _MOST_REGIONS]
        ranked = ranked[hints.masses[ranked] > 1e-6 * hints.masses.max(initial=0.0)]
        self.planes = hints.points[ranked]
        self.regions = Mixture.around(self.planes, hints.masses[ranked])
        self.nominal = Mixture.around(np.zeros((1, problem.size)))

    def sample(self, mixture: Mixture, count: int) -> tuple[np.ndarray, np.ndarray]:
        u = mixture.draw(self.rng, count)
        self.spent += count
        return u, ~(self.problem.margin(u) > 0)

    def wide(self, radius: float) -> Mixture:
        """Round densities that often reach the radius."""
        widths = np.array([1 + radius / 8, 1 + radius / 3]) ** min(1.0, 4 / math.sqrt(self.problem.size))
        return Mixture(np.zeros((2, self.problem.size)), widths, np.full(2, 0.5))

    def explore(self, floor: float) -> None:
        """Add a component for each failure region that the present ones leave uncovered."""
        if not self.problem.costly:
            self.problem.balance(self.rng.standard_normal((self.problem.size, 256)))
        scheme = Scheme(per_level=self.batch // 2)
        level = descend(self.problem, scheme, self.rng, floor=floor, budget=(self.run.budget - self.spent) / 3)
        self.spent += level.evaluations
        failing = level.u[:, level.margin < 0]
        self.bound = upper_bound(level)
        mass = max(level.mass * failing.shape[1] / len(level.margin) or self.hints.masses.sum(), floor)
        u, failed = self.sample(self.wide(min(12.0, -special.ndtri(min(mass, 0.1)))), 2 * self.batch)
        found = self._uncovered(np.hstack([failing, u[:, failed]]), mass)
        self.hints.discovered.extend(found)
        parts = [(1.0, self.regions), (1.0, Mixture.around(np.reshape(found, (-1, self.problem.size))))]
        if failing.size and (found or not len(self.regions)):
            # In many dimensions one sample is a poor centre, and only their average shows the way.
            average = Mixture.around(failing.mean(axis=1)[None]).fitted(failing, np.ones(failing.shape[1]))
            parts.append((1.0, average))
        if any(len(part) for _, part in parts):
            self.regions = Mixture.blend(*parts)

    def _uncovered(self, failing: np.ndarray, mass: float) -> list[np.ndarray]:
        """Failing points whose weight under the regions would be far above the whole probability."""
        failing = failing[:, np.argsort((failing**2).sum(axis=0))]
        cover = self.regions if len(self.regions) else self.nominal
        found: list[np.ndarray] = []
        while len(found) < _MOST_REGIONS:
            failing = failing[:, cover.weights(failing) > (30 if len(self.regions) or found else 0) * mass]
            if not failing.size:
                break
            found.append(failing[:, 0])
            cover, failing = Mixture.around(failing[:, :1].T), failing[:, 1:]
        return found

    def proposal(self) -> Mixture:
        """The regions, with defensive shares that bound every weight (Hesterberg 1995)."""
        regions = dataclasses.replace(self.regions, shares=0.9 * self.regions.shares + 0.1 / len(self.regions))
        narrow = regions.widths < 1  # on its own, such a component would have weights with a heavy tail
        backing = Mixture(regions.centres[narrow], np.ones(narrow.sum()), regions.shares[narrow])
        radius = min(float(np.linalg.norm(regions.centres[regions.shares.argmax()])), 12.0)
        return Mixture.blend((0.9, regions), (0.4, backing), (0.05, self.nominal), (0.05, self.wide(radius)))

    def pilot(self) -> tuple[float, float, float]:
        """Refit to one batch. Returns its probability, the variance of one sample over its square, and the gain."""
        proposal = self.proposal()
        u, failed = self.sample(proposal, self.batch)
        weights = proposal.weights(u)
        terms = weights * failed
        pf = float(terms.mean())
        if pf <= 0:
            return 0.0, math.inf, 0.0
        terms, control = terms / pf, weights * Control(self.planes, 1.0)(u) / pf
        spread = np.cov(terms, control) if control.max() < 1e100 else np.diag([terms.var(), 0.0])
        gain = spread[0, 1] / spread[1, 1] if spread[0, 1] > 0.5 * math.sqrt(spread[0, 0] * spread[1, 1]) else 0.0
        gain = 1.0 if abs(gain - 1) < 0.2 else gain  # then only samples between the two sets need a weight
        variance = float((terms - gain * control).var()) if gain else float(spread[0, 0])
        if variance > 1:
            fitted = self.regions.fitted(u[:, failed], weights[failed]).fitted(u[:, failed], weights[failed])
            kept = np.argsort(-fitted.shares, kind="stable")[: np.count_nonzero(fitted.shares > 1e-5)]
            if len(kept):
                self.regions = Mixture.blend((1.0, Mixture(*(array[kept] for array in vars(fitted).values()))))
        return pf, variance, gain


def adaptive_sampling(problem: Problem, hints: Hints, run: Run, *, explore: bool, floor: float = 1e-30) -> Estimate:
    """Without `explore`, it explores only if the design points cover the event badly. It looks down to `floor`."""
    search = _Search(problem, hints, run)
    if run.budget - search.spent < 400:  # too few to adapt on
        if not len(search.regions):
            return monte_carlo(problem, run.branch(1).after(search.spent))
        control = Control(search.planes[:1], float(search.planes[:1].any()))
        return importance_sampling(problem, search.proposal(), control, hints.masses.max(), run.branch(1), search.spent)
    explore = explore and not problem.costly
    if explore or not len(search.regions):
        search.explore(floor)
        explore = True
    pf, variance, gain = 0.0, math.inf, 0.0
    for attempt in range(4):
        if not len(search.regions) or (attempt and search.spent + 3 * search.batch > run.budget):
            break
        pf, variance, gain = search.pilot()
        if variance < 12:
            break
        if not explore:
            search.explore(floor)
            explore = True
    if pf == 0:
        return Estimate(0.0, math.inf, "subset", search.spent, (0.0, search.bound))
    if (1 - pf) / pf < 2 * variance or pf > 0.3:
        crude = monte_carlo(problem, run.branch(1).after(search.spent))
        return dataclasses.replace(crude, evaluations=crude.evaluations + search.spent)
    control = Control(search.planes if gain else search.planes[:0], gain)
    return importance_sampling(problem, search.proposal(), control, pf, run.branch(1), search.spent)
