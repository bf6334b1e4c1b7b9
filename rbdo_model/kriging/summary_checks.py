"""Summaries with a surrogate: on it alone, with its error in the interval, or on real calls with it as the control."""

from __future__ import annotations

import dataclasses
import math

from rbdo_model.aliases import Scalar
from rbdo_model.kriging.doubt import Doubt
from rbdo_model.kriging.twin import Twin
from rbdo_model.language.algebra.expression import Comparison
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.dependence import dependence, traits_of
from rbdo_model.language.summaries import Buffered, Loss, Summary
from rbdo_model.language.values import Values
from rbdo_model.language.variables import nominal_values
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.adaptive.fitting import fit_sampler, least_budget
from rbdo_model.sampling.adaptive.hints import searched_hints
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.intervals import Scatter
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run
from rbdo_model.summaries.buffered import BufferedSampler
from rbdo_model.summaries.functionals import Functional, functional_of
from rbdo_model.summaries.outcomes import Outcomes
from rbdo_model.summaries.proposals import COMMON_TAIL
from rbdo_model.summaries.reading import Reader, Reading, reader_of
from rbdo_model.verification.summaries import SummaryTrial

_CONTROLLED = 5.0  # about how many times a good surrogate narrows the scatter of real calls


def _free(run: Run) -> Run:
    """For the surrogate, whose samples cost no call."""
    return dataclasses.replace(run, budget=Run.budget, budget_given=False, executor=None)


def predicted_reading(reading: Reading, doubt: Doubt | None) -> Reading:
    if doubt is None:
        return reading
    return dataclasses.replace(
        reading, low=reading.low - doubt.reach, high=reading.high + doubt.reach, method="kriging"
    )


def _has_rare_tail(functional: Functional) -> bool:
    return functional.tail is not None and functional.tail < COMMON_TAIL


def _real(twin: Twin, loss: Loss, values: Values) -> Scalar:
    """In the surrogate's own variables. Any other is behind an input that never varies."""
    real, read = twin.real_expressions([loss.expression]), set(dependence([loss.expression]).variables)
    idle = [variable for variable in dependence(real).variables if variable not in read]
    nominal = nominal_values(idle, values)
    return substitute(real, {variable: float(nominal[variable]) for variable in idle})[0]


class _Check:
    """Real calls beside a surrogate's reader. A rare tail is first explored as any event of a simulator is."""

    def __init__(self, twin: Twin, loss: Loss, reader: Reader, run: Run, scans: Run | None = None) -> None:
        values = reader.outcomes.values
        real = _real(twin, loss, values)
        self._reader, self._real, self._surrogate = reader, Outcomes(real, values), reader.read(_free(run))[0]
        self._proposal, self.spent, self.explored = reader.proposal, 0, True
        if _has_rare_tail(reader.functional) and not reader.rule:
            at = values | {loss.threshold: self._surrogate.threshold}
            hints = searched_hints(loss.beyond, EventMargin(loss.beyond, at), at, thorough=True)
            problem = EventMargin(Comparison(real, ">=", self._surrogate.threshold), values)
            hints = dataclasses.replace(hints, evaluations=0)
            found = fit_sampler(problem, hints, run.branch(5), matters=reader.functional.tail, scans=scans)
            self._proposal = Mixture.blend((1.0, reader.proposal), (1.0, found.proposal or reader.proposal))
            self.spent, self.explored = found.spent, found.explored

    def reading(self, calls: float, run: Run) -> Reading:
        return self._reader.checked(self._surrogate, self._real, self._proposal, calls, run)


class RealBufferedSampler(BufferedSampler):
    """Of the real buffered event behind one of the twin's."""

    def __init__(
        self, twin: Twin, event: Buffered, side: int, index: float, values: Values, run: Run, scans: Run | None = None
    ) -> None:
        super().__init__(event, side, index, values, _free(run))
        self._check, own = _Check(twin, event.loss, self._reader, run, scans), self.forecast.scatter
        self.spent, self.explored = self._check.spent, self._check.explored
        scatter = Scatter(own.variance / _CONTROLLED**2, own.large / _CONTROLLED)
        self.forecast = dataclasses.replace(self.forecast, scatter=scatter)

    def sample(self, run: Run) -> Estimate:
        found = self._check.reading(run.budget, run)
        return self._estimate(found if self.explored else dataclasses.replace(found, high=1.0), run.risk)


class RealSummaryTrial(SummaryTrial):
    """A trial of a twin's summary that calls the simulator."""

    def __init__(self, twin: Twin, summary: Summary, values: Values, run: Run) -> None:
        super().__init__(summary, values, run)
        self._twin, self.costly = twin, traits_of(twin.real_expressions([summary.expression])).costly
        if _has_rare_tail(functional_of(summary)):
            self.least_calls = least_budget(len(dependence([summary.expression]).dimensions))

    def look(self, risk: float, calls: int | None = None) -> Reading:
        if not self.costly:
            return super().look(risk)
        run = dataclasses.replace(self._run, risk=risk, budget=calls or self.least_calls)
        self.reader = reader_of(self.summary, self._values, _free(run))
        check = _Check(self._twin, self.summary.loss, self.reader, run)
        reading = check.reading(run.budget - check.spent, run.branch(4))
        reading = dataclasses.replace(reading, evaluations=reading.evaluations + check.spent)
        self.evaluations += reading.evaluations
        return reading if check.explored else dataclasses.replace(reading, low=-math.inf, high=math.inf, starved=True)
