"""Adaptive Kriging: solve on a surrogate, call the simulator where a doubt could move the answer, and solve again.

While much is in doubt, each solve is of first order. Then scouts look for failure that the surrogate does not expect,
other starts look for a better optimum, and `auto` corrects the design by sampling the surrogate. The learning ends
when that design, too, leaves no doubt.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import ClassVar

from rbdo_model.context import current_call
from rbdo_model.errors import Halted, ModelError, SolveError
from rbdo_model.formulations.driver.learning import Descent, unchecked_result
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.driver.real_check import checked
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.auto import Auto, formula_run, sampled_result
from rbdo_model.kriging.checks import OnRealCalls, OnSurrogate
from rbdo_model.kriging.learner import Learner
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.progress import progress
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.report.result import Result
from rbdo_model.sampling.run import Run, whole

_MOST_SCOUTINGS = 4  # each after the last has raised a new doubt
_MOST_CORRECTIONS = 6
_FINER = 3  # samples of a surrogate are cheap, so their error is kept well under its own
_AGAIN = 1.25  # a doubt is itself sampled, so a second look at a settled one may find this much more


@dataclass(frozen=True, kw_only=True)
class Kriging(Auto):
    """Learn each simulator from few calls, in `rb.solve` or `rb.analyze`.

    `tolerance` is the share of a probability that may be left misclassified. `batch` is how many calls to ask for at
    once: by default, as many as there are workers.
    """

    name: ClassVar[str] = "kriging"
    tolerance: float = 0.025
    batch: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.tolerance, Real) or not 0 < self.tolerance < 1:
            raise ModelError(f"tolerance must be a fraction between 0 and 1, such as 0.025, not {self.tolerance!r}.")
        if self.batch is not None:
            object.__setattr__(self, "batch", whole(self.batch, "batch", 1))

    def first_problem(self, task: Task) -> Problem:
        raise ModelError("kriging has no equations before it has called the simulator. Formulate with method='sora'.")

    def solve(self, task: Task) -> Result:
        learner = Learner(task.model, None, task.values, task.run, self.tolerance, self.batch)
        descent = Descent(replace(task, run=formula_run(task.run)), self, learner)
        with progress(f"solving {task.model.name}", measured=False):
            learner.start()
            try:
                return self._learned(descent, learner, task.samples)
            except Halted as error:
                current_call().lift_deadline()
                error.result = replace(descent.last_iterate(), surrogate=learner.record(converged=False))
                raise

    def _learned(self, descent: Descent, learner: Learner, samples: int | None) -> Result:
        for _ in range(_MOST_SCOUTINGS):
            values = descent.settled()
            if learner.spent:
                break
            learner.scout(values)
            before = learner.calls
            descent.try_other_starts()
            descent.settled(tolerated=_AGAIN)
            if learner.calls == before:
                break
        for left in reversed(range(_MOST_CORRECTIONS)):
            try:
                optimizer, found = descent.corrected()
            except SolveError as error:
                if isinstance(error, Halted) or not learner.spent:
                    raise
                return descent.unfinished(error)
            learner.assess(found.values, found.goal * (-1 if optimizer.model.maximizes else 1))
            if learner.excess <= _AGAIN or not left or not learner.ask():
                break
            learner.settle(descent.held)
        record = learner.record(converged=learner.excess <= _AGAIN and not learner.spent)
        call = current_call()
        if samples is None or (call.limit is not None and call.made >= call.limit):
            return descent.reported(unchecked_result(optimizer, found, learner, record), record)
        return descent.reported(sampled_result(optimizer, *checked(optimizer, found, learner, samples)), record)

    def estimate(self, event: Event, values: Values, run: Run) -> Estimate:
        learner = Learner(event.model, event, values, run, self.tolerance, self.batch)

        def held() -> tuple[Values, float]:
            return learner.twin.values(values), math.nan

        with progress(f"learning {event}", measured=False):
            learner.start()
            learner.settle(held)
            for _ in range(_MOST_SCOUTINGS):
                if not learner.scout(held()[0]):
                    break
                before = learner.calls
                learner.settle(held, _AGAIN)
                if learner.calls == before:
                    break
        call, record = current_call(), learner.record(converged=learner.excess <= _AGAIN and not learner.spent)
        (own,), left = learner.twin.stated, min(run.budget, math.inf if call.limit is None else call.limit - call.made)
        if run.budget_given and left > 0:
            call.verifying = True
            found = OnRealCalls(twin=learner.twin).estimate(own, held()[0], replace(run, budget=int(left)))
        else:
            found = OnSurrogate(doubts=learner.doubts).estimate(
                own, held()[0], replace(formula_run(run), cov=run.cov / _FINER)
            )
            found = replace(found, method="kriging")
        return replace(found, surrogate=record).noting(*learner.warnings(record))
