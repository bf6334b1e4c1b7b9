"""No scatter: each failure event must just not happen with the random variables at their means."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

from rbdo_model.assessment import Assessment, events_in, events_of
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.outline import Outline, riskless_outline, without_scatter
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.language.algebra.expression import Comparison, kinds_of
from rbdo_model.language.constraints import Constraint
from rbdo_model.language.events import Event, Not
from rbdo_model.language.statistics import Conditional
from rbdo_model.language.summaries import Buffered, summaries_in
from rbdo_model.language.variables import at_mean
from rbdo_model.report.result import Verdict


def comparisons_to_avoid(events: list[Event]) -> dict[Comparison, bool]:
    """Each comparison under the events, and whether it should fail to hold. Mixed roles count as harmful."""
    roles: dict[Comparison, bool] = {}
    pending, seen = [(event, True) for event in reversed(events)], set()
    while pending:
        event, harmful = item = pending.pop()
        if item in seen:
            continue
        seen.add(item)
        if isinstance(event, Comparison):
            roles[event] = roles.get(event, False) or harmful
        elif isinstance(event, (Buffered, Conditional)):
            pending.append((event.event, harmful == (getattr(event, "side", 1) > 0)))
        elif event.parts:
            pending.extend((part, harmful != isinstance(event, Not)) for part in reversed(event.parts))
        else:
            pending.extend((inner, True) for inner in events_in(*event.expressions()))
    return roles


def with_first_order_values(outcome: Outcome) -> Outcome:
    """For a method whose NLP has no design points."""
    assessment = Assessment.search(outcome.assessment.model, outcome.assessment.values)
    audit = Verdict(None, "no design points in the NLP; the probabilities shown are first-order ones")
    return replace(outcome, assessment=assessment, audit=audit)


@dataclass(frozen=True, kw_only=True)
class Deterministic(Method):
    """The optimum with every random variable at its mean."""

    name: ClassVar[str] = "deterministic"
    first_order: ClassVar[bool] = False

    def outline(self, task: Task, style: Style) -> Outline:
        model, rows = task.model, []
        sources: list[tuple[str, str, str | None, list[Event]]] = [("objective", "", None, events_in(model.objective))]
        sources += [(c.name, c.origin, c.discipline, events_of(c)) for c in model.constraints.values()]
        for name, origin, discipline, events in sources:
            for leaf, harmful in comparisons_to_avoid(events).items():
                safe = Comparison(
                    at_mean(leaf.left), ">=" if harmful == (leaf.relation[0] == "<") else "<=", at_mean(leaf.right)
                )
                rows.append(Constraint(name, safe, origin, None, discipline))
        for c in (c for c in model.constraints.values() if not events_of(c) and summaries_in(c.margin)):
            left, right = (without_scatter(side) for side in (c.comparison.left, c.comparison.right))
            if kinds_of(left - right):  # a bound on scatter alone has become two numbers
                rows.append(replace(c, comparison=Comparison(left, c.comparison.relation, right)))
        return riskless_outline(self.name, model, style, rows)

    def outcome(self, optimizer: Optimizer, attempt: Attempt) -> Outcome:
        return with_first_order_values(optimizer.outcome(attempt))
