"""The double loops: the reliability index approach, and the performance measure approach (Tu, Choi and Park 1999).

The inner loop is a first-order search. A second-order or sampled inner analysis shifts each index by its difference
from first order, and the outer problem is solved again until the shifts stand still.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from rbdo_model.assessment import events_in, summaries_of_model
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, unknown
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer, Trouble
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.outline import Outline, riskless_outline, target_of
from rbdo_model.formulations.driver.problem import Corrections
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.deterministic import with_first_order_values
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.formulations.rewrites.mean_value import MeanValueRewrite
from rbdo_model.formulations.rewrites.registry import Registered
from rbdo_model.formulations.rewrites.term import Term
from rbdo_model.language.algebra.graph import implicit_nodes
from rbdo_model.language.events import Event
from rbdo_model.language.model import Model
from rbdo_model.language.summaries import Buffered
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import Component
from rbdo_model.reliability.form import second_order_searches, single_mode
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.report.result import Result
from rbdo_model.sampling.chains.transitions import usable_index
from rbdo_model.sampling.estimators import MonteCarlo

INNER = ("form", "mean_value", "sorm", "monte_carlo")
_SHIFT_ROUNDS = 15
_SETTLED = 1e-3  # in β
_CRUDE_SAMPLES = 1_000_000


def _mean_value_outline(model: Model, values: Values, reduced: bool) -> Outline:
    limits = [c for c in model.constraints.values() if c.limit]
    if (
        model.traits.costly
        or summaries_of_model(model)
        or events_in(model.objective, *(c.margin for c in model.constraints.values() if not c.limit))
    ):
        raise ModelError("inner='mean_value' takes only fixed limits on symbolic events. Use inner='form'.")
    limit_states, targets, terms = LimitStates(model.compiled, values), list(map(target_of, limits)), {}
    for target in targets:
        analysis = Component(mode := single_mode(target.event, limit_states, "mean_value"))
        if implicit_nodes([mode.margin, *mode.coupling]):
            raise ModelError(
                f"inner='mean_value' cannot take the solve or eigenvalue in {mode.name!r}. Use inner='form'."
            )
        terms[target.event] = Term(target.event, MeanValueRewrite(analysis, target.event, Registered()), target.name)
    return replace(riskless_outline("mean value", model, Style(reduced=reduced)), targets=targets, terms=terms)


@dataclass(frozen=True, kw_only=True)
class DoubleLoop(Method):
    inner: str = "form"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inner not in INNER:
            raise unknown("inner analysis", self.inner, INNER)

    @property
    def first_order(self) -> bool:  # type: ignore[override]
        return self.inner != "mean_value"

    def outline(self, task: Task, style: Style) -> Outline:
        return (
            _mean_value_outline(task.model, task.values, task.styled(Style()).reduced)
            if self.inner == "mean_value"
            else super().outline(task, style)
        )

    def run(self, optimizer: Optimizer) -> Result:
        attempt = self.solution(optimizer, Corrections())
        outcome = optimizer.outcome(attempt)
        if self.inner == "mean_value":
            indexes = {event: term.value for event, term in attempt.problem.terms.items()}
            outcome = replace(with_first_order_values(outcome), sampled=indexes)
        elif self.inner != "form":
            outcome = self._shifted(optimizer, attempt)
        return optimizer.result(outcome)

    def _shifted(self, optimizer: Optimizer, attempt: Attempt) -> Outcome:
        shifts: dict[Event, float] = {}
        for _ in range(_SHIFT_ROUNDS):
            outcome = self._with_inner_analysis(optimizer.task, optimizer.outcome(attempt))
            moved = {}
            for event, index in outcome.sampled.items():
                shift, noise = (
                    index - outcome.assessment.index(event),
                    getattr(outcome.estimates.get(event), "cov", None),
                )
                if math.isfinite(shift) and abs(shift - shifts.get(event, 0.0)) > _SETTLED + (noise or 0.0) / 4:
                    moved[event] = shift
            if not moved:
                return outcome
            shifts = shifts | moved
            attempt = self.solution(optimizer, Corrections(shifts), attempt)
        trouble = Trouble(f"the {self.inner} shifts did not settle in {_SHIFT_ROUNDS} rounds")
        raise optimizer.error(trouble, "The history is in error.result.history. Use method='auto'.")

    def _with_inner_analysis(self, task: Task, outcome: Outcome) -> Outcome:
        at, indexes, estimates = outcome.assessment, {}, {}
        for k, event in enumerate(at.sampleable(list(at.analyses))):
            if isinstance(event, Buffered):  # it rests on no design point
                continue
            if self.inner == "sorm":
                near = {mode: at.searches[mode] for mode in at.analyses[event].modes}
                indexes[event] = at.analyses[event].beta(
                    second_order_searches(near, "hohenbichler", up_to=8.0), at.values
                )
                continue
            run = task.run.branch(5, k).fixed(task.samples or _CRUDE_SAMPLES)
            estimates[event] = MonteCarlo().estimate(event, at.values, run)
            current_call().evaluations += estimates[event].evaluations
            indexes[event] = usable_index(estimates[event], at.index(event))
        return replace(outcome, sampled=indexes, estimates=estimates)


@dataclass(frozen=True, kw_only=True)
class RIA(DoubleLoop):
    """The reliability index approach: at each design, a searched index is compared with its target.

    Args:
        system: How a system's probability is found: "msr", "ditlevsen" or "sum".
        mixed: Whether discrete variables get the "full" or a "partial" factorial.
        inner: "form" or "mean_value"; or "sorm" or "monte_carlo", which shift each index until it stands still.

    Example:
        >>> unverified = rb.solve(model, method=rb.RIA(inner="sorm"))
    """

    name: ClassVar[str] = "ria"
    style: ClassVar[Style] = Style(Kind.NESTED, tolerance=_SETTLED, measures_performance=False)


@dataclass(frozen=True, kw_only=True)
class PMA(DoubleLoop):
    """The performance measure approach: at each design, a searched worst point must be safe.

    Args:
        system: How a system's probability is found: "msr", "ditlevsen" or "sum".
        mixed: Whether discrete variables get the "full" or a "partial" factorial.
        inner: "form" or "mean_value"; or "sorm" or "monte_carlo", which shift each index until it stands still.

    Example:
        >>> unverified = rb.solve(model, method=rb.PMA(inner="form"))
    """

    name: ClassVar[str] = "pma"
    style: ClassVar[Style] = Style(Kind.NESTED, tolerance=_SETTLED)
