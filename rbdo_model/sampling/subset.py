"""Subset simulation (Au and Beck 2001): a rare event as a product of frequent conditional ones."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from rbdo_model.reliability.estimate import Estimate, Table, index_of
from rbdo_model.sampling import intervals
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run, accumulate, generator

SAMPLERS = ("conditional", "metropolis")


@dataclass(frozen=True)
class Scheme:
    """The size of each level, the share of it that seeds the next, and the Markov chain between them."""

    per_level: int = 2000
    share: float = 0.1
    sampler: str = "conditional"


@dataclass
class Level:
    """Samples given that the margin is below some threshold, which has the probability `mass`."""

    u: np.ndarray
    margin: np.ndarray
    ancestors: np.ndarray  # the sample of the first level that each descends from
    mass: float
    evaluations: int
    trials: int  # its independent samples, or its chains
    log_variance: float = 0.0  # of log(mass), at most

    def upper_bound(self, risk: float) -> float:
        """Of the event's probability, if no sample here fails."""
        return intervals.unseen_in_level(self.mass, self.log_variance, self.trials, risk)


def _margin(problem: EventMargin, u: np.ndarray) -> np.ndarray:
    """NaN is ranked as the deepest failure."""
    margin = problem.margin(u)
    return np.where(np.isnan(margin), -np.inf, margin)


def _next_level(
    problem: EventMargin, level: Level, threshold: float, scheme: Scheme, spread: float, rng: np.random.Generator
) -> tuple[Level, float]:
    """Grow a chain from each sample below the threshold. Returns the level and the tuned step size."""
    below = (level.margin <= threshold).nonzero()[0]
    chains = min(len(below), max(1, round(scheme.per_level * scheme.share)))
    seeds = rng.permutation(below)[:chains]
    u, margin = level.u[:, seeds], level.margin[seeds]
    width = level.u[:, below].std(axis=1, keepdims=True) if len(below) > 9 else 1.0
    points, margins = [u], [margin]
    for step in range(1, max(2, scheme.per_level // chains)):
        if scheme.sampler == "metropolis":  # uniform proposals, accepted coordinate by coordinate (Meng et al. 2015)
            trial = u + np.maximum(width, 0.1) * rng.uniform(-1, 1, u.shape)
            trial = np.where(rng.random(u.shape) < np.exp((u**2 - trial**2) / 2), trial, u)
        else:  # a move that keeps the normal density, tuned toward 44% acceptance (Papaioannou et al. 2015)
            trial = math.sqrt(1 - spread**2) * u + spread * rng.standard_normal(u.shape)
        found = _margin(problem, trial)
        accepted = found <= threshold
        u, margin = np.where(accepted, trial, u), np.where(accepted, found, margin)
        spread = min(1.0, spread * math.exp((np.count_nonzero(accepted) / chains - 0.44) / math.sqrt(step)))
        points.append(u)
        margins.append(margin)
    kept, cost = len(below) / len(level.margin), level.evaluations + chains * (len(points) - 1)
    samples = np.hstack(points), np.hstack(margins), np.tile(level.ancestors[seeds], len(points))
    log_variance = level.log_variance + (1 - kept) / (kept * level.trials)
    return Level(*samples, level.mass * kept, cost, chains, log_variance), spread


def descend(
    problem: EventMargin,
    scheme: Scheme,
    rng: np.random.Generator,
    *,
    floor: float,
    budget: float = math.inf,
    goal: float = 0.0,
) -> Level:
    """Go down until the margin `goal` is common, the mass nears `floor`, or no sample is lower than the rest."""
    u = rng.standard_normal((problem.size, scheme.per_level))
    level = Level(u, _margin(problem, u), np.arange(scheme.per_level), 1.0, scheme.per_level, scheme.per_level)
    spread, stalls = 0.6, 0
    while level.mass * scheme.share > floor and level.evaluations + scheme.per_level <= budget and stalls < 3:
        rank = min(max(1, round(scheme.share * len(level.margin))), len(level.margin) - 1)
        pivot = np.partition(level.margin, rank)[rank]
        if pivot < goal:
            break
        # On a plateau many samples share the pivot: go under it, at whatever share is observed.
        threshold = np.nextafter(pivot, -np.inf) if level.margin.min() < pivot else pivot
        stalls = stalls + 1 if level.margin.max() <= threshold else 0
        level, spread = _next_level(problem, level, threshold, scheme, spread, rng)
    return level


def _one_run(problem: EventMargin, scheme: Scheme, budget: int, entropy: np.random.SeedSequence) -> np.ndarray:
    return _sums(descend(problem, scheme, generator(entropy), floor=1e-60, budget=budget), 0.0)


def level_estimate(level: Level, scheme: Scheme, threshold: float) -> Estimate:
    """The probability of a margin under the threshold, which must not lie above the level's own."""
    return _summarize(scheme, _sums(level, threshold))


def _sums(level: Level, threshold: float) -> np.ndarray:
    failed, each = level.margin < threshold, level.mass / len(level.margin)
    families = np.bincount(level.ancestors[failed]) * each
    undefined = np.count_nonzero(level.margin == -np.inf)
    powers = [(families**k).sum() for k in (1, 2, 4)]
    sums = [1, level.evaluations, *powers, level.upper_bound(intervals.RISK)]
    return np.array([*sums, undefined, undefined * each])


def _summarize(scheme: Scheme, sums: np.ndarray) -> Estimate:
    """The descendants of different first-level samples are nearly independent (Chan and Lai 2013).

    Their spread gives a c.o.v. that allows for correlation both along chains and between levels.
    """
    runs, evaluations, total, squares, fourths, bound, undefined, undefined_mass = sums.tolist()
    if total == 0:
        return Estimate(0.0, math.inf, "subset", int(evaluations), (0.0, bound / runs))
    pf, roots = min(1.0, total / runs), runs * scheme.per_level
    cov = math.sqrt(max(squares / total**2 - 1 / roots, 1 / roots**2))
    interval = intervals.student(pf, cov, max(1.0, squares**2 / fourths if fourths else 1.0), intervals.RISK)
    details = Table({"undefined_probability": undefined_mass / runs} if undefined else {})
    beta = index_of(pf)
    return Estimate(pf, beta, "subset", int(evaluations), interval, cov, undefined=int(undefined), details=details)


def subset_simulation(problem: EventMargin, scheme: Scheme, run: Run) -> Estimate:
    """Independent runs, pooled until the c.o.v. is reached or another run would pass the budget."""
    if not problem.costly:
        problem.balance(run.rng(0).standard_normal((problem.size, 256)))
    summarize = functools.partial(_summarize, scheme)
    first = _one_run(problem, scheme, run.budget, run.entropy(1))
    repeats = int((run.budget - first[1]) // (first[1] + scheme.per_level))
    if first[2] == 0:
        repeats = min(repeats, 4)
    if run.satisfied(summarize(first)) or repeats < 1:
        return summarize(first)
    task = functools.partial(_one_run, problem, scheme, int(first[1]) + scheme.per_level)
    seeds = ((run.entropy(k),) for k in range(2, 2 + repeats))
    return accumulate(problem.name, task, seeds, lambda s: summarize(s + first), run, local=not problem.thread_safe)
