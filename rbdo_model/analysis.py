"""Reliability analysis of one event at one design."""

from __future__ import annotations

from dataclasses import replace
from typing import TypedDict, Unpack, overload

from rbdo_model.aliases import Pool
from rbdo_model.arguments import Design, design_values, make_call
from rbdo_model.context import calling
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import Expr
from rbdo_model.language.dependence import traits_of
from rbdo_model.language.events import Event
from rbdo_model.language.fields import field_warnings
from rbdo_model.language.statistics import IndexStatistic, Statistic
from rbdo_model.language.summaries import Buffered, Summary
from rbdo_model.language.values import Assignments, Values
from rbdo_model.reliability.estimate import Estimate, StatisticEstimate
from rbdo_model.sampling.estimators import Estimator, SamplingEstimator, find_estimator
from rbdo_model.sampling.run import Run, make_run
from rbdo_model.summaries.estimates import of_estimate

SIMULATOR_SAMPLES = 10_000
_UNSAMPLED = (
    "This is a first-order value, not verified. Pass samples=, the simulator calls that sampling may spend. "
    "If calls are costly, use method='kriging'."
)


def _kriging() -> Estimator:
    from rbdo_model.formulations.methods.kriging import Kriging  # it loads all that a solve needs

    return Kriging()


class _Options(TypedDict, total=False):
    design: Design
    method: str | Estimator
    seed: int
    samples: int | None
    cov: float | None
    max_evaluations: int | None
    parameters: Assignments | None
    workers: int | None
    executor: Pool


def _estimate(event: Event, method: object, estimator: Estimator, values: Values, run: Run, sampled: bool) -> Estimate:
    if isinstance(event, Buffered) and not hasattr(estimator, "summarize"):
        from rbdo_model.summaries.analysis import of_buffered  # only now, so that a plain analysis starts quickly

        return of_buffered(event, method, values, run)
    if traits_of(event.expressions()).costly and method == "auto" and not sampled:
        return find_estimator("form").estimate(event, values, run).noting(_UNSAMPLED)
    return estimator.estimate(event, values, run)


def _summarize(summary: Summary, method: object, estimator: Estimator, values: Values, run: Run) -> StatisticEstimate:
    from rbdo_model.summaries.analysis import of_summary

    if hasattr(estimator, "summarize"):
        return estimator.summarize(summary, values, run)
    return of_summary(summary, method, values, run)


@overload
def analyze(event: Event, **options: Unpack[_Options]) -> Estimate: ...
@overload
def analyze(event: Expr, **options: Unpack[_Options]) -> StatisticEstimate: ...
def analyze(
    event: Event | Expr,
    *,
    design: Design = None,
    method: str | Estimator = "auto",
    seed: int = 0,
    samples: int | None = None,
    cov: float | None = None,
    max_evaluations: int | None = None,
    parameters: Assignments | None = None,
    workers: int | None = None,
    executor: Pool = None,
) -> Estimate | StatisticEstimate:
    """Estimate the probability of an event, or any statistic, at one design.

    Args:
        event: An event, or a statistic such as `rb.std(e)` or `rb.probability(event, given=other)`.
        design: A value for each design variable that it reads, by name, or a result.
        method: "auto", "form", "sorm", "mean_value", "pfra", "monte_carlo", "importance", "line", "directional",
            "subset" or "kriging", or an object such as `rb.Subset(...)`.
        seed: Of all sampling.
        samples: The budget, by default 10 million. Given alone, a named sampler uses all of it. With an external,
            "auto" samples only if it is given, and "kriging" checks its surrogate with so many real calls.
        cov: The coefficient of variation at which sampling stops: by default 1%, and 2% for subset simulation.
        max_evaluations: The most calls of an external.
        parameters: Other values for the model's parameters, by name.
        workers: How many threads sample.
        executor: A `concurrent.futures` executor to use in their place.

    Example:
        >>> round(rb.analyze(breaks, design={"A": 5}, method="form").beta, 1)
        3.7
    """
    if not isinstance(event, (Event, Statistic)):
        raise ModelError(
            f"analyze needs an event, not '{event}'. Make one with m.failure(name, comparison), or pass a single "
            "statistic, such as rb.mean(expression)."
        )
    source = event.source if isinstance(event, Statistic) else event
    if event.owner is None:
        raise ModelError(f"'{event}' has nothing random in it. Use a variable from m.random.")
    estimator = find_estimator(method, kriging=_kriging)
    if cov is not None and not (isinstance(cov, (int, float)) and 0 < cov < 1):
        raise ModelError(f"cov must be a fraction between 0 and 1, such as 0.01, not {cov!r}.")
    if cov is None and isinstance(source, Summary):
        cov = 0.0
    elif cov is None:
        defaults = estimator if isinstance(estimator, SamplingEstimator) else SamplingEstimator()
        cov = 0.0 if samples is not None and defaults.uses_whole_budget else defaults.default_cov
    run = make_run(seed, samples, workers, executor, cov)
    with calling(make_call(max_evaluations, run)) as call:
        values = design_values(event.owner, event.expressions(), design, parameters)
        costly = traits_of(event.expressions()).costly
        budget = min(SIMULATOR_SAMPLES if costly and samples is None else run.budget, call.limit or run.budget)
        if not getattr(estimator, "shares_out_calls", False):
            run = replace(run, budget=budget, budget_given=run.budget_given or budget < run.budget)
        coarse = field_warnings(event.expressions(), event.owner.fields.values())
        if isinstance(source, Summary):
            found = _summarize(source, method, estimator, values, replace(run, budget_given=samples is not None))
            found = replace(found, warnings=(*found.warnings, *coarse))
            calls = replace(found, evaluations=len(call.needed), warnings=(*found.warnings, *call.warnings))
            return calls if costly else found
        estimate = _estimate(source, method, estimator, values, run, samples is not None).noting(*coarse)
        estimate = replace(estimate, evaluations=len(call.needed)).noting(*call.warnings) if costly else estimate
        return of_estimate(event, estimate) if isinstance(event, IndexStatistic) else estimate
