"""Crude Monte Carlo, in constant memory."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import special

from rbdo_model.reliability.estimate import Estimate, Table, index_of
from rbdo_model.sampling.problem import Problem
from rbdo_model.sampling.run import Run, accumulate, generator


def chunk_length(problem: Problem) -> int:
    """Samples to evaluate at once: few enough to stay in the cache."""
    return max(64, min(16_384, 2_000_000 // problem.size))


def _count(problem: Problem, entropy: np.random.SeedSequence, size: int) -> np.ndarray:
    rng, chunk, safe, undefined = generator(entropy), chunk_length(problem), 0, 0
    for start in range(0, size, chunk):
        margin = problem.margin(problem.draw(rng, min(chunk, size - start)))
        safe += int(np.count_nonzero(margin > 0))
        undefined += int(np.count_nonzero(np.isnan(margin)))
    return np.array([size, size - safe, undefined], dtype=float)


def binomial_estimate(counts: np.ndarray, method: str = "monte_carlo") -> Estimate:
    """From (samples, failures, undefined), with the exact interval of Clopper and Pearson (1934)."""
    n, failed, undefined = map(int, counts)
    low = special.betaincinv(failed, n - failed + 1, 0.025) if failed else 0.0
    high = special.betaincinv(failed + 1, n - failed, 0.975) if failed < n else 1.0
    cov = math.sqrt(max(n - failed, 1) / (n * failed)) if failed else None
    details = Table({"undefined_probability": undefined / n} if undefined else {})
    interval = (float(low), float(high))
    return Estimate(failed / n, index_of(failed / n), method, n, interval, cov, undefined=undefined, details=details)


def monte_carlo(problem: Problem, run: Run) -> Estimate:
    blocks = run.blocks(100, 1000) if problem.costly else run.blocks(16_384, 16 * chunk_length(problem))
    task = functools.partial(_count, problem)
    return accumulate(problem.name, task, blocks, binomial_estimate, run, local=problem.costly)
