"""The buffered probability as an event's: its index from nodes, and its sampler."""

from __future__ import annotations

import math

import numpy as np

from rbdo_model.language.summaries import Buffered
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate, index_of, probability_of, undefined_details
from rbdo_model.reliability.first_order import FirstOrder, SearchResults
from rbdo_model.sampling.intervals import Scatter, normal_quantile
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.sampler import Forecast, Sampler
from rbdo_model.summaries.approximation import OnNodes
from rbdo_model.summaries.functionals import BufferedOf, SuperquantileOf
from rbdo_model.summaries.nodes import Nodes, nodes_for
from rbdo_model.summaries.outcomes import require_finite
from rbdo_model.summaries.reading import Reader, Reading

LEVELS = (0.0, 8.0)  # the indexes at which nodes are made. Past the last, only a bound is known.
USUAL_LEVEL = 3.0
_STEP, _NEAR = 0.5, 0.6  # between those levels; and how far from one its nodes still serve
_MOST_STEPS = 8


def tail_nodes(event: Buffered, level: float, values: Values) -> Nodes:
    nearest = float(np.clip(_STEP * round(level / _STEP), *LEVELS))
    return nodes_for(event.loss, SuperquantileOf(probability_of(nearest)), 1, values)


def superquantile_and_slope(nodes: Nodes, level: float, values: Values) -> tuple[float, float]:
    """S of the tail with this index, and dS/dβ = (S - quantile) φ(β)/Φ(-β)."""
    found, tail = nodes.at(values), probability_of(level)
    defined = np.isfinite(found)
    fit = SuperquantileOf(tail).fit(found[defined], nodes.weights[defined])
    return fit.value, fit.spread * math.exp(-(level**2) / 2) / math.sqrt(2 * math.pi) / tail


class BufferedAnalysis(FirstOrder):
    """It has no design points. Newton's method on S(β) = 0 finds the level whose nodes can tell the index."""

    def __init__(self, event: Buffered) -> None:
        self.event, self.modes, self._level = event, [], USUAL_LEVEL

    def own_index(self, values: Values) -> float:
        """Of the buffered event, whichever side was asked for."""
        for _ in range(_MOST_STEPS):
            nodes, before = tail_nodes(self.event, self._level, values), self._level
            index = index_of(OnNodes(BufferedOf(probability_of(before + 1)), nodes).value(values))
            value, slope = superquantile_and_slope(nodes, before, values)
            if not abs(index - before) >= _NEAR:
                break
            guess = before - value / slope if slope else index
            self._level = float(np.clip(_STEP * np.round(np.clip(guess, before - 3, before + 3) / _STEP), *LEVELS))
            if self._level == before:
                break
        return index

    def beta(self, searches: SearchResults, values: Values) -> float:
        return self.event.side * self.own_index(values)

    def require_valid(self, searches: SearchResults, values: Values) -> None:
        require_finite(self.event, values)


class BufferedSampler(Sampler):
    """Of the buffered event, or with a `side` of -1 of its complement. `index` is about that of the event."""

    def __init__(self, event: Buffered, side: int, index: float, values: Values, run: Run) -> None:
        functional = BufferedOf(probability_of(float(np.clip(np.nan_to_num(index), *LEVELS))))
        self._side, self._reader = side, Reader(event.loss, functional, 1, values, run)
        pilot, self.spent = self._reader.pilot, self._reader.spent
        found = self._estimate(pilot.reading(run.risk, functional.tail), run.risk)
        unit = found.pf or 1.0
        self.forecast = Forecast(
            found.pf, found.cov or 0.0, Scatter(pilot.scatter.variance / unit**2, pilot.scatter.large / unit)
        )

    def _estimate(self, reading: Reading, risk: float) -> Estimate:
        pf, low, high = reading.value, max(reading.low, 0.0), min(reading.high, 1.0)
        cov = (high - low) / (2 * normal_quantile(risk) * pf) if pf else None
        details = undefined_details(reading.undefined, reading.undefined) if reading.undefined else {}
        undefined = int(math.isinf(reading.high))
        found = Estimate(
            pf, index_of(pf), "importance", reading.evaluations, (low, high), cov, (), undefined, details=details
        )
        return found if self._side > 0 else found.complement()

    def sample(self, run: Run) -> Estimate:
        size = min(run.budget, self._reader.size(run.cov * self._reader.pilot.fit.value)) if run.cov else run.budget
        return self._estimate(self._reader.sample(size, run).reading(run.risk, self._reader.functional.tail), run.risk)
