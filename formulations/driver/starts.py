"""When a solve fails: other starts to try, and at last the reason why there is no solution."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from rbdo_model.errors import InfeasibleError
from rbdo_model.formulations.driver.infeasibility import Conflict, conflict_message
from rbdo_model.formulations.driver.task import Task
from rbdo_model.language.values import Values, require_valid
from rbdo_model.reliability.assessment import Assessment

if TYPE_CHECKING:
    from rbdo_model.formulations.driver.optimizer import Optimizer


def starts(task: Task, first: Values, others: int) -> Iterator[Values]:
    """The given start, the middle of the bounds, then random ones. A simulator is too costly for more than one."""
    yield first
    rng = task.run.rng(7)
    for k in range(0 if task.model.traits.costly else others):
        other = dict(task.values)
        for v in task.model.design_variables:
            reach = 3 * max(abs(v.start), 1.0) * (1 + k)
            domain, centre = v.domain(task.values), v.domain(task.values).nearest(v.start)
            low, high = domain.lower, domain.upper
            if not math.isfinite(high - low):
                low, high = max(low, centre - reach), min(high, centre + reach)
            other[v] = low + (high - low) * (rng.uniform(0.02, 0.98) if k else 0.5)
        yield other


def give_up(optimizer: Optimizer, conflict: Conflict | None, tries: int) -> NoReturn:
    """Raise the most specific cause that can be shown."""
    if conflict and conflict.violation > 1e-5:
        optimizer.trouble = "the constraints conflict"
        optimizer.program.design.load(conflict.values, {})
        raise InfeasibleError(
            conflict_message(optimizer.program, conflict, tries), optimizer.last_iterate(), conflict.sources
        )
    require_valid(optimizer.model.random_variables, optimizer.task.values)
    optimizer.require_coupling(optimizer.program.design.values())
    Assessment.search(optimizer.model, optimizer.program.design.values()).require_valid()
    if np.abs(optimizer.program.design.z.value).max() > 1e8:
        optimizer.fail("The objective seems unbounded: bound the design variables, or add the missing constraint.")
    if "Invalid_Number" in optimizer.trouble or "NaN" in optimizer.trouble:
        optimizer.fail("An expression is NaN or infinite there: bound the design variables to where it is defined.")
    optimizer.fail()
