"""Distributions and correlations that are impossible at some values of the design, or in some outcomes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import CONTINUOUS, COSTLY, DESIGN, DISCRETE, kinds_of
from rbdo_model.language.algebra.graph import leaves, substitute
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.dependence import dependence
from rbdo_model.language.distributions.correlation import SINGULAR, is_numerical, require_possible
from rbdo_model.language.distributions.nataf import correlated_groups, normal_matrix
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.language.variables import RandomVariable
from rbdo_model.reliability.limit_states.space import StandardSpace

REACH = 7.0  # in standard space: a parameter that leaves its range only past this does so in about 1e-12 of outcomes
_RAYS, _RADII = 64, 15


def probed(expression: Scalar, values: Values, reach: float) -> np.ndarray:
    """Its values within the ball of that radius: along its slope at the origin, each axis, and scattered rays."""
    space = StandardSpace(dependence([expression]).variables)
    (expanded,), size = space.expand([expression]), len(space.u)

    def at(points: np.ndarray) -> np.ndarray:
        return np.broadcast_to(evaluate([expanded], values | dict(zip(space.u, points.T)))[0], len(points))

    with np.errstate(all="ignore"):
        slope = np.nan_to_num(at(np.eye(size)) - at(-np.eye(size)), posinf=0.0, neginf=0.0)
    rays = np.vstack([slope, np.eye(size), np.random.default_rng(size).standard_normal((_RAYS, size))])
    rays /= np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-300)
    return at(np.multiply.outer(np.linspace(-reach, reach, _RADII), rays).reshape(-1, size))


def _outcomes(expression: Scalar, values: Values) -> list[float]:
    """The expression's value for each outcome of the discrete variables in it, and over the continuous ones."""
    if not kinds_of(expression) & DISCRETE or not (
        found := [v for v in leaves([expression], RandomVariable) if v.discrete]
    ):
        random = kinds_of(expression) & CONTINUOUS
        return probed(expression, values, REACH).tolist() if random else evaluate([expression], values)
    cases = [substitute([expression], {found[0]: value})[0] for value in found[0].outcomes.values]
    return [value for case in cases for value in _outcomes(case, values)]


def require_valid(variables: Sequence[RandomVariable], values: Values) -> None:
    """Refuse distributions and correlations that are impossible at these values."""
    for variable in variables:
        for requirement in variable.distribution.requirements:
            kinds = kinds_of(requirement.value)
            found = np.array([] if kinds & COSTLY and kinds & CONTINUOUS else _outcomes(requirement.value, values))
            if len(wrong := found[~requirement.is_met(found)]):
                advice = "here. Change the parameter, or bound the design so that it stays valid."
                if kinds & CONTINUOUS:
                    advice = (
                        f"within {REACH:g} standard deviations of {leaves([requirement.value], RandomVariable)}. "
                        "Keep it in range with rb.exp or rb.maximum, or give those a positive or truncated law."
                    )
                complaint = requirement.complaint(wrong[0])
                raise ModelError(f"{variable.name!r} ~ {variable.distribution!r}: {complaint} {advice}")
    _require_joint(variables, values)


def _require_joint(variables: Sequence[RandomVariable], values: Values) -> None:
    for group in correlated_groups([variable for variable in variables if variable.correlations]):
        matrix = normal_matrix(group)
        least = require_possible(f"among {group}", np.array([evaluate(row, values) for row in matrix]))
        if least < SINGULAR and not is_numerical(matrix):
            raise ModelError(
                f"The correlations among {group} are singular here, and move with the design or a parameter. "
                "State them with kind='spearman' or kind='normal', which do not."
            )


def require_fixed_valid(model: Model, values: Values) -> None:
    """Before a solve: refuse what no choice of design can mend."""
    fixed = [v for v in model.random_variables if not v.kinds & DESIGN]
    require_valid(fixed, values)
    constant = [v for v in model.random_variables if not any(kinds_of(rho) for rho in v.correlations.values())]
    _require_joint(constant, values)
