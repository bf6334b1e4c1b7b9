"""The problem of examples/coupled_disciplines.py, by inverse FORM inside SLSQP.

The two coupling equations are linear, so the states are written in closed form.
"""

from functools import partial

from references.mathematics import design_for_each_mode, reliability_index, show


def states(x1, x2, x3):
    """The solution of y12 = x1 - x2 + 2 y21 and y21 = x3 - y12."""
    y12 = (x1 - x2 + 2 * x3) / 3
    return y12, x3 - y12


def cost(means):
    y12, y21 = states(*means)
    return (y12 - 1) ** 2 + (y21 - 2) ** 2 + means @ means


def margins(limits, means, u):
    x1, x2, x3 = (mean + 0.01 * abs(mean) * score for mean, score in zip(means, u))
    y12, y21 = states(x1, x2, x3)
    return [limits[0] - x1 * x2**2 - y12, limits[1] - x3**2 - y12**2 - y21]


def optimum(limits, pf):
    bounds, start = [(-5, 0), (0, 1), (0, 5)], [-1, 0.5, 1]
    return cost(design_for_each_mode(cost, partial(margins, limits), 3, bounds, start, reliability_index(pf)))


def optima():
    return {
        "as printed": optimum((0.4, 1.75), 1.5e-3),
        "tightened, pf 1.5e-3": optimum((0.28, 1.15), 1.5e-3),
        "tightened, pf 2e-6": optimum((0.28, 1.15), 2e-6),
    }


if __name__ == "__main__":
    show(optima())
