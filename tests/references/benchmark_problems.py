"""The nine problems of design_problems.py, by inverse FORM inside SLSQP.

Only their statements come from that module: the formulas, distributions, bounds, starts and target indices.
"""

import numpy as np
from design_problems import PROBLEMS

from references.mathematics import design_for_each_mode, deterministic_design, from_standard_normal, show


def restate(problem):
    """The cost, the margins, the number of random variables, the bounds and the start."""
    bounds = [(lower, upper) for lower, upper, _ in problem.design.values()]
    start = [value for _, _, value in problem.design.values()]
    means = {}
    problem.state(lambda name, family, mean, std: means.setdefault(name, mean), *start)
    names = list(means)

    # Only normal variables are correlated, so their scores have the same correlation.
    correlation = np.eye(len(names))
    for first, second, rho in problem.correlations:
        i, j = names.index(first), names.index(second)
        correlation[i, j] = correlation[j, i] = rho
    factor = np.linalg.cholesky(correlation)

    def cost(design):
        return problem.state(lambda name, family, mean, std: mean, *design)[0]

    def margins(design, u):
        scores = dict(zip(names, factor @ u))
        _, limits = problem.state(lambda name, *law: from_standard_normal(*law, scores[name]), *design)
        return list(limits.values())

    return cost, margins, len(names), bounds, start


def optima():
    found = {}
    for name, problem in PROBLEMS.items():
        cost, *rest = restate(problem)
        found[name] = cost(design_for_each_mode(cost, *rest, problem.beta, problem.nonnegative))
    cost, *rest = restate(PROBLEMS["dakota_cantilever"])
    found["dakota_cantilever, deterministic"] = cost(deterministic_design(cost, *rest))
    return found


if __name__ == "__main__":
    show(optima())
