"""First-order probabilities of events, from the design points of their limit states."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from rbdo_model.aliases import Operand
from rbdo_model.language.algebra.functions import log, ndtri_exp, where
from rbdo_model.language.events import Certain, Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.limit_states.design_points import SearchResult
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.sensitivity import importance, index_sensitivities

SearchResults = Mapping[LimitState, SearchResult]

_STEP = 1e-4  # of an index


def index_from_masses(failed: Operand, safe: Operand, floor: float = 0.0) -> Operand:
    """The reliability index from both probabilities, so that neither tail is lost to rounding near 1."""
    smaller = where(failed < safe, failed, safe) + floor
    return where(failed < safe, -1.0, 1.0) * ndtri_exp(log(smaller / (failed + safe + 2 * floor)))


def weighted_sum(
    shares: dict[LimitState, float], searches: SearchResults, values: Values, measure: Callable[..., dict[str, float]]
) -> dict[str, float]:
    """A measure by name at each nearest design point, summed with these shares."""
    total: dict[str, float] = defaultdict(float)
    for mode, share in shares.items():
        if share and searches[mode].points:
            for name, value in measure(mode, searches[mode].points[0], values).items():
                total[name] += share * value
    return total


class FirstOrder:
    """How one event's first-order index follows from searches of `modes`."""

    modes: list[LimitState]
    derived = False  # whether it is a function of the probabilities of `inner` events, and no event in their space
    may_be_certain = False  # whether a mode that never or always fails is no cause for warning
    inner: Mapping[Event, FirstOrder] = {}

    @property
    def harmful(self) -> list[LimitState]:
        """The modes whose failure can bring the event about."""
        return self.modes

    def combine(self, indexes: Mapping[Event, float], values: Values) -> float:
        """The index, from those of the `inner` events."""
        raise NotImplementedError

    def inner_indexes(self, searches: SearchResults, values: Values) -> dict[Event, float]:
        return {event: analysis.beta(searches, values) for event, analysis in self.inner.items()}

    def through_inner(
        self,
        combine: Callable[[dict[Event, float]], float],
        indexes: dict[Event, float],
        searches: SearchResults,
        values: Values,
    ) -> dict[LimitState, float]:
        """The slopes of a function of the inner events' indexes, by the chain rule."""
        beta, total = combine(indexes), defaultdict[LimitState, float](float)
        for event, analysis in self.inner.items() if math.isfinite(beta) else ():
            slope = (combine(indexes | {event: indexes[event] + _STEP}) - beta) / _STEP
            for mode, own in analysis.slopes(searches, values).items():
                total[mode] += slope * own
        return total

    def shares(self, searches: SearchResults, values: Values) -> tuple[dict[str, float], dict[str, float]]:
        """For a system, by mode: its share of the risk, and P(mode | system)."""
        return {}, {}

    def beta(self, searches: SearchResults, values: Values) -> float:
        raise NotImplementedError

    def slopes(self, searches: SearchResults, values: Values) -> dict[LimitState, float]:
        """The derivative of the event's index in each mode's index."""
        return {}

    def importance(self, searches: SearchResults, values: Values) -> dict[str, float]:
        """The modes' importance factors, averaged by how much each mode moves the event."""
        slopes = {mode: abs(slope) for mode, slope in self.slopes(searches, values).items() if searches[mode].points}
        total = sum(slopes.values()) or 1.0
        return weighted_sum({mode: slope / total for mode, slope in slopes.items()}, searches, values, importance)

    def sensitivities(self, searches: SearchResults, values: Values) -> dict[str, float]:
        """The derivatives of the event's index by name, through the modes' indexes."""
        return weighted_sum(self.slopes(searches, values), searches, values, index_sensitivities)

    def require_valid(self, searches: SearchResults, values: Values) -> None:
        """Refuse a design at which the event's own statement makes no sense."""

    def warnings(self, searches: SearchResults, values: Values) -> list[str]:
        return []

    def annotate(self, estimate: Estimate, searches: SearchResults, values: Values) -> Estimate:
        """The estimate with whatever else this kind of event has to show."""
        return estimate


def modes_of(analyses: Iterable[FirstOrder]) -> list[LimitState]:
    """Each limit state once, in order of first appearance."""
    return list(dict.fromkeys(mode for analysis in analyses for mode in analysis.modes))


class Sure(FirstOrder):
    """An event that always or never happens."""

    def __init__(self, event: Certain) -> None:
        self.modes, self.happens = [], event.happens

    def beta(self, searches: SearchResults, values: Values) -> float:
        return -math.inf if self.happens else math.inf


class Component(FirstOrder):
    """One comparison, whole or in branches: the distance to its nearest design point (Hasofer and Lind 1974)."""

    def __init__(self, *modes: LimitState) -> None:
        self.modes = list(modes)

    def beta(self, searches: SearchResults, values: Values) -> float:
        return min(searches[mode].beta for mode in self.modes)

    def slopes(self, searches: SearchResults, values: Values) -> dict[LimitState, float]:
        return {min(self.modes, key=lambda mode: searches[mode].beta): 1.0}
