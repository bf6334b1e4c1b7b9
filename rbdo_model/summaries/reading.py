"""A summary from fresh samples, with its interval.

A sample is 32 independent batches, each a Latin hypercube in every component of the proposal. That removes what each
variable does alone, and the scatter between the batches gives the error of the rest.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.language.summaries import Loss, Summary
from rbdo_model.language.values import Values
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.intervals import Scatter, normal_quantile
from rbdo_model.sampling.margin import MOST_ENTRIES
from rbdo_model.sampling.run import Run, generator, in_order
from rbdo_model.summaries.functionals import Fit, Functional, Ranked, functional_of
from rbdo_model.summaries.nodes import product_rule
from rbdo_model.summaries.outcomes import Outcomes, require_finite
from rbdo_model.summaries.proposals import nominal, proposal_for

BATCHES = 32
MAX_SAMPLES = 4_000_000  # their values are kept, for the quantiles
_PILOT, _LEAST, _LEAST_WORK = 8192, 65_536, 2e6  # samples; with solves, the least is fewer, down to the pilot's size
_ERRORS_IN_TOLERANCE = 4.5  # so that a design which uses its limit up nearly always passes
_LEAST_IN_TAIL = 30  # samples, for an interval: fewer may all fall short of the quantile
_MOST_UNDEFINED = 1e-5  # of the probability that the summary rests on


@dataclass(frozen=True)
class Reading:
    """The true value lies from `low` to `high`, but for the risk at each end. `allowance` is in the same units."""

    value: float
    low: float
    high: float
    allowance: float
    evaluations: int = 0
    method: str = "sampled"
    undefined: float = 0.0  # the probability of the outcomes that were NaN, and are left out
    starved: bool = False  # whether the budget was less than it wanted


@dataclass(frozen=True)
class Sample:
    fit: Fit
    scatter: Scatter  # of the fit's terms
    size: int
    undefined: float
    bias: float = 0.0  # that real calls show in a surrogate's terms
    threshold: float = math.nan  # where its tail begins
    blind: bool = False  # whether it has seen too little of a tail to bound it

    def reach(self, risk: float) -> float:
        """The variance is from few batches, hence Student's quantile."""
        widening = (special.stdtrit(BATCHES - 1, risk) / normal_quantile(risk)) ** 2
        return Scatter(widening * self.scatter.variance, self.scatter.large).reach(self.size, risk)

    def reading(self, risk: float, tail: float | None, reach: float | None = None) -> Reading:
        reach = self.reach(risk) if reach is None else reach
        low, high = sorted(self.fit.at(self.bias + way * reach) for way in (-1, 1))
        if self.blind or not self.undefined <= _MOST_UNDEFINED * (tail or 1.0):
            low, high = -math.inf, math.inf
        return Reading(self.fit.at(self.bias), low, high, self.fit.allowance, self.size, undefined=self.undefined)


def _batch(sources: Sequence[Outcomes], proposal: Mixture, size: int, entropy: np.random.SeedSequence) -> np.ndarray:
    """The weights, and then the values of each source."""
    rng, pieces = generator(entropy), 1 + size * sources[0].size // MOST_ENTRIES
    blocks = (proposal.draw_evenly(rng, int(n)) for n in np.diff(np.linspace(0, size, pieces + 1).astype(int)))
    return np.hstack([np.array([proposal.weights(u), *(source(u) for source in sources)]) for u in blocks])


def _batches(sources: Sequence[Outcomes], proposal: Mixture, size: float, run: Run) -> np.ndarray:
    """By kind, batch and sample. The weights are divided by the size of the whole."""
    task = functools.partial(_batch, sources, proposal, max(1, int(size) // BATCHES))
    local = not all(source.problem.thread_safe for source in sources)
    found = np.stack(list(in_order(task, [(run.entropy(k),) for k in range(BATCHES)], run, local)), axis=1)
    found[0] /= found[0].size
    return found


def _scatter(terms: np.ndarray, jump: float) -> Scatter:
    """From weighted terms by batch. A large one is of the size Σ|t|³/Σt², or at least a `jump` that none has shown."""
    unit = np.abs(terms).max() or 1.0
    sizes = np.abs(terms / unit).ravel()
    large = max(jump, unit * float(sizes**2 @ sizes / (sizes @ sizes or 1.0)))
    return Scatter(float(terms.sum(axis=1).var(ddof=1)) * BATCHES * terms.size, large * terms.size)


def _with_unseen_share(fit: Fit) -> Fit:
    """For a quantile of a surrogate. The share δ of the tail that it lacks may lie anywhere, which leaves it 1 - δ."""
    return dataclasses.replace(fit, at=lambda error: fit.at(error / (1 - error) if 0 < error < 1 else error))


class Reader:
    """Ready to sample one functional of a loss at one design. `spent` counts the evaluations of its pilot."""

    def __init__(
        self, loss: Loss, functional: Functional, order: int, values: Values, run: Run, proposal: Mixture | None = None
    ) -> None:
        self.functional, self.outcomes = functional, Outcomes(loss.expression, values)
        self.rule, self.spent = product_rule(loss, exact=True), 0
        self.proposal = nominal(self.outcomes.size)
        if self.rule is None:
            self.proposal = proposal or proposal_for(loss, self.outcomes, functional, order, run.branch(0))
        self.pilot = self.sample(min(_PILOT, run.budget / 5), run.branch(1))
        self.spent = self.pilot.size

    def _fitted(self, found: np.ndarray, weights: np.ndarray) -> tuple[Fit, np.ndarray, float]:
        defined = np.isfinite(found)
        if not defined.any():
            return Fit(lambda error: math.nan, np.zeros_like, 0.0, 0.0), 0 * weights, 1.0
        fit = self.functional.fit(found[defined], weights[defined])
        return (
            fit,
            np.where(defined, weights * fit.terms(np.where(defined, found, 0.0)), 0.0),
            float(weights[~defined].sum()),
        )

    def sample(self, size: float, run: Run) -> Sample:
        if self.rule:
            fit, _, undefined = self._fitted(self.outcomes(self.rule[0]), self.rule[1])
            return Sample(fit, Scatter(0.0), len(self.rule[1]), undefined)
        weights, found = _batches([self.outcomes], self.proposal, min(size, MAX_SAMPLES), run)
        fit, terms, undefined = self._fitted(found, weights)
        scatter, tail = _scatter(terms, fit.jump * float(np.quantile(weights, 0.01))), self.functional.tail
        kept = np.nan_to_num(found, nan=-np.inf).ravel()
        threshold = Ranked(kept, weights.ravel()).quantile(tail) if tail else -math.inf
        blind = np.count_nonzero(kept >= threshold) < _LEAST_IN_TAIL
        return Sample(fit, scatter, found.size, undefined, threshold=threshold, blind=bool(blind))

    def size(self, error: float) -> float:
        """For this standard error of the terms."""
        least = (
            0
            if self.outcomes.problem.costly
            else max(_PILOT, min(_LEAST, _LEAST_WORK / (1 + self.outcomes.problem.width)))
        )
        return max(least, self.pilot.scatter.size(error, 0.01)) if error else max(least, BATCHES)

    def read(self, run: Run, error: float | None = None) -> tuple[Sample, Reading]:
        """Within the run's budget. By default its `error` is well inside the allowance. Zero asks for all of it."""
        usual = self.pilot.fit.tolerance / _ERRORS_IN_TOLERANCE
        wanted = math.inf if error == 0 or self.pilot.blind else self.size(error or usual)
        size = min(wanted, run.budget - self.spent, MAX_SAMPLES)
        sample = self.sample(size, run.branch(2))
        reading = sample.reading(run.risk, self.functional.tail)
        if self.rule:
            return sample, dataclasses.replace(reading, method="exact")
        return sample, dataclasses.replace(reading, starved=size < wanted, evaluations=sample.size + self.spent)

    def checked(self, surrogate: Sample, real: Outcomes, proposal: Mixture, calls: float, run: Run) -> Reading:
        """With the mean difference of the real terms from the surrogate's, which is unbiased however wrong that is."""
        if self.rule:
            fit, _, undefined = self._fitted(real(self.rule[0]), self.rule[1])
            return Sample(fit, Scatter(0.0), len(self.rule[1]), undefined).reading(run.risk, self.functional.tail)
        fit, (weights, predicted, found) = surrogate.fit, _batches([self.outcomes, real], proposal, calls, run)
        defined = np.isfinite(found)
        filled = np.asarray(np.where(defined, found, predicted))
        terms = weights * np.nan_to_num(fit.terms(filled) - fit.terms(predicted))
        inside = weights[fit.terms(predicted) > 0]
        scatter = _scatter(terms, fit.jump * float(np.quantile(inside, 0.9)) if len(inside) else 0.0)
        sample = Sample(fit, scatter, found.size, float(weights[~defined].sum()), float(terms.sum()))
        reach = sample.reach(run.risk) + surrogate.reach(run.risk)
        if fit.jump:
            sample = dataclasses.replace(sample, fit=_with_unseen_share(fit), blind=sample.bias + reach >= 1)
        return sample.reading(run.risk, self.functional.tail, reach)

    def values_at(self, designs: Sequence[Values], run: Run) -> tuple[np.ndarray, int]:
        """At nearby designs, from one sample, so that their differences are far more exact. And the evaluations."""
        sources = [Outcomes(self.outcomes.expression, values) for values in designs]
        if self.rule:
            weights, found = self.rule[1], [source(self.rule[0]) for source in sources]
        else:
            weights, *found = _batches(sources, self.proposal, self.size(0.0), run)
        return np.array([self._fitted(own, weights)[0].value for own in found]), weights.size * len(designs)


def reader_of(summary: Summary, values: Values, run: Run, proposal: Mixture | None = None) -> Reader:
    require_finite(summary, values)
    return Reader(summary.loss, functional_of(summary), summary.order, values, run, proposal)
