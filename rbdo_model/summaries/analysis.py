"""A statistic at one design, by a named method."""

from __future__ import annotations

import dataclasses

from rbdo_model.errors import ModelError
from rbdo_model.language.dependence import traits_of
from rbdo_model.language.summaries import Buffered, Summary
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate, StatisticEstimate, probability_of
from rbdo_model.sampling.run import Run
from rbdo_model.summaries.approximation import approximation_of
from rbdo_model.summaries.buffered import BufferedAnalysis, BufferedSampler
from rbdo_model.summaries.estimates import of_reading
from rbdo_model.summaries.functionals import functional_of
from rbdo_model.summaries.outcomes import Outcomes, require_finite
from rbdo_model.summaries.proposals import nominal
from rbdo_model.summaries.reading import BATCHES, reader_of

METHODS = ("auto", "form", "monte_carlo", "kriging")
LEAST_SAMPLES = 5 * BATCHES  # a fifth goes to the pilot


def _require_method(source: Summary | Buffered, method: object, run: Run) -> None:
    allowed = [name for name in METHODS if name != "monte_carlo" or isinstance(source, Summary)]
    if method not in allowed:
        raise ModelError(f"{method!r} cannot estimate '{source}'. Use one of {', '.join(map(repr, allowed))}.")
    if run.budget < LEAST_SAMPLES and method != "form":
        raise ModelError(f"samples={run.budget} is too few for an interval of '{source}'. Allow {LEAST_SAMPLES}.")
    if traits_of(source.expressions()).costly:
        moment = isinstance(source, Summary) and functional_of(source).tail is None
        if not (moment and method != "form" and run.budget_given):
            plain = ", or pass samples=, the calls that sampling may spend" * moment
            raise ModelError(f"'{source}' reads an external. Use method='kriging'{plain}.")


def of_summary(summary: Summary, method: object, values: Values, run: Run) -> StatisticEstimate:
    """With "form", the value that the NLP has. `run.cov` is relative to the value; with none, the allowance decides."""
    _require_method(summary, method, run)
    require_finite(summary, values)
    if method == "form":
        value = approximation_of(summary, values).value(values)
        return StatisticEstimate(summary.name, value, "approximation", None, value)
    plain = nominal(Outcomes(summary.expression, values).size) if method == "monte_carlo" else None
    reader = reader_of(summary, values, run, plain)
    error = reader.pilot.fit.error_for(run.cov) if run.cov else 0.0 if run.budget_given else None
    return of_reading(summary, reader.read(run, error)[1])


def of_buffered(event: Buffered, method: object, values: Values, run: Run) -> Estimate:
    _require_method(event, method, run)
    require_finite(event, values)
    index = BufferedAnalysis(event).own_index(values)
    if method == "form":
        return Estimate(probability_of(event.side * index), event.side * index, "approximation", 0)
    sampler = BufferedSampler(event, event.side, index, values, run)
    found = sampler.sample(run.branch(4).after(sampler.spent))
    return dataclasses.replace(found, evaluations=found.evaluations + sampler.spent)
