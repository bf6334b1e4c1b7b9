"""A Boolean event of limit states, each linearized at its design point."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import cast

import numpy as np

from rbdo_model.language.events import Event
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate, index_of
from rbdo_model.reliability.first_order import FirstOrder, SearchResults
from rbdo_model.reliability.limit_states.design_points import SearchResult
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.systems import bounds
from rbdo_model.reliability.systems.common_space import CommonSpace
from rbdo_model.reliability.systems.diagram import NEVER, Diagram
from rbdo_model.reliability.systems.msr import SystemReliability


class System(FirstOrder):
    """`bound` is "ditlevsen" or "sum" to take that upper bound for the probability, and None for MSR."""

    def __init__(
        self, event: Event, bound: str | None = None, name: str = "", members: Mapping[str, Event] | None = None
    ) -> None:
        """`members` are the parts whose shares of the risk are reported, if those are not the modes."""
        self.event, self.bound = event.named(name) if name else event, bound
        self.modes = cast(list[LimitState], event.leaves())
        present = set[Event](self.modes)
        self._members = members and {key: part for key, part in members.items() if present.issuperset(part.leaves())}
        self.signs = bounds.signs_if_series(event, self.modes) or []  # empty for any other system
        if bound:
            bounds.series_signs(event, self.modes, repr(self.event))
        self._last: tuple[list[SearchResult], SystemReliability] | None = None

    @functools.cached_property
    def space(self) -> CommonSpace:
        return CommonSpace(self.modes)

    @functools.cached_property
    def diagram(self) -> Diagram:
        return Diagram(self.event, self.modes)

    @functools.cached_property
    def harmful(self) -> list[LimitState]:
        diagram, root = self.diagram, self.diagram.root
        if len(self.modes) > 40:
            return self.modes
        given = [[diagram.restricted(root, level, fails) for fails in (False, True)] for level in range(diagram.size)]
        return [mode for mode, (safe, failed) in zip(self.modes, given) if diagram.choose(safe, NEVER, failed) != NEVER]

    def linearized(self, searches: SearchResults, values: Values) -> SystemReliability:
        found = [searches[mode] for mode in self.modes]
        if self._last is None or any(new is not old for new, old in zip(found, self._last[0])):
            alphas = [item.points[0].alpha if item.points else None for item in found]
            betas = np.array([item.beta for item in found])
            directions, support = self.space.directions(alphas, values)
            self._last = found, SystemReliability(self.event, self.modes, betas, directions, support, self._members)
        return self._last[1]

    def _defined(self, searches: SearchResults) -> bool:
        return not any(math.isnan(searches[mode].beta) for mode in self.modes)

    def beta(self, searches: SearchResults, values: Values) -> float:
        if not self._defined(searches):
            return math.nan
        system = self.linearized(searches, values)
        if self.bound == "sum":
            return index_of(min(1.0, bounds.upper_bound(system.series()[1].tolist(), None, [])))
        return index_of(system.bounds()[1]) if self.bound else system.beta

    def slopes(self, searches: SearchResults, values: Values) -> dict[LimitState, float]:
        if not abs(self.beta(searches, values)) < SURE_INDEX:
            return {}
        system = self.linearized(searches, values)
        density = math.exp(-(system.beta**2) / 2) / math.sqrt(2 * math.pi)
        return dict(zip(self.modes, (-system.sensitivities / density).tolist()))

    def shares(self, searches: SearchResults, values: Values) -> tuple[dict[str, float], dict[str, float]]:
        if not self._defined(searches):
            return {}, {}
        system = self.linearized(searches, values)
        return dict(system.risk_shares), dict(system.conditional_importance)

    def warnings(self, searches: SearchResults, values: Values) -> list[str]:
        return list(self.linearized(searches, values).warnings) if self._defined(searches) else []

    def annotate(self, estimate: Estimate, searches: SearchResults, values: Values) -> Estimate:
        return dataclasses.replace(estimate, system=self.linearized(searches, values))
