"""The sampling of one event at one design, and what it shows of the event's index."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.assessment import Assessment
from rbdo_model.language.dependence import dependence, reachable, traits_of
from rbdo_model.language.events import Event
from rbdo_model.language.summaries import Buffered
from rbdo_model.language.values import Values
from rbdo_model.reliability.conditional import Conditioned
from rbdo_model.reliability.estimate import Estimate, index_of, probability_of
from rbdo_model.reliability.first_order import Component
from rbdo_model.sampling.adaptive.exploration import SCAN_SAMPLES, scan_width
from rbdo_model.sampling.adaptive.fitting import LEAST_BATCH, least_budget
from rbdo_model.sampling.adaptive.lifetimes import LifePart
from rbdo_model.sampling.chains.transitions import index_interval, usable_index
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.near import sampler_near
from rbdo_model.sampling.nearby import nearby_probabilities
from rbdo_model.sampling.run import Run, with_warnings
from rbdo_model.sampling.sampler import Sampler
from rbdo_model.summaries.buffered import BufferedSampler
from rbdo_model.verification.rule import Evidence

_LEAST_THAT_MATTERS = 1e-12  # for an event with no target of its own, and no design point
_MISORIENTED = 0.9  # a probability that shows the wrong side to have been sampled
_LEAST_SAMPLE = 2048  # of a formula: fewer save nothing
_NEARER = 0.1  # in β: more than the searches of exploration can be off
_STEPS_PER_DOUBLING = 8
_SHARED_LOAD_CALLS = 4000  # the least for the pilot and the batches of a load-sharing chain


def _share_of_condition(event: Event, assessment: Assessment) -> float:
    """About the probability of the rarest condition that the event's is divided by."""
    ratios = (own for own in assessment.analyses.values() if isinstance(own, Conditioned) and event in own.inner)
    return min((probability_of(min(map(assessment.index, own.inner))) or 1.0 for own in ratios), default=1.0)


class Trial:
    """It samples the event or its complement, whichever is rarer, since the allowance is a share of that one."""

    estimate: Estimate  # of that side, from the latest look

    def __init__(self, event: Event, assessment: Assessment, target: float | None, run: Run) -> None:
        """`target` is the index that a limit on the event asks for."""
        self.event, self._assessment, self.target, self._run = event, assessment, target, run
        self.first_order = assessment.index(event)
        guess = self.first_order if target is None else target
        self.side = -1 if guess < 0 else 1
        least = _LEAST_THAT_MATTERS * _share_of_condition(event, assessment) if target is None else 0.0
        self.matters = float(np.fmax(probability_of(abs(guess)), least))
        self.costly = traits_of(self.expressions).costly
        self.evaluations = 0

    @functools.cached_property
    def expressions(self) -> list[Scalar]:
        """Those that a sample evaluates."""
        return self.event.expressions()

    @functools.cached_property
    def scan(self) -> Hashable:
        """Trials with the same key ask a simulator for the same scan, and so pay for it once."""
        nodes, needs = reachable(self.expressions), dependence(self.expressions)
        if self._assessment.analyses[self.event].inner:
            return self
        simulators = frozenset(id(node) for node in nodes if node.op and node.op.costly)
        return (
            simulators,
            frozenset(v.position for v in needs.variables if v.correlations or v.field),
            scan_width(self.matters),
        )

    @functools.cached_property
    def least_calls(self) -> int:
        """The fewest with which a verdict is possible, the scan aside."""
        inner = list(self._assessment.analyses[self.event].inner)
        sizes = [len(dependence(event.expressions()).dimensions) for event in inner or [self.event]]
        total = sum(map(least_budget, sizes))
        return (2 * total + _SHARED_LOAD_CALLS if inner else total) - SCAN_SAMPLES

    def fit(self, budget: int | None, scans: Run) -> None:
        """Explore, and fit a sampler. A `budget` replaces that of the run."""
        self._fit(budget, scans)
        if self.target is None and self.sampler.forecast.pf > _MISORIENTED:
            self.side = -self.side
            self._fit(budget and max(1, budget - self.evaluations), scans)

    def share(self, sampler: Sampler, run: Run) -> None:
        """In place of `fit`: take part in a sample that other trials draw with the same run."""
        self.sampler, self.discovered, self._run = sampler, list[np.ndarray](), run
        self.evaluations += sampler.spent

    def _fit(self, budget: int | None, scans: Run) -> None:
        run = self._run.branch(0)
        run = run.after(self.evaluations) if budget is None else dataclasses.replace(run, budget=budget)
        self.sampler, self.discovered = self._sampler_for(run, scans)
        self.evaluations += self.sampler.spent

    def _sampler_for(self, run: Run, scans: Run) -> tuple[Sampler, list[np.ndarray]]:
        at, analysis = self._assessment, self._assessment.analyses[self.event]
        if isinstance(event := self.event, Buffered):
            return BufferedSampler(event, self.side * event.side, event.side * self.first_order, at.values, run), []
        return sampler_near(
            self.event, analysis, at.searches, at.values, run, side=self.side, matters=self.matters, scans=scans
        )

    @property
    def leads(self) -> list[np.ndarray]:
        """The discovered points that later audits should start from. A simulator is spared all but the nearer ones."""
        reach = abs(self.first_order) if self.costly else math.inf
        return sorted((u for u in self.discovered if np.linalg.norm(u) < reach), key=lambda u: float(u @ u))

    @property
    def nearer(self) -> float | None:
        """The index of a design point that exploration found, if it is nearer than first order knew of."""
        nearest = min(map(float, map(np.linalg.norm, self.discovered)), default=math.inf)
        single = isinstance(self._assessment.analyses[self.event], Component)
        return nearest if single and self.side > 0 and nearest < self.first_order - _NEARER else None

    @property
    def left(self) -> int:
        """Of the run's budget."""
        return self._run.budget * (1 if self._run.budget_given else self.sampler.budget_factor) - self.evaluations

    def size(self, cov: float, risk: float) -> float:
        """In coarse steps, so that a rounding error in the design or the target does not draw another sample."""
        size = max(self.sampler.size(cov, risk), LEAST_BATCH if self.costly else _LEAST_SAMPLE)
        return float(np.exp2(np.round(_STEPS_PER_DOUBLING * np.log2(size)) / _STEPS_PER_DOUBLING))

    @property
    def expected_index(self) -> float:
        return self.side * index_of(self.sampler.forecast.pf)

    def scout(self, size: float) -> None:
        """Improve the forecast. This sample decides nothing."""
        self.evaluations += self.sampler.sample(self._run.branch(1).fixed(size)).evaluations

    def look(self, number: int, size: float, risk: float) -> None:
        estimate = self.sampler.sample(self._run.branch(2, number).fixed(size, risk))
        self.evaluations += estimate.evaluations
        if estimate.interval and not self.sampler.explored:
            estimate = dataclasses.replace(estimate, interval=(estimate.interval[0], 1.0))
        counted = dataclasses.replace(estimate, evaluations=self.evaluations)
        self.estimate = with_warnings(counted, self._run.fixed(size))

    def indexes_at(self, designs: Sequence[Values]) -> np.ndarray | None:
        """At nearby designs, from one sample that decides nothing. None where that would cost too much."""
        if isinstance(self.sampler, LifePart):
            found = self.sampler.nearby(designs, self._run)
        elif self.costly or self.sampler.proposal is None:
            return None
        else:
            problems = [EventMargin(self.event if self.side > 0 else ~self.event, values) for values in designs]
            found = nearby_probabilities(problems, self.sampler.proposal, self._run.branch(3).after(self.evaluations))
        if found is None:
            return None
        self.evaluations += found[1]
        return self.side * np.array([index_of(min(pf, 1.0)) for pf in found[0]])

    @property
    def evidence(self) -> Evidence:
        """In the index, undefined samples count toward a limit's own event, and otherwise toward the rarer side."""
        estimate, details = self.estimate, self.estimate.details
        index = usable_index(estimate, self.side * self.first_order if math.isfinite(self.first_order) else math.inf)
        if self.side < 0 and self.target is not None and estimate.undefined:
            index = index_of(max(0.0, estimate.pf - details["undefined_probability"]))
        low, high = index_interval(estimate, details.get("undefined_at_most", 0.0))
        return Evidence(index, low, high) if self.side > 0 else Evidence(-index, -high, -low)

    @property
    def reported(self) -> Estimate:
        """The estimate of the event itself."""
        if self.side > 0:
            return self.estimate
        evidence, other = self.evidence, self.estimate.complement()
        if not other.undefined:
            return other
        interval = other.interval and (probability_of(evidence.high), probability_of(evidence.low))
        return dataclasses.replace(other, pf=probability_of(evidence.index), beta=evidence.index, interval=interval)


MakeTrial = Callable[[Event, Assessment, float | None, Run], Trial]
