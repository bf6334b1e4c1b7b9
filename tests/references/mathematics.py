"""FORM, inverse FORM, bounds on a series system and the outer loop, in their textbook forms.

A problem gives `margins(design, u)`, a list with one margin for each mode. A mode fails where its margin is negative.
`u` holds independent standard normal variables, with one row for each variable and one column for each point.
"""

from functools import cache, partial

import numpy as np
from scipy import optimize
from scipy.special import log_ndtr, ndtr, ndtri

LEGENDRE_NODES, LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(40)


def from_standard_normal(family, mean, std, u):
    """The value of a random variable that has the same cumulative probability as u."""
    if family == "Normal":
        return mean + std * u
    if family == "Lognormal":
        sigma = np.sqrt(np.log1p((std / mean) ** 2))
        return mean * np.exp(sigma * u - sigma**2 / 2)
    if family == "Gumbel":
        return mean - std * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(-log_ndtr(u)))
    if family == "Uniform":
        return mean + std * np.sqrt(12) * (ndtr(u) - 0.5)
    raise ValueError(f"Unknown family {family!r}")


def normal_quadrature(count):
    """Gauss-Hermite nodes and weights for the mean of a function of one standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def reliability_index(pf):
    return -ndtri(pf)


def value_and_gradient(function, u, step=1e-4):
    """Central differences, in one call of a function that takes points as columns."""
    size = len(u)
    values = function(u[:, None] + step * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)]))
    return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * step)


def form(margin, size):
    """The reliability index and the unit vector towards failure, by the Hasofer-Lind-Rackwitz-Fiessler iteration."""
    u = np.zeros(size)
    for _ in range(200):
        value, gradient = value_and_gradient(margin, u)
        slope = np.linalg.norm(gradient)
        beta, direction = (value - gradient @ u) / slope, -gradient / slope
        if np.linalg.norm(beta * direction - u) < 1e-7:
            return beta, direction
        u = beta * direction
    raise RuntimeError("FORM did not converge")


def inverse_form(margin, size, beta):
    """The point of least margin on the sphere of radius beta.

    The margin may have several local minima there, so BFGS starts from the best of many random directions. Half of
    them lie near the steepest descent. None lies on it, because a margin that is even in a variable has a saddle there.
    """

    def on_sphere(directions):
        return beta * directions / np.linalg.norm(directions, axis=0)

    downhill = -value_and_gradient(margin, np.zeros(size))[1]
    scattered = np.random.default_rng(0).standard_normal((size, 100))
    candidates = on_sphere(np.hstack([scattered, on_sphere(downhill)[:, None] + 0.3 * scattered]))
    values = margin(candidates)
    scaled = partial(value_and_gradient, lambda directions: margin(on_sphere(directions)) / np.ptp(values))
    return on_sphere(optimize.minimize(scaled, candidates[:, values.argmin()], jac=True, method="BFGS", tol=1e-6).x)


def each_mode(margins, design, size):
    """The margin of each mode at this design, as a function of u alone."""
    count = len(margins(design, np.zeros(size)))
    return [lambda u, mode=mode: margins(design, u)[mode] for mode in range(count)]


def both_fail(beta1, beta2, rho):
    """The bivariate normal tail, as an integral over the arcsine of the correlation from 0 to rho."""
    end = np.arcsin(np.clip(rho, -1, 1))
    angle = end * (LEGENDRE_NODES + 1) / 2
    density = np.exp(-(beta1**2 + beta2**2 - 2 * beta1 * beta2 * np.sin(angle)) / (2 * np.cos(angle) ** 2))
    return ndtr(-beta1) * ndtr(-beta2) + end * (LEGENDRE_WEIGHTS @ density) / (4 * np.pi)


def ditlevsen_bounds(betas, correlation):
    """Lower and upper bounds on the probability that any mode fails. For two modes both are exact."""
    order = np.argsort(betas, kind="stable")
    lower = upper = 0.0
    for position, mode in enumerate(order):
        shared = [both_fail(betas[mode], betas[other], correlation[mode, other]) for other in order[:position]]
        lower += max(ndtr(-betas[mode]) - sum(shared), 0)
        upper += ndtr(-betas[mode]) - max(shared, default=0)
    return {"lower": lower, "upper": upper}


def minimize(cost, slack, bounds, start, slack_jacobian=None):
    """The design of least cost with `slack(design) >= 0`, by SLSQP. Derivatives default to finite differences."""
    start = np.asarray(start, dtype=float)
    # SLSQP's first step is about one unit long. A longer one can reach certain failure, where there is no gradient.
    unit, cost_unit = np.abs(start) / 10, abs(cost(start)) / 10
    constraint = {"type": "ineq", "fun": lambda x: slack(x * unit)}
    if slack_jacobian:
        constraint["jac"] = lambda x: slack_jacobian(x * unit) * unit
    found = optimize.minimize(
        lambda x: cost(x * unit) / cost_unit,
        start / unit,
        method="SLSQP",
        bounds=np.asarray(bounds) / unit[:, None],
        constraints=constraint,
        options={"ftol": 1e-9, "maxiter": 100},
    )
    if not found.success:
        raise RuntimeError(f"SLSQP failed: {found.message}")
    return found.x * unit


def deterministic_design(cost, margins, size, bounds, start):
    """The best design with every random variable at its median."""
    return minimize(cost, lambda design: margins(design, np.zeros(size)), bounds, start)


def design_for_each_mode(cost, margins, size, bounds, start, beta, side_constraint=None):
    """The best design with a first-order index of at least beta on each mode: inverse FORM inside SLSQP."""
    units = [np.linalg.norm(value_and_gradient(g, np.zeros(size))[1]) for g in each_mode(margins, start, size)]

    @cache
    def worst_points(*design):
        return np.column_stack([inverse_form(g, size, beta) for g in each_mode(margins, np.array(design), size)])

    def slack_at(design, points):
        least = np.diagonal(margins(design, points)) / units
        return np.append(least, side_constraint(*design)) if side_constraint else least

    def slack(design):
        return slack_at(design, worst_points(*design))

    def slack_jacobian(design):
        # Each point minimizes its margin, so to first order it can be held still while the design moves.
        return np.atleast_2d(optimize.approx_fprime(design, slack_at, 1e-7, worst_points(*design)))

    return minimize(cost, slack, bounds, start, slack_jacobian)


def design_for_series(cost, margins, size, bounds, start, pf, bound="upper"):
    """The best design with one of Ditlevsen's bounds at most pf: FORM on each mode inside SLSQP."""

    def slack(design):
        betas, directions = map(np.array, zip(*(form(g, size) for g in each_mode(margins, design, size))))
        system = reliability_index(ditlevsen_bounds(betas, directions @ directions.T)[bound])
        # The limit on the system implies the same limit on each mode. Stating those too shows SLSQP every mode's edge.
        return np.append(betas, system) - reliability_index(pf)

    # Where modes change places, the bounds have kinks at which SLSQP may stop early. So it goes on until it stays.
    design, before = minimize(cost, slack, bounds, start), np.inf
    while cost(design) < before - 1e-7 * abs(cost(design)):
        design, before = minimize(cost, slack, bounds, design), cost(design)
    return design


def show(values):
    for name, value in values.items():
        print(f"{name:40} {value:.9g}")
