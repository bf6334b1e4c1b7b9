"""Values for all the discrete design variables: which there are, and what one of them is worth."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from rbdo_model.assessment import Assessment, Indexes
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Start
from rbdo_model.formulations.driver.safe_start import is_hopeless
from rbdo_model.formulations.driver.starts import optimize
from rbdo_model.language.algebra.expression import STATISTIC, kinds_of
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.constraints import Constraint, target_index
from rbdo_model.language.dependence import reachable
from rbdo_model.language.events import Event
from rbdo_model.language.monotony import Ranges
from rbdo_model.language.values import Values
from rbdo_model.language.variables import DesignVariable
from rbdo_model.reliability.coupled.states import with_states

_STEP = 0.1  # of a continuous variable, beside a step of a discrete one


def count_of(variables: Sequence[DesignVariable], values: Values) -> float:
    domains = [v.domain(values) for v in variables if not v.choice or v is v.choice.row]
    return math.prod(len(d.choices) if d.choices else d.upper - d.lower + 1 for d in domains)


def _options(variable: DesignVariable, values: Values) -> list[Values]:
    """The row of a catalogue sets its columns too."""
    if choice := variable.choice:
        return list(map(choice.assignment, range(len(choice.places)))) if variable is choice.row else [{}]
    domain = variable.domain(values)
    return [{variable: float(x)} for x in domain.choices or range(int(domain.lower), int(domain.upper) + 1)]


def all_assignments(variables: Sequence[DesignVariable], values: Values) -> list[Values]:
    picks = itertools.product(*(_options(variable, values) for variable in variables))
    return [{variable: x for option in pick for variable, x in option.items()} for pick in picks]


def _decided_by_discrete_variables(constraint: Constraint) -> bool:
    inputs = [node for node in reachable([constraint.margin]) if isinstance(node, DesignVariable)]
    return all(variable.discrete for variable in inputs)


def ruled_out(optimizer: Optimizer, start: Start, constraints: list[Constraint]) -> bool:
    """Whether the design breaks one of the constraints, which takes no solver to see."""
    model, values = optimizer.model, with_states(optimizer.model, start.values | start.fixed)
    for c in (c for c in constraints if not c.probabilistic and not c.equality):
        left, right, margin = evaluate([c.comparison.left, c.comparison.right, c.margin], values)
        if margin > 1e-6 * (abs(left) + abs(right)):
            return True
    limits = [(c.limit.event, target_index(c, values)) for c in constraints if c.limit]
    if not optimizer.method.first_order or not limits:
        return False
    at = Assessment.search(model, values, optimizer.method.bound, [event for event, _ in limits])
    indexes = shifted_indexes(at, start.corrections.shifts)
    return any(indexes[event] < target - 1e-4 for event, target in limits)


def shifted_indexes(at: Assessment, shifts: Mapping[Event, float]) -> Indexes:
    """Of every event, as the NLP has them. A derived chain follows its transitions, and has a shift of its own."""
    indexes = {e: at.index(e) + shifts.get(e, 0.0) for e, analysis in at.analyses.items() if not analysis.derived}
    return {e: indexes[e] if e in indexes else at.index(e, indexes) + shifts.get(e, 0.0) for e in at.analyses}


def solution_with(optimizer: Optimizer, start: Start, *, insist: bool = False) -> Attempt | None:
    """For the assignment in `start.fixed`. None if that is plainly infeasible, unless the caller wants the reason."""
    decided = list(filter(_decided_by_discrete_variables, optimizer.model.constraints.values()))
    continuous, first_order = optimizer.task.continuous, optimizer.method.first_order
    if not insist and (
        ruled_out(optimizer, start, decided) or (continuous and first_order and is_hopeless(optimizer, start))
    ):
        return None
    return optimize(optimizer, start, other_starts=int(continuous))


def least_goal(optimizer: Optimizer, values: Values, fixed: Values) -> float:
    """No design with this assignment does better. Where it settles the objective, this is that."""
    model, goal = optimizer.model, optimizer.outline(optimizer.method.style).goal
    if not optimizer.task.continuous and not kinds_of(goal) & STATISTIC:
        return float(np.nan_to_num(evaluate([goal], with_states(model, values | fixed))[0], nan=math.inf))
    return Ranges(fixed={parameter: values[parameter] for parameter in model.parameters} | fixed).of(goal)[0]


def nearby_options(variable: DesignVariable, values: Values, reach: int) -> list[Values]:
    """Its own value, and so many steps to either side. A catalogue offers twice as many of its nearest rows."""
    if choice := variable.choice:
        order = np.argsort(np.linalg.norm(choice.places - choice.place(values), axis=1), kind="stable")
        return [choice.assignment(k) for k in order[: 2 * reach + 1].tolist() if variable is choice.row]
    domain, x, steps = variable.domain(values), values[variable], range(-reach, reach + 1)
    if domain.choices:
        k = domain.choices.index(domain.nearest(x))
        return [{variable: other} for other in domain.choices[max(k - reach, 0) : k + reach + 1]]
    step = 1.0 if domain.integer else _STEP * min(abs(x) or math.inf, domain.upper - domain.lower, max(abs(x), 1.0))
    return [{variable: other} for other in dict.fromkeys(domain.nearest(x + k * step) for k in steps)]


def neighbours(fixed: Values, values: Values) -> Iterator[Values]:
    """The assignments with one variable at its next allowed value, or at one of its nearest rows."""
    for variable in cast(list[DesignVariable], list(fixed)):
        options = nearby_options(variable, values | fixed, 2 if variable.choice else 1)
        yield from (fixed | option for option in options if option[variable] != fixed[variable])
