"""Which trials share one sample: the limits on one structure, and the spans of one life."""

from __future__ import annotations

import itertools
import math
from collections import ChainMap
from collections.abc import Iterable, Mapping

import numpy as np

from rbdo_model.assessment import Assessment
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.lifetimes import Span
from rbdo_model.language.statistics import Statistic, statistics_in
from rbdo_model.sampling.adaptive.lifetimes import LifePart, LifeSample
from rbdo_model.sampling.near import life_samplers, shared_samplers
from rbdo_model.sampling.run import Run
from rbdo_model.verification import sizing
from rbdo_model.verification.trial import Trial

_STEP = 1e-3  # of a probability
_LEAST_SHARE = 0.25  # of the objective: a risk that is less is still sampled as if it were this much


def share(trials: Iterable[Trial], at: Assessment, run: Run, least: int) -> list[Trial]:
    """Returns the trials that are left. A chain's interval takes its transitions to be sampled independently."""
    alone = {trial.event: trial for trial in trials}
    in_chains = {inner for analysis in at.analyses.values() for inner in analysis.inner}
    free = {event: t for event, t in alone.items() if t.side > 0 and not (t.costly or event in in_chains)}
    spans = {event: None if t.target is None else t.matters for event, t in free.items() if isinstance(event, Span)}
    matters = {event: trial.matters for event, trial in free.items() if event not in spans}
    for samplers, own in itertools.chain(
        shared_samplers(matters, at.analyses, at.searches, at.values, run, least),
        life_samplers(spans, at.analyses, at.searches, at.values, run.branch(len(matters))),
    ):
        for event, sampler in samplers.items():
            alone.pop(event).share(sampler, own)
    return list(alone.values())


class RiskOfLives:
    """The spans in an objective. Their sum must be known closely, and each one only as far as it counts in that.

    They have no period in common, so their errors add at most in quadrature.
    """

    def __init__(self, trials: Iterable[Trial], at: Assessment) -> None:
        self._trials = [trial for trial in trials if isinstance(trial.sampler, LifePart)]
        objective = at.model.objective if self._trials and at.model.objective is not None else 0.0
        statistics = statistics_in([objective], Statistic)
        known = {s: s.from_level(at.level(s.source)) for s in statistics}
        for trial, moves in zip(self._trials, 1 + _STEP * np.eye(len(self._trials), len(self._trials) + 1, 1)):
            known |= {s: trial.sampler.forecast.pf * moves for s in statistics if s.source is trial.event}
        found = np.atleast_1d(evaluate([objective], ChainMap(known, at.values))[0])
        effects = np.nan_to_num(np.abs(found[1:] - found[0]) / _STEP, posinf=0.0)
        self._shares = effects / (effects.sum() or 1.0)
        share = effects.sum() / abs(found[0]) if found[0] and math.isfinite(found[0]) else 1.0
        self._cov = sizing.OBJECTIVE_COV / math.sqrt(float(np.clip(share, _LEAST_SHARE, 1.0)))

    def ideal_covs(self) -> dict[Trial, float]:
        """If each span had samples in proportion to its share of the risk."""
        return {trial: self._cov / math.sqrt(share) for trial, share in zip(self._trials, self._shares) if share}

    def covs(self, risk: float) -> dict[Trial, float]:
        """Those of one sample that is just large enough for the sum."""
        scatters = [trial.sampler.forecast.scatter for trial in self._trials]
        size = max(1.0, sum(share**2 * own.variance for share, own in zip(self._shares, scatters)) / self._cov**2)
        return {trial: own.cov(size, risk) or sizing.ROUGHEST_COV for trial, own in zip(self._trials, scatters)}


def focus(covs: Mapping[Trial, float]) -> None:
    """Fit the sample of each life to the c.o.v. that its spans want."""
    lives: dict[LifeSample, dict[Trial, float]] = {}
    for trial, cov in covs.items():
        if isinstance(trial.sampler, LifePart):
            lives.setdefault(trial.sampler.shared, {})[trial] = cov
    for life, own in lives.items():
        spent = life.focus({trial.sampler: cov for trial, cov in own.items()})
        for trial in own:
            trial.evaluations += spent
