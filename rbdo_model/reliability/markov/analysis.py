"""An event on a Markov chain, from the first-order probabilities in its transitions."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from rbdo_model.aliases import Numbers
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.tape import Tape
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import IndexStatistic
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import FirstOrder, SearchResults, index_from_masses, modes_of
from rbdo_model.reliability.limit_states.design_points import SearchResult
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.markov.solution import NUMPY, Reduction
from rbdo_model.reliability.systems.common_space import CommonSpace
from rbdo_model.reliability.systems.sources import Sources, capped, coarse_step, grid

Entries = dict[tuple[int, int], Numbers]
Indexes = Mapping[Event, float]

_STEP = 1e-4
_LARGEST_SHARED_LOADING = 0.99995


class Markov(FirstOrder):
    """With shared variables, each inner event is linearized in them, and the transitions are averaged over them."""

    def __init__(self, event: ChainEvent, analysis_of: Callable[[Event], FirstOrder]) -> None:
        self.event, self.chain, self.reduction = event, event.chain, Reduction(event)
        self.transitions = {k: self.chain.transitions[k] for keys in self.reduction.entries.values() for k in keys}
        expressions = [*self.transitions.values(), 0.0 if event.time is None else event.time]
        self.statistics, self.symbols = leaves(expressions, IndexStatistic), leaves(expressions, Symbol)
        self.inner = {e: analysis_of(e) for e in dict.fromkeys(statistic.event for statistic in self.statistics)}
        self.modes = modes_of(self.inner.values())
        self.derived = not self.chain.shared
        self.expressions, self._tape = expressions, Tape([*self.statistics, *self.symbols], expressions)
        self._sources: tuple[list[SearchResult], Sources, np.ndarray] | None = None

    @property
    def harmful(self) -> list[LimitState]:
        """Those behind the first failures. A sound design may be unable to resist the later ones."""
        events = [m.event for m in leaves(self.chain.first_transitions(), IndexStatistic) if m.event in self.inner]
        return [mode for event in dict.fromkeys(events or self.inner) for mode in self.inner[event].harmful]

    @functools.cached_property
    def space(self) -> CommonSpace:
        return CommonSpace(self.modes)

    def sources(self, searches: SearchResults, values: Values) -> tuple[Sources, np.ndarray]:
        """At most two main directions of the shared variables, and the weights of the modes in each inner event."""
        found = [searches[mode] for mode in self.modes]
        if self._sources is None or any(new is not old for new, old in zip(found, self._sources[0])):
            alphas = [item.points[0].alpha if item.points else None for item in found]
            slopes = [analysis.slopes(searches, values) for analysis in self.inner.values()]
            weights = np.array([[own.get(mode, 0.0) for mode in self.modes] for own in slopes])
            dimensions = [k for v in self.chain.shared for k in self.space.normals.get(v, ())]
            common = np.isin(np.arange(self.space.size), dimensions)
            shared = weights @ self.space.directions(alphas, values)[0][:, : self.space.size] * common
            _, sizes, axes = np.linalg.svd(shared, full_matrices=False)
            axes = axes[: 1 + int(len(sizes) > 1 and sizes[1] > 0.03 * sizes[0])].T
            axes = axes * np.where((shared @ axes).sum(axis=0) < 0, -1, 1)
            loadings = shared @ axes
            error = float(np.abs(shared @ shared.T - loadings @ loadings.T).max())
            fitted = Sources.fitted(axes, capped(loadings, _LARGEST_SHARED_LOADING), error, error < 2e-3)
            self._sources = found, fitted, weights
        return self._sources[1:]

    def rule(self, sources: Sources, fineness: float) -> tuple[float, float]:
        """The step and radius of the grid. Many components fail together over a narrower range than one does."""
        steepness = float(sources.steepness().max())
        step = fineness / math.sqrt(1 + 2 * steepness * math.sqrt(getattr(self.chain, "count", 1)))
        return max(coarse_step(step), 0.005 if sources.count == 1 else 0.25), 9.0

    def entries(self, indexes: Indexes, values: Values, sources: Sources | None = None) -> tuple[Entries, float]:
        """The transitions and the time, as numbers."""
        conditional: dict[Event, Numbers] = dict(indexes)
        weights = np.ones(1)
        if sources:
            nodes, weights = grid(sources.count, *self.rule(sources, 0.7))
            betas = np.array([indexes[event] for event in self.inner])
            given = (betas[:, None] - sources.loadings @ nodes.T) / sources.private()[:, None]
            conditional = dict(zip(self.inner, given))
        inputs = [m.from_level(conditional[m.event]) for m in self.statistics] + [values[s] for s in self.symbols]
        *found, time = (item if np.ndim(item) == 0 else item @ weights for item in self._tape(inputs))
        return dict(zip(self.transitions, map(float, found))), float(time)

    def solve(self, entries: Entries, time: float) -> float:
        """The index, from numerical transitions."""
        matrix = self.reduction.matrix(entries)
        with np.errstate(all="ignore"):
            masses = self.reduction.masses(NUMPY, matrix, time, self.reduction.squarings(matrix, time), order=10)
        return float(index_from_masses(*np.maximum(masses[0], 0.0).tolist()))

    def combine(self, indexes: Indexes, values: Values, searches: SearchResults | None = None) -> float:
        sources = None if self.derived or searches is None else self.sources(searches, values)[0]
        return self.solve(*self.entries(indexes, values, sources))

    def beta(self, searches: SearchResults, values: Values) -> float:
        return self.combine(self.inner_indexes(searches, values), values, searches)

    def require_valid(self, searches: SearchResults, values: Values) -> None:
        indexes = self.inner_indexes(searches, values)
        entries, time = self.entries(indexes, values)
        if not any(map(math.isnan, indexes.values())):
            self.chain.require_valid(entries, " at this design")
        if not time >= 0:
            raise ModelError(f"The time of '{self.event}' is {time:g} at this design. Keep it from being negative.")

    def slopes(self, searches: SearchResults, values: Values) -> dict[LimitState, float]:
        indexes = self.inner_indexes(searches, values)
        return self.through_inner(lambda at: self.combine(at, values, searches), indexes, searches, values)

    def sensitivities(self, searches: SearchResults, values: Values) -> dict[str, float]:
        """Through the modes, and through any design variable or parameter that stands in a transition itself."""
        total, indexes = super().sensitivities(searches, values), self.inner_indexes(searches, values)
        for symbol in self.symbols:
            step = _STEP * (abs(values[symbol]) or 1.0)
            ends = [self.combine(indexes, values | {symbol: values[symbol] + h}, searches) for h in (step, -step)]
            total[symbol.name] = total.get(symbol.name, 0.0) + (ends[0] - ends[1]) / (2 * step)
        return dict(total)

    def warnings(self, searches: SearchResults, values: Values) -> list[str]:
        notes = [note for analysis in self.inner.values() for note in analysis.warnings(searches, values)]
        if not self.derived and not (sources := self.sources(searches, values)[0]).adequate:
            error = sources.error
            notes.append(f"Two sources fit the dependence in {self.chain.name!r} only to {error:.2g}. Sample it.")
        return notes
