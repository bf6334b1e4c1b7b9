"""A model's states, in each random outcome and with the random variables at their means."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.errors import SolveError
from rbdo_model.language.algebra.expression import COSTLY, Symbol
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.algebra.printing import listing
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.dependence import Dependence
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values, nominal_residuals
from rbdo_model.language.variables import State

_ANOTHER_SOLUTION = 0.05  # of the largest state: far more than any solver leaves, a collaborative one included
_STEPS_ON_THE_WAY = 8


def _solution_of(unknowns: Sequence[Symbol], residuals: Sequence[Scalar], starts: Sequence[Scalar]) -> list[Scalar]:
    from rbdo_model.reliability.coupled.solution import solution_of  # it loads SciPy's sparse matrices

    return solution_of(unknowns, residuals, starts)


def with_solved_states(expressions: Sequence[Scalar], needs: Dependence) -> list[Scalar]:
    """The expressions with each state as a function of the other leaves. Iterations start from the nominal states."""
    if not needs.states:
        return list(expressions)
    compiled, key = needs.states[0].owner.compiled, ("states", *map(id, needs.states))
    if key not in compiled:
        found = _solution_of(needs.states, needs.residuals, [state.nominal for state in needs.states])
        compiled.setdefault(key, dict(zip(needs.states, found)))
    return substitute(expressions, compiled[key])


def with_states(model: Model, values: Values) -> Values:
    """The values together with the nominal states that they imply. A state with no solution is NaN."""
    equations = model.coupling.matching()
    if not equations:
        return values
    unknowns = [state.nominal for state in model.coupling.states]
    if "nominal states" not in model.compiled:
        residuals = dict(zip(model.coupling.equations, nominal_residuals(model)))
        matched = [residuals[equation] for equation in equations.values()]
        model.compiled["nominal states"] = _solution_of(unknowns, matched, unknowns)
    starts = {unknown: unknown.start for unknown in unknowns} | values
    return values | dict(zip(unknowns, map(float, evaluate(model.compiled["nominal states"], starts))))


def on_first_branch(model: Model, start: Values, end: Values) -> Values | None:
    """The design of `end` with the states that the starts lead to, if a solver has left those for other solutions.

    They are followed from the states' own starts, or along the way from the design of `start`.
    """
    unknowns = [state.nominal for state in model.coupling.states]
    if not unknowns:
        return None
    design = {symbol: end[symbol] for symbol in (*model.design_variables, *model.parameters)}

    def is_elsewhere(values: Values) -> bool:
        own, found = (np.array([at[unknown] for unknown in unknowns]) for at in (values, end))
        allowed = all(u.domain(values).nearest(values[u]) == values[u] for u in unknowns)
        return allowed and np.abs(own - found).max() > _ANOTHER_SOLUTION * np.abs([own, found]).max()

    if not is_elsewhere(direct := with_states(model, design)):
        return None
    followed = with_states(model, start)
    for share in np.linspace(0, 1, _STEPS_ON_THE_WAY + 1)[1:].tolist():
        followed = with_states(model, followed | {v: start[v] + share * (x - start[v]) for v, x in design.items()})
    if any(math.isnan(followed[unknown]) for unknown in unknowns):
        return direct
    return followed | design if is_elsewhere(followed) else None


def _undetermined(model: Model, values: Values) -> list[State]:
    """Of linear equations, the states that move in a mechanism. Otherwise all of them."""
    states, node = model.coupling.states, getattr(model.compiled["nominal states"][0], "args", [None])[0]
    if node is None or node.op.starts or node.kinds & COSTLY:
        return states
    loose = node.op.unrestrained(np.array(evaluate(node.args[: node.op.first_terms], values)))
    return [states[k] for k in loose or ()] or states


def require_solved_states(model: Model, values: Values) -> None:
    if any(math.isnan(values[state.nominal]) for state in model.coupling.states):
        names = ", ".join(listing(_undetermined(model, values), most=12, indent=""))
        raise SolveError(
            f"The coupling equations of [{names}] are singular or have no solution near the states' "
            "starts, at this design with the random variables at their means. Check m.couple, or give other starts."
        )
