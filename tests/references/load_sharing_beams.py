"""The two I-beams of examples/i_beams.py, by SLSQP around a three-state chain.

The chain needs the probabilities that one beam breaks under half the load and under all of it. The first-order optima
take them from FORM. The exact optima take them from quadrature over the depth, with the critical wall thickness found
by Brent's method at each node.
"""

import numpy as np
from scipy import linalg, optimize
from scipy.special import ndtr

from references.mathematics import form, minimize, normal_quadrature, reliability_index, show

DEPTH_STD, WALL_STD = 2.025, 0.225
PAPERS_DESIGNS = {"static": (41.32, 0.92), "dtmc": (36.71, 1.21), "ctmc": (50.22, 1.14)}


def cost(design):
    depth, wall = design
    return 2 * (3 * depth * wall - 2 * wall**2)


def margin(depth, wall, load):
    section = wall * (depth - 2 * wall) ** 3 + 2 * depth * wall * (4 * wall**2 + 3 * depth**2 - 6 * depth * wall)
    return 16 * section / (300 * load * depth) - 1


def first_order_pf(design, load):
    beta, _ = form(lambda u: margin(design[0] + DEPTH_STD * u[0], design[1] + WALL_STD * u[1], load), 2)
    return ndtr(-beta)


def critical_wall(depth, load):
    """The wall thickness below which a beam of this depth breaks."""
    solid = depth / 2
    if margin(depth, solid, load) <= 0:
        return np.inf
    return optimize.brentq(lambda wall: margin(depth, wall, load), 0, solid)


def exact_pf(design, load):
    nodes, weights = normal_quadrature(16)
    critical = np.array([critical_wall(depth, load) for depth in design[0] + DEPTH_STD * nodes])
    return ndtr((critical - design[1]) / WALL_STD) @ weights


def collapse_probability(design, loading, beam_pf):
    p, q = beam_pf(design, 300), beam_pf(design, 600)
    if loading == "static":
        return p**2 + 2 * p * (q - p)
    # The states are two beams, one and none. As in the paper, a load breaks at most one beam.
    first = 2 * p * (1 - p)
    change = np.array([[-first, first, 0], [0, -q, q], [0, 0, 0]])
    if loading == "dtmc":
        return np.linalg.matrix_power(np.eye(3) + change, 100)[0, 2]
    return linalg.expm(4 * 300 * change)[0, 2]  # four loads a month for 300 months


def optimum(loading, beam_pf):
    def slack(design):
        return reliability_index(collapse_probability(design, loading, beam_pf)) - reliability_index(0.05)

    return cost(minimize(cost, slack, [(30, 55), (0.9, 2)], [45, 1.5]))


def optima():
    found = {}
    for loading, design in PAPERS_DESIGNS.items():
        found[f"{loading}, first order"] = optimum(loading, first_order_pf)
        found[f"{loading}, exact"] = optimum(loading, exact_pf)
        found[f"{loading}: the paper's reliability"] = 1 - collapse_probability(design, loading, exact_pf)
    return found


if __name__ == "__main__":
    show(optima())
