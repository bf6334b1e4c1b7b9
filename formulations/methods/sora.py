"""Sequential optimization and reliability assessment (Du and Chen 2004).

Each cycle solves the deterministic problem with every limit state shifted to its last worst point, then searches for
the worst points anew. The shift is held in standard space, so it stays exact when the scatter follows the design.
In a series system the modes' indexes are variables too, under Ditlevsen's bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.methods.cycles import CyclicMethod
from rbdo_model.formulations.points.form import Form
from rbdo_model.formulations.points.point_set import at_worst


def _to_worst_points(problem: Problem, cycle: int) -> tuple[list[Form], float]:
    wanted = problem.points.first_blocks()
    forms, found = at_worst(wanted, problem.design.values, warm=True)
    gaps = [form.shortfall(point, moved) for (form, _, _), point, moved in zip(wanted, found, forms)]
    gaps += [radius - point.beta for (_, _, radius), point in zip(wanted, found)]
    return forms, math.inf if any(map(math.isnan, gaps)) else max(gaps, default=0.0)


@dataclass(frozen=True, kw_only=True)
class SORA(CyclicMethod):
    """Cycles of a shifted deterministic problem and an inverse reliability analysis.

    Args:
        system: How a system's probability is found: "msr", "ditlevsen" or "sum".
        mixed: Whether discrete variables get the "full" or a "partial" factorial.
        step: Each deterministic step is solved "all_at_once", or "collaborative" by disciplines.
        max_cycles: How many cycles it may take.

    Example:
        >>> unverified = rb.solve(model, method=rb.SORA(max_cycles=10))
    """

    name: ClassVar[str] = "sora"
    system: str = "ditlevsen"

    def settle(self, optimizer: Optimizer, problem: Problem, warm: bool) -> Attempt:
        return self.cycled(optimizer, problem, warm, _to_worst_points)
