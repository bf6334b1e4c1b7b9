"""The default sampler of an event whose design points a solve or a check has found already."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import probability_of
from rbdo_model.reliability.factorial import exact_sum, is_summable
from rbdo_model.reliability.first_order import Component, FirstOrder, SearchResults
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.adaptive.fitting import NEGLIGIBLE, fit_sampler
from rbdo_model.sampling.adaptive.hints import hints_from
from rbdo_model.sampling.adaptive.shared import Candidate, Sharing, fit_shared
from rbdo_model.sampling.chains.shared_load import SharedLoad
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.sampler import Exact, Sampler

_LEAST_SHARING = 4  # limits: fewer gain too little to give up a proposal that is fitted to each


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


def shared_samplers(
    matters: Mapping[Event, float],
    analyses: Mapping[Event, FirstOrder],
    searches: SearchResults,
    values: Values,
    run: Run,
) -> Iterator[tuple[dict[Event, Sharing], Run]]:
    """For each structure, the samplers of those events that can share a sample of it, and the run that they take.

    `matters` has for each event the probability that it will be compared with.
    """
    groups: dict[Hashable, list[Candidate]] = {}
    for event, probability in matters.items():
        modes = analyses[event].modes
        if isinstance(analyses[event], Component) and all(mode.reading and not mode.traits.costly for mode in modes):
            own = {mode: searches[mode] for mode in modes}
            if _suits_sharing(own, probability):
                structure = frozenset(op for mode in modes for op in mode.traits.operations if isinstance(op, Implicit))
                groups.setdefault(structure, []).append(
                    Candidate(event, hints_from(event, None, own, values), probability)
                )
    for k, candidates in enumerate(groups.values()):
        if len(candidates) >= _LEAST_SHARING:
            yield fit_shared(candidates, values, run.branch(k, 0)), run.branch(k, 1)
