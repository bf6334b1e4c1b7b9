"""The families with an unbounded range. `mean`, `std` and `cov` are always those of the variable itself."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import apply
from rbdo_model.language.algebra.functions import exp, expm1, log, log1p, log_ndtr, sqrt
from rbdo_model.language.distributions import special
from rbdo_model.language.distributions.distribution import Distribution, broadcasting


class _LocationScale(Distribution):
    """A family with one fixed shape, whose standard form has the mean and std in `moments`."""

    moments: tuple[float, float]

    def __init__(self, *, mean: Scalar, std: Scalar | None = None, cov: Scalar | None = None) -> None:
        self._moments(mean, std, cov)
        self._match_moments(*self.moments)

    @classmethod
    @broadcasting
    def from_location_scale(cls, *, location: Scalar, scale: Scalar) -> Self:
        """By its own parameters: X = location + scale · (the standard variable)."""
        self = cls._blank()
        location, scale = self._given(cls.from_location_scale, location=location, scale=scale)
        return self._place(location, scale, *cls.moments)


class _FromExponential(Distribution):
    """A function of a standard exponential variable, which rises with u, or falls if `falling`."""

    generator = "standard_exponential"
    falling = False

    def variate(self, u: Operand) -> Operand:
        return -log_ndtr(u if self.falling else -u)


class Normal(_LocationScale):
    """The normal distribution.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> rb.Normal(mean=500, cov=0.2).std
        100.0
    """

    moments = (0.0, 1.0)


class Constant(Distribution):
    """A value with no scatter, in the place of a random variable.

    Args:
        value: A number or an expression.

    Example:
        >>> rb.Constant(7850).std
        0.0
    """

    positional = True

    def __init__(self, value: Scalar) -> None:
        (value,) = self._given(value=value)
        if isinstance(value, float) and math.isinf(value):
            raise ModelError(f"{self!r}: the value must be finite.")
        self._place(value, 0.0, 0.0, 1.0)


class Gumbel(_LocationScale, _FromExponential):
    """The extreme-value distribution of type I for largest values, such as annual loads.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> round(rb.Gumbel(mean=20, cov=0.2).scale, 2)
        3.12
    """

    moments = (np.euler_gamma, math.pi / math.sqrt(6))
    falling = True

    def standard(self, v: Operand) -> Operand:
        return -log(v)


class GumbelMin(_LocationScale, _FromExponential):
    """The extreme-value distribution of type I for smallest values.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> coldest_day = rb.GumbelMin(mean=-12, std=4)
    """

    moments = (-np.euler_gamma, math.pi / math.sqrt(6))

    def standard(self, v: Operand) -> Operand:
        return log(v)


class Logistic(_LocationScale):
    """The logistic distribution.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> error = rb.Logistic(mean=0, std=0.1)
    """

    moments = (0.0, math.pi / math.sqrt(3))
    generator = "logistic"

    def variate(self, u: Operand) -> Operand:
        return log_ndtr(u) - log_ndtr(-u)


class _FromZero(_LocationScale, _FromExponential):
    """A family that starts at zero when only its mean is given, and is shifted to match a given scatter."""

    def __init__(self, *, mean: Scalar, std: Scalar | None = None, cov: Scalar | None = None) -> None:
        if std is None and cov is None:
            (mean,) = self._given(mean=mean)
            self._place(0.0, self._positive(mean, "the mean") / self.moments[0], *self.moments)
        else:
            super().__init__(mean=mean, std=std, cov=cov)


class Exponential(_FromZero):
    """The exponential distribution. It starts at zero, unless `std` or `cov` shifts it to match.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> rb.Exponential(mean=3).std
        3.0
    """

    moments = (1.0, 1.0)


class Rayleigh(_FromZero):
    """The Rayleigh distribution. It starts at zero, unless `std` or `cov` shifts it to match.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> wave_height = rb.Rayleigh(mean=2.5)
    """

    moments = (math.sqrt(math.pi / 2), math.sqrt(2 - math.pi / 2))

    def standard(self, v: Operand) -> Operand:
        return sqrt(2 * v)


class Lognormal(Distribution):
    """The lognormal distribution, by the moments of the variable itself.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> strength = rb.Lognormal(mean=300, cov=0.08)
    """

    def __init__(self, *, mean: Scalar, std: Scalar | None = None, cov: Scalar | None = None) -> None:
        self._moments(mean, std, cov)
        spread = self._positive_cov() ** 2
        self.shape = (sqrt(log1p(spread)),)
        self._locate(0.0, self.mean / sqrt(1 + spread))

    @classmethod
    @broadcasting
    def from_log(cls, *, mu: Scalar, sigma: Scalar) -> Self:
        """By the mean `mu` and the standard deviation `sigma` of its logarithm."""
        self = cls._blank()
        mu, sigma = self._given(cls.from_log, mu=mu, sigma=sigma)
        self.shape = (self._for_shape(self._positive(sigma, "sigma", or_zero=True)),)
        unit_mean = exp(sigma**2 / 2)
        self._place(0.0, exp(mu), unit_mean, unit_mean * sqrt(expm1(sigma**2)))
        self._locate(0.0, self.scale)
        return self

    def standard(self, v: Operand) -> Operand:
        return exp(self.shape[0] * v)


class _Shaped(Distribution):
    """A positive family with a shape that its c.o.v. determines."""

    def __init__(self, *, mean: Scalar, std: Scalar | None = None, cov: Scalar | None = None) -> None:
        self._moments(mean, std, cov)
        self.shape = (self._positive(self._shape_for(self._positive_cov()), "the shape for this c.o.v."),)
        self._locate(0.0, self.mean / self._standard_moments()[0])

    @classmethod
    @broadcasting
    def from_shape_scale(cls, *, shape: Scalar, scale: Scalar) -> Self:
        """By its own parameters, `shape` and `scale`."""
        self = cls._blank()
        shape, scale = self._given(cls.from_shape_scale, shape=shape, scale=scale)
        self.shape = (self._positive(shape, "the shape"),)
        return self._place(0.0, scale, *self._standard_moments())

    def _shape_for(self, cov: Scalar) -> Scalar:
        raise NotImplementedError

    def _standard_moments(self) -> tuple[Scalar, Scalar]:
        raise NotImplementedError


class _PowerOfExponential(_Shaped, _FromExponential):
    def _shape_for(self, cov: Scalar) -> Scalar:
        return apply(special.FRECHET_SHAPE if self.falling else special.WEIBULL_SHAPE, cov)

    def _exponent(self) -> Scalar:
        return (-1 if self.falling else 1) / self.shape[0]

    def _standard_moments(self) -> tuple[Scalar, Scalar]:
        orders = [1 + order * self._exponent() for order in (1, 2)]
        gamma = special.GAMMA_FUNCTION
        first, second = (math.inf if isinstance(x, float) and x <= 0 else apply(gamma, x) for x in orders)
        return first, sqrt(second - first**2)

    def standard(self, v: Operand) -> Operand:
        return v ** self._exponent()


class Weibull(_PowerOfExponential):
    """The two-parameter Weibull distribution, for smallest values.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> glass = rb.Weibull(mean=70, cov=0.2)
    """


class Frechet(_PowerOfExponential):
    """The extreme-value distribution of type II for largest values.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> flood = rb.Frechet(mean=900, cov=0.35)
    """

    falling = True


class Gamma(_Shaped):
    """The gamma distribution.

    Args:
        mean: The mean: a number, an expression or an array of them.
        std: The standard deviation.
        cov: That over the mean, in its place.

    Example:
        >>> rb.Gamma.from_shape_scale(shape=4, scale=0.5).mean
        2.0
    """

    generator, generator_takes_shape = "standard_gamma", True

    def _shape_for(self, cov: Scalar) -> Scalar:
        return 1 / cov**2

    def _standard_moments(self) -> tuple[Scalar, Scalar]:
        return self.shape[0], sqrt(self.shape[0])

    def variate(self, u: Operand) -> Operand:
        return apply(special.GAMMA_QUANTILE, u, *self.shape)
