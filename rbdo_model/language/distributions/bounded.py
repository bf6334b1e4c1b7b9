"""The families with a bounded range. `mean`, `std` and `cov` are always those of the variable itself."""

from __future__ import annotations

import math
from typing import Self

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import apply
from rbdo_model.language.algebra.functions import exp, log, minimum, ndtr, ndtri_exp, sqrt, where
from rbdo_model.language.distributions import special
from rbdo_model.language.distributions.distribution import Distribution, broadcasting


class _BoundsOrMoments(Distribution):
    def _by_moments(self, moments: tuple[Scalar | None, ...], bounds: dict[str, Scalar | None]) -> bool:
        """Whether the user gave moments. Bounds are recorded otherwise."""
        if all(value is None for value in bounds.values()):
            self._moments(*moments)
            return True
        self._given(**bounds)
        if bounds["lower"] is None or bounds["upper"] is None or any(value is not None for value in moments):
            raise ModelError(f"{self!r} needs either lower= and upper=, or mean= with std= or cov=, and not both.")
        self._positive(self.parameters["upper"] - self.parameters["lower"], "upper - lower", or_zero=True)
        return False


class Uniform(_BoundsOrMoments):
    """The uniform distribution, by its bounds or by its moments.

    Args:
        lower: The least value.
        upper: The greatest.
        mean: In place of the bounds, with one of the next two.
        std: The standard deviation.
        cov: That over the mean.

    Example:
        >>> rb.Uniform(lower=2, upper=6).mean
        4.0
    """

    generator = "random"

    def __init__(
        self,
        *,
        lower: Scalar | None = None,
        upper: Scalar | None = None,
        mean: Scalar | None = None,
        std: Scalar | None = None,
        cov: Scalar | None = None,
    ) -> None:
        moments = 0.5, 1 / math.sqrt(12)
        if self._by_moments((mean, std, cov), {"lower": lower, "upper": upper}):
            self._match_moments(*moments)
        else:
            low, high = self.parameters.values()
            self._place(low, high - low, *moments)

    def variate(self, u: Operand) -> Operand:
        return ndtr(u)


class Triangular(_BoundsOrMoments):
    """The triangular distribution, by its bounds and mode, or symmetric by its moments.

    Args:
        lower: The least value.
        mode: The likeliest.
        upper: The greatest.
        mean: In place of those three, with one of the next two.
        std: The standard deviation.
        cov: That over the mean.

    Example:
        >>> round(rb.Triangular(lower=0, mode=1, upper=5).mean, 6)
        2.0
    """

    def __init__(
        self,
        *,
        lower: Scalar | None = None,
        mode: Scalar | None = None,
        upper: Scalar | None = None,
        mean: Scalar | None = None,
        std: Scalar | None = None,
        cov: Scalar | None = None,
    ) -> None:
        self.shape = (0.5,)
        if self._by_moments((mean, std, cov), {"lower": lower, "mode": mode, "upper": upper}):
            self._match_moments(0.5, 1 / math.sqrt(24))
            return
        low, high = self.parameters["lower"], self.parameters["upper"]
        peak = 0.5 if mode is None else (self.parameters["mode"] - low) / self._for_shape(high - low)
        self._positive(peak * (1 - peak) + 1e-15, "the distance of the mode inside [lower, upper]")
        self.shape = (peak,)
        self._place(low, high - low, (1 + peak) / 3, sqrt((1 - peak + peak**2) / 18))

    def standard(self, v: Operand) -> Operand:
        peak, below = self.shape[0], ndtr(v)
        return where(below < peak, sqrt(peak * below), 1 - sqrt((1 - peak) * ndtr(-v)))


class Beta(Distribution):
    """The beta distribution.

    Args:
        mean: The mean, between the bounds.
        std: The standard deviation.
        cov: That over the mean, in its place.
        lower: The least value.
        upper: The greatest.

    Example:
        >>> friction_angle = rb.Beta(mean=32, cov=0.1, lower=20, upper=45)
    """

    generator, generator_takes_shape = "beta", True

    def __init__(
        self,
        *,
        mean: Scalar,
        std: Scalar | None = None,
        cov: Scalar | None = None,
        lower: Scalar = 0.0,
        upper: Scalar = 1.0,
    ) -> None:
        low, high = self._moments(mean, std, cov, lower=lower, upper=upper)
        width, widest = self._positive(high - low, "upper - lower"), (self.mean - low) * (high - self.mean)
        room = widest / self._for_shape(self.std, widest / width) ** 2 - 1
        self._positive(room, "(mean - lower)(upper - mean)/std² - 1 (widen lower= and upper=, or reduce the scatter)")
        self.shape = (room * (self.mean - low) / width, room * (high - self.mean) / width)
        self._locate(low, width)

    @classmethod
    @broadcasting
    def from_shapes(cls, *, a: Scalar, b: Scalar, lower: Scalar = 0.0, upper: Scalar = 1.0) -> Self:
        """By its shape parameters `a` and `b`, between `lower` and `upper`."""
        self = cls._blank()
        a, b, lower, upper = self._given(cls.from_shapes, a=a, b=b, lower=lower, upper=upper)
        self.shape = (self._positive(a, "a"), self._positive(b, "b"))
        return self._place(lower, upper - lower, a / (a + b), sqrt(a * b / (a + b + 1)) / (a + b))

    def variate(self, u: Operand) -> Operand:
        return apply(special.BETA_QUANTILE, u, *self.shape)


_NO_BOUND = 1e3  # standard deviations: Φ is exactly 0 or 1 there


def _standardized(bound: Scalar, centre: Scalar, spread: Scalar) -> Scalar:
    if isinstance(bound, float) and math.isinf(bound):
        return math.copysign(_NO_BOUND, bound)
    return (bound - centre) / spread


class TruncatedNormal(Distribution):
    """A normal distribution that is cut to a range, with the given moments *after* the cut.

    Args:
        mean: The mean, between the bounds.
        std: The standard deviation.
        cov: That over the mean, in its place.
        lower: Where it is cut from below.
        upper: Where it is cut from above.

    Example:
        >>> cover = rb.TruncatedNormal(mean=30, std=10, lower=0)
    """

    def __init__(
        self,
        *,
        mean: Scalar,
        std: Scalar | None = None,
        cov: Scalar | None = None,
        lower: Scalar = -math.inf,
        upper: Scalar = math.inf,
    ) -> None:
        bounds = self._moments(mean, std, cov, lower=lower, upper=upper)
        std = self._for_shape(self.std, minimum(self.mean - bounds[0], bounds[1] - self.mean, 1.0))
        unit = [_standardized(bound, self.mean, std) for bound in bounds]
        spread = apply(special.PARENT_STD, *unit)
        self._positive(spread, "the std of a parent normal with these moments (widen the bounds, or use from_parent)")
        self._cut(self.mean + std * apply(special.PARENT_MEAN, *unit), std * spread, bounds)
        self._locate(self.location, self.scale)

    @classmethod
    @broadcasting
    def from_parent(cls, *, mu: Scalar, sigma: Scalar, lower: Scalar = -math.inf, upper: Scalar = math.inf) -> Self:
        """By the mean `mu` and the standard deviation `sigma` *before* the cut to `lower` and `upper`."""
        self = cls._blank()
        mu, sigma, *bounds = self._given(cls.from_parent, mu=mu, sigma=sigma, lower=lower, upper=upper)
        self._cut(mu, self._positive(sigma, "sigma"), bounds)
        low, high = self.shape
        mass = self._positive(self._mass(), "the probability between lower and upper")
        at_low, at_high = (exp(-(bound**2) / 2) / math.sqrt(2 * math.pi) / mass for bound in self.shape)
        shift = at_low - at_high
        return self._place(mu, sigma, shift, sqrt(1 + low * at_low - high * at_high - shift**2))

    def _cut(self, mu: Scalar, sigma: Scalar, bounds: list[Scalar]) -> None:
        self.location, self.scale = mu, sigma
        self.shape = tuple(_standardized(bound, mu, sigma) for bound in bounds)

    def _mass(self) -> Scalar:
        low, high = self.shape
        return where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))

    def standard(self, v: Operand) -> Operand:
        low, high = self.shape
        below, above = ndtr(low) + self._mass() * ndtr(v), ndtr(-high) + self._mass() * ndtr(-v)
        side = where(below < above, 1.0, -1.0)
        return side * ndtri_exp(log(where(below < above, below, above)))
