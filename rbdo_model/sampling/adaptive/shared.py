"""One importance sample for all the limits that read one structure, so that each solve serves them all.

The proposal has a component at every design point. Limits on a structure fail under much the same loads, so each also
gains from its neighbours' samples, and one that is far from binding needs only a small share of its own. Every limit
keeps its own interval, and its own control variate: the paraboloid that fits it at its design point.

That suits a limit whose design points explain it. One for which the probes or the pilot show anything more is left
out, and gets the full treatment of `fit_sampler`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.language.events import AtLeast, Event
from rbdo_model.language.values import Values
from rbdo_model.progress import progress
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.adaptive.control import Bend, Control
from rbdo_model.sampling.adaptive.exploration import SCAN_SAMPLES, Explorer, Hints, scan_width, unexplained
from rbdo_model.sampling.adaptive.fitting import GOOD_ENOUGH, NEGLIGIBLE, defended, wide_densities
from rbdo_model.sampling.adaptive.hints import Embedding
from rbdo_model.sampling.adaptive.importance import Terms, piloted
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.margin import EventMargin, JointMargin
from rbdo_model.sampling.monte_carlo import chunk_length
from rbdo_model.sampling.run import Run, generator, in_order
from rbdo_model.sampling.sampler import Forecast, Sampler

_LEAST_PILOT, _PILOT_PER_LIMIT = 4000, 100  # a tenth of the proposal is split evenly, so each limit gets ten samples
_NEARER_PROBES = 4000
_FITTING_SHARE = 0.25  # of the budget, at most
_CONTROLLED = 0.02  # of the probability that matters
_BENT = 0.15  # β ‖κ‖ at which a limit needs twice the samples of a plane
_NEAR = 0.1  # in log probability: nearer to its target than this, a limit counts as binding


@dataclass(frozen=True)
class Candidate:
    """An event, its design points in its own space, and the probability that its estimate will be compared with."""

    event: Event
    hints: Hints
    matters: float

    @functools.cached_property
    def pf(self) -> float:
        """To second order, unless it is too small to matter."""
        first = float(self.hints.masses.sum())
        kept = np.flatnonzero(self.hints.masses > NEGLIGIBLE * self.matters)
        return Control(self.hints.points[kept], 1.0, [self.hints.bends[j] for j in kept]).mean if len(kept) else first

    @property
    def negligible(self) -> bool:
        return self.pf < NEGLIGIBLE * self.matters

    @property
    def near(self) -> bool:
        return self.pf > _CONTROLLED * self.matters

    @property
    def share(self) -> float:
        """Of the proposal, in proportion to the samples that it needs.

        Those fall with the square of its room in log probability. They rise with its curvature, as the sliver does
        that the control misses.
        """
        j = int(self.hints.masses.argmax())
        bent = float(np.linalg.norm(self.hints.points[j]) * np.linalg.norm(self.hints.bends[j].curvatures))
        return (1 + (bent / _BENT) ** 2) / (_NEAR + max(0.0, math.log(self.matters / max(self.pf, 1e-300)))) ** 2


def _block(margins: JointMargin, terms: Mapping[int, Terms], entropy: np.random.SeedSequence, size: int) -> np.ndarray:
    rng, chunk, total = generator(entropy), chunk_length(margins), 0.0
    proposal = next(iter(terms.values())).proposal
    for start in range(0, size, chunk):
        u = proposal.draw(rng, min(chunk, size - start))
        found, weights = margins.each(u), proposal.weights(u)
        total = total + np.array([own.sums(u, found[k], weights) for k, own in terms.items()])
    return np.asarray(total)


class SharedSample:
    """It draws once for each stream and size, whichever of its limits asks first."""

    def __init__(self, margins: JointMargin, terms: Mapping[int, Terms]) -> None:
        self._margins, self.terms = margins, terms
        self._last: tuple[Run | None, dict[int, np.ndarray]] = None, {}

    def sums(self, run: Run) -> dict[int, np.ndarray]:
        if run != self._last[0]:
            length, total = min(chunk_length(self._margins), max(1024, run.budget // 8)), np.zeros(1)
            task = functools.partial(_block, self._margins, self.terms)
            with progress(f"sampling {len(self.terms)} limits") as show:
                for sums in in_order(task, run.blocks(length, 2 * length), run, not self._margins.thread_safe):
                    total = total + sums
                    show(total[0, 0] / run.budget)
            self._last = run, dict(zip(self.terms, total))
        return self._last[1]


class Sharing(Sampler):
    """One limit's part in a shared sample, whose size is always the run's whole budget."""

    shared: SharedSample

    def __init__(self, shared: SharedSample, number: int, forecast: Forecast, spent: int) -> None:
        self.shared, self._number, self.forecast, self.spent = shared, number, forecast, spent

    def sample(self, run: Run) -> Estimate:
        terms, sums = self.shared.terms[self._number], self.shared.sums(run)[self._number]
        estimate = terms.estimate(sums, run.risk)
        self.forecast = terms.forecast(sums) if estimate.pf > 0 else self.forecast
        return estimate


class _Fitting:
    def __init__(self, candidates: Sequence[Candidate], values: Values, run: Run) -> None:
        self._candidates, self._values, self._run, self._rng = candidates, values, run, run.rng(0)
        self.margins, self.spent = JointMargin([c.event for c in candidates], values), 0
        common = Embedding(AtLeast(1, [c.event for c in candidates]), values)
        self._axes = [common.of_part(c.event) for c in candidates]
        self._regions, self._controls = zip(*map(self._regions_of, range(len(candidates))))

    def _regions_of(self, k: int) -> tuple[Mixture, Control]:
        """In the common space. A limit that needs no close estimate needs no control."""
        candidate, hints = self._candidates[k], self._candidates[k].hints
        kept = np.flatnonzero(hints.masses >= NEGLIGIBLE * hints.masses.max())
        spread = self._axes[k]
        centres = hints.points[kept] @ spread
        control = Control(centres, 1.0, [Bend(hints.bends[j].curvatures, hints.bends[j].axes @ spread) for j in kept])
        return Mixture.around(centres, hints.masses[kept]), control if candidate.near else control.none()

    def _each(self, u: np.ndarray) -> np.ndarray:
        self.spent += u.shape[1]
        parts = ((part,) for part in np.array_split(u, 1 + u.shape[1] // 2000, axis=1))
        return np.hstack(list(in_order(self.margins.each, parts, self._run, not self.margins.thread_safe)))

    def explained(self) -> list[int]:
        """The candidates for which the probes lead to no new region."""
        matters, size = min(c.matters for c in self._candidates), self.margins.size
        width = scan_width(matters)
        nearer = wide_densities(size, -special.ndtri(min(matters, 0.1))).draw(self._rng, _NEARER_PROBES)
        probes = np.hstack([width * self._rng.standard_normal((size, SCAN_SAMPLES)), nearer])
        failed = ~(self._each(probes) > 0)
        return [k for k, own in enumerate(failed) if self._explains(k, self._axes[k] @ probes, own, width)]

    def _explains(self, k: int, probes: np.ndarray, failed: np.ndarray, width: float) -> bool:
        candidate = self._candidates[k]
        if not unexplained(candidate.hints.points, probes[:, failed]).size:
            return True
        hints = Hints(candidate.hints.points, candidate.hints.masses)
        explorer = Explorer(EventMargin(candidate.event, self._values), hints, self._run.budget * _FITTING_SHARE)
        explorer.explore(probes[:, :SCAN_SAMPLES], probes[:, failed], width, self._rng)
        found = hints.masses[len(candidate.hints.masses) :].sum()
        return explorer.complete and found < NEGLIGIBLE * candidate.matters

    def pilot(self, shares: Mapping[int, float], size: int) -> dict[int, tuple[Terms, Forecast]]:
        """Of the candidates that it suits."""
        proposal = defended(Mixture.blend(*((share, self._regions[k]) for k, share in shares.items())))
        u = proposal.draw(self._rng, size)
        margins, weights, total, suited = self._each(u), proposal.weights(u), sum(shares.values()), {}
        for k, share in shares.items():
            negligible = self._candidates[k].negligible
            found = piloted(proposal, self._controls[k], u, margins[k], weights)
            # Alone, it would have at least its share of the variance that it has here.
            if found and (negligible or found[1].scatter.variance * share / total < GOOD_ENOUGH):
                suited[k] = found
        return suited


def fit_shared(candidates: Sequence[Candidate], values: Values, run: Run) -> dict[Event, Sharing]:
    """A sampler for each candidate that can share. All of them must be asked with the same runs."""
    size = max(_LEAST_PILOT, _PILOT_PER_LIMIT * len(candidates))
    if SCAN_SAMPLES + _NEARER_PROBES + size > _FITTING_SHARE * run.budget:
        return {}
    fitting = _Fitting(candidates, values, run)
    shares = {k: candidates[k].share for k in fitting.explained()}
    suited = fitting.pilot(shares, size) if shares else {}
    shared = SharedSample(fitting.margins, {k: terms for k, (terms, _) in suited.items()})
    return {candidates[k].event: Sharing(shared, k, found, fitting.spent) for k, (_, found) in suited.items()}
