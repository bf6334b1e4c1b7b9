"""Reliability against time: of an event on a chain, or along cumulative probabilities."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Node, Option
from rbdo_model.arguments import Design, design_values
from rbdo_model.assessment import Assessment
from rbdo_model.context import calling
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.arrays import is_array
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.dependence import traits_of
from rbdo_model.language.events import Event
from rbdo_model.language.lifetimes import Span, SpanProbability
from rbdo_model.language.values import Assignments, Values
from rbdo_model.reliability.estimate import probability_of
from rbdo_model.reliability.first_order import modes_of
from rbdo_model.reliability.form import checked_searches
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.reliability.structure import first_order
from rbdo_model.sampling.estimators import Adaptive
from rbdo_model.sampling.intervals import RISK
from rbdo_model.sampling.near import life_sample
from rbdo_model.sampling.run import Run, make_run

_COV, _STEP_COV = 0.005, 0.015  # of the whole life's probability, and of the median step's
_MOST_LIVES = 2_000_000


@dataclass(frozen=True)
class Curve:
    """`failed` is the probability of the event at each of the `times`."""

    times: np.ndarray
    failed: np.ndarray
    reliability: np.ndarray

    @property
    def rate(self) -> np.ndarray:
        """For each step up to a time: the probability of failing in it, given survival so far, over its length."""
        before, lengths = np.append(1.0, self.reliability[:-1]), np.diff(self.times, prepend=0.0)
        with np.errstate(all="ignore"):
            return np.where(lengths > 0, np.diff(self.failed, prepend=0.0) / before / lengths, np.nan)


def _on_chain(event: ChainEvent, times: Sequence[float], sampled: bool, values: Values, run: Run) -> Curve:
    moments: list[Node] = [event.chain.horizon(time) for time in times]
    analysis = first_order(event, LimitStates(event.model.compiled, values))
    assert isinstance(analysis, Markov)
    if sampled:
        entries = Adaptive().sample_chain(event, values, run)[1]
    else:
        searches = checked_searches(analysis.modes, values)
        analysis.require_valid(searches, values)
        sources = None if analysis.derived else analysis.sources(searches, values)[0]
        entries = analysis.entries(analysis.inner_indexes(searches, values), values, sources)[0]
    indexes = [analysis.solve(entries, float(moment)) for moment in moments]
    failed, safe = (np.array([probability_of(side * index) for index in indexes]) for side in (1, -1))
    return Curve(np.array(moments, dtype=float), failed, safe)


def _first_order(spans: Sequence[Span], values: Values) -> list[float]:
    modes = LimitStates(spans[0].model.compiled, values)
    analyses = [first_order(span, modes) for span in spans]
    searches = checked_searches(modes_of(analyses), values)
    return [probability_of(analysis.beta(searches, values)) for analysis in analyses]


def _sampled(spans: Sequence[Span], values: Values, run: Run) -> list[float]:
    """From one sample, in which each step between two of the spans has the same share."""
    life, stops = spans[0].life, sorted({span.stop for span in spans})
    steps = [life.probability(start, stop).event for start, stop in zip([0, *stops], stops)]
    whole = life.until(stops[-1])
    searches = Assessment.search(whole.model, values, only=[whole]).searches
    samplers = life_sample([*steps, whole], searches, values, run)
    if not samplers:
        return [0.0] * len(spans)
    for_rates = float(np.median([samplers[step].size(_STEP_COV, RISK) for step in steps]))
    own = run.branch(2).fixed(min(max(samplers[whole].size(_COV, RISK), for_rates), _MOST_LIVES))
    reached = dict(zip(stops, np.cumsum([samplers[step].sample(own).pf for step in steps]).tolist()))
    return [min(reached[span.stop], 1.0) for span in spans]


def _spans_in(probabilities: Option) -> list[Span | None]:
    """None stands for an entry that is plainly zero. Empty if they are no cumulative probabilities of one life."""
    items = list(probabilities) if is_array(probabilities) else []
    own = [item.event for item in items if isinstance(item, SpanProbability) and not item.event.start]
    zeros = sum(isinstance(item, float) and item == 0 for item in items)
    fits = len({span.life for span in own}) == 1 and len(own) + zeros == len(items)
    return [getattr(item, "event", None) for item in items] if fits else []


def _along_life(spans: Sequence[Span | None], times: Sequence[float], sampled: bool, values: Values, run: Run) -> Curve:
    if len(times) != len(spans):
        raise ModelError(
            f"There are {len(spans)} cumulative probabilities, and {len(times)} times. Give the time at which each "
            "period ends, or leave times out. For fewer, index the array, as in P[9::10]."
        )
    own = [span for span in spans if span is not None]
    found = dict(zip(own, _sampled(own, values, run) if sampled else _first_order(own, values)))
    failed = np.array([0.0 if span is None else found[span] for span in spans])
    return Curve(np.array(times, dtype=float), failed, 1 - failed)


@calling()
def curve_of(
    event: Event | Option,
    times: Iterable[float] | None = None,
    *,
    design: Design = None,
    method: str = "auto",
    seed: int = 0,
    parameters: Assignments | None = None,
) -> Curve:
    spans, run = _spans_in(event), make_run(seed, None, None, None)
    if not spans and not (isinstance(event, ChainEvent) and event.time is not None):
        raise ModelError(
            f"'{event!s:.200}' has no time in it. Pass an event such as chain.in_state(state, at=100), or the array "
            "from rb.cumulative_probability."
        )
    if times is None and not spans:
        raise ModelError(f"The reliability of '{event}' over time needs the times, such as range(0, 101, 10).")
    if method not in ("auto", "form"):
        raise unknown("method", method, ("auto", "form"))
    whole = max((span for span in spans if span is not None), key=lambda span: span.stop, default=event)
    if method == "auto" and traits_of(whole.expressions()).costly:
        raise ModelError(f"Sampling '{whole}' would call its external without limit. Use method='form'.")
    values = design_values(whole.model, whole.expressions(), design, parameters)
    listed = list(range(1, len(spans) + 1) if times is None else times)
    if spans:
        return _along_life(spans, listed, method == "auto", values, run)
    return _on_chain(event, listed, method == "auto", values, run)  # type: ignore[arg-type]


def reliability_over_time(
    event: Event | Option,
    times: Iterable[float] | None = None,
    *,
    design: Design = None,
    method: str = "auto",
    seed: int = 0,
    parameters: Assignments | None = None,
    rate: bool = False,
) -> np.ndarray:
    """The probability of no failure at each time, as an array.

    Args:
        event: An event on a chain, or the array from `rb.cumulative_probability`.
        times: Each replaces a chain event's own time. For a life, its periods end at them: by default 1, 2, ...
        design: By name, or a result.
        method: "auto" samples, and "form" is first order.
        seed: Of the sampling.
        parameters: Other values for the model's parameters, by name.
        rate: Whether to give the failure rate in each step instead: for yearly periods, the annual rate.

    Example:
        >>> part = rb.Model().ctmc("part", start="up", rates={("up", "down"): 0.1})
        >>> rb.reliability_over_time(part.reaches("down", by=10), [1, 10], method="form").round(3)
        array([0.905, 0.368])
    """
    curve = curve_of(event, times, design=design, method=method, seed=seed, parameters=parameters)
    return curve.rate if rate else curve.reliability
