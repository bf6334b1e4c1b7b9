"""Statistics with closed forms, and the two buffered systems of Byun, de Oliveira and Royset (2023)."""

import functools
import math

import numpy as np
from scipy import optimize, stats

import rbdo_model as rb


class Product:
    """Of `count` lognormal variables, which is lognormal with the same σ whatever their number."""

    def __init__(self, model, count, sigma=0.5):
        share = sigma**2 / count
        law = rb.Lognormal(mean=math.exp(share / 2), cov=math.sqrt(math.expm1(share)))
        self.expression, self.law, self._sigma = (
            math.prod(model.random("X", law, size=count)),
            stats.lognorm(sigma),
            sigma,
        )

    def superquantile(self, p):
        return self.law.mean() * stats.norm.cdf(self._sigma - stats.norm.ppf(p)) / (1 - p)


class Sum:
    """Of `count` exponential variables, which is a gamma variable. Its limit states are curved in standard space."""

    def __init__(self, model, count):
        self.expression, self._count = sum(model.random("X", rb.Exponential(mean=1), size=count)), count
        self.law = stats.gamma(count)

    def superquantile(self, p):
        return self._count * stats.gamma(self._count + 1).sf(self.law.ppf(p)) / (1 - p)


# For each: the statistic of an expression, its exact value, and the power of a factor that comes out of it.
STATISTICS = {
    "mean": (rb.mean, lambda own: own.law.mean(), 1),
    "variance": (rb.variance, lambda own: own.law.var(), 2),
    "std": (rb.std, lambda own: own.law.std(), 1),
    "quantile": (lambda e: rb.quantile(e, 0.999), lambda own: own.law.ppf(0.999), 1),
    "low quantile": (lambda e: rb.quantile(e, 0.05), lambda own: own.law.ppf(0.05), 1),
    "superquantile": (lambda e: rb.superquantile(e, 0.999), lambda own: own.superquantile(0.999), 1),
}


def two_parts(kind, family, count, limited):
    """The least d + e with s(Y/d) + 2/e in the objective or under a bound. Returns the model, d, and the objective.

    With s(Y/d) = a/d, the first has d = √a and e = √2. The bound scales both, so that they sum to 20.
    """
    m = rb.Model(f"{kind} of {count}")
    d, e = (m.design(name, lower=0.2, upper=50, start=3) for name in "de")
    own = family(m, count)
    statistic, exact, power = STATISTICS["superquantile" if kind == "buffered" else kind]
    roots = np.sqrt([exact(own), 2.0])
    term = statistic(own.expression / d ** (1 / power)) + 2 / e
    if not limited:
        m.minimize(d + e + term)
        return m, roots[0], 2 * roots.sum()
    bound = roots.sum() ** 2 / 20
    m.minimize(d + e)
    m.subject_to(
        rb.buffered_probability(own.expression / d + 2 / e >= bound) <= 1e-3 if kind == "buffered" else term <= bound
    )
    return m, 20 * roots[0] / roots.sum(), 20.0


def estimates():
    """By name: a statistic with no design in it, and its exact value."""
    found = {}
    for label, family in {
        "one skewed variable": functools.partial(Product, count=1, sigma=1.0),
        "a product of 30": functools.partial(Product, count=30),
        "a sum of 10": functools.partial(Sum, count=10),
    }.items():
        own = family(rb.Model())
        found |= {f"{kind}, {label}": (of(own.expression), exact(own)) for kind, (of, exact, _) in STATISTICS.items()}
        found[f"buffered, {label}"] = rb.buffered_probability(own.expression >= own.superquantile(1 - 1e-5)), 1e-5
        tails = [own.expression > own.law.isf(p) for p in (1e-5, 1e-2)]
        found[f"conditional, {label}"] = rb.probability(tails[0], given=tails[1]), 1e-3
    x, y = rb.Model().random("X", rb.Normal(mean=0, std=1), size=2)
    found["mean, a rare cost"] = rb.mean(rb.where(x + y > 6, 1e6, 0.0)), 1e6 * stats.norm.sf(6 / math.sqrt(2))
    many = rb.Model().random("X", rb.Normal(mean=0, std=1), size=30)
    along, across = sum(many) / math.sqrt(30), sum(many[::2] - many[1::2]) / math.sqrt(30)
    hidden = 10 + along + rb.where(across > 5, 1e7, 0.0)
    found["mean, a rare cost across the slope of 30"] = rb.mean(hidden), 10 + 1e7 * stats.norm.sf(5)
    found["superquantile, two scales"] = rb.superquantile(rb.maximum(x, 100 * (y - 4)), 0.999), _of_two_scales(0.999)
    return found


def _of_two_scales(p):
    """The superquantile of max(x, 100 (y - 4)). Its second region has 3% of the tail, and most of the excess."""

    def tail(t):
        return 1 - stats.norm.cdf(t) * stats.norm.cdf(4 + t / 100)

    quantile = optimize.brentq(lambda t: tail(t) - (1 - p), 0, 10)
    grid = quantile + np.geomspace(1, 1001, 200_001) - 1
    return quantile + np.trapezoid(tail(grid), grid) / (1 - p)


# By the member that fails first: its force for a unit load, and the forces that then arise in others.
_BRIDGE = {
    1: (1.60078, None),
    2: (1.25, None),
    9: (1.60078, None),
    10: (1.25, None),
    3: (0.858259, {4: 2.5, 5: 1.60078, 6: 1.60078}),
    4: (1.42718, {3: 2.0, 5: 1.60078, 6: 1.60078, 7: 2.5, 8: 2.0}),
    5: (0.226896, {3: 1.0, 4: 1.25, 7: 1.25, 8: 1.0}),
    6: (0.226896, {3: 1.0, 4: 1.25, 7: 1.25, 8: 1.0}),
    7: (1.07282, {4: 2.5, 5: 1.60078, 6: 1.60078}),
    8: (0.858259, {4: 2.5, 5: 1.60078, 6: 1.60078}),
}
_GROUPS = (0, 0, 1, 2, 3, 3, 2, 1, 0, 0)
BEAM_AND_BAR, BRIDGE = 2742.904, 28.6309  # the paper's optima


def bridge(target=1e-3):
    """The paper lists 50 cut sets. Those that contain a member which fails the bridge alone change no margin."""
    m = rb.Model("truss bridge")
    areas = m.design("a", lower=1, upper=4, start=1.5, size=4)
    load, strengths = m.random("L", rb.Normal(mean=190, std=19)), m.random("Y", rb.Normal(mean=276, std=13.8), size=10)

    def margin(member, force):
        return strengths[member - 1] * areas[_GROUPS[member - 1]] - force * load

    def after(member, force, others):
        first = margin(member, force)
        return first if others is None else rb.maximum(first, least(margin(*other) for other in others.items()))

    least = functools.partial(functools.reduce, rb.minimum)
    collapse = m.failure("collapse", least(after(member, *forces) for member, forces in _BRIDGE.items()) <= 0)
    m.minimize(np.array([9.122499, 3.2, 4, 5.122499]) @ areas)
    m.subject_to(rb.buffered_probability(collapse) <= target)
    return m
