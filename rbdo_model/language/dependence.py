"""What an expression depends on, directly or through distributions and coupling equations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

from rbdo_model.aliases import Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import RANDOM, STATE, STATISTIC, Comparison, Expr, kinds_of
from rbdo_model.language.algebra.graph import leaves, ordered
from rbdo_model.language.algebra.operations import Traits
from rbdo_model.language.distributions.expansion import dimensions
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import Statistic
from rbdo_model.language.variables import Bounded, RandomVariable, State


@dataclass(frozen=True)
class Dependence:
    """The random variables in order of declaration, and the coupled states with as many residuals."""

    variables: list[RandomVariable]
    states: list[State]
    residuals: list[Scalar]

    @property
    def dimensions(self) -> list[RandomVariable]:
        """The variables that have a row in a sample. The other points of a field follow from them."""
        return dimensions(self.variables)


def dependence(roots: Iterable[Scalar]) -> Dependence:
    roots = list(roots)
    nodes = ordered(roots)
    states: list[State] = []
    residuals: list[Scalar] = []
    if any(kinds_of(root) & STATE for root in roots):
        used = [node for node in nodes if isinstance(node, State)]
        states, equations, symbols = used[0].owner.coupling.needed_for(used)
        residuals = [equation.margin for equation in equations]
        nodes += symbols
    found = {node: None for node in nodes if isinstance(node, RandomVariable)}
    pending = list(found)
    while pending:
        earlier = pending.pop().predecessors
        pending.extend(variable for variable in earlier if variable not in found)
        found.update(dict.fromkeys(earlier))
    return Dependence(sorted(found, key=lambda variable: variable.position), states, residuals)


def reachable(roots: Iterable[Scalar | None]) -> list[Expr]:
    """Every node that the expressions rest on, through probabilities, distributions and coupling equations."""
    found: dict[Expr, None] = {}
    pending, coupled = list(roots), False
    while pending:
        nodes = ordered(pending, found)
        unknown = None if coupled else next((n for n in nodes if isinstance(n, State) or type(n) is Bounded), None)
        if unknown is not None:
            nodes, coupled = nodes + unknown.owner.coupling.nodes, True
        found.update(dict.fromkeys(nodes))
        pending = []
        for node in (node for node in nodes if node.op is None):
            if isinstance(node, Statistic):
                pending.extend(node.expressions())
            elif isinstance(node, RandomVariable):
                pending.extend([*node.distribution.inputs, *node.predecessors])
    return list(found)


def traits_of(roots: Iterable[Scalar | None]) -> Traits:
    return Traits.of(node.op for node in reachable(roots))


def comparisons_of(event: Event) -> list[Comparison]:
    """The leaves of an event that is known to be made of comparisons."""
    return cast(list[Comparison], event.leaves())


def require_elementary(event: Comparison) -> None:
    """Refuse a comparison that cannot be a failure event."""
    title = f"The failure event {event.name!r}" if event.name else "The event"
    if not kinds_of(event.margin) & RANDOM:
        raise ModelError(
            f"{title} ({event.definition()}) has nothing random in it. "
            "Use a variable from m.random, or state it as a plain constraint with m.subject_to."
        )
    if kinds_of(event.margin) & STATISTIC:
        raise ModelError(
            f"{title} contains {leaves([event.margin], Statistic)[0]}. "
            "Statistics belong in constraints, the objective and transitions, not inside events."
        )
    if event.relation == "==":
        raise ModelError(f"{title} ({event.definition()}) is an equality. Use <= or >=, or both joined with &.")
