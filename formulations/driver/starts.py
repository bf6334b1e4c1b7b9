"""From a start to a solution: the starts to try in turn, and at last the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rbdo_model.errors import InfeasibleError, SolveError
from rbdo_model.formulations.driver.infeasibility import Conflict, least_violation
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer, Trouble
from rbdo_model.formulations.driver.problem import Located, Start
from rbdo_model.formulations.driver.safe_start import safe_start
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.nlp.design import Design
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.points.point_set import FROZEN, Style
from rbdo_model.language.algebra.expression import STATISTIC, kinds_of
from rbdo_model.language.values import Values, require_valid
from rbdo_model.reliability.assessment import Assessment
from rbdo_model.solvers.nlp import Ending

OTHER_STARTS = 5
_FEASIBLE = 1e-5  # the total violation of the scaled rows
_UNBOUNDED = 1e8  # times a variable's scale


def from_start(optimizer: Optimizer, start: Start, style: Style | None = None, cautious: bool = False) -> Attempt:
    located = Located.at(optimizer.outline(style or optimizer.method.style), start)
    if cautious or located.excess_safety():
        located = safe_start(optimizer, located)
    return optimizer.method.settle(optimizer, located.planned(optimizer.graphs), warm=False)


def from_solution(optimizer: Optimizer, start: Start) -> Attempt:
    """From the solution of a nearby problem."""
    problem = Located.at(optimizer.outline(optimizer.method.style), start).planned(optimizer.graphs)
    return optimizer.method.settle(optimizer, problem, warm=True)


def _attempt(optimizer: Optimizer, start: Start) -> Attempt:
    """The method's own form from this start. If that is the KKT form and fails, frozen points lead the way to it."""
    direct = from_start(optimizer, start)
    if direct.solved or optimizer.method.style.kind is not Kind.LIVE or not direct.problem.points.forms:
        return direct
    led = from_start(optimizer, start, FROZEN)
    if not led.solved:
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


def _likeliest_cause(optimizer: Optimizer, trouble: Trouble, design: Design) -> SolveError:
    require_valid(optimizer.model.random_variables, optimizer.task.values)
    optimizer.require_solvable(design.values)
    Assessment.search(optimizer.model, design.values).require_valid()
    if np.abs(design.z).max() > _UNBOUNDED:
        advice = "The objective seems unbounded: bound the design variables, or add the missing constraint."
    elif trouble.ending is Ending.UNDEFINED:
        advice = "An expression is NaN or infinite there: bound the design variables to where it is defined."
    else:
        return optimizer.error(trouble)
    return optimizer.error(trouble, advice)


def _starts(task: Task, first: Values, others: int) -> Iterator[Values]:
    """The given start, the middle of the bounds, then random ones. A simulator is too costly for more than one."""
    yield first
    rng = task.run.rng(7)
    for k in range(0 if task.model.traits.costly else others):
        other = dict(task.values)
        for v in task.model.design_variables:
            reach = 3 * max(abs(v.start), 1.0) * (1 + k)
            domain, centre = v.domain(task.values), v.domain(task.values).nearest(v.start)
            low, high = domain.lower, domain.upper
            if not math.isfinite(high - low):
                low, high = max(low, centre - reach), min(high, centre + reach)
            other[v] = low + (high - low) * (rng.uniform(0.02, 0.98) if k else 0.5)
        yield other
