"""Whole lives and random fields, each with an answer that uses none of the library."""

import numpy as np
from scipy import optimize, special, stats

import rbdo_model as rb

TARGET = 1e-3


def lognormal(mean, cov, z):
    sigma = np.sqrt(np.log1p(cov**2))
    return mean * np.exp(sigma * z - sigma**2 / 2)


def gauss(count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def tie_failures(m, area, years):
    """A tie with a lifelong strength and corrosion rate, and a new Gumbel load each year."""
    strength = m.random("strength", rb.Lognormal(mean=300, cov=0.08))
    rate = m.random("rate", rb.Lognormal(mean=0.004, cov=0.3))
    load = m.random("load", rb.Gumbel(mean=1000, cov=0.2), size=years)
    return m.failure("breaks", area * strength * rb.exp(-rate * np.arange(1, years + 1)) <= load)


def tie_cumulative(area, years=50):
    """Given the strength and the rate, the years are independent. A Gauss rule integrates over those two."""
    z, weights = gauss(40)
    kept = np.exp(-lognormal(0.004, 0.3, z)[:, None] * np.arange(1, years + 1))
    scale = 200 * np.sqrt(6) / np.pi
    safe = stats.gumbel_r.logcdf(
        area * lognormal(300, 0.08, z)[:, None, None] * kept, 1000 - np.euler_gamma * scale, scale
    )
    return np.einsum("i,j,ijk->k", weights, weights, -np.expm1(np.cumsum(safe, axis=2)))


def discounted(area, cumulative):
    first = np.diff(cumulative, prepend=0.0)
    return area + 200 * np.sum(first / 1.03 ** np.arange(1, len(cumulative) + 1))


def tie(years=50):
    m = rb.Model("tie")
    area = m.design("area", lower=4, upper=20)
    m.minimize(discounted(area, rb.cumulative_probability(tie_failures(m, area, years))))
    return m


def tie_optimum(years=50):
    found = optimize.minimize_scalar(lambda a: discounted(a, tie_cumulative(a, years)), bounds=(7, 20))
    return found.fun, found.x


KERNELS = {"exponential": lambda r: np.exp(-r), "squared_exponential": lambda r: np.exp(-(r**2))}


def process(correlation, instants, lengths=20):
    """A strength that loses a fifth over the life, under a normal load process."""
    m, t = rb.Model("process"), np.linspace(0, lengths, instants)
    size = m.design("size", lower=1, upper=10)
    strength = m.random("strength", rb.Lognormal(mean=100, cov=0.1))
    load = m.field("load", rb.Normal(mean=100, std=25), at=t, correlation=correlation, length=1)
    life = m.failure("life", rb.any_of(size * strength * (1 - 0.2 * t / lengths) <= load))
    m.minimize(size)
    m.subject_to(rb.probability(life) <= TARGET)
    return m


def process_pf(correlation, instants, lengths=20, paths=400_000):
    """As a function of the size: the mean over simulated load paths, with the strength integrated exactly."""
    t, rng = np.linspace(0, lengths, instants), np.random.default_rng(1)
    values, vectors = np.linalg.eigh(KERNELS[correlation](np.abs(t[:, None] - t)))
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-10]
    loads = (100 + 25 * rng.standard_normal((10_000, root.shape[1])) @ root.T for _ in range(paths // 10_000))
    needed = np.concatenate([(load / (1 - 0.2 * t / lengths)).max(axis=1) for load in loads])
    sigma = np.sqrt(np.log1p(0.1**2))
    return lambda size: special.ndtr(np.log(needed / (100 * size)) / sigma + sigma / 2).mean()


def process_optimum(*arguments, **options):
    pf = process_pf(*arguments, **options)
    return optimize.brentq(lambda size: pf(size) - TARGET, 1, 10)


def _beam(points):
    """The middles of a cantilever's elements, and what each adds to the tip's deflection over P/(E I)."""
    x = (np.arange(points) + 0.5) / points
    return x, (1 - x) ** 2 / points


def modulus_beam(points=200):
    m, (x, flexibility) = rb.Model("modulus_beam"), _beam(points)
    depth = m.design("depth", lower=0.5, upper=5)
    load = m.random("load", rb.Gumbel(mean=1, cov=0.1))
    modulus = m.field("E", rb.Lognormal(mean=1, cov=0.25), at=x, correlation="exponential", length=0.2, variance=1)
    m.minimize(depth)
    m.subject_to(rb.probability(m.failure("sags", load / depth**3 * np.sum(flexibility / modulus) >= 0.1)) <= TARGET)
    return m


def modulus_beam_optimum(points=200, paths=400_000):
    """The mean over simulated fields, with the load integrated exactly."""
    (x, flexibility), rng = _beam(points), np.random.default_rng(2)
    root = np.linalg.cholesky(np.exp(-np.abs(x[:, None] - x) / 0.2))
    fields = (lognormal(1, 0.25, rng.standard_normal((10_000, points)) @ root.T) for _ in range(paths // 10_000))
    sags, scale = np.concatenate([(flexibility / field).sum(axis=1) for field in fields]), 0.1 * np.sqrt(6) / np.pi
    load = stats.gumbel_r(1 - np.euler_gamma * scale, scale)
    return optimize.brentq(lambda depth: load.sf(0.1 * depth**3 / sags).mean() - TARGET, 0.5, 5)
