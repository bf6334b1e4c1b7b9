"""The sampling methods by name."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.events import Certain, Event
from rbdo_model.language.load_sharing import LoadSharing
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.factorial import exact_sum, is_summable
from rbdo_model.reliability.first_order import FirstOrder, SearchResults, Sure
from rbdo_model.reliability.limit_states.limit_state import LimitStates
from rbdo_model.reliability.markov.analysis import Entries, Markov
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.adaptive.fitting import fit_sampler
from rbdo_model.sampling.adaptive.hints import hints_from, searched_hints
from rbdo_model.sampling.chains.lives import Lives, simulate_lives
from rbdo_model.sampling.chains.shared_load import SharedLoad
from rbdo_model.sampling.chains.transitions import from_sampled_events
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.monte_carlo import monte_carlo
from rbdo_model.sampling.run import Run, with_warnings
from rbdo_model.sampling.sampler import Exact, Sampler
from rbdo_model.sampling.subset import SAMPLERS, Scheme, subset_simulation

_UNEXPLORED = (
    "The budget was too small to look for failure away from the design points, so the true probability may lie above "
    "the interval. Raise samples=."
)


@dataclass(frozen=True, kw_only=True)
class Subset:
    """Subset simulation. `sampler` is "conditional", or the paper's modified "metropolis"."""

    sampler: str = "conditional"
    per_level: int | None = None
    level_probability: float = 0.1

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise unknown("subset sampler", self.sampler, SAMPLERS)
        if not 0 < self.level_probability <= 0.5:
            raise ModelError(f"level_probability must be above 0 and at most 0.5, not {self.level_probability}.")
        if self.per_level is not None and not self.per_level * self.level_probability >= 1:
            raise ModelError(f"per_level={self.per_level} leaves no sample to seed the next level. Raise it.")

    def scheme(self, budget: int) -> Scheme:
        return Scheme(int(self.per_level or max(1, min(5000, budget // 10))), self.level_probability, self.sampler)


def sample(event: Event, values: Values, modes: LimitStates, method: Any, run: Run) -> Estimate:
    """Estimate the event's probability by one of the sampling methods."""
    lives = isinstance(event, ChainEvent) and isinstance(event.chain, LoadSharing) and event.time is not None
    if isinstance(method, Lives) or (lives and method == "monte_carlo"):
        return with_warnings(simulate_lives(event, values, Lives() if method == "monte_carlo" else method, run), run)
    if isinstance(event, ChainEvent):
        return with_warnings(sample_chain(event, values, modes, method, run)[0], run)
    if method == "auto" and is_summable(event):
        return exact_sum(event, values)
    problem = EventMargin(event, values, direct=method == "monte_carlo")
    if isinstance(method, Subset):
        estimate = subset_simulation(problem, method.scheme(run.budget), run)
    elif method == "monte_carlo":
        estimate = monte_carlo(problem, run)
    else:
        hints = searched_hints(event, problem, values, modes, thorough=run.budget >= 1_000_000)
        sampler = fit_sampler(problem, hints, run, explore=method == "auto")
        estimate = _with_fitting(sampler.sample(run.branch(1).after(sampler.spent)), sampler, method).noting(
            *hints.warnings
        )
    return with_warnings(estimate, run)


def _with_fitting(estimate: Estimate, sampler: Sampler, method: Any) -> Estimate:
    estimate = dataclasses.replace(estimate, evaluations=estimate.evaluations + sampler.spent)
    return estimate.noting(_UNEXPLORED) if method == "auto" and not sampler.explored else estimate


def sample_chain(
    event: ChainEvent, values: Values, modes: LimitStates, method: Any, run: Run
) -> tuple[Estimate, Entries]:
    """The estimate, and the sampled transitions behind it."""
    analysis = Markov(event, lambda inner: Sure(Certain(False)))  # the samplers need no first-order analysis
    if not analysis.derived:
        hints_for = functools.partial(searched_hints, values=values, modes=modes, thorough=False)
        sampler = SharedLoad(analysis, values, hints_for, run)
        estimate = sampler.sample(run.branch(1))
        return _with_fitting(estimate, sampler, method), sampler.entries
    own = dataclasses.replace(run, budget=max(1, run.budget // max(1, len(analysis.inner))), cov=run.cov / 2)
    for stage in range(2):
        found = {e: sample(e, values, modes, method, own.branch(stage, k)) for k, e in enumerate(analysis.inner)}
        estimate = from_sampled_events(analysis, values, found)
        if not run.cov or not estimate.cov or estimate.cov <= run.cov or estimate.evaluations > run.budget / 3:
            break
        own = dataclasses.replace(own, cov=0.8 * own.cov * run.cov / estimate.cov, budget=own.budget * 2 // 3)
    return estimate, analysis.entries({e: item.beta for e, item in found.items()}, values)[0]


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
    """The default sampler of an event whose design points are known, and the design points that it adds to them.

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
