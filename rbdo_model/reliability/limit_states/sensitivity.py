"""What a design point tells: the variables' values there, their importance, and the derivatives of the index."""

from __future__ import annotations

import copy

import casadi as ca
import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.language.algebra.expression import DESIGN, Expr, Symbol
from rbdo_model.language.algebra.graph import leaves, substitute
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.distributions import nataf
from rbdo_model.language.values import Values, nominal_residuals
from rbdo_model.language.variables import DesignVariable, Parameter
from rbdo_model.reliability.estimate import DesignPoint, Table
from rbdo_model.reliability.limit_states.design_points import StandardPoint
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.space import StandardSpace
from rbdo_model.reliability.lowering.implicit import following_states
from rbdo_model.reliability.lowering.symbolic import RowFunction, column, symbols, to_sx


def principal_axes(point: StandardPoint) -> tuple[np.ndarray, np.ndarray]:
    """The principal curvatures, positive where the surface bends toward the failure side, and their axes by row."""
    if len(point.u) < 2:
        return np.empty(0), np.empty((0, len(point.u)))
    across = np.linalg.svd(point.alpha[None])[2][1:]
    found, vectors = np.linalg.eigh(across @ point.bending @ across.T)
    return found, vectors.T @ across


def curvatures(point: StandardPoint) -> np.ndarray:
    return principal_axes(point)[0]


def describe(mode: LimitState, point: StandardPoint, values: Values) -> DesignPoint:
    space = mode.space
    x = evaluate([space.physical[v] for v in space.variables], values | dict(zip(space.u, point.u)))
    names = [variable.name for variable in space.variables]
    physical = zip([*names, *(state.name for state in mode.states)], map(float, [*x, *mode.states_at(point.u, values)]))
    known = tuple(curvatures(point).tolist()) if mode.traits.second_order else ()
    return DesignPoint(point.beta, Table(physical), Table(zip(names, point.u.tolist())), known)


def normal_direction(mode: LimitState, alpha: np.ndarray, values: Values) -> np.ndarray:
    """The a for which α · u = a · z, where z are the correlated normals behind the variables."""
    return np.linalg.solve(mode.space.lower_factor(values).T, alpha) if mode.space.factor else alpha


def importance(mode: LimitState, point: StandardPoint, values: Values) -> dict[str, float]:
    """Shares that sum to 1: α², or for correlated variables γ² (Der Kiureghian 2005), which ignores their order."""
    squares = normal_direction(mode, point.alpha, values) ** 2
    return {v.name: share for v, share in zip(mode.space.variables, (squares / squares.sum()).tolist())}


def _perturbable(mode: LimitState) -> tuple[StandardSpace, dict[Expr, Scalar], list[Symbol]]:
    """The space again, with a symbolic increment added to each parameter of each distribution."""
    twins = {variable: copy.copy(variable) for variable in mode.space.variables}
    increments: list[Symbol] = []
    for variable, twin in twins.items():
        law, moved = variable.distribution, {}
        for key, value in law.parameters.items():
            moved[key] = value = substitute([value], mode.space.physical)[0]
            if not (isinstance(value, float) and np.isinf(value)):
                increments.append(Symbol(f"{variable.name}.{key}", DESIGN))
                moved[key] = value + increments[-1]
        twin.distribution, twin.correlations = law.with_parameters(moved) if moved else law, {}
    for (x, y), rho in next(iter(twins)).owner.correlations.items():
        if x in twins and y in twins:
            normal = nataf.normal_correlation(twins[x], twins[y], rho)
            twins[x].correlations[twins[y]] = twins[y].correlations[twins[x]] = normal
    space = StandardSpace(list(twins.values()))
    return space, mode.space.physical | {variable: space.physical[twin] for variable, twin in twins.items()}, increments


def index_sensitivities(mode: LimitState, point: StandardPoint, values: Values) -> dict[str, float]:
    """dβ/dθ = (∂G/∂θ)/‖∇G‖ at the design point, for design variables, parameters and distribution parameters."""
    model = mode.space.variables[0].owner
    space, physical, increments = _perturbable(mode)
    margin, *residuals = substitute([mode.margin, *mode.coupling], physical)
    residuals += nominal_residuals(model)
    inputs = [leaf for leaf in leaves([margin, *residuals], Symbol) if isinstance(leaf, (DesignVariable, Parameter))]
    wanted, implicit = [*inputs, *increments], [*mode.states, *(state.nominal for state in model.coupling.states)]
    at = values | dict.fromkeys(increments, 0.0) | dict(zip(space.u, point.u))
    at |= zip(mode.states, mode.states_at(point.u, values))
    order = [*wanted, *implicit, *space.u]
    vector, elements = symbols(len(order))
    jacobian = ca.jacobian(column(to_sx([margin, *residuals], dict(zip(order, elements)), varying=~0)), vector)
    function = ca.Function("slopes", [vector], [ca.vec(ca.densify(jacobian.T))])
    slopes = RowFunction(function)(np.array([[at[symbol] for symbol in order]])).reshape(-1, len(order))
    direct, through = slopes[:, : len(wanted)], slopes[:, len(wanted) : len(wanted) + len(implicit)]
    total = following_states(direct[0], through[0], direct[1:], through[1:])
    return dict(zip((symbol.name for symbol in wanted), (total / point.slope).tolist()))
