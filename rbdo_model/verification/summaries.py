"""The sampling of one summary at one design. Its size is set by its own allowance, and it takes a single look."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rbdo_model.language.dependence import traits_of
from rbdo_model.language.summaries import Summary
from rbdo_model.language.values import Values
from rbdo_model.sampling.run import Run
from rbdo_model.summaries.reading import BATCHES, Reader, Reading, reader_of


class SummaryTrial:
    reader: Reader
    least_calls = 2 * BATCHES  # of a simulator, for a verdict

    def __init__(self, summary: Summary, values: Values, run: Run) -> None:
        self.summary, self._values, self._run = summary, values, run
        self.evaluations, self.costly = 0, traits_of([summary.expression]).costly

    def look(self, risk: float, calls: int | None = None) -> Reading:
        """`calls` is its share of a simulator's."""
        run = self._run.fixed(calls or self._run.budget, risk)
        self.reader = reader_of(self.summary, self._values, run)
        reading = self.reader.read(run)[1]
        self.evaluations += reading.evaluations
        return reading

    def values_at(self, designs: Sequence[Values]) -> np.ndarray:
        """At nearby designs, from one sample that decides nothing."""
        found, evaluations = self.reader.values_at(designs, self._run.branch(3))
        self.evaluations += evaluations
        return found


MakeSummaryTrial = Callable[[Summary, Values, Run], SummaryTrial]
