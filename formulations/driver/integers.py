"""Integer and catalogue design variables: enumeration where the set is small, and otherwise branch and bound."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from rbdo_model.errors import Halted, InfeasibleError, ModelError, SolveError
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Start
from rbdo_model.formulations.driver.safe_start import is_hopeless
from rbdo_model.formulations.driver.starts import from_start, optimize
from rbdo_model.language.algebra.expression import STATISTIC, kinds_of
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.operations import Smoothness
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.constraints import Constraint, target_index
from rbdo_model.language.dependence import reachable
from rbdo_model.language.model import Model
from rbdo_model.language.monotony import Ranges
from rbdo_model.language.values import Values
from rbdo_model.language.variables import DesignVariable, RandomVariable
from rbdo_model.progress import progress
from rbdo_model.reliability.assessment import Assessment
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.report.result import Verdict
from rbdo_model.solvers.nlp import Ending
from rbdo_model.solvers.registry import solver_name

SMALL_SET, SMALL_PURE_SET, MAX_ENUMERATED = 64, 1000, 20_000


def _count(variables: Sequence[DesignVariable], values: Values) -> float:
    domains = [variable.domain(values) for variable in variables]
    return math.prod(len(d.choices) if d.choices else d.upper - d.lower + 1 for d in domains)


def _assignments(variables: Sequence[DesignVariable], values: Values) -> Iterator[Values]:
    domains = [variable.domain(values) for variable in variables]
    allowed = [d.choices or map(float, range(int(d.lower), int(d.upper) + 1)) for d in domains]
    return (dict(zip(variables, picks)) for picks in itertools.product(*allowed))


def can_relax(model: Model) -> bool:
    """Whether the model means something between the allowed values: no step or simulator takes a discrete variable."""
    for node in reachable([model.objective, *(c.margin for c in model.constraints.values())]):
        if node.op and (node.op.smoothness is Smoothness.JUMPS or node.op.costly):
            inputs = reachable(node.args) if leaves(node.args, RandomVariable) else leaves(node.args, DesignVariable)
            if any(isinstance(leaf, DesignVariable) and leaf.discrete for leaf in inputs):
                return False
    return True


def search(optimizer: Optimizer, start: Start) -> Attempt:
    """The best design found, with its `search` verdict."""
    model = optimizer.model
    variables = [variable for variable in model.design_variables if variable.discrete]
    count, pure = _count(variables, start.values), len(variables) == len(model.design_variables)
    asked = getattr(optimizer.task.solver, "handles_integers", False)
    if can_relax(model) and (asked or count > (SMALL_PURE_SET if pure else SMALL_SET)):
        try:
            return _branch_and_bound(optimizer, start, variables)
        except SolveError as error:
            if count > MAX_ENUMERATED or isinstance(error, (InfeasibleError, Halted)):
                raise
    if count > MAX_ENUMERATED:
        raise ModelError(
            f"{variables[:8]} have {count:.3g} combinations, past the limit of {MAX_ENUMERATED:,} for enumeration, and "
            "cannot be relaxed, since they enter a step or an external. Narrow their bounds or choices."
        )
    return _enumerate(optimizer, start, list(_assignments(variables, start.values)))


def _branch_and_bound(optimizer: Optimizer, start: Start, variables: Sequence[DesignVariable]) -> Attempt:
    branched = from_start(optimizer, replace(start, values=optimize(optimizer, start).values, integers=True))
    if branched.trouble:
        if branched.trouble.ending is Ending.INFEASIBLE and _count(variables, start.values) > MAX_ENUMERATED:
            message = f"The model is feasible only between the allowed values of {list(variables[:8])}. Allow more."
            raise InfeasibleError(message, optimizer.last_iterate(branched.trouble))
        raise optimizer.error(branched.trouble)
    values, brancher = branched.values, optimizer.solver_for(branched.problem)
    polished = optimize(optimizer, replace(start, values=values, fixed={v: values[v] for v in variables}))
    message = (
        f"branch and bound by {solver_name(brancher)} ran to its end; it is complete only if the relaxation is convex"
    )
    return replace(polished, search=Verdict(None, message), brancher=brancher)


def _decided_by_discrete_variables(constraint: Constraint) -> bool:
    inputs = [node for node in reachable([constraint.margin]) if isinstance(node, DesignVariable)]
    return all(variable.discrete for variable in inputs)


def _ruled_out(optimizer: Optimizer, start: Start, constraints: list[Constraint]) -> bool:
    """Whether the design breaks one of the constraints, which takes no solver to see."""
    model, values = optimizer.model, with_states(optimizer.model, start.values | start.fixed)
    for c in (c for c in constraints if not c.probabilistic and not c.equality):
        left, right, margin = evaluate([c.comparison.left, c.comparison.right, c.margin], values)
        if margin > 1e-6 * (abs(left) + abs(right)):
            return True
    limits = [(c.limit.event, target_index(c, values)) for c in constraints if c.limit]
    if not optimizer.method.first_order or not limits:
        return False
    at, shifts = (
        Assessment.search(model, values, optimizer.method.bound, [e for e, _ in limits]),
        start.corrections.shifts,
    )
    shifted = {e: at.index(e) + shifts[e] for e in at.sampleable([e for e, _ in limits]) if shifts.get(e)}
    own = {e: shifts.get(e, 0.0) if at.analyses[e].derived else 0.0 for e, _ in limits}
    return any(at.index(event, shifted) + own[event] < target - 1e-4 for event, target in limits)


def solution_with(optimizer: Optimizer, start: Start, *, insist: bool = False) -> Attempt | None:
    """For the assignment in `start.fixed`. None if that is plainly infeasible, unless the caller wants the reason."""
    decided = list(filter(_decided_by_discrete_variables, optimizer.model.constraints.values()))
    continuous, first_order = optimizer.task.continuous, optimizer.method.first_order
    if not insist and (
        _ruled_out(optimizer, start, decided) or (continuous and first_order and is_hopeless(optimizer, start))
    ):
        return None
    return optimize(optimizer, start, other_starts=int(continuous))


def least_goal(optimizer: Optimizer, values: Values, fixed: Values) -> float:
    """No design with this assignment does better. Where it settles the objective, this is that."""
    model, goal = optimizer.model, optimizer.outline(optimizer.method.style).goal
    if not optimizer.task.continuous and not kinds_of(goal) & STATISTIC:
        return float(np.nan_to_num(evaluate([goal], with_states(model, values | fixed))[0], nan=math.inf))
    return Ranges(fixed={parameter: values[parameter] for parameter in model.parameters} | fixed).of(goal)[0]


def neighbours(fixed: Values, values: Values) -> Iterator[Values]:
    """The assignments with one variable at its next allowed value."""
    for variable, value in fixed.items():
        domain = cast(DesignVariable, variable).domain(values)
        if domain.choices:
            k = domain.choices.index(domain.nearest(value))
            others = [*domain.choices[max(k - 1, 0) : k], *domain.choices[k + 1 : k + 2]]
        else:
            others = [other for other in (value - 1, value + 1) if domain.lower <= other <= domain.upper]
        yield from (fixed | {variable: other} for other in others)


def _enumerate(optimizer: Optimizer, start: Start, assignments: list[Values]) -> Attempt:
    """In the order of a bound on the objective, until that passes the best that was found."""
    total, bounds = len(assignments), [least_goal(optimizer, start.values, fixed) for fixed in assignments]
    best, undecided, refusal = None, 0, None
    with progress(f"enumerating {optimizer.model.name}") as show:
        for done, k in enumerate(np.argsort(bounds, kind="stable").tolist()):
            if best and bounds[k] >= best.problem.goal - 1e-12 * abs(best.problem.goal):
                break
            show(done / total)
            last_chance = done == total - 1 and best is None and refusal is None
            try:
                found = solution_with(optimizer, replace(start, fixed=assignments[k]), insist=last_chance)
            except Halted:
                raise
            except SolveError as error:
                undecided, refusal = undecided + (not isinstance(error, InfeasibleError)), error
                continue
            if found:
                start = replace(start, values=found.values)
                best = found if best is None or found.problem.goal < best.problem.goal else best
    if best is None:
        assert refusal
        refusal.args = (f"None of the {total} discrete designs gave a solution. For the last one tried: {refusal}",)
        raise refusal
    state = f"incomplete, as {undecided} could be neither solved nor shown infeasible" if undecided else "complete"
    return replace(best, search=Verdict(not undecided, f"enumeration of {total} discrete designs: {state}"))
