"""The spring of examples/belleville_spring.py, by SLSQP at each thickness in turn.

The three dimensions scatter by less than 1%, so each margin is linearized at their means, once for each of the 20
combinations of gauge and steel. This makes it a mixture of 20 normal variables. The constraint is that the mixture's
1% quantile is not negative: unlike the reliability, that quantile has no flat steps on which SLSQP could stop.
"""

import numpy as np
from scipy import optimize
from scipy.special import ndtr

from references.mathematics import minimize, show

STDS = np.array([0.0866, 0.0767, 0.0333])  # outer diameter, inner diameter, height

# Each row is a gauge, and each column a steel.
GAUGE_ERROR = 0.25 * np.arange(-2, 3)[:, None]
MODULUS, ALLOWED_STRESS = np.array([190e3, 200e3, 205e3, 210e3]), np.array([1100, 1350, 1500, 1600])
WEIGHTS = np.outer([0.05, 0.2, 0.5, 0.2, 0.05], [0.1, 0.25, 0.6, 0.05])


def load_and_stress(outer, inner, height, thickness, modulus):
    """In kN and MPa."""
    ratio = outer / inner
    c = 6 / (np.pi * np.log(ratio))
    k = modulus * height / (0.91 * c * ((ratio - 1) / ratio) ** 2 * (outer / 2) ** 2)
    lever = c * ((ratio - 1) / np.log(ratio) - 1) * height / 2 + c * (ratio - 1) * thickness / 2
    return k * thickness**3 / 1000, k * lever


def margins(dimensions, thickness):
    """Indexed by mode, gauge and steel."""
    outer, inner, height = dimensions
    gauge = thickness + GAUGE_ERROR
    ratios = [
        load_and_stress(outer, inner, height, gauge, MODULUS)[1] / ALLOWED_STRESS,
        7830e-9 * np.pi / 4 * (outer**2 - inner**2) * gauge / 2,
        2 - height / 5,
        (height + gauge) / 20,
        outer / 300,
        1 + (1.25 * inner - outer) / 300,
        1 + (height - 0.3 * (outer - inner)) / 5,
    ]
    return 1 - np.array(np.broadcast_arrays(*ratios))


def quantile(means, stds):
    def excess(level):
        return (WEIGHTS * ndtr((level - means) / stds)).sum() - 0.01

    return optimize.brentq(excess, (means - 5 * stds).min(), means.max(), xtol=1e-15)


def greatest_load(thickness):
    def load(design):
        return load_and_stress(*design, thickness, 205e3)[0]

    def slack(design):
        changes = [
            (margins(design + step, thickness) - margins(design - step, thickness)) / 2 for step in np.diag(STDS)
        ]
        return [quantile(*mode) for mode in zip(margins(design, thickness), np.linalg.norm(changes, axis=0))]

    return load(minimize(lambda design: -load(design), slack, [(245, 310), (100, 240), (4, 10)], [300, 200, 5]))


def optima():
    loads = {}
    for thickness in np.arange(4, 10.1, 0.25):
        try:
            loads[thickness] = greatest_load(thickness)
        except RuntimeError:
            break  # No design is feasible. No margin grows with the thickness, so no thicker one is feasible either.
    best = max(loads, key=loads.get)
    return {"load": loads[best], "thickness": best}


if __name__ == "__main__":
    show(optima())
