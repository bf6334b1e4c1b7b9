"""Reliability analysis of one event at one design."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rbdo_model.arguments import design_values, make_calls
from rbdo_model.context import counting
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.dependence import uses_external
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate, probability_of
from rbdo_model.reliability.factorial import PFRA, exact_sum, is_summable, partial_factorial
from rbdo_model.reliability.form import SORM, checked_searches, form, mean_value, sorm
from rbdo_model.reliability.limit_states.batch import Counter
from rbdo_model.reliability.limit_states.limit_state import LimitStates
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.reliability.structure import first_order
from rbdo_model.sampling.chains.lives import Lives
from rbdo_model.sampling.estimators import Subset, sample, sample_chain
from rbdo_model.sampling.run import Run, make_run

ANALYSES = ("auto", "mean_value", "form", "sorm", "pfra", "monte_carlo", "importance", "subset")
SIMULATOR_SAMPLES = 10_000
_UNSAMPLED = "This is a first-order value, not verified. Pass samples=, the simulator calls that sampling may spend."
_CONFIGURED: dict[str, Any] = {"sorm": SORM, "subset": Subset, "pfra": PFRA}


def analyze(
    event: Event,
    *,
    design: Any = None,
    method: Any = "auto",
    seed: int = 0,
    samples: int | None = None,
    cov: float | None = None,
    max_evaluations: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate the probability of `event` at a design, which is a mapping by name or a Result.

    Sampling stops at the coefficient of variation `cov` (1% by default, 2% for subset simulation), or after `samples`
    evaluations (10 million by default). Given `samples` alone, a named sampler uses them all.

    With an external, "auto" samples only if `samples` is given, and `max_evaluations` caps the simulator's calls.
    """
    if not isinstance(event, Event):
        raise ModelError(f"analyze needs an event, not '{event}'. Make one with m.failure(name, comparison).")
    if event.owner is None:
        raise ModelError(f"'{event}' has nothing random in it. Use a variable from m.random.")
    if not isinstance(method, (*_CONFIGURED.values(), Lives)):
        if not isinstance(method, str) or method not in ANALYSES:
            raise unknown("analysis method", method, ANALYSES)
        method = _CONFIGURED[method]() if method in _CONFIGURED else method
    if cov is not None and not (isinstance(cov, (int, float)) and 0 < cov < 1):
        raise ModelError(f"cov must be a fraction between 0 and 1, such as 0.01, not {cov!r}.")
    if cov is None:
        cov = 0.0 if samples is not None and method != "auto" else 0.02 if isinstance(method, Subset) else 0.01
    run = make_run(seed, samples, workers, executor, cov)
    with counting(make_calls(max_evaluations, run)) as calls:
        values = design_values(event.owner, event.expressions(), design, parameters)
        if not uses_external(event.expressions()):
            if calls.limit and calls.limit < run.budget:
                run = replace(run, budget=calls.limit, budget_given=True)
            return _estimate(event, values, method, run)
        budget = min(run.budget if samples else SIMULATOR_SAMPLES, calls.limit or run.budget)
        run = replace(run, budget=budget, budget_given=True)
        if method == "auto" and samples is None:
            estimate = _estimate(event, values, "form", run).noting(_UNSAMPLED)
        else:
            estimate = _estimate(event, values, method, run)
        return replace(estimate, evaluations=len(calls.needed))


def _estimate(event: Event, values: Values, method: Any, run: Run) -> Estimate:
    modes = LimitStates(event.owner.compiled)
    if method == "form" and is_summable(event):
        return exact_sum(event, values)
    if isinstance(method, PFRA):
        return partial_factorial(event, values, modes, method)
    if isinstance(method, SORM):
        return sorm(event, values, modes, method)
    if method in ("form", "mean_value"):
        return (form if method == "form" else mean_value)(event, values, modes)
    return sample(event, values, modes, method, run)


def reliability_over_time(
    event: Event,
    times: Iterable[float],
    *,
    design: Any = None,
    method: str = "auto",
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
) -> np.ndarray:
    """For an event on a chain, the probability that it does not hold with each of `times` in place of its own.

    The transitions are found once: by sampling with "auto", or to first order with "form".
    """
    if not isinstance(event, ChainEvent) or event.time is None:
        raise ModelError(f"'{event}' has no time in it. Pass an event such as chain.in_state(state, at=100).")
    if method not in ("auto", "form"):
        raise unknown("method", method, ("auto", "form"))
    moments = [event.at(time) for time in times]
    if method == "auto" and uses_external(event.expressions()):
        raise ModelError(f"Sampling '{event}' would call its external without limit. Use method='form'.")
    values, modes = (
        design_values(event.owner, event.expressions(), design, parameters),
        LimitStates(event.owner.compiled),
    )
    analysis = first_order(event, modes)
    assert isinstance(analysis, Markov)
    if method == "form":
        searches = checked_searches(analysis.modes, values, Counter())
        analysis.require_valid(searches, values)
        sources = None if analysis.derived else analysis.sources(searches, values)[0]
        entries = analysis.entries(analysis.inner_indexes(searches, values), values, sources)[0]
    else:
        entries = sample_chain(event, values, modes, method, make_run(seed, None, None, None))[1]
    return np.array([probability_of(-analysis.solve(entries, float(moment.time))) for moment in moments])
