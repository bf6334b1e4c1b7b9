"""The default sampler of an event whose design points a solve or a check has found already."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.events import Event, any_of
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import probability_of
from rbdo_model.reliability.factorial import exact_sum, is_summable
from rbdo_model.reliability.first_order import Component, FirstOrder, SearchResults
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.adaptive.fitting import NEGLIGIBLE, Unseen, fit_sampler
from rbdo_model.sampling.adaptive.hints import curved_hints, hints_from
from rbdo_model.sampling.adaptive.shared import Candidate, fit_shared
from rbdo_model.sampling.chains.shared_load import SharedLoad
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.sampler import Exact, Sampler

_LEAST_RISK = 1e-3  # that a look is likely to be given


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
    return fit_sampler(problem, hints, run, matters=matters, scans=scans), hints.discovered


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
