"""The two-level method: SORA with its shifts taken at a higher reliability, stopped at the first feasible design."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from rbdo_model.errors import ModelError
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.methods.cycles import Cycles, CyclicMethod, FixedPoints
from rbdo_model.formulations.nlp.problem import Program
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import index_of, probability_of
from rbdo_model.reliability.limit_states.design_points import worst_points


class TwoLevelCycles(Cycles):
    first_order = False
    _boost = 1.0  # the share of the way from the required index to the higher one

    def new_program(self, frozen: bool = False) -> Program:
        return super().new_program(frozen).with_fixed_targets_only(self.method.name)

    def _higher(self, required: float) -> float:
        level = self.method.higher_reliability
        higher = index_of(probability_of(required) / 10 if level is None else 1 - level)
        if higher <= required:
            raise ModelError(
                f"higher_reliability={level} is not above the required {1 - probability_of(required):.6g}. Raise it."
            )
        return required + self._boost * (higher - required)

    def _worst(self, wanted: list[Any], betas: list[float], values: Values) -> list[Any]:
        starts = [block.direction.value for _, block, _ in wanted]
        return worst_points([block.mode for _, block, _ in wanted], betas, values, starts)

    def update(self, points: FixedPoints, values: Values, cycle: int) -> float:
        wanted, gap = points.radii(), 0.0
        if cycle > 1:
            gap = max(
                [0.0, *(-p.value / p.scale for p in self._worst(wanted, [radius for _, _, radius in wanted], values))]
            )
            if gap < points.tolerance:
                return gap
        higher = self._worst(wanted, [self._higher(radius) for _, _, radius in wanted], values)
        for (_, block, radius), point in zip(wanted, higher):
            block.place(point, radius, values)
        return gap if cycle > 1 else max([0.0, *(-p.value / p.scale - p.beta + w[2] for w, p in zip(wanted, higher))])

    def finished(self, shortfall: float, change: float, tolerance: float) -> bool:
        return shortfall < tolerance and not math.isnan(change)  # the first cycle is never checked

    def attempt(self, start: Values, fixed: Values) -> bool:
        """The higher level may be out of reach where the required one is not."""
        for boost in (1.0, 0.3, 0.0):
            self._boost = boost
            if super().attempt(start, fixed):
                return True
        return False

    def outcome(self) -> Outcome:
        outcome = super().outcome()
        outcome.warnings.append("two_level stops at the first feasible design, which is not the optimum.")
        return outcome


@dataclass(frozen=True, kw_only=True)
class TwoLevel(CyclicMethod):
    """A feasible design in few cycles. By default the higher level has a tenth of each allowed probability."""

    name: ClassVar[str] = "two_level"
    optimizer: ClassVar[type] = TwoLevelCycles
    higher_reliability: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.higher_reliability is not None and not 0 < self.higher_reliability < 1:
            raise ModelError(
                f"higher_reliability must lie between 0 and 1, as 0.9999 does, not {self.higher_reliability}."
            )
