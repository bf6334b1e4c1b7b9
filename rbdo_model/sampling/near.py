"""The default sampler of an event whose design points a solve or a check has found already."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.dependence import dependence
from rbdo_model.language.events import Event, any_of
from rbdo_model.language.lifetimes import Span
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import probability_of
from rbdo_model.reliability.factorial import exact_sum, is_summable
from rbdo_model.reliability.first_order import Component, FirstOrder, SearchResults
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.adaptive.fitting import NEGLIGIBLE, Unseen, fit_sampler
from rbdo_model.sampling.adaptive.hints import curved_hints, hints_from
from rbdo_model.sampling.adaptive.lifetimes import PILOT, LifeSample
from rbdo_model.sampling.adaptive.lines import with_lines
from rbdo_model.sampling.adaptive.shared import Candidate, fit_shared
from rbdo_model.sampling.chains.shared_load import SharedLoad
from rbdo_model.sampling.margin import EventMargin, JointMargin
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.sampler import Exact, Sampler

_LEAST_RISK = 1e-3  # that a look is likely to be given
_FAR_RARER = 1e-3
_LEAST_LIFE_BUDGET = 5 * PILOT  # with less, each span is sampled alone


def sampler_near(
    event: Event,
    analysis: FirstOrder,
    searches: SearchResults,
    values: Values,
    run: Run,
    *,
    side: int,
    matters: float,
    scans: Run,
) -> tuple[Sampler, list[np.ndarray]]:
    """The sampler, and the design points that it adds to the known ones.

    With a `side` of -1, it samples the event's complement.
    """

    def hints_for(part: Event, problem: EventMargin, own: FirstOrder | None = None, opposite: bool = False) -> Hints:
        modes = (own or analysis.inner[part]).modes
        return hints_from(part, problem, {mode: searches[mode] for mode in modes}, values, opposite=opposite)

    if isinstance(analysis, Markov):
        return SharedLoad(analysis, values, hints_for, run, side), []
    sampled = event if side > 0 else ~event
    if is_summable(event):
        return Exact(exact_sum(sampled, values)), []
    problem = EventMargin(sampled, values)
    hints = hints_for(sampled, problem, analysis, side < 0)
    sampler = fit_sampler(problem, hints, run, matters=matters, scans=scans)
    return with_lines(problem, sampler, hints, run), hints.discovered


def _suits_sharing(searches: SearchResults, matters: float) -> bool:
    """Whether the origin is safe, and the event begins at smooth design points that are not much curved."""
    points = [point for found in searches.values() for point in found.points]
    regular = all(found.safe and not found.irregular for found in searches.values())
    relevant = (point for point in points if probability_of(point.beta) > NEGLIGIBLE * matters)
    return regular and any(point.beta < SURE_INDEX for point in points) and not any(p.much_curved for p in relevant)


def _none_seen(events: Sequence[Event], matters: float, values: Values, run: Run) -> dict[Event, Sampler]:
    """Events with no design point are explored as one. A bound on their union holds for each."""
    problem = EventMargin(any_of(events), values)
    sampler = fit_sampler(problem, Hints(np.empty((0, problem.size)), np.empty(0)), run, matters=matters)
    bounded = isinstance(sampler, Unseen) and not sampler.size(0.0, _LEAST_RISK)
    return dict.fromkeys(events, sampler) if bounded else {}


def shared_samplers(
    matters: Mapping[Event, float],
    analyses: Mapping[Event, FirstOrder],
    searches: SearchResults,
    values: Values,
    run: Run,
    least: int,
) -> Iterator[tuple[Mapping[Event, Sampler], Run]]:
    """For each structure, the samplers of those events that can share their solves, and the run that they take.

    `matters` has for each event the probability that it will be compared with. They share only if their number
    times the work of a solve is `least` or more.
    """
    structures: dict[frozenset[Implicit], dict[Event, SearchResults]] = {}
    for event in matters:
        modes = analyses[event].modes
        if isinstance(analyses[event], Component) and all(mode.reading and not mode.traits.costly for mode in modes):
            key = frozenset(op for mode in modes for op in mode.traits.operations if isinstance(op, Implicit))
            structures.setdefault(key, {})[event] = {mode: searches[mode] for mode in modes}
    for k, (operations, found) in enumerate(structures.items()):
        if len(found) * sum(op.work * op.passes for op in operations) < least:
            continue
        suited = [event for event, own in found.items() if _suits_sharing(own, matters[event])]
        if suited:
            candidates = [
                Candidate(event, curved_hints(event, found[event], values), matters[event]) for event in suited
            ]
            yield fit_shared(candidates, values, run.branch(k, 0)), run.branch(k, 1)
        never = [event for event, own in found.items() if all(item.beta >= SURE_INDEX for item in own.values())]
        if len(never) > 1:
            yield _none_seen(never, min(map(matters.__getitem__, never)), values, run.branch(k, 2)), run.branch(k, 3)


def life_sample(
    spans: Sequence[Span], searches: SearchResults, values: Values, run: Run, matters: float | None = None
) -> Mapping[Event, Sampler]:
    """Of spans of one life, with the searches of its modes. If no life fails, the union's bound holds for each."""
    whole = spans[0].life.until(max(span.stop for span in spans))
    margins, read = JointMargin(whole.parts, values), set(dependence(whole.expressions()).variables)
    within = {mode: found for mode, found in searches.items() if read.issuperset(mode.needs.variables)}
    hints = hints_from(whole, margins, within, values)
    sampler = fit_sampler(margins, hints, run.branch(0), matters=matters)
    if sampler.proposal is None:
        return (
            dict.fromkeys(spans, sampler) if isinstance(sampler, Unseen) and not sampler.size(0.0, _LEAST_RISK) else {}
        )
    return dict(LifeSample(spans, margins, hints, sampler, run.branch(1)).parts.items())


def life_samplers(
    targets: Mapping[Span, float | None],
    analyses: Mapping[Event, FirstOrder],
    searches: SearchResults,
    values: Values,
    run: Run,
) -> Iterator[tuple[Mapping[Event, Sampler], Run]]:
    """For each life, the samplers of its spans and the run that they take. `targets` are allowed probabilities.

    A span whose target is far under the risk of the whole life is left to a sample of the earlier years alone.
    """
    pending, count = dict(targets), itertools.count()
    while pending and run.budget >= _LEAST_LIFE_BUDGET:
        last = max(pending, key=lambda span: span.stop)
        spans = [span for span in pending if span.life is last.life]
        risk = max(probability_of(analyses[span].beta(searches, values)) for span in spans)
        spans = [span for span in spans if span is last or not (pending[span] or 1.0) < _FAR_RARER * risk]
        limits = [target for span in spans if (target := pending.pop(span))]
        if len(spans) > 1 or last.start:
            own, k = {mode: searches[mode] for span in spans for mode in analyses[span].modes}, next(count)
            yield life_sample(spans, own, values, run.branch(k, 0), min(limits, default=None)), run.branch(k, 1)
