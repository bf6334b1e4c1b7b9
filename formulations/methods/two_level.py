"""The two-level method: SORA with its shifts taken at a higher reliability, stopped at the first feasible design."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from rbdo_model.errors import ModelError
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.outline import Outline
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.cycles import CyclicMethod
from rbdo_model.formulations.points.form import Form
from rbdo_model.formulations.points.point_set import Placing, Style
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import index_of, probability_of
from rbdo_model.reliability.limit_states.design_points import StandardPoint, worst_points

_BOOSTS = 1.0, 0.3, 0.0  # the shares of the way to the higher level to try in turn: it may be out of reach


def _worst(wanted: Sequence[Placing], radii: list[float], values: Values) -> list[StandardPoint]:
    return worst_points(
        [form.mode for form, _, _ in wanted], radii, values, [block.direction for _, block, _ in wanted]
    )


@dataclass(frozen=True, kw_only=True)
class TwoLevel(CyclicMethod):
    """A feasible design in few cycles, which is not the optimum.

    Args:
        system: How a system's probability is found: "msr", "ditlevsen" or "sum".
        mixed: Whether discrete variables get the "full" or a "partial" factorial.
        step: Each deterministic step is solved "all_at_once", or "collaborative" by disciplines.
        max_cycles: How many cycles it may take.
        higher_reliability: That of the shifts. By default, it has a tenth of each allowed probability.

    Example:
        >>> unverified = rb.solve(model, method=rb.TwoLevel(higher_reliability=0.9999))
    """

    name: ClassVar[str] = "two_level"
    first_order: ClassVar[bool] = False
    higher_reliability: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.higher_reliability is not None and not 0 < self.higher_reliability < 1:
            raise ModelError(
                f"higher_reliability must lie between 0 and 1, as 0.9999 does, not {self.higher_reliability}."
            )

    def outline(self, task: Task, style: Style) -> Outline:
        return self.with_fixed_targets_only(super().outline(task, style))

    def settle(self, optimizer: Optimizer, problem: Problem, warm: bool) -> Attempt:
        for boost in _BOOSTS:
            attempt = self.cycled(optimizer, problem, warm, functools.partial(self._update, boost))
            if attempt.solved:
                break
        return attempt

    def finished(self, shortfall: float, change: float) -> bool:
        return shortfall < self.style.tolerance and not math.isnan(change)  # the first cycle is never checked

    def outcome(self, optimizer: Optimizer, attempt: Attempt) -> Outcome:
        note = "two_level stops at the first feasible design, which is not the optimum."
        return replace(optimizer.outcome(attempt), warnings=[note])

    def _higher(self, required: float) -> float:
        level = self.higher_reliability
        higher = index_of(probability_of(required) / 10 if level is None else 1 - level)
        if higher <= required:
            raise ModelError(
                f"higher_reliability={level} is not above the required {1 - probability_of(required):.6g}. Raise it."
            )
        return higher

    def _update(self, boost: float, problem: Problem, cycle: int) -> tuple[list[Form], float]:
        wanted, values = problem.points.first_blocks(), problem.design.values
        radii = [radius for _, _, radius in wanted]
        if cycle > 1:
            gap = max([0.0, *(-point.value / point.scale for point in _worst(wanted, radii, values))])
            if gap < self.style.tolerance:
                return [], gap
        higher = _worst(wanted, [radius + boost * (self._higher(radius) - radius) for radius in radii], values)
        if cycle == 1:
            gap = max([0.0, *(radius - point.beta - point.value / point.scale for radius, point in zip(radii, higher))])
        return [form.placed(block, point, radius, values) for (form, block, radius), point in zip(wanted, higher)], gap
