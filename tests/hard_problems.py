"""Published problems whose first-order optimum is not the true one, with their true optima from sampling."""

import numpy as np

import rbdo_model as rb


def _limited(m, margins, beta):
    events = [m.failure(name, margin <= 0) for name, margin in margins.items()]
    m.subject_to(rb.reliability_index(events) >= beta)
    return events


def wavy():
    """Lee and Jung (2008). The true optimum is 1.32702."""
    m = rb.Model("wavy")
    d = m.design("d", size=2, lower=0, upper=[3.7, 4])
    x, y = m.random("x", [rb.Normal(mean=mean, std=0.1) for mean in d])
    m.minimize((d[0] - 3.7) ** 2 + (d[1] - 4) ** 2)
    _limited(m, {"g1": -x * rb.sin(4 * x) - 1.1 * y * rb.sin(2 * y), "g2": x + y - 3}, 2.0)
    return m


def himmelblau():
    """Bogoclu, Roos and Nestorovic (2021). It has an optimum in each quadrant, and the best is -0.859928."""
    m = rb.Model("himmelblau")
    d = m.design("d", size=2, lower=-5, upper=5, start=0)
    x, y = m.random("x", [rb.Normal(mean=mean, std=0.2) for mean in d])
    m.minimize((d**4 - 16 * d**2 + 5 * d).sum() / 180)
    _limited(m, {"g": ((x**2 + y) / 1.81 - 11) ** 2 + ((x + y**2) / 1.81 - 7) ** 2 - 45}, 4.753424)
    return m


def tubular_column(failure_cost):
    """Enevoldsen and Sorensen (1994). The true optimum is 20,628, or 26,148 with a failure cost of 1e9."""
    m = rb.Model("tubular column")
    diameter, wall = m.design("D", lower=1, upper=3), m.design("t", lower=0.004, upper=0.015)
    laws = {"P": (10, 0.2), "E": (2.1e5, 0.05), "fy": (650, 0.05), "kd": (0.54, 0.16), "ki": (0.49, 0.1)}
    load, modulus, fy, kd, ki = (m.random(name, rb.Normal(mean=mean, cov=cov)) for name, (mean, cov) in laws.items())
    squash = fy * np.pi * diameter * wall
    critical = kd / rb.sqrt(1 + 0.005 * diameter / wall) * 2 * modulus * wall / (diameter * np.sqrt(2.73))
    local = 1.5 - rb.minimum(rb.maximum(rb.sqrt(fy / critical), np.sqrt(0.5)), np.sqrt(2)) / np.sqrt(2)
    slenderness = 25 * rb.sqrt(fy / modulus) / (0.35 * diameter * np.pi)
    gamma = (slenderness**2 + ki * (slenderness - 0.2) + 0.8) / (2 * slenderness**2)
    overall = gamma - rb.sqrt(gamma**2 - 1 / slenderness**2)
    events = _limited(
        m, {"yields": squash - load, "local": local * squash - load, "overall": overall * squash - load}, 4
    )
    m.minimize(20_000 * 25 * np.pi * diameter * wall + failure_cost * rb.probability(rb.any_of(events)))
    return m
