"""No scatter: each failure event must just not happen with the random variables at their means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.safe_start import without_risk
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.nlp.problem import Program
from rbdo_model.language.algebra.expression import Comparison
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.constraints import Constraint
from rbdo_model.language.events import Event, Not
from rbdo_model.language.values import Values
from rbdo_model.language.variables import at_mean
from rbdo_model.reliability.assessment import Assessment, events_in, events_of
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
        elif event.parts:
            pending.extend((part, harmful != isinstance(event, Not)) for part in reversed(event.parts))
        else:
            pending.extend((inner, True) for inner in events_in(*event.expressions()))
    return roles


class MeanProgram(Program):
    def _declare(self, values: Values) -> None:
        sources: list[tuple[str, str, str | None, Any]] = [("objective", "", None, events_in(self.model.objective))]
        sources += [(c.name, c.origin, c.discipline, events_of(c)) for c in self.model.constraints.values()]
        rows = []
        for name, origin, discipline, events in sources:
            for leaf, harmful in comparisons_to_avoid(events).items():
                safe = ">=" if harmful == (leaf.relation[0] == "<") else "<="
                rows.append(
                    Constraint(
                        name, Comparison(at_mean(leaf.left), safe, at_mean(leaf.right)), origin, None, discipline
                    )
                )
        self.statements.restrict(without_risk, rows)


class MeanOptimizer(Optimizer):
    first_order = False
    program_kind: ClassVar[type[Program]] = MeanProgram

    def objective(self, program: Program) -> float:
        return float(evaluate([without_risk(self.model.objective)], program.design.values())[0])

    def outcome(self) -> Outcome:
        outcome = super().outcome()
        outcome.assessment = Assessment.search(self.model, outcome.assessment.values)
        outcome.audit = Verdict(None, "no design points in the NLP; the probabilities shown are first-order ones")
        return outcome


@dataclass(frozen=True, kw_only=True)
class Deterministic(Method):
    """The optimum with every random variable at its mean."""

    name: ClassVar[str] = "deterministic"
    optimizer: ClassVar[type] = MeanOptimizer
