"""Common source variables: given them, the modes are independent (Song and Kang 2009).

Mode i fails when Z_i ≥ β_i, with Z_i = Σ r_ik S_k + σ_i Y_i. Modes that share their one private variable Y are
thresholds on it, and form a group.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Operand
from rbdo_model.language.algebra.functions import maximum, minimum, ndtr, where
from rbdo_model.reliability.systems.diagram import ALWAYS, NEVER, Diagram, Literals
from rbdo_model.threads import one_blas_thread

MAX_SOURCES = 3
FIT_TOLERANCE = 2e-3  # of a correlation's error over its distance from ±1, which is how it moves a probability
_LARGEST_LOADING = 0.9995
Masses = Sequence[tuple[Operand, Operand]]


@dataclass(frozen=True, eq=False)
class Sources:
    """The loadings r = directions @ axes. `groups` lists each mode once; `signs` orient it within its group."""

    axes: np.ndarray
    loadings: np.ndarray
    groups: tuple[tuple[int, ...], ...]
    signs: tuple[bool, ...]
    exact: bool
    error: float = 0.0  # the largest error in a correlation
    adequate: bool = True

    @property
    def count(self) -> int:
        return self.loadings.shape[1]

    @property
    def order(self) -> list[int]:
        return [mode for group in self.groups for mode in group]

    def private(self) -> np.ndarray:
        return np.sqrt(np.maximum(1 - (self.loadings**2).sum(axis=1), 1e-12))

    def steepness(self) -> np.ndarray:
        """For each mode, the squared slope of its conditional index in the sources."""
        return (self.loadings**2).sum(axis=1) / self.private() ** 2

    @classmethod
    def fitted(cls, axes: np.ndarray, loadings: np.ndarray, error: float, adequate: bool) -> Sources:
        """With each mode in a group of its own."""
        size = len(loadings)
        return cls(axes, loadings, tuple((k,) for k in range(size)), (True,) * size, False, error, adequate)


def capped(loadings: np.ndarray, largest: float) -> np.ndarray:
    """The loadings with no row longer than `largest`, so that each mode keeps a private part."""
    return loadings * np.minimum(1, largest / (np.linalg.norm(loadings, axis=1, keepdims=True) + 1e-300))


def coarse_step(step: float) -> float:
    """The step rounded down to a power of 0.8, so that a grid seldom changes with the design."""
    return 0.8 ** math.ceil(math.log(step) / math.log(0.8))


def structural_sources(directions: np.ndarray, support: np.ndarray) -> Sources | None:
    """The variables that the modes share, if they are few and leave each mode a private part."""
    rest = support.copy()
    shared: list[int] = []
    while True:
        users = rest.sum(axis=0)
        thresholds = ~(rest & (rest.sum(axis=1) > 1)[:, None]).any(axis=0)
        tangled = np.where((users > 1) & ~thresholds, users, 0)
        if not tangled.any():
            break
        if len(shared) == MAX_SOURCES:
            return None
        shared.append(int(tangled.argmax()))
        rest[:, shared[-1]] = False
    if ((directions * rest) ** 2).sum(axis=1).min() < 1 - _LARGEST_LOADING**2:
        return None
    groups: dict[int, list[int]] = {}
    for mode, own in enumerate(rest.argmax(axis=1).tolist()):
        groups.setdefault(own, []).append(mode)
    grouped = {mode for group in groups.values() if len(group) > 1 for mode in group}
    signs = tuple(mode not in grouped or bool(directions[mode, rest[mode].argmax()] > 0) for mode in range(len(rest)))
    axes = np.eye(support.shape[1])[:, shared]
    return Sources(axes, directions @ axes, tuple(map(tuple, groups.values())), signs, exact=True)


def factor_loadings(correlation: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Loadings of `count` factors that fit the off-diagonal entries, by iterated principal axes; and the errors."""
    size = len(correlation)
    reduced, loadings = correlation.copy(), np.zeros((size, count))
    np.fill_diagonal(reduced, np.abs(correlation - np.eye(size)).max(axis=1))
    for _ in range(min(400, 3_000_000 // size**3 + 30) if count else 0):
        values, vectors = np.linalg.eigh(reduced)
        loadings = vectors[:, : -count - 1 : -1] * np.sqrt(np.maximum(values[: -count - 1 : -1], 0))
        loadings = capped(loadings, _LARGEST_LOADING)
        communality = (loadings**2).sum(axis=1)
        if np.abs(communality - reduced.diagonal()).max() < 1e-12:
            break
        np.fill_diagonal(reduced, communality)
    errors = np.abs(loadings @ loadings.T - correlation)
    np.fill_diagonal(errors, 0)
    return loadings * np.where(loadings.sum(axis=0) < 0, -1, 1), errors


def fitted_sources(directions: np.ndarray, most: int = MAX_SOURCES) -> Sources:
    """The generalized Dunnett-Sobel model with the fewest sources that is adequate, or else with the most."""
    correlation, size = directions @ directions.T, len(directions)
    for count in range(min(most, size - 1) + 1):
        with one_blas_thread:  # its threads only slow many small eigenproblems down
            loadings, errors = factor_loadings(correlation, count)
        adequate = bool((errors <= FIT_TOLERANCE * (1 - np.abs(correlation)) + 1e-12).all())
        if adequate:
            break
    axes = np.linalg.pinv(directions, rcond=1e-4) @ loadings
    return Sources.fitted(axes, loadings, float(errors.max()), adequate)


def grid(count: int, step: float, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in a ball, by row, and trapezoid weights. Under a normal density that rule converges geometrically."""
    line = step * np.arange(-math.ceil(radius / step), math.ceil(radius / step) + 1)
    nodes = np.array(np.meshgrid(*[line] * count)).reshape(count, -1).T if count else np.zeros((1, 0))
    squares = (nodes**2).sum(axis=1)
    weights = np.exp(-squares[squares <= radius**2] / 2)
    return nodes[squares <= radius**2], weights / weights.sum()


def _between(literals: Literals, signs: Sequence[bool], masses: Masses) -> Operand:
    """The probability that one normal variable is above some thresholds and below others."""
    sides = []
    for above in (True, False):
        own = [(masses[k][fails], masses[k][not fails]) for k, fails in literals if (fails == signs[k]) == above]
        if own:
            sides.append(tuple(functools.reduce(pick, column) for pick, column in zip((minimum, maximum), zip(*own))))
    if len(sides) == 1:
        return sides[0][0]
    (upper, not_upper), (lower, not_lower) = sides
    return maximum(where(upper < lower, upper - not_lower, lower - not_upper), 0.0)


def conditional_mass(diagram: Diagram, root: int, sources: Sources, masses: Masses) -> Operand:
    """c · p(s): the event's probability from the (safe, failed) probabilities of the mode at each level."""
    signs = [sources.signs[mode] for mode in sources.order]
    stops = [stop for group, stop in zip(sources.groups, itertools.accumulate(map(len, sources.groups))) for _ in group]
    entries, exits = {root}, {}
    for node in reversed(diagram.below(root)):
        if node in entries:
            exits[node] = list(diagram.exits(node, stops[diagram.level[node]]))
            entries.update(target for _, target in exits[node])
    mass: dict[int, Operand] = {NEVER: 0.0, ALWAYS: 1.0}
    for node in reversed(exits):
        mass[node] = sum(_between(literals, signs, masses) * mass[target] for literals, target in exits[node])
    return mass[root]


def both_masses(z: Operand) -> tuple[Operand, Operand]:
    """(Φ(-z), Φ(z)): a mode's conditional probabilities of being safe and of failing."""
    side = where(z < 0, -1.0, 1.0)
    tail = side * ndtr(-side * z)  # one Φ serves both
    return (1 - side) / 2 + tail, (1 + side) / 2 - tail
