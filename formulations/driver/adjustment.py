"""The correction of summaries by sampling: a shift of each value, and where that is large, of its gradient too."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from rbdo_model.context import current_call
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.formulations.rewrites.summary import Adjustment, SummaryTerm
from rbdo_model.language.dependence import reachable
from rbdo_model.language.summaries import Quantile, Summary, summaries_in
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.summaries.approximation import OnNodes, on_nodes

_WORTH_SLOPES = 2.0  # allowances: an approximation that is nearer than this has as good a gradient as a sample
_STEP, _STALE = 0.02, 0.03  # of a variable's size: for a slope, and how far from there it serves
_FAR_OFF = 0.5  # of a tail's mean excess: a worst point that errs by more has the wrong curvature too
_MOST_VARIABLES = 40  # each takes two more evaluations of the sample


def _error(found: Sampled, summary: Summary) -> float:
    """How far outside its interval the NLP has the summary."""
    reading, problem = found.verification.gauges[summary].reading, found.attempt.problem
    believed = problem.summaries[summary].value(problem.design.chosen)
    return max(reading.low - believed, believed - reading.high, 0.0)


def objective_is_off(found: Sampled, round_: int) -> bool:
    """In a value, or in a gradient that was sampled too far from here. Patience wears off with the rounds."""
    problem, patience = found.attempt.problem, max(1, round_) ** 2
    for summary in summaries_in(problem.outline.goal):
        term, design = problem.summaries[summary], problem.design
        moved = np.abs((design.chosen - term.anchor) / design.sizes)[term.slopes != 0] if term.slopes.any() else [0.0]
        allowance = found.verification.gauges[summary].reading.allowance
        if _error(found, summary) > patience * allowance > 0 or max(moved) > patience * _STALE:
            return True
    return False


def _slopes(found: Sampled, term: SummaryTerm) -> np.ndarray:
    """The sampled gradient less the approximation's, both by central differences."""
    design, trial = found.attempt.problem.design, found.verification.summaries[term.summary]
    variables, read = design.model.design_variables, set(reachable([term.summary.expression]))
    free = [k for k, v in enumerate(variables) if v in read and not v.discrete and design.lower[k] < design.upper[k]]
    slopes = np.zeros(len(variables))
    if not 0 < len(free) <= _MOST_VARIABLES:
        return slopes
    ends = [
        (variables[k], design.domains[variables[k]].nearest(float(design.chosen[k] + way * _STEP * design.sizes[k])))
        for k in free
        for way in (1, -1)
    ]
    designs, before = [with_states(design.model, design.values | dict([end])) for end in ends], trial.evaluations
    errors = trial.values_at(designs) - [term.approximation.value(values) for values in designs]
    current_call().evaluations += trial.evaluations - before
    slopes[free] = np.nan_to_num(np.diff(errors)[::2] / np.diff([x for _, x in ends])[::2], posinf=0.0, neginf=0.0)
    return slopes


def adjustments(found: Sampled, rooms: Mapping[str, float]) -> dict[Summary, Adjustment]:
    """`rooms` are what each constraint must leave unused, in log tail."""
    verification, problem, caution = found.verification, found.attempt.problem, dict[Summary, float]()
    for name, requirement in verification.requirements.items():
        slopes = verification.standings[name].room.slopes[len(requirement.events) :]
        for summary, slope in zip(requirement.summaries, slopes) if not requirement.constraint.equality else ():
            caution[summary] = max(caution.get(summary, 0.0), np.sign(slope) * rooms[name], key=abs)
    made = {}
    for summary, term in problem.summaries.items():
        gauge, approximation = verification.gauges[summary], term.approximation
        far = _FAR_OFF * verification.summaries[summary].reader.pilot.fit.spread
        own = approximation.value(found.values)
        if term.block and abs(own - gauge.reading.value) > far:
            approximation = on_nodes(summary, found.values)
            own = approximation.value(found.values)
        nodes = approximation if isinstance(approximation, OnNodes) else None
        # An approximation inside the interval is as good as the sample, and a Gauss rule far better.
        shift = gauge.reading.value - own if not gauge.reading.low <= own <= gauge.reading.high else 0.0
        rough = isinstance(summary, Quantile) and nodes is not None
        sloped = abs(shift) > _WORTH_SLOPES * gauge.reading.allowance and not rough
        slopes = _slopes(found, term) if sloped else np.zeros(len(problem.design.chosen))
        shift += gauge.unit * caution.get(summary, 0.0)
        made[summary] = Adjustment(shift if math.isfinite(shift) else 0.0, slopes, problem.design.chosen, nodes)
    return made
