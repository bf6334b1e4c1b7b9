"""Adaptive Kriging: solve on a surrogate, call the simulator where a doubt could move the answer, and solve again.

While much is in doubt, each solve is of first order. Then scouts look for failure that the surrogate does not expect,
other starts look for a better optimum, and `auto` corrects the design by sampling the surrogate. The learning ends
when that design, too, leaves no doubt.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import ClassVar

from rbdo_model.context import current_call
from rbdo_model.errors import Halted, ModelError, OutOfTime, SolveError
from rbdo_model.formulations.driver.learning import Descent, unchecked_result
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.driver.real_check import checked
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.methods.auto import Auto, formula_run, sampled_result
from rbdo_model.kriging.checks import OnRealCalls, OnSurrogate, calls_to_check, predicted
from rbdo_model.kriging.learner import AGAIN, Learner
from rbdo_model.kriging.summary_checks import RealBufferedSampler, RealSummaryTrial, predicted_reading
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import Source
from rbdo_model.language.summaries import Buffered, Summary
from rbdo_model.language.values import Values
from rbdo_model.progress import progress
from rbdo_model.reliability.estimate import Estimate, StatisticEstimate
from rbdo_model.report.result import Result
from rbdo_model.sampling.run import Run, whole
from rbdo_model.summaries.analysis import of_buffered
from rbdo_model.summaries.buffered import BufferedAnalysis
from rbdo_model.summaries.estimates import of_reading
from rbdo_model.threads import default_workers
from rbdo_model.verification.summaries import SummaryTrial

_MOST_CORRECTIONS = 6
_FINER = 3  # samples of a surrogate are cheap, so their error is kept well under its own


def _on_this_machine(run: Run) -> Run:
    """For the surrogate. The workers and the budget are meant for the simulator."""
    return replace(formula_run(run), executor=None, workers=run.workers and min(run.workers, default_workers()))


@dataclass(frozen=True, kw_only=True)
class Kriging(Auto):
    """Learn each simulator from few calls, in `rb.solve` or `rb.analyze`. It needs the `kriging` extra.

    Args:
        system: How a system's probability is found: "msr", "ditlevsen" or "sum".
        mixed: Whether discrete variables get the "full" or a "partial" factorial.
        tolerance: The share of a probability that may be left misclassified.
        batch: How many calls to ask for at once. By default, as many as there are workers.

    Example:
        >>> x = rb.Model().random("x", rb.Normal(mean=0, std=1))
        >>> rb.analyze(rb.external(np.sinh)(x) >= 5, method=rb.Kriging(tolerance=0.05)).evaluations < 30
        True
    """

    name: ClassVar[str] = "kriging"
    shares_out_calls: ClassVar[bool] = True  # between learning and the check, so no cap on them is a budget of samples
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
        descent = Descent(replace(task, run=_on_this_machine(task.run)), self, learner)
        with progress(f"solving {task.model.name}", measured=False):
            try:
                learner.start()
                return self._learned(descent, learner, task.samples)
            except Halted as error:
                current_call().lift_deadline()
                if isinstance(error, OutOfTime):
                    error.args = (
                        f"time_limit passed after {learner.calls} calls, before kriging had finished with "
                        f"{task.model.name!r}. Raise it; with a store, the calls so far are reused.",
                    )
                if learner.has_started:
                    error.result = replace(descent.last_iterate(), surrogate=learner.record(stopped=True))
                raise

    def _learned(self, descent: Descent, learner: Learner, samples: int | None) -> Result:
        learner.settle_and_test(descent.settled, descent.try_other_starts)
        for left in reversed(range(_MOST_CORRECTIONS)):
            try:
                optimizer, found = descent.corrected()
            except SolveError as error:
                if isinstance(error, Halted) or not learner.spent:
                    raise
                return descent.unfinished(error)
            learner.assess(found.values, found.goal * (-1 if optimizer.model.maximizes else 1))
            if learner.excess <= AGAIN or not left or not learner.ask():
                break
            learner.settle(descent.held)
        record = learner.record()
        if samples is None or not (samples := calls_to_check(samples)):
            return descent.reported(unchecked_result(optimizer, found, learner, record), record)
        return descent.reported(sampled_result(optimizer, *checked(optimizer, found, learner, samples)), record)

    def _learned_at(self, source: Source, values: Values, run: Run) -> tuple[Learner, Values, int]:
        """And the twin's values, and the real calls for a check."""
        learner = Learner(source.model, source, values, run, self.tolerance, self.batch)

        def held() -> tuple[Values, float]:
            return learner.twin.values(values), math.nan

        with progress(f"learning {source}", measured=False):
            learner.start()
            learner.settle_and_test(functools.partial(learner.settle, held))
        samples = calls_to_check(run.budget) if run.budget_given else 0
        current_call().verifying = current_call().verifying or samples > 0
        return learner, held()[0], samples

    def estimate(self, event: Event, values: Values, run: Run) -> Estimate:
        learner, values, samples = self._learned_at(event, values, run)
        (own,), record = learner.twin.stated, learner.record()
        assert isinstance(own, Event)
        run = replace(run, budget=samples) if samples else replace(_on_this_machine(run), cov=run.cov / _FINER)
        if not isinstance(own, Buffered):
            estimator = OnRealCalls(twin=learner.twin) if samples else OnSurrogate(doubts=learner.doubts)
            found = estimator.estimate(own, values, run)
        elif samples:
            index = BufferedAnalysis(own).own_index(values)
            sampler = RealBufferedSampler(learner.twin, own, own.side, index, values, run)
            found = sampler.sample(run.branch(4).after(sampler.spent))
        else:
            found = predicted(of_buffered(own, "auto", values, run), learner.doubts[own])
        method = found.method if samples else self.name
        return replace(found, method=method, surrogate=record).noting(*learner.warnings(record))

    def summarize(self, summary: Summary, values: Values, run: Run) -> StatisticEstimate:
        learner, values, samples = self._learned_at(summary, values, run)
        (own,), record = learner.twin.stated, learner.record()
        assert isinstance(own, Summary)
        if samples:
            reading = RealSummaryTrial(learner.twin, own, values, run).look(run.risk, samples)
        else:
            reading = SummaryTrial(own, values, _on_this_machine(run)).look(run.risk)
            reading = predicted_reading(reading, learner.doubts[own])
        found = of_reading(summary, reading)
        return replace(found, surrogate=record, warnings=(*found.warnings, *learner.warnings(record)))
