"""Distributions that are made from others: extremes of several, and mixtures."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Self, cast

import numpy as np
from scipy import special

from rbdo_model.aliases import Operand, Option, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import Expr, apply
from rbdo_model.language.algebra.functions import log_ndtr, ndtri_exp, sqrt
from rbdo_model.language.algebra.printing import expression_text
from rbdo_model.language.arrays import is_array
from rbdo_model.language.data import numbers_in
from rbdo_model.language.distributions.discrete import Discrete, require_sum_of_one
from rbdo_model.language.distributions.distribution import FARTHEST, Distribution, for_each
from rbdo_model.language.distributions.families import Constant
from rbdo_model.language.distributions.inversion import QuantileTable, Support, inverted, score_of
from rbdo_model.language.distributions.scipy_laws import Frozen, as_distribution
from rbdo_model.language.distributions.special import standard_moments

_TAIL, _RELEVANT = 1.5, 7.0  # in u: where a mixture's quantile is searched for a cliff
_STEPS, _CLIFF = 50, 10.0  # for a unit of u; and how many times steeper it is than half a unit away


def _is_infinite(moment: Scalar) -> bool:
    return isinstance(moment, float) and not math.isfinite(moment)


class _Extreme(Distribution):
    """F(x)ⁿ = Φ(u) puts the one distribution at the score Φ⁻¹(exp(log Φ(u) / n)), which loses no digit in a tail."""

    positional = True
    side: int  # 1 for the largest, and -1 for the smallest

    def __init__(self, distribution: Distribution | Frozen, n: Scalar) -> None:
        law = as_distribution(family := type(self).__name__, distribution)
        if is_array(law):
            raise ModelError(f"{family} got a SciPy distribution with arrays. Pass a list of distributions.")
        self.parts = [law.simplest()]
        (n,) = self._given(n=n)
        (law,) = self.parts
        if not law.has_quantile or (isinstance(law, Discrete) and not self.is_fixed):
            raise ModelError(
                f"{self!r} needs a continuous quantile function, or outcomes and an n that are plain numbers. "
                f"Declare the n variables with size=, and take rb.{family.lower()} of them."
            )
        self.location, self.scale, self.shape = law.location, law.scale, (*law.shape, self._positive(n, "n"))
        self.observed = law.observed
        mean, std = standard_moments(self.standard)
        self.mean = law.mean if _is_infinite(law.mean) else self.location + self.scale * mean
        self.std = law.std if _is_infinite(law.std) else self.scale * std

    def standard(self, v: Operand) -> Operand:
        score = self.side * ndtri_exp(log_ndtr(self.side * v) / self.shape[-1])
        law = self.parts[0]
        return _in_order(law).standard(score) if isinstance(law, Discrete) else law.standardized(score, self.shape[:-1])

    def simplest(self) -> Distribution:
        if not isinstance(self.parts[0], Discrete):
            return self
        law = _in_order(self.parts[0])
        values, masses = law.values[:: self.side], np.array(law.probabilities[:: self.side])
        beyond = np.append(np.cumsum(masses[::-1])[-2::-1], 0.0)  # the probability that one is more extreme
        with np.errstate(all="ignore"):
            below, n = np.cumsum(masses), cast(float, self.shape[-1])
            powers = np.exp(n * np.where(below < beyond, np.log(below), np.log1p(-beyond)))
            own = -powers * np.expm1(n * np.log1p(-np.fmin(masses / below, 1.0)))
        return Discrete(values[:: self.side], own[:: self.side])

    def with_parameters(self, parameters: dict[str, Scalar]) -> Distribution:
        return type(self)(self.parts[0], **parameters)

    def __repr__(self) -> str:
        return f"{self.label}({self.parts[0]!r}, n={expression_text(self.parameters['n'])})"


def _in_order(law: Discrete) -> Discrete:
    order = np.argsort(np.array(law.values))
    return Discrete(np.take(np.array(law.values), order), np.take(law.probabilities, order))


class Maximum(_Extreme):
    """The largest of n independent values from one distribution, such as of 50 annual maxima.

    Args:
        distribution: That of each value.
        n: How many. It need not be whole, and may be an expression.

    Example:
        >>> round(rb.Maximum(rb.Gumbel(mean=20, cov=0.2), 50).mean, 1)
        32.2
    """

    side = 1


class Minimum(_Extreme):
    """The smallest of n independent values from one distribution, such as the weakest of n links.

    Args:
        distribution: That of each value.
        n: How many. It need not be whole, and may be an expression.

    Example:
        >>> round(rb.Minimum(rb.Exponential(mean=10), 4).mean, 1)
        2.5
    """

    side = -1


def _components(law: Distribution, weight: float) -> list[tuple[Distribution, float]]:
    """With each inner mixture and each discrete distribution laid open."""
    law = law.simplest()
    if isinstance(law, Discrete):
        return [(Constant(value), weight * p) for value, p in zip(law.values, law.probabilities)]
    return (
        [(part, weight * p) for part, p in zip(law.parts, law.weights)] if isinstance(law, Mixture) else [(law, weight)]
    )


def _is_atom(law: Distribution) -> bool:
    return isinstance(law.scale, float) and law.scale == 0


class Mixture(Distribution):
    """A value from one of several distributions, each with its probability.

    If they are continuous and their parameters are numbers, its quantile function is tabulated. Otherwise, and where
    a gap parts a rare one from the rest, a discrete variable picks the distribution.

    Args:
        distributions: Of any kind, a `Constant` too.
        weights: Numbers that sum to 1.

    Example:
        >>> ice = rb.Mixture([rb.Constant(0), rb.Gamma(mean=0.2, cov=0.5)], [0.9, 0.1])
    """

    positional = takes_lists = True

    def __new__(cls, distributions: Option = (), weights: Option = ()) -> Self:
        if is_array(distributions) and any(isinstance(item, np.ndarray) for item in distributions):
            return cast(Self, for_each(lambda *own: cls(own, weights), list(distributions), {}))
        return super().__new__(cls)

    def __init__(self, distributions: Iterable[Distribution | Frozen], weights: Iterable[float]) -> None:
        if not isinstance(distributions, Iterable):
            raise ModelError(f"Mixture needs a list of distributions, not {distributions!r}.")
        laws = [as_distribution(f"Component {k} of Mixture", law) for k, law in enumerate(distributions)]
        shares = numbers_in(weights, "The weights of Mixture")
        if len(laws) != len(shares) or not laws or any(map(is_array, laws)):
            raise ModelError(f"Mixture has {len(laws)} distributions and {len(shares)} weights. Give one for each.")
        given = zip(laws, require_sum_of_one(shares, "weights of Mixture"))
        pairs = [pair for law, share in given for pair in _components(law, share) if pair[1] > 0]
        self.parts, self.weights = [law for law, _ in pairs], [weight for _, weight in pairs]
        self._given()
        self.mean = sum((weight * law.mean for law, weight in pairs), 0.0)
        self.std = sqrt(sum(weight * (law.std**2 + (law.mean - self.mean) ** 2) for law, weight in pairs))
        self.has_quantile = self.is_fixed and not any(map(_is_atom, self.parts))

    @property
    def needs_pick(self) -> bool:
        """A rare component far from the others puts a cliff into a tail of the quantile, where first order is lost."""
        if not self.has_quantile:
            return True
        u = np.linspace(-_RELEVANT, _RELEVANT, round(2 * _RELEVANT * _STEPS))
        rises, apart = np.diff(self._table(u)), _STEPS // 2
        cliffs = rises[apart:-apart] > _CLIFF * np.maximum(rises[: -2 * apart], rises[2 * apart :])
        return bool((cliffs & (np.abs(u[apart : -apart - 1]) > _TAIL)).any())

    def simplest(self) -> Distribution:
        if all(map(_is_atom, self.parts)):
            return Discrete([law.location for law in self.parts], self.weights)
        return self.parts[0] if len(self.parts) == 1 else self

    def to_normal(self, x: np.ndarray) -> np.ndarray:
        scores = np.array([law.to_normal(x) for law in self.parts])
        scores = np.where(np.abs(scores) > FARTHEST - 1, np.copysign(np.inf, scores), scores)
        return score_of(self.weights @ special.ndtr(scores), self.weights @ special.ndtr(-scores))

    @functools.cached_property
    def _table(self) -> QuantileTable:
        with np.errstate(all="ignore"):
            marks = np.array([law.from_normal(np.array([-FARTHEST, -1.0, 0, 1, FARTHEST])) for law in self.parts])
        _, low, centre, high, _ = marks[np.argmax(self.weights)]
        lower, upper = np.nan_to_num(marks[:, 0].min(), nan=-np.inf), np.nan_to_num(marks[:, -1].max(), nan=np.inf)
        table = inverted(self.to_normal, Support(*map(float, (lower, upper, centre, high - low))))
        if table is None:
            raise ModelError(f"{self!r} is too rough to tabulate. Pick among its components with m.categorical.")
        return table

    def standard(self, v: Operand) -> Operand:
        if not self.has_quantile:
            raise ModelError(f"{self!r} has no quantile function of its own. Declare it with m.random.")
        return self._table(v)

    def __repr__(self) -> str:
        pairs = [f"{law!r}: {weight:g}" for law, weight in zip(self.parts[:12], self.weights)]
        return f"Mixture({', '.join(pairs)}{', ...' * (len(self.parts) > 12)})"


class Picked(Distribution):
    """The component of a mixture that a discrete variable numbers."""

    positional = True

    def __init__(self, mixture: Mixture, pick: Expr) -> None:
        self.parts, self.mixture, self._pick = mixture.parts, mixture, pick
        self._given()
        self.mean, self.std = (
            self._chosen([law.mean for law in self.parts]),
            self._chosen([law.std for law in self.parts]),
        )

    @property
    def inputs(self) -> list[Scalar]:
        return [self._pick, *super().inputs]

    def _chosen(self, values: Sequence[Operand]) -> Operand:
        return apply(ops.CHOOSE, self._pick, *values)

    def standard(self, v: Operand) -> Operand:
        return self._chosen([law.from_normal(v) for law in self.parts])

    def __repr__(self) -> str:
        return repr(self.mixture)
