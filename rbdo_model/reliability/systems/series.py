"""Series systems of many like modes, and the spans of a life. They need no decision diagram."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.events import Event
from rbdo_model.language.kinks import MAX_UNION
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded
from rbdo_model.reliability.estimate import Estimate, Table, index_of
from rbdo_model.reliability.first_order import FirstOrder, SearchResults
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.systems.common_space import CommonSpace
from rbdo_model.reliability.systems.msr import SystemReliability
from rbdo_model.reliability.systems.passages import first_passages, log_density
from rbdo_model.reliability.systems.sources import Sources, fitted_sources, structural_sources

_STEP = 1e-6  # of a design variable's size
_TRACE = 1e-9  # of a span's likeliest mode: the least mass that keeps its index finite, where no line reaches it
_ALMOST_SURE = 1 - 1e-12
_ROUGH = 0.03  # the standard error of the lines, over the smaller tail, from which it is worth a warning


class LinearSeries:
    """The modes at one design, each turned so that its failure is the harmful side."""

    def __init__(self, series: Series, searches: SearchResults, values: Values) -> None:
        self.found, self._modes, self._values = [searches[mode] for mode in series.modes], series.modes, values
        self.signs, alphas = series.signs, [item.points[0].alpha if item.points else None for item in self.found]
        self.defined = np.array([not math.isnan(item.beta) for item in self.found])
        self.betas = self.signs * np.clip(np.nan_to_num([item.beta for item in self.found]), -SURE_INDEX, SURE_INDEX)
        directions, support = series.space.directions(alphas, values)
        self.directions = self.signs[:, None] * directions
        self.sources = structural_sources(self.directions, support)
        self.passages = first_passages(self.betas, self.directions, self.sources)

    @functools.cached_property
    def unknowns(self) -> list[Bounded]:
        """The design variables, and then the nominal states."""
        model = self._modes[0].needs.variables[0].owner
        return [*model.design_variables, *(state.nominal for state in model.coupling.states)]

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """What a change in each unknown is measured against."""
        return np.array([max(abs(self._values[v]), 0.01 * min(v.upper - v.lower, 1.0)) or 1.0 for v in self.unknowns])

    @functools.cached_property
    def gradients(self) -> np.ndarray:
        """∂β_i/∂d = (∂G_i/∂d)/‖∇G_i‖ at each design point, per size of each unknown. It is zero without a point."""
        steps = _STEP * self.sizes[:, None] * np.eye(len(self.sizes), 1 + len(self.sizes), 1)
        at: dict[Symbol, object] = self._values | {v: self._values[v] + own for v, own in zip(self.unknowns, steps)}
        known = [k for k, item in enumerate(self.found) if item.points]
        for k in known:
            at.update(zip(self._modes[k].space.u, self.found[k].points[0].u))
        gradients = np.zeros((len(self.found), len(self.sizes)))
        for k, margins in zip(known, evaluate([self._modes[k].solved for k in known], at)):
            if np.ndim(margins):
                gradients[k] = self.signs[k] * (margins[1:] - margins[0]) / _STEP / self.found[k].points[0].slope
        return np.nan_to_num(gradients, posinf=0.0, neginf=0.0)


class Series:
    """Modes in a fixed order. `signs` are 1 where the failure of a mode fails the system, and -1 for its survival."""

    def __init__(self, name: str, modes: Sequence[LimitState], signs: Sequence[float]) -> None:
        if len(modes) > MAX_UNION:
            raise ModelError(
                f"The series system '{name}' has {len(modes):,} modes, and the limit is {MAX_UNION:,}. "
                "Take fewer instants or points, or analyze it by sampling."
            )
        self.modes, self.signs = list(modes), np.array(signs)
        self._last: LinearSeries | None = None

    @functools.cached_property
    def space(self) -> CommonSpace:
        return CommonSpace(self.modes)

    def linearized(self, searches: SearchResults, values: Values) -> LinearSeries:
        if self._last is None or any(searches[mode] is not old for mode, old in zip(self.modes, self._last.found)):
            self._last = LinearSeries(self, searches, values)
        return self._last


class SeriesReliability(SystemReliability):
    """Of the first `count` modes. Its sources are fitted only if they are asked for."""

    def __init__(self, analysis: FirstFailure, linear: LinearSeries, beta: float) -> None:
        self._event, self._members, self._linear = analysis.event, analysis.members, linear
        self._modes, count = list(analysis.series.modes[: analysis.span.stop]), analysis.span.stop
        self.names, self.integration = tuple(map(repr, self._modes)), linear.passages.integration
        self.betas, self._directions = (
            (linear.signs * linear.betas)[:count],
            (linear.directions.T * linear.signs).T[:count],
        )
        self.beta, self.pf, self.warnings = beta, float(special.ndtr(-beta)), ()

    @functools.cached_property
    def _sources(self) -> Sources:  # type: ignore[override]
        return self._linear.sources or fitted_sources(self._directions)

    @functools.cached_property
    def sensitivities(self) -> np.ndarray:
        count = len(self._modes)
        return (self._linear.signs * self._linear.passages.slopes[:count].sum(axis=0))[:count]

    @functools.cached_property
    def conditional_importance(self) -> Table[float]:
        linear, shares = self._linear, {}
        position: dict[Event, int] = {mode: k for k, mode in enumerate(self._modes)}
        for name, member in (self._members or dict(zip(self.names, self._modes))).items():
            if own := [position[leaf] for leaf in member.leaves() if leaf in position]:
                several = len(own) > 1 and first_passages(linear.betas[own], linear.directions[own])
                mass = several.masses.sum() if several else special.ndtr(-linear.betas[own[0]])
                shares[name] = min(1.0, float(mass) / self.pf) if self.pf else 0.0
        return Table(shares)


class FirstFailure(FirstOrder):
    """The first mode to fail is in the `span` of a series. With all of them in it, that is their union."""

    def __init__(self, event: Event, series: Series, span: slice, members: Mapping[str, Event] | None = None) -> None:
        """`members` are the parts whose shares of the risk are reported, if those are not the modes."""
        self.event, self.series, self.span, self.members, self.modes = event, series, span, members, series.modes

    @property
    def harmful(self) -> list[LimitState]:
        return [mode for mode, sign in zip(self.modes[self.span], self.series.signs[self.span]) if sign > 0]

    def beta(self, searches: SearchResults, values: Values) -> float:
        linear = self.series.linearized(searches, values)
        if not linear.defined[: self.span.stop].all():
            return math.nan
        trace = _TRACE * special.ndtr(-linear.betas[self.span].min())
        return index_of(min(max(linear.passages.masses[self.span].sum(), trace), _ALMOST_SURE))

    def index_slopes(self, linear: LinearSeries, beta: float) -> np.ndarray:
        """The derivative of the index in each of `linear.betas`."""
        if not abs(beta) < SURE_INDEX - 1:
            return np.zeros(len(self.modes))
        return -linear.passages.slopes[self.span].sum(axis=0) / np.exp(log_density(beta))

    def slopes(self, searches: SearchResults, values: Values) -> dict[LimitState, float]:
        slopes = self.series.signs * self.index_slopes(
            self.series.linearized(searches, values), self.beta(searches, values)
        )
        return {mode: slope for mode, slope in zip(self.modes, slopes.tolist()) if abs(slope) > _TRACE}

    def _union(self, searches: SearchResults, values: Values) -> SeriesReliability | None:
        beta = self.beta(searches, values)
        if self.span.start or math.isnan(beta):
            return None
        return SeriesReliability(self, self.series.linearized(searches, values), beta)

    def shares(self, searches: SearchResults, values: Values) -> tuple[dict[str, float], dict[str, float]]:
        union = self._union(searches, values)
        return (dict(union.risk_shares), dict(union.conditional_importance)) if union else ({}, {})

    def warnings(self, searches: SearchResults, values: Values) -> list[str]:
        passages = self.series.linearized(searches, values).passages
        tail = max(float(special.ndtr(-abs(self.beta(searches, values)))), 1e-300)
        error = math.sqrt(passages.variances[self.span].sum()) / tail
        note = f"The integration of '{self.event}' has a relative error of about {min(error, 1.0):.0%}. Sample it."
        return [note] * bool(error > _ROUGH)

    def annotate(self, estimate: Estimate, searches: SearchResults, values: Values) -> Estimate:
        return dataclasses.replace(estimate, system=self._union(searches, values))
