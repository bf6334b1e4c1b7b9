"""Reliability problems with exact probabilities. RP numbers are those of the TNO reliability challenge."""

import math

import rbdo_model as rb

STANDARD = rb.Normal(mean=0, std=1)

# name: (distributions, g, pf, first-order index if it is known)
PROBLEMS = {
    "RP8": (
        [
            rb.Lognormal(mean=120, std=12),
            rb.Lognormal(mean=120, std=12),
            rb.Lognormal(mean=120, std=12),
            rb.Lognormal(mean=120, std=12),
            rb.Lognormal(mean=50, std=10),
            rb.Lognormal(mean=40, std=8),
        ],
        lambda x1, x2, x3, x4, x5, x6: x1 + 2 * x2 + 2 * x3 + x4 - 5 * x5 - 5 * x6,
        0.0007897928,
        None,
    ),
    "RP22": ([STANDARD] * 2, lambda x1, x2: 2.5 - (x1 + x2) / math.sqrt(2) + 0.1 * (x1 - x2) ** 2, 0.004207306, None),
    "RP25": ([STANDARD] * 2, lambda x1, x2: rb.maximum(x1**2 - 8 * x2 + 16, -16 * x1 + x2 + 32), 4.148566e-05, None),
    "RP28": (
        [rb.Normal(mean=78064, std=11710), rb.Normal(mean=0.0104, std=0.00156)],
        lambda x1, x2: x1 * x2 - 146.14,
        1.453295e-07,
        None,
    ),
    "RP53": (
        [rb.Normal(mean=1.5, std=1), rb.Normal(mean=2.5, std=1)],
        lambda x1, x2: rb.sin(5 * x1 / 2) + 2 - (x1**2 + 4) * (x2 - 1) / 20,
        0.03132049,
        None,
    ),
    "RP54": ([rb.Exponential(mean=1, std=1)] * 20, lambda *x: sum(x) - 8.951, 0.0009906031, None),
    "RP63": ([STANDARD] * 100, lambda x1, *rest: 0.1 * sum(x**2 for x in rest) - 4.5 - x1, 0.0003769436, None),
    "RP75": ([STANDARD] * 2, lambda x1, x2: 3 - x1 * x2, 0.009819299, None),
    "RP110": (
        [STANDARD] * 2,
        lambda x1, x2: rb.minimum(
            rb.where(x1 <= 3.5, 0.85 - 0.1 * x1, 4 - x1), rb.where(x2 <= 2, 2.3 - x2, 0.5 - 0.1 * x2)
        ),
        3.195788e-05,
        None,
    ),
    "four_branch": (
        [STANDARD] * 2,
        lambda x1, x2: rb.minimum(
            rb.minimum(
                3 + 0.1 * (x1 - x2) ** 2 - (x1 + x2) / math.sqrt(2), 3 + 0.1 * (x1 - x2) ** 2 + (x1 + x2) / math.sqrt(2)
            ),
            rb.minimum(x1 - x2 + 7 / math.sqrt(2), x2 - x1 + 7 / math.sqrt(2)),
        ),
        0.002222795,
        None,
    ),
    "unused_variables": (
        [
            rb.Normal(mean=10, std=1),
            rb.Normal(mean=5, std=1.2),
            rb.Lognormal(mean=200000, std=10000),
            rb.Gumbel(mean=50, std=15),
            rb.Weibull(mean=3, std=1),
            rb.Uniform(mean=0.5, std=12**-0.5),
            rb.Exponential(mean=2, std=2),
            rb.Normal(mean=1e-06, std=1e-07),
        ],
        lambda R, S, a, b, c, d, e, f: R - S,
        0.0006849431,
        3.200922,
    ),
    "mean_fails": ([rb.Normal(mean=4, std=0.6), rb.Normal(mean=5.5, std=0.8)], lambda R, S: R - S, 0.9331928, -1.5),
    "no_failure_region": ([rb.Uniform(lower=5, upper=7), rb.Uniform(lower=1, upper=4)], lambda R, S: R - S, 0, None),
    "certain_failure": ([rb.Normal(mean=2, std=0.5)], lambda x: x - 900, 1, None),
    "sorm_bad_scaling": (
        [
            rb.Lognormal(mean=2.1e11, std=1.05e10),
            rb.Lognormal(mean=20000, std=5000),
            rb.Lognormal(mean=8e-06, std=4e-07),
        ],
        lambda E, F, inertia: 0.06 - F * 2**3 / (3 * E * inertia),
        0.004748119,
        2.593653,
    ),
    "parallel_system_beta_zero": (
        [STANDARD] * 2,
        lambda x1, x2: rb.maximum(-0.3 * x1 - x2, -0.3 * x1 + x2),
        0.09277358,
        None,
    ),
    "nan_during_search": (
        [rb.Normal(mean=10, std=2), rb.Normal(mean=1, std=0.1)],
        lambda x, y: rb.sqrt(x) - 1.3 * y,
        2.180592e-05,
        4.092756,
    ),
    "gumbel_parameters": ([rb.Gumbel(mean=100, std=25)], lambda Q: 220 - Q, 0.001189705, 3.03827),
    "zero_gradient": ([STANDARD] * 2, lambda x1, x2: 4 - x1 * x2, 0.003229813, 2.828427),
    "two_design_points": ([STANDARD] * 2, lambda x1, x2: 4.5 - x2 - 0.4 * (x1 - 0.2) ** 2, 0.002423054, 2.929118),
    "far_tail": ([rb.Exponential(mean=1, std=1)], lambda x: 60 - x, 8.756511e-27, 10.64959),
    "subset_plateau": (
        [STANDARD] * 2,
        lambda x1, x2: rb.minimum(1, 3.5 - (x1 + x2) / math.sqrt(2)),
        0.0002326291,
        None,
    ),
}


def failure(distributions, g):
    m = rb.Model()
    return m.failure("g", g(*(m.random(f"x{k + 1}", law) for k, law in enumerate(distributions))) <= 0)


def event(name):
    return failure(*PROBLEMS[name][:2])
