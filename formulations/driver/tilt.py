"""The correction of the gradient. A shift puts a design on its true boundary, but cannot move it along that.

With L the Lagrangian, β the true indexes and β₁ the NLP's, the objective gets the linear term t · d, with

    t = Σ (∂L/∂β) (∇β - ∇β₁).

A solution that reproduces its own t then meets the optimality conditions of the true problem (modifier adaptation;
Marchetti, Chachuat and Bonvin 2009). ∇β is from central differences on one common sample. The NLP may lack the
curvature of the true problem, so springs keep the step that t causes within the reach of those differences.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from rbdo_model.assessment import Assessment, events_of_model
from rbdo_model.context import current_call
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.formulations.driver.slopes import Slopes
from rbdo_model.formulations.nlp.pull import Pull
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.sampling.intervals import to_log_tail
from rbdo_model.verification.evidence import Verification

_MOST_VARIABLES = 40  # each takes two more evaluations of the sample
_MOST_TILTS, _MOST_FRUITLESS = 6, 2
_FIRST_ORDER_IS_OFF = 0.05  # in log probability. With less, its gradient is as good as a sampled one
_WORTH_A_SOLVE = 0.03  # the angle by which the gradient is wrong. The objective gains about half its square
_STEP_IN_INDEX, _LONGEST_STEP = 0.12, 0.04  # of a difference: in β, and as a share of the variable
_LONGEST_MOVE = 0.25  # of the design in one round, as a share of its size
_RELAXATION = 0.2, 3.0  # the least and the most of a change that is applied


def _along_the_boundary(vector: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return vector - rows.T @ np.linalg.lstsq(rows.T, vector)[0] if len(rows) else vector


class _Differences:
    """Between two designs for each free variable, within its bounds."""

    def __init__(self, problem: Problem, slopes: Slopes, free: np.ndarray) -> None:
        design, model = problem.design, problem.outline.model
        steepest = np.abs(list(slopes.index.values())).max(axis=0)
        steps = np.minimum(_LONGEST_STEP * design.sizes, _STEP_IN_INDEX / np.maximum(steepest, 1e-300))
        self.designs: list[Values] = []
        for k in free.tolist():
            variable = model.design_variables[k]
            ends = (
                design.domains[variable].nearest(design.values[variable] + way * float(steps[k])) for way in (1, -1)
            )
            self.designs += [with_states(model, design.values | {variable: end}) for end in ends]
        points = np.array([[values[unknown] for unknown in design.domains] for values in self.designs])
        moves = points[::2] - points[1::2]
        self._lengths = moves[np.arange(len(free)), free]
        self.directions = (moves / self._lengths[:, None]).T  # with the states that follow

    def gradient(self, event: Event, verification: Verification) -> np.ndarray | None:
        """Of the true index."""
        at = verification.assessment
        found = {inner: verification.trials[inner].indexes_at(self.designs) for inner in at.sampleable([event])}
        sampled = {inner: indexes for inner, indexes in found.items() if indexes is not None}
        if not sampled or len(sampled) < len(found):
            return None
        indexes = np.zeros(len(self.designs))
        for k, values in enumerate(self.designs):
            moved = Assessment(at.model, values, at.analyses, at.searches)
            indexes[k] = moved.index(event, {inner: float(own[k]) for inner, own in sampled.items()})
        return (indexes[::2] - indexes[1::2]) / self._lengths if np.isfinite(indexes).all() else None


def _is_doubtful(problem: Problem, event: Event, verification: Verification) -> bool:
    """Whether the NLP's gradient may be wrong: its value was, or it holds the correlations of a system fixed."""
    at = verification.assessment
    errors = (to_log_tail(at.index(e)) - to_log_tail(verification.indexes[e]) for e in at.sampleable([event]))
    frozen = event in problem.plans and problem.plans[event].holds_correlations
    with np.errstate(invalid="ignore"):
        return frozen or any(abs(error) > _FIRST_ORDER_IS_OFF for error in errors)


def _free(problem: Problem) -> np.ndarray:
    design, variables = problem.design, problem.outline.model.design_variables
    return np.flatnonzero([not v.discrete and design.lower[k] < design.upper[k] for k, v in enumerate(variables)])


class Tilter:
    """Keeps t in line with the samples, round by round, for as long as that pays."""

    def __init__(self, active: bool) -> None:
        self.active, self._done = active, not active
        self._count, self._fruitless, self._least_merit = 0, 0, math.inf
        self._relaxation = 1.0
        self._last: np.ndarray | None = None  # the change that the last round asked for

    def next(self, found: Sampled) -> Pull | None:
        """The new t, if it would move the design enough."""
        problem, verification, free = found.attempt.problem, found.verification, _free(found.attempt.problem)
        if self._done or not 0 < len(free) <= _MOST_VARIABLES or problem.multipliers is None:
            return None
        stated = dict.fromkeys(events_of_model(problem.outline.model))
        doubtful = [event for event in stated if self._count or _is_doubtful(problem, event, verification)]
        if not doubtful or not self._still_pays(found):
            return None
        try:
            slopes = Slopes(problem, {e: verification.assessment.index(e, verification.indexes) for e in stated})
        except RuntimeError:
            return None
        doubtful, before = [event for event in doubtful if event in slopes.index], verification.evaluations
        if not doubtful or len(slopes.rows) >= len(free):
            return None
        differences = _Differences(problem, slopes, free)
        gradients = {e: true for e in doubtful if (true := differences.gradient(e, verification)) is not None}
        current_call().evaluations += verification.evaluations - before
        return self._tilt(problem, slopes, differences.directions, gradients) if gradients else None

    def _still_pays(self, found: Sampled) -> bool:
        self._fruitless += bool(self._count) and not found.merit < self._least_merit - found.worth_of_the_allowance
        self._least_merit = min(self._least_merit, found.merit)
        self._done = self._fruitless == _MOST_FRUITLESS or self._count == _MOST_TILTS
        return not self._done

    def _tilt(
        self, problem: Problem, slopes: Slopes, directions: np.ndarray, gradients: Mapping[Event, np.ndarray]
    ) -> Pull | None:
        design, free, last = problem.design, _free(problem), problem.start.corrections.tilt
        sizes, tilt = design.sizes[free], last.gradient(design.chosen) if last else 0 * design.chosen
        wanted = sum(slopes.worth[e] * (true - slopes.index[e] @ directions) for e, true in gradients.items())
        pull = sum(np.abs(slopes.worth[e] * true) for e, true in gradients.items())
        change = (wanted - tilt[free]) * sizes
        # A bound goes on holding its variable if the change pushes that way.
        sides = [design.active_bounds().get(design.model.design_variables[k]) for k in free]
        held = [side == ("lower" if own > 0 else "upper") for side, own in zip(sides, change)]
        along = _along_the_boundary(change, np.vstack([slopes.rows @ directions * sizes, np.eye(len(free))[held]]))
        angle = float(np.linalg.norm(along) / (np.linalg.norm(pull * sizes) or math.inf))
        self._done = angle < _WORTH_A_SOLVE / 2  # the shifts that are still to come will not change that
        if angle < _WORTH_A_SOLVE:
            return None
        change, springs = change + (self._relaxed(along) - 1) * along, 0 * tilt
        tilt[free] += change / sizes
        springs[free] = np.linalg.norm(change) / _LONGEST_MOVE / sizes**2
        return Pull("tilt", design.chosen, tilt, springs)

    def _relaxed(self, change: np.ndarray) -> float:
        """The NLP's curvature is not the true one. What is left of the last change says by how much (Aitken)."""
        if self._last is not None:
            left = float(change @ self._last / (self._last @ self._last))
            self._relaxation = float(np.clip(self._relaxation / max(1 - left, 1e-3), *_RELAXATION))
        self._count, self._last = self._count + 1, change
        return self._relaxation
