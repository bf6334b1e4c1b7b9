"""What a result says of a statistic."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from rbdo_model.language.statistics import IndexStatistic
from rbdo_model.language.summaries import Summary
from rbdo_model.reliability.estimate import Estimate, StatisticEstimate, index_of

if TYPE_CHECKING:
    from rbdo_model.summaries.reading import Reading


def of_reading(summary: Summary, reading: Reading, approximation: float | None = None) -> StatisticEstimate:
    notes = []
    if reading.undefined:
        fate = "so it has no interval" if math.isinf(reading.high) else "which are left out"
        notes.append(
            f"{summary}: its expression is NaN in outcomes with a probability of {reading.undefined:.2g}, {fate}. "
            "Restate it so that it is always defined."
        )
    if reading.starved and not reading.undefined and (reading.high - reading.low) / 2 > reading.allowance:
        notes.append(
            f"{summary}: {reading.evaluations:,} samples leave its interval wider than its allowance. Raise samples=."
        )
    interval = reading.low, reading.high
    return StatisticEstimate(
        summary.name, reading.value, reading.method, interval, approximation, reading.evaluations, tuple(notes)
    )


def of_estimate(statistic: IndexStatistic, estimate: Estimate, first_order: float | None = None) -> StatisticEstimate:
    """From that of its event, whose index is `first_order` before sampling."""
    ends = sorted(float(statistic.from_level(index_of(end))) for end in estimate.interval or ())
    return StatisticEstimate(
        statistic.name,
        float(statistic.from_level(estimate.beta)),
        estimate.method,
        (ends[0], ends[1]) if ends else None,
        None if first_order is None else float(statistic.from_level(first_order)),
        estimate.evaluations,
        estimate.warnings,
        estimate.surrogate,
    )
