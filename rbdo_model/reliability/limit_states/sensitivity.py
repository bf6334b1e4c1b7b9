"""What a design point tells: the variables' values there, their importance, and the derivatives of the index."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import numpy as np

from rbdo_model.language.algebra.expression import DESIGN, PARAMETER, Symbol
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.distributions.correlation import SINGULAR
from rbdo_model.language.labels import vector_name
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
    x = evaluate([space.physical[v] for v in space.stated], values | dict(zip(space.u, point.u)))
    names = [variable.name for variable in space.stated]
    physical = zip([*names, *(state.name for state in mode.states)], map(float, [*x, *mode.states_at(point.u, values)]))
    known = tuple(curvatures(point).tolist()) if mode.traits.second_order else ()
    u = Table(zip((variable.name for variable in space.variables), point.u.tolist()))
    return DesignPoint(point.beta, Table(physical), u, known)


def partial_factors(point: DesignPoint, means: Mapping[str, float]) -> Table[float]:
    """Each variable at the design point over its mean, unless that is zero."""
    return Table({name: x / means[name] for name, x in point.x.items() if means.get(name)})


def in_scores(jacobian: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """The a for which α · du = a · dz, from ∂z/∂u. With a singular correlation, it is the shortest such."""
    return np.linalg.lstsq(jacobian.T, alpha, rcond=SINGULAR)[0]


def importance(mode: LimitState, point: StandardPoint, values: Values) -> dict[str, float]:
    """Shares that sum to 1: α², or for a dependent group γ² (Der Kiureghian 2005), which ignores its order.

    The elements of a vector or a field share the variance of their sum Σ aᵢ zᵢ. Their γ² alone would add up to almost
    nothing where they are many and strongly correlated.
    """
    space, squares = mode.space, point.alpha**2
    if space.groups or space.fields:
        jacobian = space.jacobian(point.u, values)
        parts = in_scores(jacobian, point.alpha)[:, None] * jacobian
        squares, vectors = (parts**2).sum(axis=1), np.array([vector_name(v.name) for v in space.stated])
        for own in (vectors == name for name in np.unique(vectors)):
            squares[own] *= (parts[own].sum(axis=0) ** 2).sum() / (squares[own].sum() or 1.0)
    return {v.name: share for v, share in zip(space.stated, (squares / squares.sum()).tolist())}


def _perturbable(mode: LimitState) -> tuple[StandardSpace, list[Symbol]]:
    """The space again, with a symbolic increment added to each parameter of each distribution."""
    increments: list[Symbol] = []
    laws = {}
    for variable in mode.space.stated:
        law, moved = variable.distribution, dict(variable.distribution.parameters)
        for key, value in law.parameters.items():
            if not (isinstance(value, float) and np.isinf(value)):
                increments.append(Symbol(f"{variable.name}.{key}", DESIGN | PARAMETER))
                moved[key] = value + increments[-1]
        laws[variable] = law.with_parameters(moved) if moved else law
    return StandardSpace(mode.needs.variables, mode.given, laws=laws, truncated=True), increments


def index_sensitivities(mode: LimitState, point: StandardPoint, values: Values) -> dict[str, float]:
    """dβ/dθ = (∂G/∂θ)/‖∇G‖ at the design point, for design variables, parameters and distribution parameters."""
    model = mode.space.variables[0].owner
    space, increments = _perturbable(mode)
    margin, *residuals = space.expand([mode.margin, *mode.coupling])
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
