"""The solves on a surrogate that is still learning, and the result of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from dataclasses import replace

from rbdo_model.errors import Halted, SolveError
from rbdo_model.formulations.driver.multistart import local_optima, own_optimum, unverified
from rbdo_model.formulations.driver.optimizer import Optimizer, Trouble
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.rounds import Rounds
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.formulations.driver.task import Strategy, Task
from rbdo_model.formulations.driver.verified import verified
from rbdo_model.kriging.checks import predicted
from rbdo_model.kriging.doubt import Doubt
from rbdo_model.kriging.learner import Learner, Locate
from rbdo_model.kriging.summary_checks import predicted_reading
from rbdo_model.language.events import Event
from rbdo_model.language.summaries import Summary
from rbdo_model.language.values import Values, parameter_values, start_values
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.reliability.estimate import Estimate, Surrogate, index_of, probability_of
from rbdo_model.report.result import Optimum, Result, Verdict

_MOST_EXPLORATIONS = 3  # before a surrogate that is sure of having no solution is believed
_BETTER = 0.005  # of the objective: what another optimum must gain to be worth learning about


class Descent:
    """The design so far, which each solve starts from."""

    def __init__(self, task: Task, method: Strategy, learner: Learner) -> None:
        self._task, self._method, self._learner = task, method, learner
        self._values, self._goal = task.values, math.nan
        self._failure: SolveError | None = None  # of the latest solve
        self._had_solution = False
        self._others: list[Optimum] = []
        self._starts = 1  # that led to the design

    def _optimizer(self, values: Values, *, insists: bool) -> Optimizer:
        twin = self._learner.twin
        task = replace(self._task, model=twin.model, values=twin.values(values), warm=False, insists=insists)
        return Optimizer(task, self._method)

    def held(self) -> tuple[Values, float]:
        twin = self._learner.twin
        return with_states(twin.model, twin.values(self._values)), self._goal * (-1 if twin.model.maximizes else 1)

    def _solved(self, *, insists: bool = False) -> tuple[Values, float]:
        """A search of the discrete variables is too slow for every call, so they keep values that had a solution.

        A failure may be only the rough surrogate's, so the last solution stays the design to learn about. Without one,
        or after other starts have failed too, that is the last iterate.
        """
        optimizer = self._optimizer(self._values, insists=insists)
        if optimizer.task.discrete and optimizer.task.continuous and not (insists or math.isnan(self._goal)):
            values = optimizer.task.values
            optimizer = optimizer.with_task(
                fixed={v: values[v] for v in optimizer.model.design_variables if v.discrete}
            )
        try:
            attempt = self._method.first_solution(optimizer)
            self._values, self._goal, self._failure = attempt.values, attempt.problem.goal, None
            self._had_solution = True
        except Halted:
            raise
        except SolveError as error:
            self._had_solution = self._had_solution and not insists
            if error.result and not self._had_solution:
                self._values = start_values(
                    optimizer.model, error.result.design, parameter_values(optimizer.model, error.result.parameters)
                )
            self._goal, self._failure = math.nan, error
        finally:
            optimizer.graphs.give_back()
        return self.held()

    def settled(self, tolerated: float) -> Values:
        """A design that leaves no doubt. If the surrogate stays sure that there is none, it raises."""
        for left in reversed(range(_MOST_EXPLORATIONS + 1)):
            values = self._learner.settle(self._solved, tolerated)
            if self._failure and not self._learner.spent:
                values = self._learner.settle(self._insisting())
            if self._failure is None or not left or not self._learner.explore():
                break
        if self._failure and not self._learner.spent:
            error, record = self._failure, self._learner.record()
            error.args = (f"{error}\nThis is on a surrogate of {record.calls + record.reused} calls.",)
            error.result = error.result and replace(error.result, surrogate=record)
            raise error
        return values

    def _insisting(self) -> Locate:
        """Its first solve tries other starts too, which would be too slow for every one."""
        turns = itertools.count()
        return lambda: self._solved(insists=next(turns) == 0)

    def try_other_starts(self) -> None:
        """A rough surrogate may have led away from the optimum that the user's own starts lead to."""
        optimizer = self._optimizer(self._task.values, insists=False)
        optima, _ = local_optima(optimizer, self._method.first_solution)
        self._solved()
        if optima and not optima[0].goal > self._goal - _BETTER * abs(self._goal):
            self._values, self._goal = optima[0].values(optimizer.task), optima[0].goal
        same = [o for o in optima if abs(o.goal - self._goal) <= _BETTER * abs(self._goal)][:1]
        self._starts = same[0].starts if same else 1
        self._others = unverified(optimizer, [o for o in optima if all(o is not own for own in same)])

    def corrected(self) -> tuple[Optimizer, Sampled]:
        """By sampling the surrogate."""
        optimizer = self._optimizer(self._values, insists=True)
        try:
            found = verified(optimizer, Rounds(optimizer.task.run))
        finally:
            optimizer.graphs.give_back()
        self._values, self._goal = found.values, found.goal
        return optimizer, found

    def last_iterate(self) -> Result:
        return self._optimizer(self._values, insists=False).last_iterate(Trouble("the learning was stopped"))

    def unfinished(self, error: SolveError) -> Result:
        """The calls ran out while the surrogate had no solution, which says little of the simulator."""
        verdict = Verdict(False, f"NOT verified: the unconverged surrogate has no solution. {error}")
        return self.reported(replace(self.last_iterate(), verification=verdict), self._learner.record())

    def reported(self, result: Result, record: Surrogate) -> Result:
        return replace(
            result,
            surrogate=record,
            optima=(own_optimum(result, self._starts), *self._others[: self._task.starts - 1]),
            warnings=(*self._learner.warnings(record), *result.warnings),
        )


def _doubt_of(event: Event, estimate: Estimate, found: Sampled, learner: Learner) -> Doubt | None:
    """Of a chain: with all its events at one end of their bands. Of a sum: as much as its most doubtful term has."""
    at, indexes = found.outcome.assessment, found.verification.indexes
    doubts = {own: learner.doubts[own] for own in found.verification.trials if own in learner.doubts}
    if event in found.verification.trials or not doubts:
        return doubts.get(event)
    if event not in at.analyses:
        share = max(max(doubt.under, doubt.over) / max(doubt.pf, estimate.pf, 1e-300) for doubt in doubts.values())
        return Doubt(0.0, [], estimate.pf, share * estimate.pf, share * estimate.pf)
    ends = []
    for side in (-1, 1):
        moved = {e: probability_of(indexes[e]) + (d.over if side > 0 else -d.under) for e, d in doubts.items()}
        sampled = {e: indexes[e] for e in found.verification.trials} | {
            e: index_of(min(max(p, 0), 1)) for e, p in moved.items()
        }
        ends.append(probability_of(at.index(event, sampled)))
    return Doubt(0.0, [], estimate.pf, max(0.0, estimate.pf - min(ends)), max(0.0, max(ends) - estimate.pf))


def with_predicted_readings(outcome: Outcome, learner: Learner, checked: Collection[Summary] = ()) -> Outcome:
    """Each summary that real calls have not `checked` gets the surrogate's error in its interval."""
    read, doubts = outcome.readings, learner.doubts
    assert read
    return replace(outcome, readings=lambda s: predicted_reading(read(s), None if s in checked else doubts.get(s)))


def unchecked_result(optimizer: Optimizer, found: Sampled, learner: Learner, record: Surrogate) -> Result:
    """Samples of a surrogate verify nothing, whatever they show."""
    outcome = with_predicted_readings(found.outcome, learner)
    if not found.passed:
        verdict = Verdict(False, f"{outcome.verification} These were samples of the surrogate.")
    else:
        shown = "confirmed on the surrogate" if record.converged else "the surrogate has not converged"
        verdict = Verdict(None, f"not verified: {shown}. Pass samples=, the real calls that a check may spend.")
    estimates = {e: predicted(own, _doubt_of(e, own, found, learner)) for e, own in outcome.estimates.items()}
    optimizer.chosen(found.attempt)
    return optimizer.result(replace(outcome, verification=verdict, estimates=estimates, verified={}))
