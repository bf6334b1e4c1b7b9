"""Three classic trusses under random moduli, strengths and loads, each with a referee in plain NumPy.

Inches, kips and pounds. Each group of bars has an area, a lognormal modulus and a lognormal strength, and each of two
load patterns a Gumbel factor. No bar may yield, and no watched node move too far, more often than once in a thousand.
"""

import functools
from dataclasses import dataclass

import numpy as np
from parts.truss import Truss
from scipy import special

import rbdo_model as rb

TARGET = 1e-3
MODULUS_COV, STRENGTH_COV, LOAD_COV = 0.05, 0.08, 0.15


def _lognormal(mean, cov, u):
    return mean / np.sqrt(1 + cov**2) * np.exp(np.sqrt(np.log1p(cov**2)) * u)


def _gumbel(mean, cov, u):
    return mean - mean * cov * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(-special.log_ndtr(u)))


@dataclass
class Sizing:
    truss: Truss
    group: np.ndarray
    patterns: np.ndarray  # by pattern, node and axis
    modulus: float
    density: float
    strength: float
    watched: list  # (node, axis)
    sway: float
    bounds: tuple
    first_order_weight: float
    true_weight: float

    @property
    def groups(self):
        return int(max(self.group)) + 1

    def model(self, series=False):
        m, (low, high) = rb.Model("truss"), self.bounds
        area = m.design("A", size=self.groups, lower=low, upper=high, start=high / 2)[self.group]
        modulus = m.random("E", rb.Lognormal(mean=self.modulus, cov=MODULUS_COV), size=self.groups)[self.group]
        strength = m.random("R", rb.Lognormal(mean=self.strength, cov=STRENGTH_COV), size=self.groups)[self.group]
        first, second = m.random("P", rb.Gumbel(mean=1, cov=LOAD_COV), size=2)
        u, strain = self.truss.response(modulus * area, first * self.patterns[0] + second * self.patterns[1])
        modes = [*m.failure("yields", abs(modulus * strain) >= strength)]
        modes += [*m.failure("sways", [abs(u[place]) >= self.sway for place in self.watched])]
        m.minimize(self.density * area @ self.truss.lengths)
        m.subject_to(rb.probability(m.failure("any", rb.any_of(modes)) if series else modes) <= TARGET)
        return m

    @functools.cached_property
    def _elongations(self):
        """Of each bar, for a unit motion of each free unknown."""
        matrix = np.zeros((len(self.group), self.truss.nodes.size))
        np.put_along_axis(matrix, np.array(self.truss.ends), self.truss.cosines, axis=1)
        return matrix[:, self.truss.free]

    @functools.cached_property
    def _unit_stiffnesses(self):
        members = np.equal.outer(np.arange(self.groups), self.group) / self.truss.lengths
        return np.einsum("gb,bi,bj->gij", members, self._elongations, self._elongations, optimize=True)

    def systems(self, areas, u):
        """K and F for each row of standard normals: the moduli, the strengths, and then the two loads."""
        rigidities = _lognormal(self.modulus, MODULUS_COV, u[:, : self.groups]) * areas
        loads = _gumbel(1, LOAD_COV, u[:, -2:]) @ self.patterns.reshape(2, -1)[:, self.truss.free]
        return np.tensordot(rigidities, self._unit_stiffnesses, 1), loads[:, :, None]

    def margins(self, areas, u):
        """A column for each bar and each watched node, which fails where it is negative."""
        motions = np.linalg.solve(*self.systems(areas, u))[:, :, 0]
        moduli = _lognormal(self.modulus, MODULUS_COV, u[:, self.group])
        strengths = _lognormal(self.strength, STRENGTH_COV, u[:, self.groups + self.group])
        stresses = moduli * (motions @ self._elongations.T) / self.truss.lengths
        watched = [list(self.truss.free).index(self.truss.dofs[place]) for place in self.watched]
        return np.hstack([1 - np.abs(stresses) / strengths, 1 - np.abs(motions[:, watched]) / self.sway])

    def sampled(self, areas, count, seed=0):
        """Each mode's probability and that of any, with their standard errors. The two loads are drawn high."""
        rng, sums = np.random.default_rng(seed), 0.0
        shifts = np.array([[0, 0], [2.7, 0], [0, 2.7], [1.8, 1.8]])
        block = max(1, min(count, 4_000_000 // len(self.truss.free) ** 2))
        for _ in range(count // block):
            u = rng.standard_normal((block, 2 * self.groups + 2))
            u[:, -2:] += shifts[rng.integers(len(shifts), size=block)]
            weights = 1 / np.exp(u[:, -2:] @ shifts.T - (shifts**2).sum(axis=1) / 2).mean(axis=1)
            failed = self.margins(areas, u) <= 0
            failed = np.column_stack([failed, failed.any(axis=1)])
            sums = sums + np.array([weights @ failed, weights**2 @ failed])
        mean, square = sums / (count // block * block)
        return mean, np.sqrt((square - mean**2) / count)


def _patterns(truss, *patterns):
    loads = np.zeros((2, *truss.nodes.shape))
    for own, pattern in zip(loads, patterns):
        own[list(pattern)] = list(pattern.values())
    return loads


def ten_bar():
    """The geometry of Venkayya (1971)."""
    nodes = [(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)]
    truss = Truss(nodes, [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)], [4, 5])
    loads = _patterns(truss, {1: (0, -100)}, {3: (0, -100)})
    return Sizing(truss, np.arange(10), loads, 1e4, 0.1, 40, [(0, 1), (1, 1)], 3.0, (0.1, 60), 5676.6, 5688.9)


def twenty_five_bar():
    """The geometry of Fox and Schmit (1966)."""
    square = np.array([(-1, 1), (1, 1), (1, -1), (-1, -1)])
    nodes = [(-37.5, 0, 200), (37.5, 0, 200), *((*p, 100) for p in 37.5 * square), *((*p, 0) for p in 100 * square)]
    groups = ["01", "03 12 04 15", "14 13 02 05", "25 34", "23 45", "29 56 38 47", "27 36 58 49", "26 37 48 59"]
    bars = [((int(a), int(b)), k) for k, group in enumerate(groups) for a, b in group.split()]
    truss, group = Truss(nodes, [bar for bar, _ in bars], [6, 7, 8, 9]), np.array([k for _, k in bars])
    across = {0: (1, 10, 0), 1: (0, 10, 0), 2: (0.5, 0, 0), 5: (0.5, 0, 0)}
    loads = _patterns(truss, across, {0: (0, 0, -5), 1: (0, 0, -5)})
    return Sizing(truss, group, loads, 1e4, 0.1, 64, [(0, 1), (1, 1)], 0.525, (0.01, 10), 531.73, 532.13)


def two_hundred_bar():
    from tower_truss import geometry

    truss, group = geometry()
    loads, x = np.zeros((2, *truss.nodes.shape)), truss.nodes[:, 0]
    loads[0, :, 0], loads[1, :, 1] = x == 0, -10 * (x % 240 == 0)
    return Sizing(truss, group, loads, 3e4, 0.283, 16, [(0, 0)], 1.5, (0.1, 40), 28025.8, 28116.5)
