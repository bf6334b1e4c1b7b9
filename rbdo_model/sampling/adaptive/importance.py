"""Importance sampling from a fixed proposal q, with the design points' half-spaces as a control variate.

    pf = E_q[w (1_F - c)] + E[c],    w = φ/q

holds for any c with a known mean. The nearer c is to the event's indicator, the fewer samples count at all.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rbdo_model.reliability.estimate import Estimate, Table, index_of, undefined_details
from rbdo_model.sampling.adaptive.control import Control
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.intervals import RISK, Scatter, weighted_count
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.monte_carlo import chunk_length
from rbdo_model.sampling.run import Run, accumulate, generator
from rbdo_model.sampling.sampler import Forecast, Sampler


@dataclass(frozen=True)
class Terms:
    """The terms w (1_F - c), over `unit`: the rough size of the answer, which keeps their powers clear of underflow."""

    proposal: Mixture
    control: Control
    unit: float
    heavy: float = 0.0  # a weight that a part of the event is known to have, whether or not a sample shows it
    cost: int = 1  # evaluations for each term
    method: ClassVar[str] = "importance"

    def sums(self, u: np.ndarray, margin: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Without the `weights` of all the samples, it computes only those that count."""

        def weights_of(chosen: np.ndarray) -> np.ndarray:
            return self.proposal.weights(u[:, chosen]) if weights is None else weights[chosen]

        failed, undefined = ~(margin > 0), np.isnan(margin)
        surprise = failed - self.control(u)
        counted = surprise.nonzero()[0]
        terms = surprise[counted] * weights_of(counted) / self.unit
        lost = weights_of(undefined) / self.unit if undefined.any() else terms[:0]
        return self.totals(margin, terms, lost)

    @staticmethod
    def totals(margin: np.ndarray, terms: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Of the terms that are not zero, and the weights of the undefined samples."""
        squares = terms * terms
        counts = len(margin), np.count_nonzero(~(margin > 0)), len(lost)
        return np.array([*counts, terms.sum(), squares.sum(), squares @ np.abs(terms), lost.sum(), lost @ lost])

    def sums_at(self, problem: EventMargin, u: np.ndarray) -> np.ndarray:
        return self.sums(u, problem.margin(u))

    def block(self, problem: EventMargin, entropy: np.random.SeedSequence, size: int) -> np.ndarray:
        rng, chunk = generator(entropy), chunk_length(problem)
        draws = (self.proposal.draw(rng, min(chunk, size - start)) for start in range(0, size, chunk))
        return np.sum([self.sums_at(problem, u) for u in draws], axis=0)

    @functools.cached_property
    def _sliver(self) -> float:
        """The term of a sample between the event and the control. They are nearest, and weigh most, at the points."""
        points = self.control.points
        return float(self.proposal.weights(points.T).max()) * max(1.0, self.control.gain) if len(points) else 0.0

    def forecast(self, sums: np.ndarray, risk: float = RISK) -> Forecast:
        """A large term is the sliver, a known heavy one, or the size Σ|t|³/Σt² of those that make the variance."""
        n, failures, _, first, second, third, *_ = sums.tolist()
        pf = min(1.0, self.unit * first / n + self.control.mean)
        if not failures or pf <= 0:
            return Forecast(0.0, math.inf, Scatter(math.inf))
        variance = max(second / n - (first / n) ** 2, 0.0) * (self.unit / pf) ** 2
        large = max(self._sliver, self.heavy, self.unit * third / second if second else 0.0) / pf
        scatter = Scatter(variance * self.cost, large * self.cost)  # for each evaluation
        return Forecast(pf, scatter.cov(n * self.cost, risk), scatter)

    def estimate(self, sums: np.ndarray, risk: float) -> Estimate:
        n, _, undefined, *_, lost, lost_squares = sums.tolist()
        found, evaluations = self.forecast(sums, risk), int(n) * self.cost
        if found.pf == 0:
            return Estimate(0.0, math.inf, self.method, evaluations, (0.0, 1.0))
        details: Table[float] = Table()
        if undefined:
            details = undefined_details(self.unit * lost / n, self.unit * weighted_count(lost, lost_squares, risk) / n)
        interval = found.scatter.interval(found.pf, evaluations, risk)
        beta = index_of(found.pf)
        return Estimate(
            found.pf, beta, self.method, evaluations, interval, found.cov, (), int(undefined), details=details
        )


def piloted(
    proposal: Mixture, control: Control, u: np.ndarray, margin: np.ndarray, weights: np.ndarray
) -> tuple[Terms, Forecast] | None:
    """The terms that a pilot sample of the proposal suggests, and their forecast. None if no sample of it failed."""
    failing = weights * ~(margin > 0)
    pf = float(np.mean(failing))
    if pf <= 0:
        return None
    terms = Terms(proposal, control.fitted(u, failing / pf, weights / pf), pf)
    forecast = terms.forecast(terms.sums(u, margin, weights))
    if forecast.pf == 0:  # the control overshot
        terms = Terms(proposal, control.none(), pf)
        forecast = terms.forecast(terms.sums(u, margin, weights))
    return terms, forecast


class Importance(Sampler):
    def __init__(self, problem: EventMargin, terms: Terms, forecast: Forecast, spent: int, explored: bool) -> None:
        self._problem, self.terms, self.proposal = problem, terms, terms.proposal
        self.forecast, self.spent, self.explored = forecast, spent, explored

    def sample(self, run: Run) -> Estimate:
        problem, totals = self._problem, []

        def summarize(sums: np.ndarray) -> Estimate:
            totals.append(sums)
            return self.terms.estimate(sums, run.risk)

        chunk = chunk_length(problem)
        sizes = (100, 1000) if problem.costly else (4096 if run.cov else 2 * chunk, 8 * chunk)
        task = functools.partial(self.terms.block, problem)
        blocks = run.fixed(run.budget // self.terms.cost).blocks(*(size // self.terms.cost for size in sizes))
        estimate = accumulate(problem.name, task, blocks, summarize, run, local=not problem.thread_safe)
        if estimate.pf > 0:
            self.forecast = self.terms.forecast(totals[-1])
        return estimate
