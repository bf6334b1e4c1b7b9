"""Every confidence bound that the samplers give, with its derivation.

`risk` is the probability that one end of an interval is wrong: 2.5% for a plain 95% interval. Each bound holds for a
sample whose size was fixed before it was drawn.

The logarithm of the smaller tail is the natural scale of a sampling error, since that error is relative. `to_log_tail`
gives it as one rising function of the probability, which loses no digits near 0 or 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import special

from rbdo_model.aliases import Numbers

RISK = 0.025
_WIDE = 0.5  # in log tail: past this, an error is too large to be taken as normal and linear

Interval = tuple[float, float]
Key = TypeVar("Key")


def to_log_tail(index: Numbers) -> Numbers:
    """log 2p for p ≤ 1/2, and -log 2(1 - p) above, with p = Φ(-index)."""
    return np.copysign(special.log_ndtr(-np.abs(index)) + math.log(2), -np.asarray(index))


def from_log_tail(x: Numbers) -> Numbers:
    """The index again."""
    return np.copysign(special.ndtri_exp(-np.abs(x) - math.log(2)), -np.asarray(x))


def normal_quantile(risk: float) -> float:
    return float(-special.ndtri(risk))


def binomial(failures: float, trials: float, risk: float) -> Interval:
    """Exact, by Clopper and Pearson (1934): at each end, a count as extreme as the one seen has the probability `risk`.

    With no failure, (1 - p)^n = risk gives the upper end, which is about 3.7/n at 95%.
    """
    low = special.betaincinv(failures, trials - failures + 1, risk) if failures else 0.0
    high = special.betainccinv(failures + 1, trials - failures, risk) if failures < trials else 1.0
    return float(low), float(high)


@dataclass(frozen=True)
class Scatter:
    """How one term of a mean scatters, in units of that mean: its variance, and the size of a large term.

    The sample variance s² knows only the terms that were seen. If the true mean is higher by δ, that is because terms
    of about the size W were too few in this sample, and the true variance is s² + W δ. The upper end is the δ that
    lies z of its own standard errors away:

        δ² = z² (s² + W δ)/n.

    For terms of 0 and 1 this is Wilson's (1927) interval. It covers the skew of importance weights, and the sliver
    between an event and its control variate: if no sample has hit the sliver, s is 0, and δ is still z² W/n.
    """

    variance: float
    large: float = 0.0

    def reach(self, size: float, risk: float) -> float:
        """δ."""
        squared = normal_quantile(risk) ** 2 / size
        unseen = squared * self.large / 2
        return unseen + math.sqrt(unseen**2 + squared * self.variance)

    def cov(self, size: float, risk: float) -> float:
        """δ/z: the coefficient of variation, with what may be unseen."""
        return self.reach(size, risk) / normal_quantile(risk)

    def size(self, cov: float, risk: float) -> float:
        """The size of sample that has this `cov`."""
        return (self.variance + self.large * normal_quantile(risk) * cov) / cov**2

    def interval(self, mean: float, size: float, risk: float) -> Interval:
        """The lower end takes δ on the scale of logarithms, so that one large term cannot push it under zero."""
        reach = self.reach(size, risk)
        return mean * math.exp(-reach), min(1.0, mean * (1 + reach))


def student(mean: float, cov: float, freedom: float, risk: float) -> Interval:
    """For a mean of a few independent groups, such as batches or families of Markov chains.

    Its logarithm is nearer to normal than the mean itself, and has the standard error `cov`. That is estimated from
    the same few groups, hence Student's quantile.
    """
    reach = min(float(-special.stdtrit(freedom, risk)) * cov, 700.0)
    return mean * math.exp(-reach), min(1.0, mean * math.exp(reach))


def weighted_count(total: float, squares: float, risk: float) -> float:
    """The upper end for a sum of a few weights. It scatters as a Poisson count of total²/squares equal ones does."""
    count = total**2 / squares if squares else 1.0
    return total * float(special.gammainccinv(count + 1, risk)) / count


def unseen_in_level(mass: float, log_variance: float, trials: float, risk: float) -> float:
    """The upper end when subset simulation saw no failure in its last level, which has the estimated `mass`.

    pf = P(level) · P(failure | level). At worst the samples of a Markov chain are all alike, so only its chains count
    as `trials`. A level that keeps the share q of t trials then adds (1 - q)/(q t) to the variance of log(mass). The
    second factor is a binomial with no failure. Each factor that is uncertain gets its part of the risk.
    """
    risk = risk / 2 if log_variance else risk
    return min(1.0, mass * math.exp(normal_quantile(risk) * math.sqrt(log_variance)) * binomial(0, trials, risk)[1])


def unseen_in_scan(width: float, trials: float, risk: float) -> float:
    """The upper end when no sample of N(0, width² I) failed, if failure goes on outward as a half-space does.

    A half-space at the distance β holds Φ(-β/width) of those samples in any dimension. The binomial bound on that share
    gives the least β. It says nothing of a small island of failure, so it serves only where calls are costly.
    """
    return float(special.ndtr(width * special.ndtri(binomial(0, trials, risk)[1])))


def unseen_transition(loads: float, largest_weight: float, trials: float, risk: float) -> float:
    """The upper end for a chain that can reach its event only by a transition that no sample made.

    Such a transition has at most the binomial bound under the proposal, so at most `largest_weight` times that in
    truth. Each of the expected number of `loads` is one chance for it, and a union is at most the sum.
    """
    return min(1.0, loads * largest_weight * binomial(0, trials, risk)[1])


def propagated(
    index: Callable[[dict[Key, float]], float], centres: Mapping[Key, float], intervals: Mapping[Key, Interval]
) -> Interval:
    """The interval of an index that is a function of independently sampled ones. All intervals are of indexes.

    Small errors are normal and act linearly on the log tail, so their effects add in quadrature. A wide interval, such
    as a mere bound, is put at its worst end, together with all the others that are wide: two unseen failures may
    matter jointly although neither does alone.
    """

    def log_tail(at: dict[Key, float]) -> float:
        return float(to_log_tail(index(at)))

    widths = {key: float(to_log_tail(low)) - float(to_log_tail(high)) for key, (low, high) in intervals.items()}
    uncertain = [key for key, (low, high) in intervals.items() if low != high]
    wide = [key for key in uncertain if not widths[key] < 2 * _WIDE]
    base = dict(centres) | {key: float(np.clip(0.0, *intervals[key])) for key in wide}  # where each acts the most
    centre = log_tail(base)
    effects = {key: [log_tail(base | {key: end}) for end in intervals[key]] for key in uncertain}
    if any(math.isnan(value) for pair in effects.values() for value in pair):
        return -math.inf, math.inf
    ends = []
    for sign in (1, -1):
        worst = {key: intervals[key][int(sign * effects[key][1] > sign * effects[key][0])] for key in wide}
        small = [key for key in uncertain if key not in wide] if math.isfinite(centre) else []
        rises = [max(0.0, *(sign * (value - centre) for value in effects[key])) for key in small]
        ends.append(float(from_log_tail(log_tail(base | worst) + sign * math.hypot(*rises))))
    return ends[0], ends[1]
