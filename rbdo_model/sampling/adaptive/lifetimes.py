"""One importance sample for all the spans of a life. Each sampled life counts toward the period that it first fails in.

The union of all the periods is explored and fitted as any event is. To its proposal come further components for the
spans that must be known closely. A part of a span that those miss is still a part of the union, so its samples weigh at
most what the union's heaviest do, and every interval allows for that.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from rbdo_model.language.lifetimes import Span
from rbdo_model.language.values import Values
from rbdo_model.progress import progress
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.adaptive.control import Control
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.adaptive.fitting import WORST_COVERED
from rbdo_model.sampling.adaptive.importance import Terms
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.intervals import RISK, Scatter, binomial
from rbdo_model.sampling.margin import JointMargin
from rbdo_model.sampling.monte_carlo import chunk_length
from rbdo_model.sampling.nearby import nearby_size
from rbdo_model.sampling.run import Run, generator, in_order
from rbdo_model.sampling.sampler import Forecast, Sampler

PILOT = 20_000
_SCOUTED, _MOST_PILOT = 25, 5 * PILOT  # a later pilot is this fraction of the sample to come, up to that size
_WHOLE = 0.4  # of the proposal stays that of the union
_JUST_PAST = 1.001  # a design point: so little that no earlier period's surface lies between
_THINNEST = 50.0  # a span's mass may be this many times less than its likeliest mode's, and gets as many more samples


def _first_failures(margins: JointMargin, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples that fail, the first period in which each does, and whether it is undefined there."""
    found = margins.each(u)
    failed = ~(found > 0)
    samples = np.flatnonzero(failed.any(axis=0))
    periods = failed[:, samples].argmax(axis=0)
    return samples, periods, np.isnan(found[periods, samples])


def _block(
    designs: Sequence[JointMargin], proposal: Mixture, unit: float, entropy: np.random.SeedSequence, size: int
) -> np.ndarray:
    """Sums of the powers 0 to 3 of the weights over `unit`: by design, defined or not, power, and period."""
    rng, chunk, count = generator(entropy), chunk_length(designs[0]), designs[0].count
    sums = np.zeros((len(designs), 4, 2 * count))
    for start in range(0, size, chunk):
        u = proposal.draw(rng, min(chunk, size - start))
        found = [_first_failures(margins, u) for margins in designs]
        counted, weights = functools.reduce(np.union1d, (samples for samples, _, _ in found)), np.zeros(u.shape[1])
        weights[counted] = proposal.weights(u[:, counted]) / unit
        for own, (samples, periods, undefined) in zip(sums, found):
            own += [np.bincount(periods + count * undefined, weights[samples] ** k, 2 * count) for k in range(4)]
    return sums.reshape(len(designs), 4, 2, count).swapaxes(1, 2)


def _sums_of(span: Span, sums: np.ndarray, size: int) -> np.ndarray:
    """As `Terms` has them. A life that is undefined before the span ends may have failed in it."""
    lost = sums[1, :, : span.stop].sum(axis=1)
    failed = sums[0, :, span.start : span.stop].sum(axis=1) + lost
    return np.array([size, failed[0], lost[0], *failed[1:], *lost[1:3]])


class LifeSample:
    """It draws once for each stream and size, whichever span asks first. `whole` is the sampler of the union."""

    def __init__(self, spans: Sequence[Span], margins: JointMargin, hints: Hints, whole: Sampler, run: Run) -> None:
        assert whole.proposal
        self._margins, self._hints, self._whole, self._run = margins, hints, whole.proposal, run
        self._periods = spans[0].life.periods[: margins.count]
        self._unit, self._last = whole.forecast.pf, dict[Run, np.ndarray]()
        self._nearby: tuple[Sequence[Values], np.ndarray] | None = None
        self._period_of = np.full(len(hints.points), -1)  # of each design point: the first that fails there
        if len(hints.points):
            points, periods, _ = _first_failures(margins, _JUST_PAST * hints.points.T)
            self._period_of[points] = periods
        self.parts = {span: LifePart(self, span, whole.spent + PILOT, whole.explored) for span in spans}
        self._pilot(self._focused(dict.fromkeys(spans, 1.0), {}), run.branch(0), PILOT)

    def focus(self, covs: Mapping[Sampler, float]) -> int:
        """Move the samples to the spans that want these c.o.v. Returns the evaluations that it took."""
        wanted = {span: covs[part] for span, part in self.parts.items() if part in covs}
        masses = {span: part.forecast.pf for span, part in self.parts.items()}
        coming = max(part.size(cov, RISK) for part, cov in covs.items())
        size = int(np.clip(min(coming, self._run.budget) / _SCOUTED, PILOT, _MOST_PILOT))
        self._pilot(self._focused(wanted, masses), self._run.branch(1), size)
        return size

    def _focused(self, covs: Mapping[Span, float], masses: Mapping[Span, float]) -> Mixture:
        """A span needs samples in proportion to 1/c.o.v.², and more if few near its points fail first in it."""
        hints, shares = self._hints, np.zeros(len(self._period_of))
        for span, cov in covs.items():
            own = hints.masses * ((span.start <= self._period_of) & (self._period_of < span.stop))
            if own.any():
                thinness = float(np.clip(own.max() / (masses.get(span) or math.inf), 1.0, _THINNEST))
                shares += own / own.sum() * thinness / cov**2
        if not shares.any():
            return self._whole
        regions = Mixture.around(hints.points[shares > 0], shares[shares > 0]).thinned()
        return Mixture.blend((_WHOLE, self._whole), (1 - _WHOLE, regions)).merged()

    def _pilot(self, proposal: Mixture, run: Run, size: int) -> None:
        u = proposal.draw(run.rng(), min(PILOT, chunk_length(self._margins)))
        weights = proposal.weights(u[:, _first_failures(self._margins, u)[0]])
        heavy = np.quantile(weights, 1 - WORST_COVERED, weights=weights, method="inverted_cdf") if weights.any() else 1
        self.terms = Terms(proposal, Control(u.T[:0], 0.0), self._unit, float(heavy))
        self._last, self._nearby = {}, None
        for part in self.parts.values():
            part.sample(run.fixed(size))

    def _drawn(self, designs: Sequence[JointMargin], run: Run) -> np.ndarray:
        length, total, done = min(chunk_length(self._margins), max(1024, run.budget // 8)), np.zeros(1), 0
        task = functools.partial(_block, designs, self.terms.proposal, self._unit)
        with progress(f"sampling {self._margins.count} periods") as show:
            for sums in in_order(task, run.blocks(length, 2 * length), run, not self._margins.thread_safe):
                total, done = total + sums, done + length
                show(min(1.0, done / run.budget))
        return total

    def sums(self, run: Run) -> np.ndarray:
        if run not in self._last:
            self._last = {run: self._drawn([self._margins], run)[0]}
        return self._last[run]

    def nearby(self, designs: Sequence[Values], run: Run) -> tuple[np.ndarray, int, int]:
        """The sums at each design from one sample, its size, and the evaluations if it was drawn only now."""
        size = nearby_size(self._margins, len(designs), run)
        if not size or (self._nearby and self._nearby[0] is designs):
            return self._nearby[1] if self._nearby else np.empty(0), size, 0
        margins = [JointMargin(self._periods, values) for values in designs]
        self._nearby = designs, self._drawn(margins, self._run.branch(2).fixed(size))
        return self._nearby[1], size, size * len(designs)


class LifePart(Sampler):
    """One span's part in the sample, whose size is always the run's whole budget."""

    shared: LifeSample

    def __init__(self, shared: LifeSample, span: Span, spent: int, explored: bool) -> None:
        self.shared, self._span, self.spent, self.explored = shared, span, spent, explored

    def size(self, cov: float, risk: float) -> float:
        return super().size(cov, risk) if self.forecast.pf else PILOT

    def sample(self, run: Run) -> Estimate:
        terms, sums = self.shared.terms, _sums_of(self._span, self.shared.sums(run), run.budget)
        estimate = terms.estimate(sums, run.risk)
        if estimate.pf > 0:
            self.forecast = terms.forecast(sums)
            return estimate
        self.forecast = Forecast(0.0, 0.0, Scatter(0.0))
        return dataclasses.replace(estimate, interval=(0.0, terms.heavy * binomial(0, run.budget, run.risk)[1]))

    def nearby(self, designs: Sequence[Values], run: Run) -> tuple[np.ndarray, int] | None:
        """The span's probability at each design, and the evaluations. None if the sample cannot tell them apart."""
        sums, size, evaluations = self.shared.nearby(designs, run)
        found = np.array([self.shared.terms.forecast(_sums_of(self._span, own, size)).pf for own in sums])
        return (found, evaluations) if size and found.all() else None
