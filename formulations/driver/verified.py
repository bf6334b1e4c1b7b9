"""From a start to a design that sampling has judged."""

from __future__ import annotations

import itertools
import math

import numpy as np

from rbdo_model.assessment import Assessment
from rbdo_model.errors import InfeasibleError
from rbdo_model.formulations.driver.neighbours import with_neighbours
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Corrections
from rbdo_model.formulations.driver.rounds import Rounds
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.formulations.rewrites.summary import Adjustment
from rbdo_model.language.values import read
from rbdo_model.language.variables import DesignVariable
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.sampling.run import Run
from rbdo_model.verification.evidence import Verification

_LEAST_GAIN = 0.01  # in β


def _first_solution(optimizer: Optimizer, run: Run) -> Attempt:
    method = optimizer.method
    try:
        return method.first_solution(optimizer)
    except InfeasibleError as error:
        model = optimizer.model
        if model.traits.costly or error.result is None:
            raise
        # First order may overstate the risk so much that it alone makes the model infeasible.
        values = optimizer.task.values | read(model, error.result.design, DesignVariable)
        assessment = Assessment.search(model, with_states(model, values))
        verification = Verification(assessment, run.branch(2))
        verification.run(itertools.count(), close=error.conflicts, movable=model.constraints)
        gains = {event: index - assessment.index(event) for event, index in verification.indexes.items()}
        errors = {s: gauge.reading.value - assessment.level(s) for s, gauge in verification.gauges.items()}
        errors = {s: error for s, error in errors.items() if abs(error) > verification.gauges[s].reading.allowance}
        if not errors and not any(_LEAST_GAIN < gain < math.inf for gain in gains.values()):
            raise
        shifts = {event: gain for event, gain in gains.items() if math.isfinite(gain)}
        adjustments = {summary: Adjustment(error, np.empty(0), np.empty(0)) for summary, error in errors.items()}
        return method.solution(optimizer, Corrections(shifts, adjustments=adjustments))


def verified(optimizer: Optimizer, rounds: Rounds) -> Sampled:
    found = rounds.settle(optimizer, _first_solution(optimizer, rounds.run))
    return with_neighbours(optimizer, rounds, found) if found.passed and optimizer.task.discrete else found
