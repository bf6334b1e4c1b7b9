"""The default sampler of an event whose design points a solve or a check has found already."""

from __future__ import annotations

import numpy as np

from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.factorial import exact_sum, is_summable
from rbdo_model.reliability.first_order import FirstOrder, SearchResults
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.adaptive.fitting import fit_sampler
from rbdo_model.sampling.adaptive.hints import hints_from
from rbdo_model.sampling.chains.shared_load import SharedLoad
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.sampler import Exact, Sampler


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
