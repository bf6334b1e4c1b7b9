"""From a start to a solution: the starts to try in turn, and at last the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rbdo_model.assessment import Assessment
from rbdo_model.errors import InfeasibleError, SolveError
from rbdo_model.formulations.driver.infeasibility import Conflict, least_violation
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer, Trouble
from rbdo_model.formulations.driver.problem import Located, Problem, Start
from rbdo_model.formulations.driver.safe_start import safe_start
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.nlp.design import Design
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.points.point_set import FROZEN, Style
from rbdo_model.language.algebra.expression import STATISTIC, kinds_of
from rbdo_model.language.algebra.graph import leaves, ordered
from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.algebra.operations import Smoothness
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.language.variables import DesignVariable
from rbdo_model.reliability.validity import require_valid
from rbdo_model.solvers.nlp import Ending

OTHER_STARTS = 5
_FEASIBLE = 1e-5  # the total violation of the scaled rows
_UNBOUNDED = 1e8  # times a variable's scale


def _draft(optimizer: Optimizer, start: Start, style: Style, cautious: bool = False) -> Problem:
    located = Located.at(optimizer.outline(style), start)
    if cautious or located.excess_safety():
        located = safe_start(optimizer, located)
    return located.drafted(optimizer.graphs)


def from_start(optimizer: Optimizer, start: Start, style: Style | None = None, cautious: bool = False) -> Attempt:
    problem = _draft(optimizer, start, style or optimizer.method.style, cautious)
    return optimizer.method.settle(optimizer, problem.scaled(), warm=False)


def from_solution(optimizer: Optimizer, start: Start) -> Attempt:
    """From the solution of a nearby problem."""
    problem = Located.at(optimizer.outline(optimizer.method.style), start).planned(optimizer.graphs)
    return optimizer.method.settle(optimizer, problem, warm=True)


def _attempt(optimizer: Optimizer, start: Start) -> Attempt:
    """The method's own form from this start. Where the KKT form is slow or fails, frozen points lead the way to it."""
    method, problem = optimizer.method, _draft(optimizer, start, optimizer.method.style)
    live = method.style.kind is Kind.LIVE and any(form.kind is Kind.LIVE for form in problem.points.forms)
    slow = live and any(plan.slow_if_live for own in problem.plans.values() for plan in own.records())
    if not slow:
        direct = method.settle(optimizer, problem.scaled(), warm=False)
        if direct.solved or not live:
            return direct
    frozen = Located.at(optimizer.outline(FROZEN), problem.start).planned(optimizer.graphs)
    led = method.settle(optimizer, frozen, warm=False)
    if not led.solved or method.corrects:
        return led
    exact = from_solution(optimizer, replace(start, values=led.values))
    return exact if exact.solved else led


def is_abandoned(attempt: Attempt) -> bool:
    """An objective with a probability in it has a false optimum where failure is certain and nothing is spent."""
    problem = attempt.problem
    return bool(kinds_of(problem.outline.goal) & STATISTIC and problem.points.ria and problem.excess_safety() < 0)


def optimize(optimizer: Optimizer, start: Start, other_starts: int = OTHER_STARTS) -> Attempt:
    """A solution from the start or from others. If there is none, it raises the most specific cause that shows."""
    failed: list[Attempt] = []
    conflicts: list[Conflict] = []
    for values in _starts(optimizer.task, start.values, other_starts):
        if failed and optimizer.model.traits.costly and not _on_plateau(optimizer.model, failed[-1]):
            break  # a simulator is too costly for another start, unless the last could show nothing
        attempt = _attempt(optimizer, replace(start, values=values))
        if not attempt.solved:
            failed.append(attempt)
            if conflict := least_violation(optimizer, replace(start, values=values)):
                conflicts.append(conflict)
                if conflict.violation < _FEASIBLE:
                    attempt = _attempt(optimizer, replace(start, values=conflict.design.values))
        if attempt.solved:
            if not is_abandoned(attempt):
                return attempt
            safe = from_start(optimizer, replace(start, values=optimizer.task.values), cautious=True)
            return safe if safe.solved and safe.problem.goal < attempt.problem.goal else attempt
    least = min(conflicts, key=lambda found: found.violation, default=None)
    if least and least.violation > _FEASIBLE:
        last = optimizer.last_iterate(Trouble("the constraints conflict"), least.design.values)
        raise InfeasibleError(least.message(len(failed)), last, least.sources)
    raise _likeliest_cause(optimizer, failed[0].trouble or Trouble(""), attempt.problem.design)


def _on_plateau(model: Model, attempt: Attempt) -> bool:
    """Whether a limit state fails with no slope to follow, as where a simulator reports a collapse by a constant."""
    searches = Assessment.search(model, attempt.problem.start.values).searches
    return any(not found.safe and not found.points for found in searches.values())


def _likeliest_cause(optimizer: Optimizer, trouble: Trouble, design: Design) -> SolveError:
    require_valid(optimizer.model.random_variables, optimizer.task.values)
    optimizer.require_solvable(design.values)
    Assessment.search(optimizer.model, design.values).require_valid()
    if np.abs(design.z).max() > _UNBOUNDED:
        advice = "The objective seems unbounded: bound the design variables, or add the missing constraint."
    elif trouble.ending is Ending.UNDEFINED:
        advice = "An expression is NaN or infinite there: bound the design variables to where it is defined."
    elif kinked := _kinks(optimizer.model):
        advice = f"The solver may be caught on the kink or jump of {kinked}. Restate that smoothly, or try starts=16."
    elif trouble.in_audit:
        advice = "A limit state has too many design points, or too rough a shape, for first order. Try method='ssra'."
    elif trouble.ending is Ending.TOO_LONG:
        advice = "Tighten the bounds, try starts=16, or allow more iterations, as with solver=rb.Ipopt(max_iter=3000)."
    else:
        return optimizer.error(trouble)
    return optimizer.error(trouble, advice)


def _kinks(model: Model) -> str:
    """The first rough operation on a continuous design variable in the objective or a plain constraint."""
    nodes = ordered([model.objective, *(c.margin for c in model.constraints.values())])
    rough = (n for n in nodes if n.op and n.op.smoothness < Smoothness.SMOOTH and not isinstance(n.op, Implicit))
    return next((f"'{n}'" for n in rough if not all(v.discrete for v in leaves([n], DesignVariable))), "")


def _starts(task: Task, first: Values, others: int) -> Iterator[Values]:
    """The given start, the middle of the bounds, then random ones."""
    yield first
    rng, count = task.run.rng(7), len(task.model.design_variables)
    for k in range(others if task.insists else 0):
        yield start_within(task, rng.uniform(0.02, 0.98, count) if k else np.full(count, 0.5), reach=3.0 * (1 + k))


def start_within(task: Task, shares: np.ndarray, reach: float) -> Values:
    """So far along each variable's range. With no bound, that ends `reach` times its start's size from its start."""
    values = dict(task.values)
    for variable, share in zip(task.model.design_variables, shares.tolist()):
        domain = variable.domain(task.values)
        low, high, centre = domain.lower, domain.upper, domain.nearest(variable.start)
        if not math.isfinite(high - low):
            far = reach * max(abs(variable.start), 1.0)
            low, high = max(low, centre - far), min(high, centre + far)
        values[variable] = low + (high - low) * share
    return values
