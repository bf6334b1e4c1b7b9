"""Each summary as a function of weighted values eᵢ, wᵢ: exact for a sample, and twice differentiable for the NLP.

The weights of a tail are those of importance sampling, and need not sum to 1. For a tail with the probability α,

    quantile q:     Σ wᵢ [eᵢ > q] = α
    superquantile:  min over t of  t + Σ wᵢ max(eᵢ - t, 0)/α,  which t = q attains  (Rockafellar and Royset 2010)
    buffered probability:  min over t < 0 of  Σ wᵢ max(eᵢ - t, 0)/(-t),  the α whose superquantile is zero.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.language.distributions.special import root_between
from rbdo_model.language.summaries import Deviation, Mean, OfTail, Quantile, Summary

TAIL_ALLOWANCE = 0.02  # of a tail's probability, and so of an event's
MOMENT_ALLOWANCE = 0.005  # of a standard deviation or a variance; for a mean, of the standard deviation
_TIE = 1e-12  # a sum of exact weights may equal the tail


@dataclass(frozen=True)
class Fit:
    """A summary of one sample, and how it errs.

    To first order its error is the sampling error δ of Σ w terms(e), and the true value is `at(δ)`. `tolerance` is
    the δ that the allowance stands for, and `spread` the scale of the values that matter.
    """

    at: Callable[[float], float]
    terms: Callable[[np.ndarray], np.ndarray]
    tolerance: float
    spread: float
    jump: float = 0.0  # of the terms, if they are steps

    @property
    def value(self) -> float:
        return self.at(0.0)

    @property
    def allowance(self) -> float:
        return min(abs(self.at(way * self.tolerance) - self.value) for way in (1, -1))

    def error_for(self, cov: float) -> float | None:
        """The δ that stands for this share of the value."""
        return cov * abs(self.value) * self.tolerance / self.allowance if self.value and self.allowance else None


@dataclass(frozen=True)
class Expansion:
    """The gradient is Σ slopes ∇e. With g = Σ centring ∇e, the Hessian is Σ slopes ∇²e + Σ bending (∇e-g)(∇e-g)ᵀ."""

    value: float
    slopes: np.ndarray
    bending: np.ndarray
    centring: np.ndarray


class Functional:
    """`tail` is the probability of the largest values, if only those matter."""

    tail: float | None = None

    def fit(self, e: np.ndarray, w: np.ndarray) -> Fit:
        raise NotImplementedError

    def expand(self, e: np.ndarray, w: np.ndarray, width: float) -> Expansion:
        """Any step or kink in it is smoothed over that `width`."""
        raise NotImplementedError


def _moments(e: np.ndarray, w: np.ndarray) -> tuple[float, float]:
    mean = float(e[0] + (e - e[0]) @ w / w.sum())
    return mean, float((e - mean) ** 2 @ w / w.sum())


@dataclass(frozen=True)
class MeanOf(Functional):
    def fit(self, e: np.ndarray, w: np.ndarray) -> Fit:
        mean, variance = _moments(e, w)
        excess = float(np.maximum(e - mean, 0.0) @ w / w.sum())  # of a rare cost, this is its mean
        allowance = min(MOMENT_ALLOWANCE * variance**0.5, TAIL_ALLOWANCE * excess)
        return Fit(lambda error: mean + error, lambda x: x - mean, allowance, variance**0.5)

    def expand(self, e: np.ndarray, w: np.ndarray, width: float) -> Expansion:
        return Expansion(_moments(e, w)[0], w / w.sum(), 0 * w, 0 * w)


@dataclass(frozen=True)
class VarianceOf(Functional):
    """With a `power` of 1/2, the standard deviation. Its expansion is that of the variance all the same."""

    power: float

    def fit(self, e: np.ndarray, w: np.ndarray) -> Fit:
        mean, variance = _moments(e, w)
        return Fit(
            lambda error: max(variance + error, 0.0) ** self.power,
            lambda x: (x - mean) ** 2 - variance,
            MOMENT_ALLOWANCE / self.power * variance,
            variance**0.5,
        )

    def expand(self, e: np.ndarray, w: np.ndarray, width: float) -> Expansion:
        (mean, variance), shares = _moments(e, w), w / w.sum()
        return Expansion(variance, 2 * shares * (e - mean), 2 * shares, shares)


class Ranked:
    """Weighted values, the largest first."""

    def __init__(self, e: np.ndarray, w: np.ndarray) -> None:
        order = np.argsort(-e)
        self.values, self.weights = e[order], w[order]
        self.reached = np.cumsum(self.weights)

    def quantile(self, tail: float, side: int = 1) -> float:
        """Where the tail ends between two values, it is the one that makes the lower quantile of `side` times them."""
        k = int(np.searchsorted(self.reached, tail * (1 + side * _TIE)))
        return float(self.values[min(k, len(self.values) - 1)])

    def excess(self, threshold: float) -> float:
        return float(np.maximum(self.values - threshold, 0.0) @ self.weights)

    def mean_excess(self, tail: float) -> float:
        return self.excess(self.quantile(tail)) / tail


@dataclass(frozen=True)
class _OfTail(Functional):
    tail: float

    def threshold(self, e: np.ndarray, w: np.ndarray, width: float) -> float:
        """The t with Σ w logistic((e - t)/width) = tail."""
        return root_between(
            lambda t: w @ special.expit((e - t) / width) - self.tail, e.min() - 40 * width, e.max() + 40 * width
        )

    def _smoothed(self, e: np.ndarray, w: np.ndarray, width: float) -> tuple[float, np.ndarray, np.ndarray]:
        """That t, each value's share of lying past it, and the weighted density of that."""
        t = self.threshold(e, w, width)
        past = special.expit((e - t) / width)
        return t, past, w * past * special.expit((t - e) / width) / width + 1e-300


@dataclass(frozen=True)
class QuantileOf(_OfTail):
    """Its value is `side` times that of the loss. Its expansion is of the loss itself."""

    side: int = 1

    def fit(self, e: np.ndarray, w: np.ndarray) -> Fit:
        ranked = Ranked(e, w)
        threshold = ranked.quantile(self.tail, self.side)

        def at(error: float) -> float:
            return self.side * ranked.quantile(self.tail / max(1 + error, 1e-300), self.side)

        return Fit(
            at, lambda x: (x > threshold) / self.tail, TAIL_ALLOWANCE, ranked.mean_excess(self.tail), 1 / self.tail
        )

    def expand(self, e: np.ndarray, w: np.ndarray, width: float) -> Expansion:
        t, past, density = self._smoothed(e, w, width)
        shares = density / density.sum()
        return Expansion(t, shares, shares * (1 - 2 * past) / width, shares)


@dataclass(frozen=True)
class SuperquantileOf(_OfTail):
    def fit(self, e: np.ndarray, w: np.ndarray) -> Fit:
        ranked = Ranked(e, w)
        threshold, excess = ranked.quantile(self.tail), ranked.mean_excess(self.tail)
        terms = functools.partial(_excesses, threshold, self.tail)
        return Fit(lambda error: threshold + excess + error, terms, TAIL_ALLOWANCE * excess, excess)

    def expand(self, e: np.ndarray, w: np.ndarray, width: float) -> Expansion:
        t, past, density = self._smoothed(e, w, width)
        value = t + width * np.logaddexp(0.0, (e - t) / width) @ w / self.tail
        return Expansion(value, w * past / self.tail, density / self.tail, density / density.sum())


def _excesses(threshold: float, unit: float, e: np.ndarray) -> np.ndarray:
    return np.maximum(e - threshold, 0.0) / unit


@dataclass(frozen=True)
class BufferedOf(Functional):
    """`tail` is about its value. Any t < 0 gives an upper bound, so if no value is positive, this tail's serves."""

    tail: float

    def fit(self, e: np.ndarray, w: np.ndarray) -> Fit:
        ranked = Ranked(e, w)
        balanced = np.cumsum(ranked.values * ranked.weights) < 0
        if not balanced.any() or (ranked.values[0] == 0 and ranked.reached[ranked.values == 0][-1] > 1 - _TIE):
            return Fit(lambda error: 1.0, np.zeros_like, 0.0, 0.0)
        threshold = float(ranked.values[balanced.argmax()])
        if only_a_bound := ranked.values[0] < 0:
            threshold = min(threshold, ranked.quantile(self.tail))
        value, terms = ranked.excess(threshold) / -threshold, functools.partial(_excesses, threshold, -threshold)

        def at(error: float) -> float:
            return 0.0 if only_a_bound and error <= 0 else min(max(value + error, 0.0), 1.0)

        return Fit(at, terms, TAIL_ALLOWANCE * value, -threshold)


def functional_of(summary: Summary) -> Functional:
    if isinstance(summary, OfTail):
        return (
            QuantileOf(summary.tail, summary.side) if isinstance(summary, Quantile) else SuperquantileOf(summary.tail)
        )
    return MeanOf() if isinstance(summary, Mean) else VarianceOf(0.5 if isinstance(summary, Deviation) else 1.0)
