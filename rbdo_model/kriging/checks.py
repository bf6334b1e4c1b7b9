"""Sampling with a surrogate: on it alone, with its error in the interval, or on real calls with it as the control.

    pf = E_q[w (1_F - 1_S)] + P(S)

F is the real event and S the predicted one, whose probability costs no call. Only the samples on which they differ
scatter. The estimate is unbiased however wrong the surrogate is, and the real event is explored as it always is.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.aliases import Scalar
from rbdo_model.assessment import Assessment
from rbdo_model.context import current_call
from rbdo_model.kriging.doubt import Doubt
from rbdo_model.kriging.summary_checks import RealBufferedSampler
from rbdo_model.kriging.twin import Twin
from rbdo_model.language.events import Event
from rbdo_model.language.summaries import Buffered
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.factorial import exact_sum, is_summable
from rbdo_model.sampling.adaptive.control import Control
from rbdo_model.sampling.adaptive.fitting import LEAST_BATCH, fit_sampler
from rbdo_model.sampling.adaptive.hints import searched_hints
from rbdo_model.sampling.adaptive.importance import Importance
from rbdo_model.sampling.estimators import Adaptive
from rbdo_model.sampling.intervals import Scatter
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.sampler import Exact, Sampler
from rbdo_model.verification.trial import Trial

_CONTROL_COV, _ROUGH_COV, _CONTROL_SAMPLES = (
    0.004,
    0.03,
    1_000_000,
)  # of P(S): well inside the allowance, where it binds
_CONTROL_RISK = 0.002  # as little as a late look has
_PILOT = 2000
_OTHER_CALLS = 10  # kept for running remembered calls again, and for the plain constraints
_HEAVY = 0.9  # of P(S) lies at weights under that which the interval allows an unseen disagreement to have
_EXPECTED_VARIANCE = 0.2  # of a term, where a twentieth of the probability is misclassified


def calls_to_check(samples: int) -> int:
    """As many of the samples as max_evaluations leaves. Zero if those are too few to say anything."""
    call = current_call()
    left = samples if call.limit is None else call.limit - call.made - _OTHER_CALLS
    return min(samples, left) if left >= min(samples, LEAST_BATCH) else 0


def expected_reach(index: float, size: float, risk: float) -> float:
    """Of the interval of a check, over its probability. A sample at a design point weighs exp(-β²/2)."""
    return Scatter(_EXPECTED_VARIANCE, math.exp(-index * index / 2 - special.log_ndtr(-index))).reach(size, risk)


def widened(estimate: Estimate, under: float, over: float) -> Estimate:
    low, high = estimate.interval or (estimate.pf, estimate.pf)
    return dataclasses.replace(estimate, interval=(max(0.0, low - under), min(1.0, high + over)))


def predicted(estimate: Estimate, doubt: Doubt | None) -> Estimate:
    """An estimate from samples of the surrogate, with the surrogate's own error."""
    return (
        estimate if doubt is None else dataclasses.replace(widened(estimate, doubt.under, doubt.over), method="kriging")
    )


@dataclass(frozen=True)
class _Predicted(Control):
    """The surrogate's own event."""

    problem: EventMargin | None = None
    probability: float = 0.0

    def __call__(self, u: np.ndarray) -> np.ndarray:
        assert self.problem
        return np.where(self.problem.margin(u) > 0, 0.0, 1.0)

    @functools.cached_property
    def mean(self) -> float:
        return self.probability


class _Controlled(Importance):
    """P(S) is itself sampled, and its interval is added to that of the real calls."""

    known: Estimate

    def sample(self, run: Run) -> Estimate:
        (low, high), found = self.known.interval or (0.0, 1.0), super().sample(run)
        return widened(found, self.known.pf - low, high - self.known.pf)


def checking_sampler(
    twin: Twin, event: Event, values: Values, run: Run, matters: float | None, scans: Run | None
) -> Sampler:
    """Of the real event behind one of the twin's."""
    real = twin.real(event)
    if is_summable(real):
        return Exact(exact_sum(real, values))
    problem, cheap = EventMargin(real, values), EventMargin(event, values)
    hints = dataclasses.replace(searched_hints(event, cheap, values, thorough=True), evaluations=0)
    plain = fit_sampler(problem, hints, run, matters=matters, scans=scans)
    if not isinstance(plain, Importance) or problem.size != cheap.size:
        return plain
    terms, forecast = plain.terms, plain.forecast
    cov = _CONTROL_COV if forecast.pf > 0.3 * (matters or 0.0) else _ROUGH_COV
    free = dataclasses.replace(run.branch(5), cov=cov, budget=_CONTROL_SAMPLES, risk=_CONTROL_RISK, executor=None)
    known = Importance(cheap, terms, forecast, 0, True).sample(free)
    u = terms.proposal.draw(run.rng(6), _PILOT)
    weights = terms.proposal.weights(u)[~(cheap.margin(u) > 0)]
    if not (known.pf > 0 and weights.sum() > 0):
        return plain
    heavy = max(terms.heavy, float(np.quantile(weights, _HEAVY, weights=weights, method="inverted_cdf")))
    control = _Predicted(terms.control.points, problem=cheap, probability=known.pf)
    scatter = Scatter(min(forecast.scatter.variance, _EXPECTED_VARIANCE), max(forecast.scatter.large, heavy / known.pf))
    sampler = _Controlled(
        problem,
        dataclasses.replace(terms, control=control, heavy=heavy),
        dataclasses.replace(forecast, scatter=scatter),
        plain.spent,
        plain.explored,
    )
    sampler.known = known
    return sampler


class RealTrial(Trial):
    """A trial of a twin's event that calls the simulator."""

    def __init__(self, twin: Twin, event: Event, assessment: Assessment, target: float | None, run: Run) -> None:
        self._twin = twin
        super().__init__(event, assessment, target, run)

    @functools.cached_property
    def expressions(self) -> list[Scalar]:
        if isinstance(self.event, Buffered):
            return self._twin.real_expressions(self.event.expressions())
        return self._twin.real(self.event).expressions()

    def _sampler_for(self, run: Run, scans: Run) -> tuple[Sampler, list[np.ndarray]]:
        if not self.costly:
            return super()._sampler_for(run, scans)
        if isinstance(own := self.event, Buffered):
            index, values = own.side * self.first_order, self._assessment.values
            return RealBufferedSampler(self._twin, own, self.side * own.side, index, values, run, scans), []
        event = self.event if self.side > 0 else ~self.event
        return checking_sampler(self._twin, event, self._assessment.values, run, self.matters, scans), []


@dataclass(frozen=True, kw_only=True)
class OnSurrogate(Adaptive):
    doubts: Mapping[object, Doubt]

    def sample(self, event: Event, values: Values, run: Run) -> Estimate:
        return predicted(super().sample(event, values, run), self.doubts.get(event))


@dataclass(frozen=True, kw_only=True)
class OnRealCalls(Adaptive):
    twin: Twin

    def sample(self, event: Event, values: Values, run: Run) -> Estimate:
        sampler = checking_sampler(self.twin, event, values, run, None, None)
        return self._with_fitting(sampler.sample(run.branch(1).after(sampler.spent)), sampler)
