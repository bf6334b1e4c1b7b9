"""Every statistic in a model at one design, as the NLP has it or with sampled values in its place."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from rbdo_model.aliases import Scalar
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.constraints import Constraint
from rbdo_model.language.events import Event
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import IndexStatistic, Statistic, statistics_in
from rbdo_model.language.summaries import Buffered, Summary, summaries_in
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import FirstOrder, SearchResults, modes_of
from rbdo_model.reliability.limit_states.design_points import find_design_points
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.reliability.structure import first_order
from rbdo_model.summaries.approximation import approximation_of
from rbdo_model.summaries.buffered import BufferedAnalysis
from rbdo_model.summaries.outcomes import require_finite

Levels = Mapping[Any, float]  # by source: the index of an event, or the value of a summary
Indexes = Mapping[Event, float]


def events_in(*expressions: Scalar | None) -> list[Event]:
    statistics = statistics_in(expressions, IndexStatistic)
    return list(dict.fromkeys(statistic.event for statistic in statistics))


def events_of(constraint: Constraint) -> list[Event]:
    return [constraint.limit.event] if constraint.limit else events_in(constraint.margin)


def events_of_model(model: Model) -> list[Event]:
    return [*events_in(model.objective), *(event for c in model.constraints.values() for event in events_of(c))]


def summaries_of_model(model: Model) -> list[Summary]:
    """But for the quantiles that stand for a limit on an event."""
    return summaries_in(model.objective, *(c.margin for c in model.constraints.values() if c.limit is None))


def analysis_of(event: Event, modes: LimitStates, bound: str | None = None) -> FirstOrder:
    return BufferedAnalysis(event) if isinstance(event, Buffered) else first_order(event, modes, bound)


class Assessment:
    def __init__(
        self,
        model: Model,
        values: Values,
        analyses: Mapping[Event, FirstOrder],
        searches: SearchResults,
        approximated: Mapping[Summary, float] | None = None,
    ) -> None:
        """`approximated` are the summaries' values before sampling, as far as they are known."""
        self.model, self.values, self.analyses, self.searches = model, values, dict(analyses), searches
        for analysis in analyses.values():
            self.analyses.update(analysis.inner)
        self._first_order: dict[Event, float] = {}
        self._approximated = dict(approximated or {})

    @classmethod
    def search(
        cls, model: Model, values: Values, bound: str | None = None, only: list[Event] | None = None
    ) -> Assessment:
        """Find the design points from nothing, for every event of the model unless `only` some are wanted."""
        events = events_of_model(model) if only is None else only
        modes = {getattr(event, "life", event): LimitStates(model.compiled, values) for event in events}
        analyses = {event: analysis_of(event, modes[getattr(event, "life", event)], bound) for event in events}
        return cls(model, values, analyses, {}).moved_to(values)

    def moved_to(self, values: Values) -> Assessment:
        modes = modes_of(self.analyses.values())
        found = find_design_points(modes, values, focus=[8.0] * len(modes))
        return Assessment(self.model, values, self.analyses, dict(zip(modes, found)))

    def require_valid(self) -> None:
        for analysis in self.analyses.values():
            analysis.require_valid(self.searches, self.values)
        for summary in summaries_of_model(self.model):
            require_finite(summary, self.values)

    def sampleable(self, events: list[Event]) -> list[Event]:
        """The events, with each chain and each conditional one replaced by the events that it rests on."""
        found: dict[Event, None] = {}
        for event in events:
            analysis = self.analyses[event]
            found.update(dict.fromkeys(self.sampleable(list(analysis.inner)) if analysis.derived else [event]))
        return list(found)

    def index(self, event: Event, sampled: Indexes | None = None) -> float:
        analysis = self.analyses[event]
        if sampled and event in sampled:
            return sampled[event]
        if sampled and analysis.derived:
            return analysis.combine({inner: self.index(inner, sampled) for inner in analysis.inner}, self.values)
        if event not in self._first_order:
            self._first_order[event] = analysis.beta(self.searches, self.values)
        return self._first_order[event]

    def level(self, source: Event | Summary, sampled: Levels | None = None) -> float:
        if isinstance(source, Event):
            return self.index(source, sampled)
        if sampled and source in sampled:
            return sampled[source]
        if source not in self._approximated:
            self._approximated[source] = approximation_of(source, self.values).value(self.values)
        return self._approximated[source]

    def value(self, expression: Scalar, sampled: Levels | None = None) -> float:
        statistics = statistics_in([expression], Statistic)
        known = {statistic: statistic.from_level(self.level(statistic.source, sampled)) for statistic in statistics}
        return float(evaluate([expression], ChainMap(known, self.values))[0])
