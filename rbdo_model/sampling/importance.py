"""Importance sampling from a fixed proposal, with the design points' half-spaces as a control variate."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.reliability.estimate import Estimate, Table, index_of
from rbdo_model.sampling.mixture import Mixture
from rbdo_model.sampling.monte_carlo import chunk_length
from rbdo_model.sampling.problem import Problem
from rbdo_model.sampling.run import Run, accumulate, generator


@dataclass(frozen=True)
class Control:
    """`gain` times the number of half-spaces that hold a sample. Its mean is known, whatever the true event is."""

    points: np.ndarray  # the point of each half-space that is nearest the origin
    gain: float

    def __call__(self, u: np.ndarray) -> np.ndarray:
        inside = np.einsum("ki,in->kn", self.points, u) >= (self.points**2).sum(axis=1)[:, None]
        return self.gain * inside.sum(axis=0)

    @property
    def mean(self) -> float:
        return self.gain * float(special.ndtr(-np.linalg.norm(self.points, axis=1)).sum())


def _sums(
    problem: Problem, proposal: Mixture, control: Control, unit: float, entropy: np.random.SeedSequence, size: int
) -> np.ndarray:
    rng, chunk, total = generator(entropy), chunk_length(problem), np.zeros(7)
    for start in range(0, size, chunk):
        u = proposal.draw(rng, min(chunk, size - start))
        margin = problem.margin(u)
        failed = ~(margin > 0)
        surprise = failed - control(u)
        counted = surprise.nonzero()[0]
        terms = surprise[counted] * proposal.weights(u[:, counted]) / unit
        undefined = np.isnan(margin)
        lost = proposal.weights(u[:, undefined]).sum() if undefined.any() else 0.0
        squares = terms * terms
        moments = terms.sum(), squares.sum(), (squares * squares).sum()
        total += np.array([len(margin), np.count_nonzero(failed), *moments, np.count_nonzero(undefined), lost])
    return total


def _summarize(control: Control, unit: float, spent: int, sums: np.ndarray) -> Estimate:
    n, failures, first, second, fourth, undefined, lost = sums.tolist()
    pf = min(1.0, float(unit * first / n + control.mean))
    if not failures or pf <= 0:
        return Estimate(0.0, math.inf, "importance", int(n) + spent, (0.0, 1.0))
    # The last term stands for a sliver between the event and the control that no sample has hit yet.
    cov = math.sqrt(max(second / n - (first / n) ** 2, 0.0) / n * (unit / pf) ** 2 + (2 / failures) ** 2)
    reach = float(special.stdtrit(max(4.0, second**2 / fourth if fourth else n), 0.975)) * cov
    interval = (pf * math.exp(-min(reach, 700)), min(1.0, pf * math.exp(min(reach, 700))))
    details = Table({"undefined_probability": lost / n} if undefined else {})
    return Estimate(pf, index_of(pf), "importance", int(n) + spent, interval, cov, (), int(undefined), details=details)


def importance_sampling(
    problem: Problem, proposal: Mixture, control: Control, guess: float, run: Run, spent: int = 0
) -> Estimate:
    """`guess` is the rough size of the answer, which keeps sums of squares clear of underflow."""
    unit = max(guess, 1e-300)
    sizes = (100, 1000) if problem.costly else (4096, 8 * chunk_length(problem))
    task = functools.partial(_sums, problem, proposal, control, unit)
    summarize = functools.partial(_summarize, control, unit, spent)
    return accumulate(problem.name, task, run.after(spent).blocks(*sizes), summarize, run, local=problem.costly)
