"""The check, by real calls, of a design that was found on a surrogate."""

from __future__ import annotations

import functools
from dataclasses import replace

from rbdo_model.context import current_call
from rbdo_model.errors import Halted, SolveError
from rbdo_model.formulations.driver.learning import with_predicted_readings
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Corrections
from rbdo_model.formulations.driver.rounds import Rounds
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.kriging.checks import RealTrial, expected_reach
from rbdo_model.kriging.learner import Learner
from rbdo_model.kriging.summary_checks import RealSummaryTrial
from rbdo_model.kriging.survey import Survey
from rbdo_model.reliability.estimate import index_of, probability_of
from rbdo_model.report.result import Verdict
from rbdo_model.verification.budget import CallBudget
from rbdo_model.verification.evidence import Verification
from rbdo_model.verification.rule import ALLOWANCE, risk_of_look

_SPARE_ROUND = 5  # times the fewest calls for a verdict: from so many, half are kept in case the first look fails
_WORST_CASE = 2.5  # times the expected reach of an interval, since the estimate itself may come out high too
_LEAST_SAMPLE = 50
_MOST_POLISHES = 4


def _solved_again(optimizer: Optimizer, last: Attempt, corrections: Corrections) -> Attempt:
    try:
        return optimizer.method.solution(optimizer, corrections, last)
    except Halted:
        raise
    except SolveError:
        return last  # which the check will judge


def _with_room(optimizer: Optimizer, found: Sampled, calls: float) -> Attempt:
    """A design at its very target cannot pass. This one leaves unused what the interval of the check will need."""
    corrections, indexes = found.attempt.problem.start.corrections, found.verification.indexes
    limits = [limit for name in found.close if (limit := optimizer.model.constraints[name].limit)]
    events = [limit.event for limit in limits if limit.event in found.verification.trials and indexes[limit.event] > 0]
    shifts = dict(corrections.shifts)
    for event in events:
        reach = expected_reach(indexes[event], max(_LEAST_SAMPLE, calls / len(events)), risk_of_look(0))
        wanted = probability_of(indexes[event]) * min(1.0, (1 + ALLOWANCE) / (1 + _WORST_CASE * reach))
        shifts[event] = shifts.get(event, 0.0) - (index_of(wanted) - indexes[event] if wanted else 0.0)
    return _solved_again(optimizer, found.attempt, replace(corrections, shifts=shifts))


def _within_plain_constraints(optimizer: Optimizer, attempt: Attempt, learner: Learner) -> Attempt:
    """A real call at the design shows the surrogate's error in them, which it then no longer makes."""
    survey = learner.survey
    for _ in range(_MOST_POLISHES):
        if not (misjudged := survey.misjudged(attempt.values)):
            break
        learner.learn_at(place for places in misjudged.values() for place in places)
        attempt = _solved_again(optimizer, attempt, attempt.problem.start.corrections)
    return attempt


def _with_plain_checks(found: Sampled, survey: Survey) -> Sampled:
    """A constraint with no probability may read the simulator too. One real call at the design decides it."""
    broken = list(survey.misjudged(found.values)) if found.passed else []
    if not broken:
        return found
    verdict = Verdict(False, f"NOT verified: a real call shows that the design violates {', '.join(broken[:10])}.")
    verified = {**found.outcome.verified, **dict.fromkeys(broken, False)}
    return replace(found, outcome=replace(found.outcome, verification=verdict, verified=verified))


def checked(optimizer: Optimizer, found: Sampled, learner: Learner, samples: int) -> tuple[Rounds, Sampled]:
    """The surrogate has corrected the design already, so no round is spent on steering."""
    current_call().verifying = True
    run, survey, trial = optimizer.task.run.branch(4), learner.survey, functools.partial(RealTrial, learner.twin)
    summary = functools.partial(RealSummaryTrial, learner.twin)
    least = Verification(found.outcome.assessment, run, trial, summary).least_calls()
    kept = [samples // 2] * (samples >= _SPARE_ROUND * least)
    attempt = _with_room(optimizer, found, samples - sum(kept) - least) if samples >= least > 0 else found.attempt
    rounds = Rounds(run, CallBudget(samples, kept), trial, summary)
    found = rounds.settle(optimizer, _within_plain_constraints(optimizer, attempt, learner))
    outcome = with_predicted_readings(found.outcome, learner, checked=found.verification.gauges)
    return rounds, _with_plain_checks(replace(found, outcome=outcome), survey)
