"""A solution, with what sampling made of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from rbdo_model.assessment import Levels
from rbdo_model.formulations.driver.optimizer import Attempt
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.language.constraints import target_index
from rbdo_model.language.values import Values
from rbdo_model.verification.evidence import Verification
from rbdo_model.verification.rule import LOG_ALLOWANCE, Finding


@dataclass(frozen=True)
class Sampled:
    """A design with the verdict on it. `goal` is the objective as sampling has it, signed so that less is better."""

    attempt: Attempt
    outcome: Outcome
    verification: Verification
    goal: float
    close: frozenset[str]  # the limits that hold it

    @property
    def passed(self) -> bool:
        return self.verification.passed

    @property
    def values(self) -> Values:
        return self.outcome.assessment.values

    @property
    def assignment(self) -> Values:
        return {v: self.values[v] for v in self.outcome.assessment.model.design_variables if v.discrete}

    @property
    def unused(self) -> float:
        """In log tail: the least that any limit leaves, past what its budget calls for."""
        rooms = (standing.room.distance - standing.room_needed for standing in self.verification.standings.values())
        return min(rooms, default=0.0)

    @property
    def merit(self) -> float:
        """The goal once every limit that has a cost is just met."""
        at, total = self.outcome.assessment, self.goal
        for name, cost in self.outcome.costs.items():
            if cost and (limit := at.model.constraints[name].limit):
                index = at.index(limit.event, self.verification.indexes)
                total += abs(cost) * (target_index(at.model.constraints[name], at.values) - index)
        return total

    @property
    def worth_of_the_allowance(self) -> float:
        """About what the objective changes by, if every probability does by the allowance."""
        nudge = LOG_ALLOWANCE / 3  # in β
        moved = {event: index + nudge for event, index in self.verification.indexes.items()}
        goal, levels, value = self.attempt.problem.outline.goal, self.verification.levels, self.outcome.assessment.value
        changes: list[Levels] = [
            moved,
            *({s: levels[s] + gauge.reading.allowance} for s, gauge in self.verification.gauges.items()),
        ]
        direct = sum(abs(value(goal, {**levels, **change}) - self.goal) for change in changes)
        return direct + nudge * sum(abs(cost or 0.0) for cost in self.outcome.costs.values())

    @property
    def explored(self) -> bool:
        return all(trial.sampler.explored for trial in self.verification.trials.values())

    @property
    def refuted(self) -> bool:
        """Undefined samples leave a constraint undecided, but no budget or design that was tried would mend that."""
        readings = (gauge.reading for gauge in self.verification.gauges.values())
        undefined = any(trial.estimate.undefined for trial in self.verification.trials.values())
        undefined |= any(math.isinf(own.high) and not own.starved for own in readings)
        findings = {standing.finding for standing in self.verification.standings.values()}
        hopeless = undefined and Finding.UNDECIDED in findings and not self.verification.starved
        return Finding.REFUTED in findings or hopeless

    def noting(self, *notes: str) -> Sampled:
        return replace(self, outcome=replace(self.outcome, warnings=[*self.outcome.warnings, *notes]))
