"""Published design benchmarks with their first-order optima. Failure is g <= 0.

Each is a function of the design variables and of `random(name, family, mean, std)`, which returns the objective and
the limit states. The same statement then serves our model, the tests' own sampler and the benchmarks' peers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import rbdo_model as rb


@dataclass(frozen=True)
class Problem:
    state: Callable
    design: dict  # name: (lower, upper, start)
    beta: float
    optimum: float
    correlations: tuple = ()
    nonnegative: Callable | None = None

    def model(self, start=None, g_factor=1.0, f_factor=1.0):
        m = rb.Model(self.state.__name__)
        d = [m.design(n, lower=lo, upper=hi, start=(start or {}).get(n, x0)) for n, (lo, hi, x0) in self.design.items()]
        objective, limits = self.state(
            lambda n, family, mean, std: m.random(n, getattr(rb, family)(mean=mean, std=std)), *d
        )
        for first, second, rho in self.correlations:
            m.correlate(m.variables[first], m.variables[second], rho)
        m.minimize(f_factor * objective)
        for name, g in limits.items():
            m.subject_to(rb.reliability_index(m.failure(name, g_factor * g <= 0)) >= self.beta)
        if self.nonnegative:
            m.subject_to(self.nonnegative(*d) >= 0)
        return m


def youn_choi(random, d1, d2, family="Normal"):
    x1, x2 = random("x1", family, d1, 0.3), random("x2", family, d2, 0.3)
    return d1 + d2, {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def youn_choi_gumbel(random, d1, d2):
    return youn_choi(random, d1, d2, "Gumbel")


def youn_choi_uniform(random, d1, d2):
    return youn_choi(random, d1, d2, "Uniform")


def lee(random, d1, d2):
    """Lee, Choi, Du and Gorsich, strongly curved problem."""
    x1 = random("x1", "Normal", d1, 0.3)
    x2 = random("x2", "Normal", d2, 0.3)
    return -((d1 + d2 - 10) ** 2) / 30 - (d1 - d2 + 10) ** 2 / 120, {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": 1
        - (0.9063 * x1 + 0.4226 * x2 - 6) ** 2
        - (0.9063 * x1 + 0.4226 * x2 - 6) ** 3
        + 0.6 * (0.9063 * x1 + 0.4226 * x2 - 6) ** 4
        - (0.4226 * x1 - 0.9063 * x2),
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def short_column(random, b, h):
    """Kuschel and Rackwitz short column, as in Dakota."""
    P = random("P", "Normal", 500.0, 100.0)
    M = random("M", "Normal", 2000.0, 400.0)
    Y = random("Y", "Lognormal", 5.0, 0.5)
    return b * h, {
        "g1": 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2,
    }


def dakota_cantilever(random, w, t):
    """Wu et al. cantilever, as in Dakota."""
    R = random("R", "Normal", 40000.0, 2000.0)
    E = random("E", "Normal", 29000000.0, 1450000.0)
    X = random("X", "Normal", 500.0, 100.0)
    Y = random("Y", "Normal", 1000.0, 100.0)
    return w * t, {
        "stress": 1 - (600 * Y / (w * t**2) + 600 * X / (w**2 * t)) / R,
        "displacement": 1 - 4e6 / (E * w * t) * rb.sqrt((Y / t**2) ** 2 + (X / w**2) ** 2) / 2.2535,
    }


def buckling_column(random, b, h):
    """Column under compression, as in UQLab."""
    k = random("k", "Lognormal", 0.6, 0.06)
    E = random("E", "Lognormal", 10000.0, 500.0)
    L = random("L", "Lognormal", 3000.0, 30.0)
    return b * h, {
        "g1": k * math.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6,
    }


def speed_reducer(random, d1, d2, d3, d4, d5, d6, d7):
    """Golinski speed reducer."""
    means, stds = [d1, d2, d3, d4, d5, d6, d7], [0.005, 0.005, 0.005, 0.005, 0.005, 0.005, 0.005]
    x1, x2, x3, x4, x5, x6, x7 = (random(f"x{k + 1}", "Normal", *pair) for k, pair in enumerate(zip(means, stds)))
    return 0.7854 * d1 * d2**2 * (3.3333 * d3**2 + 14.9334 * d3 - 43.0934) - 1.508 * d1 * (d6**2 + d7**2) + 7.477 * (
        d6**3 + d7**3
    ) + 0.7854 * (d4 * d6**2 + d5 * d7**2), {
        "g1": 1 - 27 / (x1 * x2**2 * x3),
        "g2": 1 - 397.5 / (x1 * x2**2 * x3**2),
        "g3": 1 - 1.93 * x4**3 / (x2 * x3 * x6**4),
        "g4": 1 - 1.93 * x5**3 / (x2 * x3 * x7**4),
        "g5": 1100 - rb.sqrt((745 * x4 / (x2 * x3)) ** 2 + 16.9e6) / (0.1 * x6**3),
        "g6": 850 - rb.sqrt((745 * x5 / (x2 * x3)) ** 2 + 157.5e6) / (0.1 * x7**3),
        "g7": 40 - x2 * x3,
        "g8": x1 / x2 - 5,
        "g9": 12 - x1 / x2,
        "g10": 1 - (1.5 * x6 + 1.9) / x4,
        "g11": 1 - (1.1 * x7 + 1.9) / x5,
    }


def side_impact(random, d1, d2, d3, d4, d5, d6, d7, d8, d9):
    """Youn, Choi, Yang and Gu, vehicle side impact."""
    means, stds = (
        [d1, d2, d3, d4, d5, d6, d7, d8, d9, 0.0, 0.0],
        [0.03, 0.03, 0.03, 0.03, 0.03, 0.03, 0.03, 0.006, 0.006, 10.0, 10.0],
    )
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11 = (
        random(f"x{k + 1}", "Normal", *pair) for k, pair in enumerate(zip(means, stds))
    )
    return 1.98 + 4.9 * d1 + 6.67 * d2 + 6.98 * d3 + 4.01 * d4 + 1.78 * d5 + 2.73 * d7, {
        "abdomen_load": 1 - (1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * x10 - 0.484 * x3 * x9 + 0.01343 * x6 * x10),
        "rib_1": 32
        - (28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 0.0207 * x5 * x10 + 6.63 * x6 * x9 - 7.7 * x7 * x8 + 0.32 * x9 * x10),
        "rib_2": 32
        - (
            33.86
            + 2.95 * x3
            + 0.1792 * x10
            - 5.057 * x1 * x2
            - 11 * x2 * x8
            - 0.0215 * x5 * x10
            - 9.98 * x7 * x8
            + 22 * x8 * x9
        ),
        "rib_3": 32 - (46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10),
        "vc_1": 0.32
        - (
            0.261
            - 0.0159 * x1 * x2
            - 0.188 * x1 * x8
            - 0.019 * x2 * x7
            + 0.0144 * x3 * x5
            + 0.0008757 * x5 * x10
            + 0.08045 * x6 * x9
            + 0.00139 * x8 * x11
            + 0.00001575 * x10 * x11
        ),
        "vc_2": 0.32
        - (
            0.214
            + 0.00817 * x5
            - 0.131 * x1 * x8
            - 0.0704 * x1 * x9
            + 0.03099 * x2 * x6
            - 0.018 * x2 * x7
            + 0.0208 * x3 * x8
            + 0.121 * x3 * x9
            - 0.00364 * x5 * x6
            + 0.0007715 * x5 * x10
            - 0.0005354 * x6 * x10
            + 0.00121 * x8 * x11
            + 0.00184 * x9 * x10
            - 0.018 * x2**2
        ),
        "vc_3": 0.32 - (0.74 - 0.61 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9 + 0.227 * x2**2),
        "pubic_force": 4
        - (4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10 + 0.000191 * x11**2),
        "b_pillar_velocity": 9.9
        - (10.58 - 0.674 * x1 * x2 - 1.95 * x2 * x8 + 0.02054 * x3 * x10 - 0.0198 * x4 * x10 + 0.028 * x6 * x10),
        "door_velocity": 15.7
        - (16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + 0.0432 * x9 * x10 - 0.0556 * x9 * x11 - 0.000786 * x11**2),
    }


PROBLEMS = {
    "youn_choi": Problem(youn_choi, {"d1": (0.0, 10.0, 5.0), "d2": (0.0, 10.0, 5.0)}, 3.0, 6.725659),
    "youn_choi_gumbel": Problem(youn_choi_gumbel, {"d1": (1.0, 10.0, 5.0), "d2": (1.0, 10.0, 5.0)}, 3.0, 6.290416),
    "youn_choi_uniform": Problem(youn_choi_uniform, {"d1": (1.0, 10.0, 5.0), "d2": (1.0, 10.0, 5.0)}, 3.0, 6.324436),
    "lee": Problem(lee, {"d1": (0.0, 10.0, 5.0), "d2": (0.0, 10.0, 5.0)}, 3.0, -1.724735),
    "short_column": Problem(
        short_column, {"b": (5.0, 15.0, 10.0), "h": (15.0, 25.0, 15.0)}, 2.5, 216.7125, correlations=(("P", "M", 0.5),)
    ),
    "dakota_cantilever": Problem(dakota_cantilever, {"w": (1.0, 10.0, 2.5), "t": (1.0, 10.0, 2.5)}, 3.0, 9.520251),
    "buckling_column": Problem(
        buckling_column,
        {"b": (150.0, 350.0, 350.0), "h": (150.0, 350.0, 300.0)},
        1.6448536269514722,
        56859.59,
        nonnegative=lambda b, h: b - h,
    ),
    "speed_reducer": Problem(
        speed_reducer,
        {
            "d1": (2.6, 3.6, 3.5),
            "d2": (0.7, 0.8, 0.7),
            "d3": (17.0, 28.0, 17.0),
            "d4": (7.3, 8.3, 7.3),
            "d5": (7.3, 8.3, 7.72),
            "d6": (2.9, 3.9, 3.35),
            "d7": (5.0, 5.5, 5.29),
        },
        3.0,
        3038.613,
    ),
    "side_impact": Problem(
        side_impact,
        {
            "d1": (0.5, 1.5, 1.0),
            "d2": (0.5, 1.5, 1.0),
            "d3": (0.5, 1.5, 1.0),
            "d4": (0.5, 1.5, 1.0),
            "d5": (0.5, 1.5, 1.0),
            "d6": (0.5, 1.5, 1.0),
            "d7": (0.5, 1.5, 1.0),
            "d8": (0.192, 0.345, 0.3),
            "d9": (0.192, 0.345, 0.3),
        },
        3.0,
        27.06668,
    ),
}
