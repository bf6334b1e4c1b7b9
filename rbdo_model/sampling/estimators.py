"""The sampling methods by name, and the hints that first-order analysis gives them."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.dependence import dependence
from rbdo_model.language.events import Certain, Event
from rbdo_model.language.load_sharing import LoadSharing
from rbdo_model.language.values import Values
from rbdo_model.reliability.chain import Entries, Markov
from rbdo_model.reliability.design_points import survey
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.factorial import exact_sum, is_summable
from rbdo_model.reliability.field import Counter
from rbdo_model.reliability.first_order import FirstOrder, Sure, Surveys
from rbdo_model.reliability.limit_state import LimitState, Modes
from rbdo_model.reliability.mixed import weight_of
from rbdo_model.reliability.ranges import range_warnings
from rbdo_model.reliability.search import REACH
from rbdo_model.reliability.sensitivity import normal_direction
from rbdo_model.reliability.space import StandardSpace
from rbdo_model.reliability.structure import first_order
from rbdo_model.sampling.adaptive import Hints, adaptive_sampling
from rbdo_model.sampling.lives import Lives, simulate_lives
from rbdo_model.sampling.monte_carlo import monte_carlo
from rbdo_model.sampling.problem import Problem
from rbdo_model.sampling.run import Run, with_warnings
from rbdo_model.sampling.subset import SAMPLERS, Scheme, subset_simulation
from rbdo_model.sampling.transitions import SharedLoad, from_sampled_events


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


def _outcome_centre(probabilities: list[float], k: int) -> float:
    """The middle of the stretch of u that gives the outcome k."""
    below, above = (sum(part) + probabilities[k] / 2 for part in (probabilities[:k], probabilities[k + 1 :]))
    return float(special.ndtri(below) if below < above else -special.ndtri(above))


def hints_from(event: Event, surveys: Surveys, values: Values) -> Hints:
    """Each design point, moved from its limit state's own space to the event's."""
    variables = dependence(event.expressions()).variables
    position = {variable: k for k, variable in enumerate(variables)}
    correlated = any(variable.correlations for variable in variables)
    lower = StandardSpace(variables).lower_factor(values) if correlated else None
    points, masses = [], []
    for mode, found in surveys.items():
        weight = weight_of(mode.given)
        own = [*(point.u for point in found.points), *found.crossings] if found.safe else [np.zeros(mode.size)]
        for u in own:
            point = np.zeros(len(variables))
            point[[position[variable] for variable in mode.space.variables]] = normal_direction(mode, u, values)
            point = point if lower is None else lower.T @ point
            for variable, k in mode.given.items():
                point[position[variable]] = _outcome_centre(variable.distribution.probabilities, k)
            if np.linalg.norm(point) < REACH:
                points.append(point)
                masses.append(weight * special.ndtr(-np.linalg.norm(u)))
    return Hints(np.reshape(points, (-1, len(variables))), np.array(masses))


def searched_hints(event: Event, values: Values, modes: Modes, *, thorough: bool) -> Hints:
    counter = Counter()
    try:
        states: list[LimitState] = first_order(event, modes).modes
    except ModelError:  # past a limit of first-order analysis, which sampling does not share
        states = []
    focus = None if thorough and len(states) <= 50 else [8.0] * len(states)
    surveys = dict(zip(states, survey(states, values, counter, focus=focus)))
    hints = hints_from(event, surveys, values)
    hints.evaluations, hints.warnings = counter.evaluations, range_warnings(surveys, values)
    return hints


def sample(event: Event, values: Values, modes: Modes, method: Any, run: Run) -> Estimate:
    """Estimate the event's probability by one of the sampling methods."""
    lives = isinstance(event, ChainEvent) and isinstance(event.chain, LoadSharing) and event.time is not None
    if isinstance(method, Lives) or (lives and method == "monte_carlo"):
        return with_warnings(simulate_lives(event, values, Lives() if method == "monte_carlo" else method, run), run)
    if isinstance(event, ChainEvent):
        return with_warnings(sample_chain(event, values, modes, method, run)[0], run)
    if method == "auto" and is_summable(event):
        return exact_sum(event, values)
    problem = Problem(event, values, direct=method == "monte_carlo")
    if isinstance(method, Subset):
        estimate = subset_simulation(problem, method.scheme(run.budget), run)
    elif method == "monte_carlo":
        estimate = monte_carlo(problem, run)
    else:
        hints = searched_hints(event, values, modes, thorough=run.budget >= 1_000_000)
        hints.evaluations *= 1 + problem.costly * problem.size  # each gradient of a simulator is so many more calls
        estimate = adaptive_sampling(problem, hints, run, explore=method == "auto").noting(*hints.warnings)
    return with_warnings(estimate, run)


def sample_chain(event: ChainEvent, values: Values, modes: Modes, method: Any, run: Run) -> tuple[Estimate, Entries]:
    """The estimate, and the sampled transitions behind it."""
    analysis = Markov(event, lambda inner: Sure(Certain(False)))  # the samplers need no first-order analysis
    if not analysis.derived:
        hints = functools.cache(lambda inner: searched_hints(inner, values, modes, thorough=False))
        return SharedLoad(analysis, values, hints).estimate(run)
    own = dataclasses.replace(run, budget=max(1, run.budget // max(1, len(analysis.inner))), cov=run.cov / 2)
    for stage in range(2):
        found = {e: sample(e, values, modes, method, own.branch(stage, k)) for k, e in enumerate(analysis.inner)}
        estimate = from_sampled_events(analysis, values, found)
        if not run.cov or not estimate.cov or estimate.cov <= run.cov or estimate.evaluations > run.budget / 3:
            break
        own = dataclasses.replace(own, cov=0.8 * own.cov * run.cov / estimate.cov, budget=own.budget * 2 // 3)
    return estimate, analysis.entries({e: item.beta for e, item in found.items()}, values)[0]


def estimate_near(
    event: Event, analysis: FirstOrder, surveys: Surveys, values: Values, run: Run, floor: float
) -> tuple[Estimate, list[np.ndarray]]:
    """The default estimate of an event whose design points are known, and any failures found far from them."""

    def hints_for(part: Event, own: FirstOrder) -> Hints:
        return hints_from(part, {mode: surveys[mode] for mode in own.modes}, values)

    if isinstance(analysis, Markov):
        inner = functools.cache(lambda part: hints_for(part, analysis.inner[part]))
        return SharedLoad(analysis, values, inner).estimate(run)[0], []
    if is_summable(event):
        return exact_sum(event, values), []
    hints = hints_for(event, analysis)
    return adaptive_sampling(Problem(event, values), hints, run, explore=True, floor=floor), hints.discovered
