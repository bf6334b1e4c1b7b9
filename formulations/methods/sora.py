"""Sequential optimization and reliability assessment (Du and Chen 2004).

Each cycle solves the deterministic problem with every limit state shifted to its last worst point, then searches for
the worst points anew. The shift is held in standard space, so it stays exact when the scatter follows the design.
In a series system the modes' indexes are variables too, under Ditlevsen's bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.formulations.methods.cycles import Cycles, CyclicMethod, FixedPoints, shortfall
from rbdo_model.language.values import Values


class SoraCycles(Cycles):
    def update(self, points: FixedPoints, values: Values, cycle: int) -> float:
        wanted = points.radii()
        before = [getattr(owner, "beta", 0.0) for owner, _, _ in wanted]
        found = points.place_worst(wanted, values, warm=True)
        return max([0.0, *(shortfall(owner, point, beta) for (owner, _, _), point, beta in zip(wanted, found, before))])


@dataclass(frozen=True, kw_only=True)
class SORA(CyclicMethod):
    """Cycles of a shifted deterministic problem and an inverse reliability analysis."""

    name: ClassVar[str] = "sora"
    optimizer: ClassVar[type] = SoraCycles
    system: str = "ditlevsen"
