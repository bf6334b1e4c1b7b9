"""Integer and catalogue design variables: enumeration where the set is small, and otherwise branch and bound."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rbdo_model.errors import Halted, InfeasibleError, ModelError, SolveError
from rbdo_model.language.algebra.expression import STATISTIC, kinds_of
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.operations import BlackBox
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.constraints import Constraint, target_index
from rbdo_model.language.dependence import reachable
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values, with_states
from rbdo_model.language.variables import DesignVariable, RandomVariable
from rbdo_model.reliability.assessment import Assessment
from rbdo_model.report.result import Verdict
from rbdo_model.sampling.run import progress
from rbdo_model.solvers.bonmin import Bonmin
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.registry import solver_name

if TYPE_CHECKING:
    from rbdo_model.formulations.driver.optimizer import Optimizer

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
        if isinstance(node.op, BlackBox) or (
            node.op and node.op.name in ("less", "less_equal", "sign", "floor", "ceil")
        ):
            inputs = reachable(node.args) if leaves(node.args, RandomVariable) else leaves(node.args, DesignVariable)
            if any(isinstance(leaf, DesignVariable) and leaf.discrete for leaf in inputs):
                return False
    return True


def search(optimizer: Optimizer) -> None:
    """Leave the optimizer at the best design found, with its `search` verdict."""
    model, solver = optimizer.model, optimizer.task.solver
    variables = [variable for variable in model.design_variables if variable.discrete]
    count, pure = _count(variables, optimizer.task.values), len(variables) == len(model.design_variables)
    asked, relaxable = getattr(solver, "handles_integers", False), can_relax(model)
    optimizer.solver = Ipopt() if isinstance(solver, Bonmin) else solver
    if relaxable and (asked or count > (SMALL_PURE_SET if pure else SMALL_SET)):
        try:
            return _branch_and_bound(optimizer, variables, solver if asked else Bonmin())
        except SolveError as error:
            if count > MAX_ENUMERATED or isinstance(error, (InfeasibleError, Halted)):
                raise
    if count > MAX_ENUMERATED:
        raise ModelError(
            f"{variables[:8]} have {count:.3g} combinations, past the limit of {MAX_ENUMERATED:,} for enumeration, and "
            "cannot be relaxed, since they enter a step or an external. Narrow their bounds or choices."
        )
    return _enumerate(optimizer, list(_assignments(variables, optimizer.task.values)), pure)


def _branch_and_bound(optimizer: Optimizer, variables: Sequence[DesignVariable], brancher: object) -> None:
    optimizer.optimize()
    relaxed, continuous = optimizer.program.design.values(), optimizer.solver
    optimizer.solver, optimizer.integers = brancher, True  # type: ignore[assignment]
    try:
        solved = optimizer.from_start(relaxed, {})
    finally:
        optimizer.solver, optimizer.integers = continuous, False
    if not solved:
        if "INFEASIBLE" in optimizer.trouble and _count(variables, optimizer.task.values) > MAX_ENUMERATED:
            message = f"The model is feasible only between the allowed values of {list(variables[:8])}. Allow more."
            raise InfeasibleError(message, optimizer.last_iterate())
        optimizer.fail()
    values = optimizer.program.design.values()
    optimizer.optimize(values, {variable: values[variable] for variable in variables})
    optimizer.used_solver = solver_name(brancher)  # type: ignore[arg-type]
    optimizer.search = Verdict(
        None,
        f"branch and bound by {optimizer.used_solver} ran to its end; it is complete only if the relaxation is convex",
    )


def _decided_by_discrete_variables(constraint: Constraint) -> bool:
    inputs = [node for node in reachable([constraint.margin]) if isinstance(node, DesignVariable)]
    return all(variable.discrete for variable in inputs)


def _ruled_out(optimizer: Optimizer, values: Values, constraints: list[Constraint]) -> bool:
    """Whether the design breaks one of the constraints, which takes no solver to see."""
    model, values = optimizer.model, with_states(optimizer.model, values)
    for constraint in (c for c in constraints if not c.probabilistic and not c.equality):
        left, right, margin = evaluate(
            [constraint.comparison.left, constraint.comparison.right, constraint.margin], values
        )
        if margin > 1e-6 * (abs(left) + abs(right)):
            return True
    limits = [(c.limit.event, target_index(c, values)) for c in constraints if c.limit]
    if not optimizer.first_order or not limits:
        return False
    assessment = Assessment.search(model, values, optimizer.method.bound, [event for event, _ in limits])
    shifted = {
        event: assessment.index(event) + cell.value
        for event, cell in optimizer.shifts.items()
        if cell.value and event in assessment.analyses
    }
    return any(assessment.index(event, shifted) < target - 1e-4 for event, target in limits)


def _enumerate(optimizer: Optimizer, assignments: list[Values], pure: bool) -> None:
    model, start, total = optimizer.model, optimizer.task.values, len(assignments)
    ranked = pure and not kinds_of(model.objective) & STATISTIC
    if ranked:  # then the first feasible design is the best
        goal: Any = model.objective
        goal = -goal if model.maximizes else goal
        costs = [evaluate([goal], with_states(model, start | fixed))[0] for fixed in assignments]
        assignments = [assignments[k] for k in sorted(range(total), key=lambda k: (math.isnan(costs[k]), costs[k]))]
    decided = list(filter(_decided_by_discrete_variables, model.constraints.values()))
    best, undecided, refusal = None, 0, None
    with progress(f"enumerating {model.name}") as show:
        for k, fixed in enumerate(assignments):
            show(k / total)
            last_chance = k == total - 1 and best is None and refusal is None
            if not last_chance and _ruled_out(optimizer, start | fixed, decided):
                continue
            try:
                optimizer.optimize(start, fixed, other_starts=0 if pure else 1)
            except Halted:
                raise
            except SolveError as error:
                undecided, refusal = undecided + (not isinstance(error, InfeasibleError)), error
                continue
            start = optimizer.program.design.values()
            if best is None or optimizer.goal() < best[0]:
                best = optimizer.goal(), start, fixed
            if ranked:
                break
    if best is None:
        assert refusal
        refusal.args = (f"None of the {total} discrete designs gave a solution. For the last one tried: {refusal}",)
        raise refusal
    if optimizer.program.design.values() != best[1]:
        optimizer.optimize(*best[1:])
    state = f"incomplete, as {undecided} could be neither solved nor shown infeasible" if undecided else "complete"
    optimizer.search = Verdict(not undecided, f"enumeration of {total} discrete designs: {state}")
