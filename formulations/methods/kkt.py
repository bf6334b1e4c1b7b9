"""The single-level formulation: every design point is part of one NLP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.assessment import events_of_model
from rbdo_model.errors import ModelError
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.method import Method
from rbdo_model.language.dependence import traits_of


@dataclass(frozen=True, kw_only=True)
class KKT(Method):
    """The first-order optimum, with each design point's KKT conditions as equations of one NLP.

    Args:
        system: How a system's probability is found: "msr", "ditlevsen" or "sum".
        mixed: Whether discrete variables get the "full" or a "partial" factorial.

    Example:
        >>> unverified = rb.solve(model, method=rb.KKT(system="ditlevsen"))
    """

    name: ClassVar[str] = "kkt"

    def adapted(self, task: Task) -> Task:
        for event in () if task.model.traits.second_order else events_of_model(task.model):
            if not traits_of(event.expressions()).second_order:
                raise ModelError(
                    f"kkt needs second derivatives, and the external in '{event}' has none. "
                    "Use method='auto', 'sora' or 'pma', or fit a response surface."
                )
        return task
