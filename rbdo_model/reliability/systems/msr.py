"""Matrix-based system reliability of linearized modes (Song and Kang 2009; Nguyen, Song and Paulino 2010)."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rbdo_model.console import printable
from rbdo_model.errors import ModelError
from rbdo_model.language.events import Event, any_of
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.reliability.estimate import Table, index_of, probability_of
from rbdo_model.reliability.systems import bounds, conditioning
from rbdo_model.reliability.systems.diagram import ALWAYS, NEVER, Diagram
from rbdo_model.reliability.systems.sources import (
    both_masses,
    conditional_mass,
    fitted_sources,
    grid,
    structural_sources,
)

MAX_VECTOR_MODES = 12
_GRID_WORK = 3e7  # nodes of the grid times nodes of the diagram

Rule = tuple[np.ndarray, np.ndarray]


def require_uncertain(diagram: Diagram) -> None:
    if diagram.root in (NEVER, ALWAYS):
        fate = "always true" if diagram.root == ALWAYS else "always false"
        raise ModelError(f"The event '{diagram.name}' is {fate}, whatever its modes do. Check its |, & and ~.")


class SystemReliability:
    """The probability of a Boolean event of modes Z_i ≥ β_i, with Z standard normal.

    `integration` says how: over the model's own "shared variables", over "fitted sources", or, when no fit is
    adequate, by "sequential conditioning".
    """

    def __init__(
        self,
        event: Event,
        modes: Sequence[Event],
        betas: np.ndarray,
        directions: np.ndarray,
        support: np.ndarray | None,
        members: Mapping[str, Event] | None = None,
    ) -> None:
        self._event, self._modes, self._directions = event, list(modes), directions
        self.names = tuple(map(repr, modes))
        self._members: Mapping[str, Event] | None = members or dict(zip(self.names, modes))
        self.betas = np.clip(betas, -SURE_INDEX, SURE_INDEX)
        self.warnings: tuple[str, ...] = ()
        self._rough_mass: Callable[[int, np.ndarray], float] | None = None  # close enough for differences
        exact = None if support is None else structural_sources(directions, support)
        self._sources = exact or fitted_sources(directions)
        beta = self._by_sources() if self._sources.adequate else None
        self.beta = self._by_conditioning() if beta is None else beta
        self.pf = probability_of(self.beta)

    def _use(self, order: Sequence[int]) -> None:
        self._order = list(order)
        self._diagram = Diagram(self._event, [self._modes[k] for k in order])

    def _index(self, betas: np.ndarray) -> float:
        """Integrate whichever of the event and its complement is rarer."""
        failed = self._mass(self._diagram.root, betas)
        if failed < 0.5:
            return index_of(failed)
        return -index_of(self._mass(self._diagram.complement(self._diagram.root), betas))

    def _by_sources(self, at_any_cost: bool = False) -> float | None:
        """Refine the grid until the index settles. None if it does not within the limit of work."""
        sources = self._sources
        self.integration = "shared variables" if sources.exact else "fitted sources"
        self._use(sources.order)
        size = len(self._diagram.below(self._diagram.root)) + 1
        step, beta = min(0.8, 1.5 * float(sources.private().min())), math.nan
        radius = min(float(np.abs(self.betas).min()), SURE_INDEX)
        while True:
            radius = math.hypot(radius, 6.5)
            work = (2 * radius / step) ** sources.count * max(size, 30)
            if work > _GRID_WORK and not (at_any_cost and math.isnan(beta)):
                return beta if at_any_cost else None
            if at_any_cost and sources.count:
                step = max(step, 2 * radius / (_GRID_WORK / max(size, 30)) ** (1 / sources.count))
            self._mass = functools.partial(self._grid_mass, grid(sources.count, step, radius))
            beta, before = self._index(self.betas), beta
            if not sources.count or beta == before or abs(beta - before) < 2e-6:
                return beta
            step, radius = step * 0.7, min(abs(beta), SURE_INDEX)

    def _grid_mass(self, rule: Rule, root: int, betas: np.ndarray) -> float:
        sources, (nodes, weights) = self._sources, rule
        z = ((sources.loadings @ nodes.T - betas[:, None]) / sources.private()[:, None])[self._order]
        return float(np.sum(weights * conditional_mass(self._diagram, root, sources, list(zip(*both_masses(z))))))

    def _by_conditioning(self) -> float:
        self._use(np.argsort(self.betas, kind="stable").tolist())
        diagram = self._diagram
        paths = diagram.path_count(diagram.root)
        if paths > conditioning.MAX_PATHS:
            self.warnings = (
                f"'{diagram.name}' has too many paths to integrate one by one, and its {self._sources.count} sources "
                f"fit the correlations only to {self._sources.error:.2g}. Its probability may be far off: sample it.",
            )
            return float(self._by_sources(at_any_cost=True))  # type: ignore[arg-type]
        self.integration = "sequential conditioning"
        count, beta = 1024, math.nan
        while True:
            self._mass = functools.partial(self._path_mass, conditioning.uniform_nodes(diagram.size, count))
            beta, before = self._index(self.betas), beta
            if beta == before or abs(beta - before) < 1e-4 or (count * paths * diagram.size > 5e6 and count > 1024):
                break
            count *= 4
        if abs(beta - before) > 3e-3:
            change = abs(beta - before)
            self.warnings = (f"The integration of '{diagram.name}' is accurate only to about {change:.1g} in β.",)
        rough_nodes = conditioning.uniform_nodes(diagram.size, min(count, 4096))
        self._rough_mass = functools.partial(self._path_mass, rough_nodes)
        return beta

    def _path_mass(self, nodes: np.ndarray, root: int, betas: np.ndarray) -> float:
        diagram = self._diagram
        if diagram.path_count(root) > 10 * conditioning.MAX_PATHS:
            return 1 - self._path_mass(nodes, diagram.complement(root), betas)
        paths = conditioning.ordered_paths(diagram, root, self.betas[self._order].tolist())
        own = betas[self._order], self._directions[self._order]
        return min(1.0, conditioning.total_mass(paths, self.betas[self._order], *own, nodes))

    @property
    def correlation(self) -> np.ndarray:
        return np.clip(self._directions @ self._directions.T, -1, 1)

    @property
    def loadings(self) -> np.ndarray:
        """One row for each mode and one column for each source. After a poor fit they are shown, but were not used."""
        return self._sources.loadings

    @property
    def fit_error(self) -> float:
        """The largest difference between a correlation and what the loadings give."""
        return self._sources.error

    def _outcomes(self) -> list[list[bool]]:
        """Which levels fail in each basic event. The first mode alternates fastest, and failure comes first."""
        if len(self._modes) > MAX_VECTOR_MODES:
            raise ModelError(
                f"These vectors have 2^n entries, and are limited to {MAX_VECTOR_MODES} modes. Read pf instead."
            )
        return [[not row >> mode & 1 for mode in self._order] for row in range(2 ** len(self._modes))]

    @functools.cached_property
    def event_vector(self) -> np.ndarray:
        """c: 1 for each of the 2^n basic events that belongs to the system event."""
        return np.array([self._diagram.holds(self._diagram.root, outcome) for outcome in self._outcomes()], dtype=int)

    @functools.cached_property
    def probability_vector(self) -> np.ndarray:
        """p: the probability of each basic event, so that pf = c · p."""
        diagram, masses = self._diagram, []
        for outcome in self._outcomes():
            node = ALWAYS
            for level in reversed(range(diagram.size)):
                node = diagram.choose(diagram.variable(level), *((node, NEVER) if outcome[level] else (NEVER, node)))
            masses.append(self._mass(node, self.betas))
        return np.array(masses)

    @functools.cached_property
    def sensitivities(self) -> np.ndarray:
        """∂pf/∂β_i for each mode, with the correlations held fixed."""
        diagram, mass = self._diagram, self._rough_mass or self._mass
        root, sign = (diagram.root, 1) if self.pf < 0.5 else (diagram.complement(diagram.root), -1)
        step, slopes = 2e-3, np.zeros(len(self.betas))
        negligible = np.abs(self.betas) > math.hypot(min(abs(self.beta), SURE_INDEX), 6)
        for k in (~negligible).nonzero()[0]:
            change = step * (np.arange(len(slopes)) == k)
            slopes[k] = sign * (mass(root, self.betas + change) - mass(root, self.betas - change)) / (2 * step)
        return slopes

    @functools.cached_property
    def conditional_importance(self) -> Table[float]:
        """P(mode | system), by name."""
        diagram, shares = self._diagram, {}
        for name, member in (self._members or {}).items():
            both = diagram.choose(diagram.node_of(member), diagram.root, NEVER)
            shares[name] = min(1.0, self._mass(both, self.betas) / self.pf) if self.pf else 0.0
        return Table(shares)

    @property
    def risk_shares(self) -> Table[float]:
        """The conditional importances, scaled to sum to 1."""
        total = sum(self.conditional_importance.values()) or 1.0
        return Table({name: value / total for name, value in self.conditional_importance.items()})

    def series(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of a series system: the sign of each member, and the members' indexes and correlations."""
        signs = np.array(bounds.series_signs(self._event, self._modes, repr(self._event)))
        return signs, signs * self.betas, self.correlation * np.outer(signs, signs)

    def bounds(self) -> tuple[float, float]:
        """Ditlevsen's lower and upper bounds. The event must be a series system."""
        _, betas, correlation = self.series()
        upper = bounds.upper_bound(betas.tolist(), correlation.tolist(), bounds.partners(betas, correlation))
        return bounds.lower_bound(betas, correlation), min(1.0, upper)

    @printable
    def __repr__(self) -> str:
        fit = f"{self._sources.count} source(s), fit error {self.fit_error:.2g}"
        found = f"pf = {self.pf:.4g}, β = {self.beta:.4f}"
        return f"System of {len(self.names)} modes: {found}, by {self.integration} ({fit})"


def msr(
    indexes: ArrayLike, correlation: ArrayLike | None = None, *, event: Callable[[list[Event]], Event] = any_of
) -> SystemReliability:
    """The reliability of a system, from its modes' indexes alone.

    Args:
        indexes: The β of each mode.
        correlation: Their correlation matrix, by default the identity.
        event: A function from one event for each mode to the system's. By default, it is a series system.

    Example:
        >>> round(rb.msr([3, 3, 2], event=lambda e: (e[0] | e[1]) & e[2]).beta, 2)
        3.84
    """
    try:
        betas = np.array(indexes, dtype=float)
        matrix = np.eye(betas.size) if correlation is None else np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(
            "msr needs a list of numbers as indexes, and a square table of numbers as correlation."
        ) from None
    if betas.ndim != 1 or not betas.size or np.isnan(betas).any():
        raise ModelError(f"msr needs a list of one or more indexes, none of them NaN, not {indexes!r}.")
    if matrix.shape != (len(betas),) * 2 or not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
        raise ModelError(
            f"The correlation matrix must be {len(betas)} by {len(betas)} and symmetric, with a unit diagonal."
        )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-8:
        raise ModelError(
            f"The correlation matrix is impossible: it has the eigenvalue {values[0]:.3g}. Check its entries."
        )
    modes = [Event().named(f"E{k + 1}") for k in range(len(betas))]
    system = event(modes) if callable(event) else None
    if not isinstance(system, Event) or not set(system.leaves()) <= set(modes):
        raise ModelError("event must be a function that combines the events it is given, as in lambda e: e[0] & e[1].")
    require_uncertain(Diagram(system, modes))
    return SystemReliability(system, modes, betas, vectors * np.sqrt(np.where(values > 1e-12, values, 0)), None)
