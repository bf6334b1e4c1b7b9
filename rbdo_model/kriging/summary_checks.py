"""Summaries with a surrogate: on it alone, with its error in the interval, or on real calls with it as the control."""

from __future__ import annotations

import dataclasses

from rbdo_model.kriging.doubt import Doubt
from rbdo_model.kriging.twin import Twin
from rbdo_model.language.dependence import traits_of
from rbdo_model.language.summaries import Buffered, Summary
from rbdo_model.language.values import Values
from rbdo_model.sampling.run import Run
from rbdo_model.summaries.buffered import BufferedSampler
from rbdo_model.summaries.outcomes import Outcomes
from rbdo_model.summaries.reading import Reading, reader_of
from rbdo_model.verification.summaries import SummaryTrial


def _free(run: Run) -> Run:
    """For the surrogate, whose samples cost no call."""
    return dataclasses.replace(run, budget=Run.budget, budget_given=False, executor=None)


def predicted_reading(reading: Reading, doubt: Doubt | None) -> Reading:
    if doubt is None:
        return reading
    return dataclasses.replace(
        reading, low=reading.low - doubt.reach, high=reading.high + doubt.reach, method="kriging"
    )


def buffered_check(twin: Twin, event: Buffered, side: int, index: float, values: Values, run: Run) -> BufferedSampler:
    (real,) = twin.real_expressions([event.loss.expression])
    return BufferedSampler(event, side, index, values, _free(run), Outcomes(real, values))


class RealSummaryTrial(SummaryTrial):
    """A trial of a twin's summary that calls the simulator."""

    def __init__(self, twin: Twin, summary: Summary, values: Values, run: Run) -> None:
        super().__init__(summary, values, run)
        (self._real,) = twin.real_expressions([summary.loss.expression])

    @property
    def costly(self) -> bool:
        return traits_of([self._real]).costly

    def look(self, risk: float, calls: int | None = None) -> Reading:
        if not self.costly:
            return super().look(risk)
        assert calls
        run = dataclasses.replace(self._run, risk=risk)
        self.reader = reader_of(self.summary, self._values, _free(run))
        surrogate = self.reader.read(_free(run))[0]
        reading = self.reader.checked(surrogate, Outcomes(self._real, self._values), calls, run.branch(4))
        self.evaluations += reading.evaluations
        return reading
