"""SciPy's distributions as ours: frozen ones, histograms, and the objects of its newer interface."""

from __future__ import annotations

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rbdo_model.aliases import Formula, Numbers, Operand, Option, ScipyObject
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import apply
from rbdo_model.language.algebra.functions import ndtr
from rbdo_model.language.algebra.operations import Operation, Smoothness
from rbdo_model.language.algebra.splines import piecewise
from rbdo_model.language.arrays import is_array
from rbdo_model.language.distributions.discrete import Discrete
from rbdo_model.language.distributions.distribution import Distribution, for_each
from rbdo_model.language.distributions.inversion import Support, inverted, score_of
from rbdo_model.language.distributions.special import by_tail
from rbdo_model.language.distributions.tables import Tabulated

MAX_OUTCOMES = 10_000
_LEFT_OUT = 1e-15  # of each tail of a discrete law with no last outcome
_SMALL_TAIL = 1e-4  # SciPy may take a tail as 1 - F, or integrate it to an absolute error, which then shows


class Frozen(Protocol):
    """A SciPy distribution with its parameters set."""

    def support(self) -> Option: ...


class ScipyLaw(Distribution):
    """A continuous SciPy distribution, known through its quantile at Φ(u)."""

    positional = True

    def __init__(self, label: str, quantile: Formula, mean: float, std: float) -> None:
        self._given()
        self._text, self._quantile, self.mean, self.std = label, quantile, mean, std

    def standard(self, v: Operand) -> Operand:
        return self._quantile(v)

    def __repr__(self) -> str:
        return self._text


@dataclass(frozen=True)
class _Functions:
    """Under one set of names, for both of SciPy's interfaces."""

    law: ScipyObject
    label: str
    above: Formula
    quantile: Formula
    upper_quantile: Formula
    std: Formula

    def score(self, x: np.ndarray) -> np.ndarray:
        """A small tail is integrated from the density, which keeps its relative accuracy."""
        from scipy.integrate import tanhsinh

        tails, (low, high) = np.array([self.law.cdf(x), self.above(x)]), self.law.support()
        for tail, end in zip(tails, (low, high)):
            if (small := ~(tail > _SMALL_TAIL) & (x > low) & (x < high)).any():
                near, size = x[small], np.abs(x[small] - self.median)
                found = tanhsinh(self._stretched, 0.0, (end - near) / size, args=(near, size), maxlevel=6, rtol=1e-9)
                tail[small] = np.where(found.success, np.abs(found.integral), tail[small])
        return score_of(*tails)

    def _stretched(self, t: np.ndarray, start: np.ndarray, size: np.ndarray) -> np.ndarray:
        return size * self.law.pdf(start + size * t)

    @functools.cached_property
    def median(self) -> float:
        return float(self.quantile(0.5))

    def tabulated(self) -> Formula | None:
        low, high = map(float, self.law.support())
        return inverted(self.score, Support(low, high, self.median, float(self.quantile(0.75) - self.quantile(0.25))))

    def continuous(self, quantile: Formula | None) -> Distribution:
        """Without a `quantile` at Φ(u), SciPy's own serves."""
        if quantile is None:
            exact = Tabulated(functools.partial(by_tail, lower=self.quantile, upper=self.upper_quantile))
            quantile = functools.partial(apply, Operation("quantile", exact, absolute=(0,)))
        return ScipyLaw(self.label, quantile, float(self.law.mean()), float(self.std()))

    def on_integers(self, shift: float = 0.0) -> Distribution:
        reach = MAX_OUTCOMES * np.array([-1.0, 1.0]) + self.median
        first, last = np.clip(reach, *self.law.support())
        values = np.arange(first, last + 1)
        masses = self.law.pmf(values)
        kept = (np.cumsum(masses) > _LEFT_OUT) & (np.cumsum(masses[::-1])[::-1] > _LEFT_OUT) & (masses > 0)
        cut_off = values[-1] == reach[1] and kept[-1]
        if kept.sum() > MAX_OUTCOMES or cut_off or masses.sum() < 1 - 1e-9:
            raise ModelError(f"{self.label} has over {MAX_OUTCOMES:,} outcomes. Use a continuous distribution.")
        return Discrete(values[kept] + shift, masses[kept])


def _of_probability(curve: Operation, u: Operand) -> Operand:
    return apply(curve, ndtr(u))


def _histogram_quantile(frozen: ScipyObject) -> Formula:
    """Straight within each bin. It jumps over the empty ones."""
    low, high = frozen.support()
    bins, below = frozen.dist._hbins, frozen.dist._hcdf  # SciPy has no public name for either
    edges, filled = low + (high - low) * (bins - bins[0]) / np.ptp(bins), np.diff(below) > 0
    lines = np.array([np.diff(edges)[filled] / np.diff(below)[filled], edges[:-1][filled]])
    curve = piecewise("histogram", np.append(below[:-1][filled], below[-1]), lines, Smoothness.JUMPS)
    return functools.partial(_of_probability, curve)


def _from_frozen(frozen: ScipyObject) -> Option:
    from scipy import stats

    family, args, named = frozen.dist, frozen.args, frozen.kwds
    if any(map(is_array, (*args, *named.values()))):
        return for_each(lambda *own, **others: _from_frozen(family(*own, **others)), args, named)
    shown = ", ".join([*map(str, args), *(f"{key}={value}" for key, value in named.items())])
    own_name = family.name if hasattr(stats, str(family.name)) else type(family).__name__
    label = f"{'scipy.stats.' * hasattr(stats, own_name)}{own_name}({shown})"
    law = _Functions(frozen, label, frozen.sf, frozen.ppf, frozen.isf, frozen.std)
    if not math.isfinite(law.median):
        raise ModelError(f"{label} has invalid parameters. Correct them.")
    if hasattr(family, "pmf"):
        shift = named.get("loc", args[family.numargs] if len(args) > family.numargs else 0.0)
        if hasattr(family, "xk"):
            return Discrete(family.xk + shift, family.pk / family.pk.sum())
        plain = family(*args[: family.numargs], **{key: value for key, value in named.items() if key != "loc"})
        return _Functions(plain, label, plain.sf, plain.ppf, plain.isf, plain.std).on_integers(shift)
    if isinstance(family, stats.rv_histogram):
        return law.continuous(_histogram_quantile(frozen))
    slow = type(family)._ppf is stats.rv_continuous._ppf  # SciPy would search for a root at every sample
    return law.continuous(law.tabulated() if slow else None)


def _from_object(given: ScipyObject) -> Distribution:
    label = " ".join(str(given).split())
    median: Numbers = given.icdf(0.5)
    if np.ndim(median):
        raise ModelError(f"{label} has arrays as parameters. Pass a list with one distribution for each element.")
    if not np.isfinite(median):
        raise ModelError(f"{label} has invalid parameters. Correct them.")
    law = _Functions(given, label, given.ccdf, given.icdf, given.iccdf, given.standard_deviation)
    discrete = any(base.__name__ == "DiscreteDistribution" for base in type(given).__mro__)  # which SciPy keeps private
    return law.on_integers() if discrete else law.continuous(law.tabulated())


def _needs_no_parameters(candidate: ScipyObject) -> bool:
    """A histogram, a list of outcomes, or the user's own subclass. A bare scipy.stats.norm is more likely a slip."""
    from scipy import stats

    complete = isinstance(candidate, (stats.rv_continuous, stats.rv_discrete)) and not candidate.numargs
    return complete and getattr(stats, str(candidate.name), None) is not candidate


def as_distribution(role: str, candidate: ScipyObject) -> Option:
    """Our own distribution as it is, or one of SciPy's wrapped. One with arrays as parameters gives an array."""
    if isinstance(candidate, Distribution):
        return candidate
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # the far tails upset SciPy
        try:
            if hasattr(candidate, "icdf") and not isinstance(candidate, type):
                return _from_object(candidate)
            if hasattr(candidate, "dist") and hasattr(candidate, "ppf"):
                return _from_frozen(candidate)
            if _needs_no_parameters(candidate):
                return _from_frozen(candidate())
        except ModelError as error:
            raise ModelError(f"{role}: {error}") from None
    raise ModelError(
        f"{role} needs a distribution such as rb.Normal(mean=1, std=0.1), "
        f"or one of SciPy's with its parameters, such as scipy.stats.norm(1, 0.1), not {candidate!r:.200}."
    )
