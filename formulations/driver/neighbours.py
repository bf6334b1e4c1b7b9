"""The discrete designs next to a verified one. First order may have rejected a cheaper one that sampling would pass."""

from __future__ import annotations

import math
from dataclasses import replace

from rbdo_model.errors import Halted, SolveError
from rbdo_model.formulations.driver.assignments import least_goal, neighbours, solution_with
from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.problem import Corrections, Start
from rbdo_model.formulations.driver.rounds import Rounds
from rbdo_model.formulations.driver.safe_start import HOPELESS
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.language.values import Values
from rbdo_model.report.result import Verdict

_MOST_SAMPLED = 30
_LEAST_DOUBT = 0.05  # in β: how much the error of first order may change from one size to the next, however small it is


def _hopeful(found: Sampled, continuous: bool) -> Corrections:
    """The shifts that sampling showed here, and the benefit of the doubt.

    With continuous variables, that is half of each shift. They make up for any shortfall at a cost, so more would
    only have every neighbour corrected in full.
    """
    at, shifts = found.outcome.assessment, {}
    limited = {c.limit.event for c in at.model.constraints.values() if c.limit}
    for event, index in found.verification.indexes.items():
        seen = index - at.index(event) if found.verification.trials[event].estimate.pf else 0.0
        seen = seen if math.isfinite(seen) else 0.0
        doubt = _LEAST_DOUBT + abs(seen) / 2 if continuous or event not in limited else HOPELESS
        shifts[event] = seen + doubt * (-1 if found.verification.trials[event].side < 0 else 1)
    return Corrections(shifts, adjustments=found.attempt.problem.start.corrections.adjustments)


def _sampled(optimizer: Optimizer, rounds: Rounds, best: Sampled, fixed: Values) -> Sampled | None:
    """None if that assignment is no cheaper, or plainly infeasible."""
    if least_goal(optimizer, best.values, fixed) >= best.goal:
        return None
    own = optimizer.with_task(values=best.values | fixed, fixed=fixed, insists=False)
    try:
        attempt = solution_with(own, Start(best.values, fixed, _hopeful(best, own.task.continuous)))
        return rounds.settle(own, attempt, best.goal) if attempt and attempt.problem.goal < best.goal else None
    except Halted:
        raise
    except SolveError:
        return None


def with_neighbours(optimizer: Optimizer, rounds: Rounds, first: Sampled) -> Sampled:
    """The best design that steps to cheaper neighbours lead to, with the verdict on the whole search."""
    search, solver = first.outcome.search, first.outcome.solver
    assert search is not None
    best, tried, count = first, [first.assignment], 0
    waiting = list(neighbours(best.assignment, best.values))
    while waiting and count < _MOST_SAMPLED and not rounds.spent:
        if (fixed := waiting.pop(0)) not in tried:
            tried.append(fixed)
            found = _sampled(optimizer, rounds, best, fixed)
            count += found is not None
            # The allowance is for designs that aim at the target, and is no reason to step past it.
            within = found is not None and (optimizer.task.continuous or found.unused >= 0)
            if found and within and found.passed and found.goal < best.goal:
                best, waiting = found, list(neighbours(fixed, found.values))
    if any(least_goal(optimizer, best.values, fixed) < best.goal for fixed in waiting if fixed not in tried):
        search = Verdict(None, f"{search}, but to first order only: not every cheaper neighbour was sampled")
    elif count:
        search = replace(search, message=f"{search}; {count} cheaper neighbour(s) were sampled too")
    return replace(best, outcome=replace(best.outcome, search=search, solver=solver))
