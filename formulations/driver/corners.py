"""Unions that are held branch by branch, near where two branches meet.

That form is quick and sure, but its boundary has a corner which the true one rounds off, and no shift or tilt moves a
design out of a corner. So such a union is solved again as a series system.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from rbdo_model.errors import Halted, RBDOError
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Corrections, Problem
from rbdo_model.formulations.points.pma_form import PmaForm
from rbdo_model.language.events import Event
from rbdo_model.reliability.systems.common_space import CommonSpace

_RIVAL, _ALIKE = 0.8, 0.97  # a branch this near in β adds a few percent, unless it is this correlated


def _has_rival_branches(forms: Sequence[PmaForm], problem: Problem) -> bool:
    searches = problem.points.searches
    near = [
        form.mode for form in forms if searches[form.mode].points and searches[form.mode].beta < form.radius + _RIVAL
    ]
    if len(near) < 2 or not any(form.holds_design for form in forms):
        return False
    alphas = CommonSpace(near).directions([searches[mode].points[0].alpha for mode in near], problem.design.values)[0]
    return bool((alphas @ alphas.T).min() < _ALIKE)


def _at_a_corner(attempt: Attempt) -> frozenset[Event]:
    problem = attempt.problem
    if problem.outline.style.reduced or sum(not v.discrete for v in problem.outline.model.design_variables) < 2:
        return frozenset()
    return frozenset(aim.target.event for aim in problem.aims if _has_rival_branches(problem.forms_of(aim), problem))


def as_systems(optimizer: Optimizer, attempt: Attempt) -> tuple[Optimizer, Attempt] | None:
    """The optimizer that takes those unions as systems, and its solution. None if there is none."""
    if not (unions := _at_a_corner(attempt)):
        return None
    old, task = attempt.problem.start, optimizer.task
    corrections = Corrections({event: s for event, s in old.corrections.shifts.items() if event not in unions})
    joint = optimizer.with_task(joint=task.joint | unions)
    try:
        found = optimizer.method.solution(
            joint.with_task(values=attempt.values, fixed=old.fixed, insists=False), corrections
        )
    except Halted:
        raise
    except RBDOError:  # the corner is a safe design too
        return None
    return joint, replace(found, search=attempt.search, brancher=attempt.brancher)
