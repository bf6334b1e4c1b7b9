"""The correction of the gradient. A shift puts a design on its true boundary, but cannot move it along that.

With L the Lagrangian, β the true indexes and β₁ the NLP's, the objective gets the linear term t · d, with

    t = Σ (∂L/∂β) (∇β - ∇β₁).

A solution that reproduces its own t then meets the optimality conditions of the true problem (modifier adaptation;
Marchetti, Chachuat and Bonvin 2009). ∇β is from central differences on one common sample.
"""

from __future__ import annotations

import numpy as np

from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.driver.slopes import Slopes
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.assessment import Assessment, events_of_model
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.sampling.intervals import to_log_tail
from rbdo_model.verification.evidence import Verification

_MOST_VARIABLES = 40  # each takes two more evaluations of the sample
_MOST_TILTS = 6
_FIRST_ORDER_IS_OFF = 0.05  # in log probability. With less, its gradient is as good as a sampled one
_WORTH_A_SOLVE = 0.04  # the angle by which the gradient is wrong. The objective gains about half its square
_STEP_IN_INDEX, _LONGEST_STEP = 0.12, 0.04  # of a difference: in β, and as a share of the variable
_RELAXATION = 0.3, 3.0  # the least and the most of a change that is applied


def _sizes(problem: Problem) -> np.ndarray:
    design = problem.design
    return np.minimum(np.maximum(np.abs(design.z), 0.1), design.upper - design.lower) * design.scale


def _along_the_boundary(vector: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return vector - rows.T @ np.linalg.lstsq(rows.T, vector)[0] if len(rows) else vector


class _Differences:
    """Between two designs for each free variable, within its bounds."""

    def __init__(self, problem: Problem, slopes: Slopes, free: np.ndarray) -> None:
        design, model = problem.design, problem.outline.model
        steepest = np.abs(list(slopes.index.values())).max(axis=0)
        steps = np.minimum(_LONGEST_STEP * _sizes(problem), _STEP_IN_INDEX / np.maximum(steepest, 1e-300))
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
    frozen = event in problem.plans and problem.plans[event].slow_if_live
    with np.errstate(invalid="ignore"):
        return frozen or any(abs(error) > _FIRST_ORDER_IS_OFF for error in errors)


class Tilter:
    """Keeps t in line with the samples, round by round."""

    def __init__(self) -> None:
        self._count, self._relaxation = 0, 1.0
        self._last: np.ndarray | None = None  # the change that the last round asked for

    def next(self, problem: Problem, verification: Verification) -> np.ndarray | None:
        """The new t, if it would move the design enough to pay."""
        design, variables = problem.design, problem.outline.model.design_variables
        free = np.flatnonzero([not v.discrete and design.lower[k] < design.upper[k] for k, v in enumerate(variables)])
        if self._count == _MOST_TILTS or not 0 < len(free) <= _MOST_VARIABLES or problem.multipliers is None:
            return None
        at, stated = verification.assessment, dict.fromkeys(events_of_model(problem.outline.model))
        doubtful = [event for event in stated if _is_doubtful(problem, event, verification)]
        if not doubtful:
            return None
        try:
            slopes = Slopes(problem, {event: at.index(event, verification.indexes) for event in stated})
        except RuntimeError:
            return None
        doubtful, bounds = [event for event in doubtful if event in slopes.index], design.active_bounds()
        if not doubtful or (len(slopes.rows) >= len(free)):
            return None
        differences, sizes = _Differences(problem, slopes, free), _sizes(problem)[free]
        wanted, pull = np.zeros(len(free)), np.zeros(len(free))
        for event in doubtful:
            if (true := differences.gradient(event, verification)) is not None:
                wanted += slopes.worth[event] * (true - slopes.index[event] @ differences.directions)
                pull += np.abs(slopes.worth[event] * true)
        change = (wanted - problem.rows.tilt[free]) * sizes
        # A bound goes on holding its variable if the change pushes that way.
        held = [bounds.get(variables[k]) == ("lower" if own > 0 else "upper") for k, own in zip(free, change)]
        rows = np.vstack([slopes.rows @ differences.directions * sizes, np.eye(len(free))[held]])
        along = _along_the_boundary(change, rows)
        if not np.linalg.norm(along) > _WORTH_A_SOLVE * np.linalg.norm(pull * sizes) > 0:
            return None
        tilt = problem.rows.tilt.copy()
        tilt[free] += (change + (self._relaxed(along) - 1) * along) / sizes
        return tilt

    def _relaxed(self, change: np.ndarray) -> float:
        """The NLP's curvature is not the true one. What is left of the last change says by how much (Aitken)."""
        if (
            self._last is not None and self._count > 1
        ):  # the first came with the first shifts, which move the design too
            left = float(change @ self._last / (self._last @ self._last))
            self._relaxation = float(np.clip(self._relaxation / max(1 - left, 1e-3), *_RELAXATION))
        self._count, self._last = self._count + 1, change
        return self._relaxation
