"""A summary's interval on the scale of the rule, where its own allowance is as long as that of a probability."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Numbers
from rbdo_model.sampling.intervals import from_log_tail, to_log_tail
from rbdo_model.summaries.reading import Reading
from rbdo_model.verification.rule import LOG_ALLOWANCE, SOLVER_TOLERANCE, Evidence

_WIDEST = 500.0  # in log tail: the rule clips what is wider


@dataclass(frozen=True)
class Gauge:
    """value = the reading's + unit × log tail. A value with no sampling error may be off by the solver's tolerance."""

    reading: Reading

    @property
    def unit(self) -> float:
        own = self.reading
        width = own.high - own.low if math.isfinite(own.high - own.low) else 0.0
        return (
            max(max(own.allowance, SOLVER_TOLERANCE * abs(own.value)) / LOG_ALLOWANCE, width / _WIDEST)
            or SOLVER_TOLERANCE
        )

    def value(self, index: Numbers) -> Numbers:
        return self.reading.value + self.unit * to_log_tail(index)

    @property
    def evidence(self) -> Evidence:
        own = self.reading
        if not math.isfinite(own.high - own.low):
            return Evidence(0.0, -math.inf, math.inf)
        return Evidence(0.0, *from_log_tail((np.array([own.high, own.low]) - own.value) / self.unit).tolist())

    @property
    def reach(self) -> float:
        """Of the interval, in log tail."""
        return float(np.nan_to_num((self.reading.high - self.reading.low) / 2 / self.unit, nan=_WIDEST, posinf=_WIDEST))
