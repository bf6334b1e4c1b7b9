"""Crude Monte Carlo, in constant memory."""

from __future__ import annotations

import functools
import math

import numpy as np

from rbdo_model.reliability.estimate import Estimate, Table, index_of, undefined_details
from rbdo_model.sampling import intervals
from rbdo_model.sampling.margin import MOST_ENTRIES, EventMargin
from rbdo_model.sampling.run import Run, accumulate, generator
from rbdo_model.sampling.sampler import Forecast, Sampler


def chunk_length(problem: EventMargin) -> int:
    """Samples to evaluate at once: few enough to stay in the cache."""
    return max(64, min(16_384, MOST_ENTRIES // max(problem.size, problem.width)))


def _count(problem: EventMargin, entropy: np.random.SeedSequence, size: int) -> np.ndarray:
    rng, chunk, safe, undefined = generator(entropy), chunk_length(problem), 0, 0
    for start in range(0, size, chunk):
        margin = problem.margin(problem.draw(rng, min(chunk, size - start)))
        safe += int(np.count_nonzero(margin > 0))
        undefined += int(np.count_nonzero(np.isnan(margin)))
    return np.array([size, size - safe, undefined], dtype=float)


def binomial_estimate(counts: np.ndarray, method: str = "monte_carlo", risk: float = intervals.RISK) -> Estimate:
    """From (samples, failures, undefined)."""
    n, failed, undefined = map(int, counts)
    cov = math.sqrt(max(n - failed, 1) / (n * failed)) if failed else None
    details = undefined_details(undefined / n, intervals.binomial(undefined, n, risk)[1]) if undefined else Table()
    interval = intervals.binomial(failed, n, risk)
    return Estimate(failed / n, index_of(failed / n), method, n, interval, cov, undefined=undefined, details=details)


def monte_carlo(problem: EventMargin, run: Run) -> Estimate:
    blocks = run.blocks(100, 1000) if problem.costly else run.blocks(16_384, 16 * chunk_length(problem))
    task, summarize = functools.partial(_count, problem), functools.partial(binomial_estimate, risk=run.risk)
    return accumulate(problem.name, task, blocks, summarize, run, local=not problem.thread_safe)


class Crude(Sampler):
    """It assumes nothing about the shape of the event."""

    def __init__(self, problem: EventMargin, guess: float, cov: float, spent: int) -> None:
        self._problem, self.spent = problem, spent
        self._expect(guess, cov)

    def _expect(self, pf: float, cov: float) -> None:
        smaller = max(min(pf, 1 - pf), 1e-3 * (pf > 0.5), 1e-300)  # a sure failure needs no close estimate
        self.forecast = Forecast(pf, cov, intervals.Scatter((1 - smaller) / smaller, 1 / smaller))

    def sample(self, run: Run) -> Estimate:
        estimate = monte_carlo(self._problem, run)
        if estimate.cov and estimate.cov < self.forecast.cov:
            self._expect(estimate.pf, estimate.cov)
        return estimate
