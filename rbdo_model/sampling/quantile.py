"""The margin that an event's limit state falls under with a given probability, and the samples that do."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.monte_carlo import binomial_estimate, chunk_length
from rbdo_model.sampling.subset import Scheme, descend, level_estimate

_ZOOMS, _PROBES = 3, 13
POINT_EVALUATIONS = _ZOOMS * _PROBES  # what a simulated design point costs, at most


@dataclass(frozen=True)
class Tail:
    quantile: float
    samples: np.ndarray  # by column, from the quantile downward
    cov: float  # of the probability at the quantile
    estimate: Estimate  # of the event itself, valid if the quantile is not far under zero


def subset_tail(problem: EventMargin, probability: float, scheme: Scheme, rng: np.random.Generator) -> Tail:
    level = descend(problem, scheme, rng, floor=1.5 * probability, goal=-math.inf)
    count = min(len(level.margin), max(1, round(probability / level.mass * len(level.margin))))
    lowest = np.argsort(level.margin)[:count][::-1]
    quantile = float(level.margin[lowest[0]])
    cov = level_estimate(level, scheme, np.nextafter(quantile, np.inf)).cov or 1.0
    return Tail(quantile, level.u[:, lowest], cov, level_estimate(level, scheme, 0.0))


def crude_tail(problem: EventMargin, probability: float, samples: int, rng: np.random.Generator) -> Tail:
    count, counts = max(1, round(probability * samples)), np.array([samples, 0, 0])
    u, margin = np.empty((problem.size, 0)), np.empty(0)
    for start in range(0, samples, chunk_length(problem)):
        block = rng.standard_normal((problem.size, min(chunk_length(problem), samples - start)))
        found = problem.margin(block)
        counts[1:] += np.count_nonzero(~(found > 0)), np.count_nonzero(np.isnan(found))
        u, margin = np.hstack([u, block]), np.concatenate([margin, np.where(np.isnan(found), -np.inf, found)])
        kept = np.argpartition(margin, min(count, len(margin)) - 1)[:count]
        u, margin = u[:, kept], margin[kept]
    return Tail(float(margin.max()), u[:, np.argsort(-margin)], count**-0.5, binomial_estimate(counts))


def simulated_design_point(problem: EventMargin, tail: Tail) -> np.ndarray:
    """A point at the quantile in the tail's mean direction, which is far steadier than any one sample."""
    anchor = tail.samples[:, (tail.samples**2).sum(axis=0).argmin()]
    centre = tail.samples[:, anchor @ tail.samples >= 0].mean(axis=1)
    low, high = 0.0, 1.5
    for _ in range(_ZOOMS):
        fractions = np.linspace(low, high, _PROBES)
        margins = problem.margin(centre[:, None] * fractions)
        k = int((margins <= tail.quantile).argmax())
        if k == 0:
            return tail.samples[:, 0]
        low, high = fractions[k - 1 : k + 1]
    return centre * high
