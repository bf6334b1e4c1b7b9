"""Second-order corrections at a design point, and the mean-value approximation."""

from __future__ import annotations

import math
from collections.abc import Mapping

import casadi as ca
import numpy as np
from scipy import special

from rbdo_model.aliases import SX, Scalar
from rbdo_model.errors import ModelError, SolveError
from rbdo_model.language.algebra.expression import CONTINUOUS, Expr, Symbol
from rbdo_model.language.algebra.graph import Leaf, substitute
from rbdo_model.language.variables import at_mean
from rbdo_model.reliability.limit_states.design_points import StandardPoint
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.sensitivity import curvatures
from rbdo_model.reliability.lowering.implicit import following_states
from rbdo_model.reliability.lowering.symbolic import column, symbols, to_sx

FORMULAS = ("hohenbichler", "breitung")


def second_order_index(name: str, point: StandardPoint, formula: str) -> float:
    """The index by Breitung (1984) or Hohenbichler and Rackwitz (1988), from the side without the origin."""
    side, distance = math.copysign(1, point.beta), abs(point.beta)
    log_tail = special.log_ndtr(-distance)
    hazard = math.exp(-(distance**2) / 2 - log_tail) / math.sqrt(2 * math.pi)
    factors = 1 + side * (distance if formula == "breitung" else hazard) * curvatures(point)
    if (factors < 1e-6).any() or log_tail >= np.log(factors).sum() / 2:
        raise SolveError(
            f"{formula.title()}'s formula does not apply to {name!r}: the surface curls around the origin about as "
            "fast as a sphere. Use a sampling method, such as 'auto'."
        )
    return float(-side * special.ndtri_exp(log_tail - np.log(factors).sum() / 2))


def mean_value_index(mode: LimitState, known: Mapping[Leaf, SX]) -> tuple[SX, SX]:
    """g at the means, and its standard deviation when linearized there (Cornell 1969), in CasADi.

    `known` gives an SX for each design variable, parameter and nominal state.
    """
    variables = mode.space.variables
    for variable in variables:
        if isinstance(variable.distribution.std, float) and not math.isfinite(variable.distribution.std):
            raise ModelError(f"mean_value needs a finite variance, and {variable.name!r} has none. Use 'form'.")
        kinds = {kind for pair, kind in variable.owner.correlation_kinds.items() if variable in set(pair)}
        if variable.copula or variable.field or variable.parents or kinds - {"pearson"}:
            raise ModelError(
                f"mean_value knows only Pearson correlations, and {variable.name!r} has other dependence. Use 'form'."
            )
    offsets = [Symbol("offset", CONTINUOUS) for _ in (*variables, *mode.states)]
    moved: dict[Expr, Scalar] = {v: at_mean(v) + at_mean(v.distribution.std) * x for v, x in zip(variables, offsets)}
    moved |= {state: state.nominal + offset for state, offset in zip(mode.states, offsets[len(variables) :])}
    vector, elements = symbols(len(offsets))
    lowered = dict([*known.items(), *zip(offsets, elements)])
    rows = column(to_sx(substitute([mode.margin, *mode.coupling], moved), lowered))
    rows, slopes = ca.substitute([rows, ca.jacobian(rows, vector)], [vector], [ca.SX.zeros(len(offsets))])
    n = len(variables)
    gradient = following_states(slopes[0, :n], slopes[0, n:], slopes[1:, :n], slopes[1:, n:])
    stated = variables[0].owner.correlations
    pearson = [[1.0 if x is y else stated.get((x, y), stated.get((y, x), 0.0)) for y in variables] for x in variables]
    return rows[0], ca.sqrt(gradient @ ca.DM(pearson) @ gradient.T)
