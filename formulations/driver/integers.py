"""Integer and catalogue design variables: enumeration where the set is small, and otherwise branch and bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbdo_model.errors import Halted, InfeasibleError, ModelError, SolveError
from rbdo_model.formulations.driver.assignments import all_assignments, count_of, least_goal, solution_with
from rbdo_model.formulations.driver.branching import branch_on_rows
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Start
from rbdo_model.formulations.driver.starts import from_start, optimize
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.operations import Smoothness
from rbdo_model.language.dependence import reachable
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.language.variables import DesignVariable, RandomVariable
from rbdo_model.progress import progress
from rbdo_model.report.result import Verdict
from rbdo_model.solvers.nlp import Ending
from rbdo_model.solvers.registry import solver_name

SMALL_SET, SMALL_PURE_SET, MAX_ENUMERATED = 64, 1000, 20_000


def can_relax(model: Model) -> bool:
    """Whether the model means something between the allowed values: no step or simulator takes a discrete variable."""
    for node in reachable([model.objective, *(c.margin for c in model.constraints.values())]):
        if node.op and (node.op.smoothness is Smoothness.JUMPS or node.op.costly):
            inputs = reachable(node.args) if leaves(node.args, RandomVariable) else leaves(node.args, DesignVariable)
            if any(isinstance(leaf, DesignVariable) and leaf.discrete for leaf in inputs):
                return False
    return True


def search(optimizer: Optimizer, start: Start, last: Attempt | None = None) -> Attempt:
    """The best design found, with its `search` verdict. `last` is that of an earlier search."""
    model = optimizer.model
    variables = [variable for variable in model.design_variables if variable.discrete]
    count, pure = count_of(variables, start.values), len(variables) == len(model.design_variables)
    asked = getattr(optimizer.task.solver, "handles_integers", False)
    if can_relax(model) and (asked or count > (SMALL_PURE_SET if pure else SMALL_SET)):
        try:
            if model.catalogues and not asked:
                return branch_on_rows(optimizer, start, last.values if last else None)
            return _branch_and_bound(optimizer, start, variables)
        except SolveError as error:
            if count > MAX_ENUMERATED or isinstance(error, (InfeasibleError, Halted)):
                raise
    if count > MAX_ENUMERATED:
        raise ModelError(
            f"{variables[:8]} have {count:.3g} combinations, past the limit of {MAX_ENUMERATED:,} for enumeration, and "
            "cannot be relaxed, since they enter a step or an external. Narrow their bounds or choices."
        )
    return _enumerate(optimizer, start, all_assignments(variables, start.values))


def _branch_and_bound(optimizer: Optimizer, start: Start, variables: Sequence[DesignVariable]) -> Attempt:
    branched = from_start(optimizer, replace(start, values=optimize(optimizer, start).values, integers=True))
    if branched.trouble:
        if branched.trouble.ending is Ending.INFEASIBLE and count_of(variables, start.values) > MAX_ENUMERATED:
            message = f"The model is feasible only between the allowed values of {list(variables[:8])}. Allow more."
            raise InfeasibleError(message, optimizer.last_iterate(branched.trouble))
        raise optimizer.error(branched.trouble)
    values, brancher = branched.values, optimizer.solver_for(branched.problem)
    polished = optimize(optimizer, replace(start, values=values, fixed={v: values[v] for v in variables}))
    message = (
        f"branch and bound by {solver_name(brancher)} ran to its end; it is complete only if the relaxation is convex"
    )
    return replace(polished, search=Verdict(None, message), brancher=brancher)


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
