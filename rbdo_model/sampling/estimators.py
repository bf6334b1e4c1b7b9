"""The ways to estimate a probability at one design: their protocol, and the registry of their names."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.events import Certain, Event
from rbdo_model.language.load_sharing import LoadSharing
from rbdo_model.language.statistics import Conditional
from rbdo_model.language.values import Values
from rbdo_model.reliability.conditional import Conditioned
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.factorial import PFRA, FirstOrderEstimator, exact_sum, is_summable
from rbdo_model.reliability.first_order import Sure
from rbdo_model.reliability.form import SORM, MeanValue
from rbdo_model.reliability.markov.analysis import Entries, Markov
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.adaptive.fitting import fit_sampler
from rbdo_model.sampling.adaptive.hints import searched_hints
from rbdo_model.sampling.adaptive.lines import with_lines
from rbdo_model.sampling.chains.lives import Lives
from rbdo_model.sampling.chains.shared_load import SharedLoad
from rbdo_model.sampling.chains.transitions import combined, from_sampled_events
from rbdo_model.sampling.directional import directional_sampling
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.monte_carlo import monte_carlo
from rbdo_model.sampling.run import Run, with_warnings
from rbdo_model.sampling.sampler import Sampler
from rbdo_model.sampling.subset import SAMPLERS, Scheme, subset_simulation

_THOROUGH_BUDGET = 1_000_000  # from which the full scan for design points costs little beside the samples
_UNEXPLORED = (
    "The budget was too small to look for failure away from the design points, so the true probability may lie above "
    "the interval. Raise samples=."
)


@runtime_checkable
class Estimator(Protocol):
    """What `rb.analyze` takes as its method. One that does not sample leaves `run` alone."""

    def estimate(self, event: Event, values: Values, run: Run) -> Estimate: ...


@dataclass(frozen=True, kw_only=True)
class SamplingEstimator:
    """One that only has to `sample` a Boolean function of comparisons. Chains and warnings then follow."""

    default_cov: ClassVar[float] = 0.01
    uses_whole_budget: ClassVar[bool] = True  # when it is given one, and no c.o.v.

    def sample(self, event: Event, values: Values, run: Run) -> Estimate:
        raise NotImplementedError

    def estimate(self, event: Event, values: Values, run: Run) -> Estimate:
        if isinstance(event, ChainEvent):
            found = self.sample_chain(event, values, run)[0]
        elif isinstance(event, Conditional):
            found = self._sample_conditional(event, values, run)
        else:
            found = self.sample(event, values, run)
        return with_warnings(found, run)

    def _sample_conditional(self, event: Conditional, values: Values, run: Run) -> Estimate:
        analysis = Conditioned(event, lambda inner: Sure(Certain(False)))
        own = dataclasses.replace(run, budget=max(1, run.budget // 2), cov=run.cov / 2)
        found = {inner: self.sample(inner, values, own.branch(k)) for k, inner in enumerate(analysis.inner)}
        analysis.require_possible({inner: estimate.beta for inner, estimate in found.items()})
        return combined(analysis, values, found, next(iter(found.values())).method)

    def sample_chain(self, event: ChainEvent, values: Values, run: Run) -> tuple[Estimate, Entries]:
        """The estimate, and the sampled transitions behind it. A second stage makes up for the chain's sensitivity."""
        analysis = Markov(event, lambda inner: Sure(Certain(False)))  # the samplers need no first-order analysis
        if not analysis.derived:
            hints_for = functools.partial(searched_hints, values=values, thorough=False)
            sampler = SharedLoad(analysis, values, hints_for, run)
            return self._with_fitting(sampler.sample(run.branch(1)), sampler), sampler.entries
        own = dataclasses.replace(run, budget=max(1, run.budget // max(1, len(analysis.inner))), cov=run.cov / 2)
        for stage in range(2):
            found = {e: self.estimate(e, values, own.branch(stage, k)) for k, e in enumerate(analysis.inner)}
            estimate = from_sampled_events(analysis, values, found)
            if not run.cov or not estimate.cov or estimate.cov <= run.cov or estimate.evaluations > run.budget / 3:
                break
            own = dataclasses.replace(own, cov=0.8 * own.cov * run.cov / estimate.cov, budget=own.budget * 2 // 3)
        return estimate, analysis.entries({e: item.beta for e, item in found.items()}, values)[0]

    def _with_fitting(self, estimate: Estimate, sampler: Sampler) -> Estimate:
        return dataclasses.replace(estimate, evaluations=estimate.evaluations + sampler.spent)


class MonteCarlo(SamplingEstimator):
    """Crude sampling. Of a load-sharing chain, it simulates whole lives."""

    def sample(self, event: Event, values: Values, run: Run) -> Estimate:
        return monte_carlo(EventMargin(event, values, direct=True), run)

    def estimate(self, event: Event, values: Values, run: Run) -> Estimate:
        if isinstance(event, ChainEvent) and isinstance(event.chain, LoadSharing) and event.time is not None:
            return Lives().estimate(event, values, run)
        return super().estimate(event, values, run)


class AtDesignPoints(SamplingEstimator):
    """Importance sampling, which explores only if the design points cover the event badly."""

    def sample(self, event: Event, values: Values, run: Run) -> Estimate:
        margin = EventMargin(event, values)
        hints = searched_hints(event, margin, values, thorough=run.budget >= _THOROUGH_BUDGET)
        sampler = self._fitted(margin, hints, run)
        return self._with_fitting(sampler.sample(run.branch(1).after(sampler.spent)), sampler).noting(*hints.warnings)

    def _fitted(self, margin: EventMargin, hints: Hints, run: Run) -> Sampler:
        return fit_sampler(margin, hints, run, explore=False)


class Adaptive(AtDesignPoints):
    """The default: the exact sum where there is one, and otherwise importance or line sampling that always explores."""

    uses_whole_budget = False
    always_on_lines: ClassVar[bool] = False

    def _fitted(self, margin: EventMargin, hints: Hints, run: Run) -> Sampler:
        return with_lines(margin, fit_sampler(margin, hints, run), hints, run, always=self.always_on_lines)

    def sample(self, event: Event, values: Values, run: Run) -> Estimate:
        return exact_sum(event, values) if is_summable(event) else super().sample(event, values, run)

    def _with_fitting(self, estimate: Estimate, sampler: Sampler) -> Estimate:
        return super()._with_fitting(estimate if sampler.explored else estimate.noting(_UNEXPLORED), sampler)


class OnLines(Adaptive):
    """Line sampling, wherever the event is rare and has a direction."""

    uses_whole_budget, always_on_lines = True, True


class Directional(SamplingEstimator):
    def sample(self, event: Event, values: Values, run: Run) -> Estimate:
        margin = EventMargin(event, values)
        hints = searched_hints(event, margin, values, thorough=False)
        found = directional_sampling(margin, hints, run.after(hints.evaluations))
        return dataclasses.replace(found, evaluations=found.evaluations + hints.evaluations).noting(*hints.warnings)


@dataclass(frozen=True, kw_only=True)
class Subset(SamplingEstimator):
    """Subset simulation, for `rb.analyze` and `rb.SSRA`.

    Args:
        sampler: "conditional", or the modified "metropolis" of Meng et al. (2015).
        per_level: The samples in each level. By default a tenth of the budget, and at most 5,000.
        level_probability: The share of them that seeds the next level.

    Example:
        >>> round(rb.analyze(breaks, design=result, method=rb.Subset(per_level=2000), samples=50_000).beta)
        3
    """

    default_cov: ClassVar[float] = 0.02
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

    def sample(self, event: Event, values: Values, run: Run) -> Estimate:
        return subset_simulation(EventMargin(event, values), self.scheme(run.budget), run)


ESTIMATORS: dict[str, Callable[[], Estimator]] = {
    "auto": Adaptive,
    "mean_value": MeanValue,
    "form": FirstOrderEstimator,
    "sorm": SORM,
    "pfra": PFRA,
    "monte_carlo": MonteCarlo,
    "importance": AtDesignPoints,
    "line": OnLines,
    "directional": Directional,
    "subset": Subset,
}


def find_estimator(method: object, **others: Callable[[], Estimator]) -> Estimator:
    named = ESTIMATORS | others
    if isinstance(method, str) and method in named:
        return named[method]()
    if isinstance(method, type) or not isinstance(method, Estimator):
        raise unknown("analysis method", method, named)
    return method
