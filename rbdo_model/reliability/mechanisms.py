"""A matrix that is regular as it is stated, and yet singular at one design, as where a bar has no area."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rbdo_model.aliases import Node
from rbdo_model.errors import SolveError
from rbdo_model.language.algebra.expression import COSTLY
from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.dependence import dependence
from rbdo_model.language.values import Values
from rbdo_model.reliability.coupled.states import with_solved_states
from rbdo_model.reliability.limit_states.space import StandardSpace

_OUTCOMES = 32  # a matrix that is singular in only some outcomes is left to sampling, which counts them


def _mechanism(node: Node, values: Values) -> list[int] | None:
    coefficients = node.args[: node.op.first_terms]
    needs = dependence(coefficients)
    space = StandardSpace(needs.variables)
    coefficients, loose = space.expand(with_solved_states(coefficients, needs)), None
    for u in np.random.default_rng(0).standard_normal((_OUTCOMES if space.u else 1, len(space.u))):
        loose = node.op.unrestrained(np.array(evaluate(coefficients, values | dict(zip(space.u, u)))))
        if not loose:
            return None
    return loose


def require_restrained(nodes: Iterable[Node], values: Values) -> None:
    """Refuse a design at which one of the solves among the nodes is singular in every outcome that was tried."""
    for node in nodes:
        is_solve = isinstance(node.op, Implicit) and node.op.has_equations and not node.op.has_corners
        if is_solve and not node.kinds & COSTLY and (loose := _mechanism(node, values)):
            raise SolveError(
                f"{node.op.symbols[0]} is singular at this design: {node.op.mechanism_text(loose)}"
                " If a member can vanish, give its size a positive lower bound."
            )
