"""Models whose true failure probability is known at every design, from closed forms and quadrature.

Each minimizes one variable d under one limit, whose target is a parameter. A design can then be checked at any
multiple of its target.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

import rbdo_model as rb

STANDARD, sf = rb.Normal(mean=0, std=1), stats.norm.sf
Z = np.linspace(-12, 12, 4801)
WEIGHTS = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


@dataclass(frozen=True)
class Case:
    risk: Callable  # (model, d) → the expression that is limited
    exact: Callable  # d → its true value
    design: float
    samples: int | None = None

    def model(self):
        m = rb.Model()
        d = m.design("d", lower=0.3 * self.design, upper=3 * self.design, start=self.design)
        m.minimize(d)
        m.subject_to(self.risk(m, d) <= m.parameter("target", float(self.exact(self.design))), name="limit")
        return m

    def passes(self, ratio, seeds):
        """How many seeds verify the design, when its true risk is `ratio` times the target."""
        target = {"target": self.exact(self.design) / ratio}
        options = {"design": {"d": self.design}, "parameters": target, "samples": self.samples, "workers": 1}
        return sum(rb.check(self.model(), seed=seed, **options).verified for seed in seeds)

    def solved_ratios(self, seeds):
        """The true risk over the target, for each design that a solve verified."""
        results = [rb.solve(self.model(), seed=seed, samples=self.samples, workers=1) for seed in seeds]
        return np.array([self.exact(r.objective) / self.exact(self.design) for r in results if r.verified])


def normals(m, size, name="u"):
    return m.random(name, STANDARD, size=size)


def parabola(m, d, curvature, name="u"):
    x, y = normals(m, 2, name)
    return x + curvature * y**2 >= d


def parabola_pf(d, curvature):
    return sf(d - curvature * Z**2) @ WEIGHTS


def bowl(m, d):
    x, *rest = normals(m, 20)
    return rb.probability(x + 0.05 * sum(y**2 for y in rest) >= d)


def two_sided_load(x, d):
    excess = (x - 1) / 0.191
    return (np.maximum(excess, -(excess**3) / 6) + 1) / d


def two_regions(m, d):
    x, r = m.random("x", rb.Lognormal(mean=1, cov=0.191)), m.random("r", rb.Normal(mean=1, cov=0.045))
    return rb.probability(two_sided_load(x, d) >= r)


def two_regions_pf(d):
    sigma = np.sqrt(np.log1p(0.191**2))
    return stats.norm.cdf(two_sided_load(np.exp(sigma * Z - sigma**2 / 2), d), 1, 0.045) @ WEIGHTS


def hidden_region(m, d):
    """No slope leads to the second region, which holds about a tenth of the probability."""
    u = normals(m, 6)
    return rb.probability(rb.where((u[3] + u[4]) / 2**0.5 >= d + 0.6, 99, u[0]) >= d)


def hidden_in_simulator(m, d):
    simulator = rb.external(lambda u, d: np.where((u[3] + u[4]) / 2**0.5 >= d + 0.6, 99, u[0]), vectorized=True)
    return rb.probability(simulator(normals(m, 6), d) >= d)


def hidden_region_pf(d):
    return 1 - sf(-d) * sf(-d - 0.6)


def two_of_three(m, d):
    load, own = normals(m, None, "load"), normals(m, 3)
    return rb.probability(rb.at_least(2, load + 0.05 * load**2 + own >= d))


def two_of_three_pf(d):
    p = sf(d - Z - 0.05 * Z**2)
    return (3 * p**2 - 2 * p**3) @ WEIGHTS


def rare_grade(m, d):
    x, y = normals(m, 2)
    return rb.probability(x + 0.1 * y**2 + m.random("flaw", rb.Discrete([0, 3], [0.999, 0.001])) >= d)


def both_hold(m, d):
    return 1 - rb.probability(~parabola(m, d, 0.3)) * rb.probability(~parabola(m, d, 0.1, "v"))


def repaired_pair(m, d):
    rate = 50 * rb.probability(parabola(m, d, 0.1))
    chain = m.ctmc("pair", start=2, rates={(2, 1): 2 * rate, (1, 0): rate, (1, 2): 1.0})
    return rb.probability(chain.reaches(0, by=100))


def repaired_pair_pf(d):
    rate = 50 * parabola_pf(d, 0.1)
    return linalg.expm(100 * np.array([[-2 * rate, 2 * rate, 0], [1, -1 - rate, rate], [0, 0, 0]]))[0, 2]


def shared_load(m, d):
    """Each part fails when its own variable is far out on either side."""
    load, own = m.random("load", rb.Normal(mean=4, std=0.4)), normals(m, None)
    pair = m.load_sharing("pair", components=lambda carried: carried + abs(own + 0.1) >= d, count=2, load=load)
    return rb.probability(pair.failure(by=50))


def shared_load_pf(d):
    half, whole = (np.minimum(1, sf(d - c - 0.1) + sf(d - c + 0.1)) for c in (2 + 0.2 * Z, 4 + 0.4 * Z))
    both, one, last = half**2 @ WEIGHTS, 2 * half * (1 - half) @ WEIGHTS, whole @ WEIGHTS
    return np.linalg.matrix_power([[1 - both - one, one, both], [0, 1 - last, last], [0, 0, 1]], 50)[0, 2]


YEARS = np.arange(30)


def life(m, d):
    """A strength that is kept and decays, under annual loads whose effect is curved."""
    strength, loads = normals(m, None, "strength"), normals(m, len(YEARS))
    return rb.cumulative_probability(loads + 0.05 * strength**2 >= d + 0.5 * strength - 0.02 * YEARS)[-1]


def life_pf(d):
    return (1 - sf(0.05 * Z**2 - d - 0.5 * Z + 0.02 * YEARS[:, None]).prod(axis=0)) @ WEIGHTS


def smooth_simulator(m, d):
    return rb.probability(rb.external(lambda x, y: x + 0.05 * y**2, vectorized=True)(*normals(m, 2)) >= d)


MEANS = np.array([100, 99, 98, 97, 96, 95])


def largest_stress(m, d):
    loads = m.random("L", [rb.Normal(mean=mean, std=15) for mean in MEANS])
    return rb.probability(rb.external(lambda area, v: v.max(axis=0) / area, vectorized=True)(d, loads) >= 25)


def largest_stress_pf(d):
    return 1 - stats.norm.cdf(25 * d, MEANS, 15).prod()


CASES = {
    "curved": Case(lambda m, d: rb.probability(parabola(m, d, 0.3)), lambda d: parabola_pf(d, 0.3), 4.2),
    "nearly flat": Case(lambda m, d: rb.probability(parabola(m, d, 0.005)), lambda d: parabola_pf(d, 0.005), 5.2),
    "curved in 20 variables": Case(bowl, lambda d: stats.chi2(19).sf(np.maximum(d - Z, 0) / 0.05) @ WEIGHTS, 4.3),
    "two regions": Case(two_regions, two_regions_pf, 10.3),
    "hidden region": Case(hidden_region, hidden_region_pf, 3.5),
    "largest of 100": Case(
        lambda m, d: rb.probability(rb.maximum(normals(m, 100)) >= d), lambda d: 1 - sf(-d) ** 100, 4.6
    ),
    "system": Case(two_of_three, two_of_three_pf, 4.0),
    "discrete": Case(rare_grade, lambda d: 0.999 * parabola_pf(d, 0.1) + 0.001 * parabola_pf(d - 3, 0.1), 4.0),
    "two reliabilities": Case(both_hold, lambda d: 1 - (1 - parabola_pf(d, 0.3)) * (1 - parabola_pf(d, 0.1)), 4.4),
    "chain": Case(repaired_pair, repaired_pair_pf, 4.0),
    "shared load": Case(shared_load, shared_load_pf, 5.9),
    "life of 30 years": Case(life, life_pf, 5.0),
    "smooth simulator": Case(smooth_simulator, lambda d: parabola_pf(d, 0.05), 3.2, samples=10_000),
    "hidden region, simulator": Case(hidden_in_simulator, hidden_region_pf, 3.1, samples=10_000),
    "largest of six, simulator": Case(largest_stress, largest_stress_pf, 6.1, samples=10_000),
}
