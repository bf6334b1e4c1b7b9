"""Line sampling, made exact for an event of any shape.

Write u = v + t α, with α toward the likeliest design point. A few secant steps give the c(v) at which the line through
v seems to enter the event, and the mass beyond that is Φ(-c). Then, for any c and any proposal q,

    pf = E_q[w(v) Φ(-c(v))] + E_q[w(u) (1_F(u) - [t ≥ c(v)])],

where w is the normal density over the proposal's, of v alone or of u. The first term is the usual estimate. The second
costs one more evaluation. It is nearly always zero, and otherwise puts right what the lines miss: a search that did not
converge, a line that leaves the event again, or another region, which the proposal covers as it would without lines.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.sampling.adaptive.control import Control
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.adaptive.fitting import LEAST_BATCH
from rbdo_model.sampling.adaptive.importance import Importance, Terms
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.intervals import RISK
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.sampler import Sampler

_QUICK_STEPS, _THOROUGH_STEPS = 2, 3  # evaluations for each c
_LONGEST_STEP, _DIFFERENCE = 2.0, 0.05  # in standard deviations
_PILOT, _PILOT_SHARE = 2000, 0.02  # lines, and the most of the budget that they may be
_MANY_DIMENSIONS = 20  # with fewer, a plane follows the event so well that the lines gain little
_ONE_REGION = 0.8  # of the first-order probability
_USUAL_COV, _USUAL_LINES = 0.005, 64


@dataclass(frozen=True, kw_only=True)
class Lines(Terms):
    """The searches start at the distance `start` along `direction`, where the margin has about this `slope`."""

    direction: np.ndarray
    start: float
    slope: float
    method = "line"

    @functools.cached_property
    def _across(self) -> Mixture:
        """The proposal's density of v, taken at t = 0. A component's width would count once too often there."""
        centres, widths = self.proposal.centres, self.proposal.widths
        return Mixture(
            centres - np.outer(centres @ self.direction, self.direction), widths, self.proposal.shares * widths
        )

    @functools.cached_property
    def _sliver(self) -> float:
        """At a usual v. In many dimensions v = 0 is far from usual, and a wide component gives it a huge weight."""
        u = np.random.default_rng(0).standard_normal((len(self.direction), _USUAL_LINES))
        return float(np.median(self.proposal.weights(u + np.outer(self.direction, self.start - self.direction @ u))))

    def _crossings(self, problem: EventMargin, v: np.ndarray) -> np.ndarray:
        t, slope, last = np.full(v.shape[1], self.start), np.full(v.shape[1], self.slope), None
        with np.errstate(all="ignore"):
            for _ in range(self.cost - 1):
                margin = problem.margin(v + np.outer(self.direction, t))
                if last:
                    secant = (margin - last[1]) / (t - last[0])
                    slope = np.where(secant < 0, secant, slope)
                step = np.nan_to_num(np.clip(-margin / slope, -_LONGEST_STEP, _LONGEST_STEP))
                last, t = (t, margin), t + step
        return t

    def sums_at(self, problem: EventMargin, u: np.ndarray) -> np.ndarray:
        t = self.direction @ u
        v, margin = u - np.outer(self.direction, t), problem.margin(u)
        crossings = self._crossings(problem, v)
        terms = 1 + self._across.weights(v) * (special.ndtr(-crossings) / self.unit - 1)  # E[w(v)] is 1
        surprise = 1.0 * ~(margin > 0) - (t >= crossings)
        missed = np.flatnonzero(surprise)
        terms[missed] += surprise[missed] * self.proposal.weights(u[:, missed]) / self.unit
        return self.totals(margin, terms, self.proposal.weights(u[:, np.isnan(margin)]) / self.unit)


def _lines(problem: EventMargin, terms: Terms, point: np.ndarray, steps: int) -> Lines | None:
    """Toward the point, with discrete outcomes held. None if the margin does not fall that way."""
    direction = point * ~problem.discrete
    if not (start := float(np.linalg.norm(direction))):
        return None
    ends = problem.margin(point[:, None] + np.outer(direction / start, [-_DIFFERENCE, _DIFFERENCE]))
    slope = float(ends[1] - ends[0]) / (2 * _DIFFERENCE)
    if not -np.inf < slope < 0:
        return None
    none = Control(terms.control.points[:0], 0.0)
    return Lines(
        terms.proposal, none, terms.unit, terms.heavy, steps + 1, direction=direction / start, start=start, slope=slope
    )


def with_lines(problem: EventMargin, sampler: Sampler, hints: Hints, run: Run, *, always: bool = False) -> Sampler:
    """The fitted sampler on lines: `always` if it has a direction, or else where a pilot needs fewer evaluations so."""
    if not isinstance(sampler, Importance):
        return sampler
    terms, left, planes = sampler.terms, run.budget - sampler.spent, sampler.terms.control.points
    pilot = min(_PILOT, int(_PILOT_SHARE * left))
    single = len(hints.masses) > 0 and hints.masses.max() >= _ONE_REGION * hints.masses.sum()
    if not (always or (single and problem.size >= _MANY_DIMENSIONS and pilot == _PILOT and not problem.costly)):
        return sampler
    point = planes[0] if len(planes) else terms.proposal.centres[terms.proposal.shares.argmax()]
    lines = _lines(problem, terms, point, _THOROUGH_STEPS if always else _QUICK_STEPS)
    if lines is None or left < LEAST_BATCH:
        return sampler
    forecast = sampler.forecast
    if not always:
        forecast = lines.forecast(lines.block(problem, run.entropy(5), pilot))
        sampler.spent += pilot * lines.cost
        if not forecast.scatter.size(_USUAL_COV, RISK) < sampler.size(_USUAL_COV, RISK):
            return sampler
    return Importance(problem, lines, forecast, sampler.spent + 2, sampler.explored)
