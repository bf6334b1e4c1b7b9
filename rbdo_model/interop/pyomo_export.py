"""Our NLPs as Pyomo models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import CasadiFunction, PyomoObject
from rbdo_model.errors import require
from rbdo_model.interop.replay import Dialect, replay
from rbdo_model.language.algebra.operations import ELEMENTARY

Row = tuple[str, PyomoObject, float, float]  # a constraint's group, its index there and its bounds


def add_named(block: PyomoObject, name: str, component: PyomoObject) -> PyomoObject:
    """Add under the user's name, or next to it where Pyomo or another component has taken that."""
    while hasattr(block, name):
        name += "_"
    block.add_component(name, component)
    return component


def _dialect(block: PyomoObject) -> Dialect:
    pyo = require("pyomo.environ", "pyomo")
    shared = add_named(block, "subexpression", pyo.Expression(pyo.Any))

    def where(a: PyomoObject, b: PyomoObject, strict: bool, then: PyomoObject, otherwise: PyomoObject) -> PyomoObject:
        test = a < b if strict else a <= b
        if isinstance(test, bool):
            return then if test else otherwise
        return pyo.Expr_if(IF=test, THEN=then, ELSE=otherwise)

    def share(node: PyomoObject) -> PyomoObject:
        """Without a name, Pyomo would write a shared node out at each use."""
        return node if isinstance(node, (int, float)) else shared.add(len(shared), node)

    return Dialect({name: getattr(pyo, op.pyomo) for name, op in ELEMENTARY.items() if op.pyomo}, where, share)


def configure(variable: PyomoObject, lower: float, upper: float, start: float, integer: bool) -> None:
    variable.setlb(float(lower) if np.isfinite(lower) else None)
    variable.setub(float(upper) if np.isfinite(upper) else None)
    if integer:
        variable.domain = require("pyomo.environ", "pyomo").Integers
    variable.set_value(float(start), skip_validation=True)


def write_equations(
    block: PyomoObject, function: CasadiFunction, variables: Sequence[PyomoObject], rows: Sequence[Row], maximize: bool
) -> list[PyomoObject]:
    """Add and return the constraints. `function` gives the objective, then each row (group, key, lower, upper)."""
    pyo = require("pyomo.environ", "pyomo")
    objective, *bodies = replay(function, variables, _dialect(block))
    add_named(block, "objective", pyo.Objective(expr=objective, sense=pyo.maximize if maximize else pyo.minimize))
    groups: dict[str, PyomoObject] = {}
    made = []
    for body, (group, key, lower, upper) in zip(bodies, rows):
        if group not in groups:
            groups[group] = add_named(block, group, pyo.Constraint(pyo.Any))
        body = body + 0 * variables[0] if isinstance(body, (int, float)) else body
        low, high = (float(side) if np.isfinite(side) else None for side in (lower, upper))
        made.append(groups[group].add(key, (body, low) if low == high and low is not None else (low, body, high)))
    return made
