"""Tables of sections, and frames that are sized from them, with their answers by brute force."""

import itertools

import numpy as np
from scipy import special

import rbdo_model as rb

STRENGTH, STRENGTH_SIGMA, LOAD_SIGMA = 300.0, 0.08, 0.2
SIGMA = np.hypot(STRENGTH_SIGMA, LOAD_SIGMA)


def table(rows, noise, seed):
    """Power laws with scatter, so that a heavier section need not be stronger. The rows are in no order."""
    rng = np.random.default_rng(seed)
    mass, depth = np.geomspace(8, 200, rows) * rng.lognormal(0, 0.02, rows), rng.lognormal(0, noise, rows)
    W, inertia = 1.9 * mass**1.5 * depth, 3.4 * mass**2.05 * depth**2 * rng.lognormal(0, noise / 3, rows)
    return {f"S{k}": {"mass": mass[k], "W": W[k], "I": inertia[k]} for k in rng.permutation(rows)}


class ContinuousBeam:
    """Spans over supports, under one lognormal load. A stiffer span draws more of the moments."""

    def __init__(self, spans, rows, noise=0.12, seed=0):
        rng = np.random.default_rng(seed)
        self.table, self.lengths = table(rows, noise, seed), rng.uniform(3, 8, spans)
        self.fixed_end = np.outer(1e4 * rng.uniform(0.5, 2, spans) * self.lengths**2 / 12, [1, -1])
        self.unit = np.array([[4.0, 2.0], [2.0, 4.0]])

    def _assembled(self, K, inertia):
        F = np.zeros(len(inertia) + 1)
        for k, length in enumerate(self.lengths):
            K[..., k : k + 2, k : k + 2] += np.multiply.outer(inertia[k] / length, self.unit)
            F[k : k + 2] += self.fixed_end[k]
        K[..., 0, 0] += 500.0  # a spring at the first support
        return K, F

    def model(self):
        m, count = rb.Model("beam"), len(self.lengths)
        section = m.catalogue("span", self.table, size=count)
        load = m.random("q", rb.Lognormal.from_log(mu=0, sigma=LOAD_SIGMA))
        strength = m.random("f", rb.Lognormal.from_log(mu=np.log(STRENGTH), sigma=STRENGTH_SIGMA), size=count)
        turns = rb.linalg.solve(*self._assembled(rb.zeros((count + 1, count + 1)), section["I"]))
        for k, own in enumerate(section):
            ends = own["I"] / self.lengths[k] * (self.unit @ turns[k : k + 2]) - self.fixed_end[k]
            moment = rb.sqrt(ends[0] ** 2 + ends[1] ** 2 + (self.fixed_end[k, 0] / 2) ** 2)
            m.subject_to(rb.probability(m.failure(f"span {k}", load * moment >= strength[k] * own["W"])) <= 1e-3)
        m.minimize(self.lengths @ section["mass"])
        return m

    def brute_force(self, target=1e-3):
        """The least mass and its labels. Each limit state is a plane in the logarithms, so its probability is exact."""
        count, labels = len(self.lengths), list(self.table)
        picks = np.array(list(itertools.product(range(len(labels)), repeat=count))).T
        mass, W, inertia = (np.array([row[key] for row in self.table.values()])[picks] for key in ("mass", "W", "I"))
        K, F = self._assembled(np.zeros((picks.shape[1], count + 1, count + 1)), inertia)
        turns, total = np.linalg.solve(K, F), self.lengths @ mass
        for k in range(count):
            ends = (inertia[k] / self.lengths[k])[:, None] * (turns[:, k : k + 2] @ self.unit) - self.fixed_end[k]
            moment = np.sqrt((ends**2).sum(axis=1) + (self.fixed_end[k, 0] / 2) ** 2)
            total[special.ndtr(np.log(moment / STRENGTH / W[k]) / SIGMA) > target] = np.inf
        return total.min(), tuple(labels[k] for k in picks[:, total.argmin()])
