"""A Boolean event of limit states, each linearized at its design point."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.distributions.correlation import is_numerical, is_singular, lower_factor
from rbdo_model.language.distributions.nataf import correlated_groups, normal_matrix
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.language.variables import RandomVariable
from rbdo_model.reliability.estimate import Estimate, index_of
from rbdo_model.reliability.first_order import FirstOrder, SearchResults
from rbdo_model.reliability.limit_states.design_points import SearchResult
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.systems import bounds
from rbdo_model.reliability.systems.diagram import NEVER, Diagram
from rbdo_model.reliability.systems.msr import SystemReliability
from rbdo_model.reliability.systems.sources import factor_loadings

Sparse = dict[int, Operand]  # coefficients by dimension of the common space


def _combined(factors: Sequence[Operand], rows: Sequence[Sparse]) -> Sparse:
    total: Sparse = {}
    for factor, row in zip(factors, rows):
        total.update({dimension: total.get(dimension, 0.0) + factor * value for dimension, value in row.items()})
    return total


def _square_root(group: Sequence[RandomVariable]) -> list[list[Scalar]]:
    """Rows T with T Tᵀ = the normal correlation: common factors and private parts if that is exact, else Cholesky's."""
    matrix = normal_matrix(group)
    if len(group) > 1 and is_numerical(matrix) and not is_singular(matrix):
        for count in (1, 2):
            loadings, errors = factor_loadings(np.array(matrix), count)
            if errors.max() < 1e-9:
                return np.hstack([loadings, np.diag(np.sqrt(1 - (loadings**2).sum(axis=1)))]).tolist()
    return lower_factor(matrix)


class CommonSpace:
    """Independent standard normals behind all the modes. `embeddings[i][k]` is mode i's own u_k in terms of them."""

    def __init__(self, modes: Sequence[LimitState]) -> None:
        variables = sorted({v for mode in modes for v in mode.space.variables}, key=lambda v: v.position)
        normals: dict[RandomVariable, Sparse] = {}
        self.size = 0
        for group in correlated_groups(variables):
            rows = _square_root(group)
            for variable, row in zip(group, rows):
                kept = [(k, e) for k, e in enumerate(row) if not isinstance(e, float) or abs(e) > 1e-12]
                normals[variable] = {self.size + k: e for k, e in kept}
            self.size += len(rows[-1])
        self.normals = normals
        self.embeddings = [self._embedding(mode, normals) for mode in modes]
        self.support = np.zeros((len(modes), self.size), dtype=bool)
        for used, embedding in zip(self.support, self.embeddings):
            used[[dimension for own in embedding for dimension in own]] = True

    @staticmethod
    def _embedding(mode: LimitState, normals: dict[RandomVariable, Sparse]) -> list[Sparse]:
        """u = L⁻¹ z. The u of a copula, and of a conditional variable, are the same in every mode."""
        solved = {variable: normals[variable] for variable in mode.space.variables}
        for group in mode.space.correlated:
            for variable, row in zip(group.variables, group.inverse):
                solved[variable] = _combined(row, [normals[other] for other in group.variables])
        return list(solved.values())

    def direction(self, mode: int, alpha: Sequence[Operand]) -> Sparse:
        """A mode's α in the common space."""
        return _combined(alpha, self.embeddings[mode])

    def directions(self, alphas: Sequence[Operand], values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The directions by row, and where they may be nonzero. A mode without one gets a dimension of its own."""
        lost = np.array([alpha is None or not len(alpha) or not np.isfinite(alpha).all() for alpha in alphas])
        matrix = np.zeros(self.support.shape)
        for k in np.flatnonzero(~lost).tolist():
            row = self.direction(k, alphas[k].tolist())
            matrix[k, list(row)] = evaluate(list(row.values()), values)
        own = np.eye(len(lost), dtype=bool)[:, lost]
        return np.hstack([matrix, own]), np.hstack([self.support & ~lost[:, None], own])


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
