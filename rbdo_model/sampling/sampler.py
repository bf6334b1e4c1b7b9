"""A sampler that is ready for one event at one design. It has done its fitting, and each sample is drawn afresh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.intervals import Scatter
from rbdo_model.sampling.run import Run

if TYPE_CHECKING:
    from rbdo_model.sampling.adaptive.mixture import Mixture


@dataclass(frozen=True)
class Forecast:
    """What the samples so far suggest: a probability with its c.o.v., and how one more sample would scatter."""

    pf: float
    cov: float
    scatter: Scatter


class Sampler:
    """`spent` counts the evaluations that the fitting took. `forecast` serves to size a sample, and never to judge."""

    forecast: Forecast
    spent = 0
    shared: object = None  # the sample that it has in common with others, which then all take the same size
    proposal: Mixture | None = None  # what it draws from, if it has one of its own
    budget_factor = 1  # of the default budget
    explored = True  # whether it has looked away from the design points; if not, its upper end means nothing

    def size(self, cov: float, risk: float) -> float:
        """About how many evaluations give this c.o.v."""
        return self.forecast.scatter.size(cov, risk)

    def sample(self, run: Run) -> Estimate:
        """An estimate from fresh samples alone, whose `evaluations` leave out `spent`."""
        raise NotImplementedError


class Exact(Sampler):
    """A probability that was summed, and needs no sample."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self.forecast = estimate, Forecast(estimate.pf, 0.0, Scatter(0.0))

    def sample(self, run: Run) -> Estimate:
        return self._estimate
