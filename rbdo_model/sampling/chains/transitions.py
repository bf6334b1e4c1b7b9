"""From sampled probabilities to reliability indexes, and to a chain that has them in its transitions."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate, Table, index_of, probability_of
from rbdo_model.reliability.first_order import FirstOrder
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.sampling.intervals import RISK, Interval, normal_quantile, propagated


def usable_index(estimate: Estimate, first_order: float) -> float:
    """The sampled index. If sampling gave only a bound, the first-order index as far as the bound allows."""
    if estimate.interval and estimate.interval[0] < estimate.interval[1] and math.isinf(estimate.beta):
        low, high = map(index_of, estimate.interval[::-1])
        return min(max(first_order, low), high)
    return estimate.beta


def index_interval(estimate: Estimate, undefined_at_most: float = 0.0) -> Interval:
    """The interval of the index. An estimate counts undefined samples in, so its lower end may leave them out."""
    if estimate.interval is None and not undefined_at_most:
        return estimate.beta, estimate.beta
    low, high = estimate.interval or (estimate.pf, estimate.pf)
    return index_of(high), index_of(max(0.0, low - undefined_at_most))


def from_indexes(index: float, ends: Interval, method: str, evaluations: int, risk: float = RISK) -> Estimate:
    """The estimate that has this index and interval."""
    pf, (high, low) = probability_of(index), map(probability_of, ends)
    cov = (high - low) / (2 * normal_quantile(risk) * pf) if pf else None
    return Estimate(pf, index, method, evaluations, (low, high), cov)


def from_sampled_events(analysis: Markov, values: Values, estimates: Mapping[Event, Estimate]) -> Estimate:
    """The chain's solution from an estimate of each probability in its transitions."""
    indexes = {event: estimate.beta for event, estimate in estimates.items()}
    analysis.chain.require_valid(analysis.entries(indexes, values)[0], " at this design")
    return combined(analysis, values, estimates, "sampled transitions")


def combined(analysis: FirstOrder, values: Values, estimates: Mapping[Event, Estimate], method: str) -> Estimate:
    """Of a derived event, from independent estimates of its inner ones."""
    indexes = {event: estimate.beta for event, estimate in estimates.items()}
    beta, evaluations = analysis.combine(indexes, values), sum(estimate.evaluations for estimate in estimates.values())
    if not estimates:
        return Estimate(probability_of(beta), beta, "exact")
    intervals = {event: index_interval(estimate) for event, estimate in estimates.items()}
    ends = propagated(lambda at: analysis.combine(at, values), indexes, intervals)
    undefined = sum(estimate.undefined for estimate in estimates.values())
    details = {"undefined_probability": max(e.details.get("undefined_probability", 0.0) for e in estimates.values())}
    found = from_indexes(beta, ends, method, evaluations)
    return dataclasses.replace(found, undefined=undefined, details=Table(details))
