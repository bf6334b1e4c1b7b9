"""The double loops: the reliability index approach, and the performance measure approach (Tu, Choi and Park 1999).

The inner loop is a first-order search. A second-order or sampled inner analysis shifts each index by its difference
from first order, and the outer problem is solved again until the shifts stand still.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

from rbdo_model.context import current_call
from rbdo_model.errors import unknown
from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.mean_value import MeanValueOptimizer
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.points.audit import DesignPoints
from rbdo_model.formulations.points.nested import IndexPoints, NestedPoints
from rbdo_model.language.events import Event
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.form import second_order_searches
from rbdo_model.sampling.chains.transitions import usable_index
from rbdo_model.sampling.estimators import MonteCarlo

INNER = ("form", "mean_value", "sorm", "monte_carlo")
_SHIFT_ROUNDS = 15
_CRUDE_SAMPLES = 1_000_000


class DoubleLoop(Optimizer):
    has_fallback = False

    def __init__(self, task: Task, method: Any) -> None:
        super().__init__(task, method)
        self._indexes: dict[Event, float] = {}
        self._estimates: dict[Event, Estimate] = {}

    def new_points(self, frozen: bool) -> DesignPoints:
        return self.method.points_kind(frozen=True)

    def _inner_index(self, outcome: Outcome, event: Event, k: int) -> tuple[float, float]:
        """The index by the inner analysis, and how closely a shift must match it."""
        assessment = outcome.assessment
        analysis, values = assessment.analyses[event], assessment.values
        if self.method.inner == "sorm":
            near = {mode: assessment.searches[mode] for mode in analysis.modes}
            return analysis.beta(second_order_searches(near, "hohenbichler", up_to=8.0), values), 1e-3
        run = dataclasses.replace(self.task.run.branch(5, k), cov=0.0, budget=self.task.samples or _CRUDE_SAMPLES)
        estimate = self._estimates[event] = MonteCarlo().estimate(event, values, run)
        current_call().evaluations += estimate.evaluations
        return usable_index(estimate, assessment.index(event)), 1e-3 + (estimate.cov or 0.0) / 4

    def run(self) -> None:
        super().run()
        for _ in range(_SHIFT_ROUNDS if self.method.inner != "form" else 0):
            outcome, moved = super().outcome(), False
            for k, event in enumerate(outcome.assessment.sampleable(list(outcome.assessment.analyses))):
                self._indexes[event], tolerance = self._inner_index(outcome, event, k)
                shift = self._indexes[event] - outcome.assessment.index(event)
                if math.isfinite(shift) and abs(shift - self.shifts[event].value) > tolerance:
                    self.shifts[event].value, moved = shift, True
            if not moved:
                return
            self.reoptimize()
        if self.method.inner != "form":
            self.trouble = f"the {self.method.inner} shifts did not settle in {_SHIFT_ROUNDS} rounds"
            self.fail("The history is in error.result.history. Use method='auto'.")

    def outcome(self) -> Outcome:
        return dataclasses.replace(super().outcome(), sampled=dict(self._indexes), estimates=dict(self._estimates))


@dataclass(frozen=True, kw_only=True)
class DoubleLoopMethod(Method):
    inner: str = "form"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inner not in INNER:
            raise unknown("inner analysis", self.inner, INNER)

    def new_optimizer(self, task: Task) -> Optimizer:
        return (MeanValueOptimizer if self.inner == "mean_value" else DoubleLoop)(task, self)


@dataclass(frozen=True, kw_only=True)
class RIA(DoubleLoopMethod):
    """Limits compare a searched index with the target. `inner` is "form", "mean_value", "sorm" or "monte_carlo"."""

    name: ClassVar[str] = "ria"
    points_kind: ClassVar[type] = IndexPoints


@dataclass(frozen=True, kw_only=True)
class PMA(DoubleLoopMethod):
    """Limits ask for safety at a searched worst point. `inner` is "form", "mean_value", "sorm" or "monte_carlo"."""

    name: ClassVar[str] = "pma"
    points_kind: ClassVar[type] = NestedPoints
