"""Functions that distributions need and that have no elementary form."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from rbdo_model.aliases import Formula, Numbers, Scalar
from rbdo_model.language.algebra.expression import Expr
from rbdo_model.language.algebra.functions import sqrt
from rbdo_model.language.algebra.operations import Operation
from rbdo_model.language.distributions.tables import Tabulated


class Pointwise:
    """A function of floats, applied once to each distinct point of its array arguments."""

    def __init__(self, function: Callable[..., float]) -> None:
        self.function = function

    def __call__(self, *args: Numbers) -> np.ndarray:
        points = np.stack(np.broadcast_arrays(*args), axis=-1)
        distinct, back = np.unique(points.reshape(-1, len(args)), axis=0, return_inverse=True)
        return np.array([self.function(*map(float, point)) for point in distinct])[back].reshape(points.shape[:-1])


def root_between(function: Callable[[float], float], low: float, high: float) -> float:
    """The root in the bracket to full precision, or NaN if the bracket holds none."""
    from scipy.optimize import brentq

    if not function(low) * function(high) <= 0:
        return math.nan
    return float(brentq(function, low, high, xtol=1e-300, rtol=1e-15, disp=False))


def _moment_exponent(cov: float, limit: float) -> float:
    """The t for which E**t has this c.o.v., with E a standard exponential variable."""
    target = math.log1p(cov**2)
    return root_between(lambda t: special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t) - target, 0.0, limit)


def _weibull_shape(cov: float) -> float:
    return 1 / (_moment_exponent(cov, 50.0) or math.nan)


def _frechet_shape(cov: float) -> float:
    return -1 / (_moment_exponent(cov, -0.5 + 1e-14) or math.nan)


def by_tail(u: Numbers, lower: Callable[..., Numbers], upper: Callable[..., Numbers], *shape: Numbers) -> np.ndarray:
    """A quantile at Φ(u), each half computed from its own tail so that neither rounds to 1."""
    u, *shapes = np.broadcast_arrays(u, *shape)
    x, tail, low = np.empty(u.shape), np.asarray(special.ndtr(-np.abs(u))), u <= 0
    for half, inverse in ((low, lower), (~low, upper)):
        if half.any():
            x[half] = inverse(*(item[half] for item in shapes), tail[half])
    return x


def standard_moments(quantile: Formula) -> tuple[Scalar, Scalar]:
    """The mean and the standard deviation of quantile(u), by the trapezoid rule in u.

    That converges geometrically for a smooth function. Where a shape is an expression, each node adds to its graph.
    """
    symbolic = isinstance(quantile(0.0), Expr)
    u = np.linspace(-8.0, 8.0, 33 if symbolic else 801)
    weights = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    values = [quantile(node) for node in u.tolist()] if symbolic else quantile(u).tolist()
    mean = sum(weight * value for weight, value in zip(weights.tolist(), values))
    return mean, sqrt(sum(weight * (value - mean) ** 2 for weight, value in zip(weights.tolist(), values)))


def _gamma_quantile(u: Numbers, shape: Numbers) -> np.ndarray:
    return by_tail(u, special.gammaincinv, special.gammainccinv, shape)


def _beta_quantile(u: Numbers, a: Numbers, b: Numbers) -> np.ndarray:
    return by_tail(u, special.betaincinv, special.betainccinv, a, b)


@functools.cache
def _legendre_rule() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(200)


def _truncated_moments(slope: float, curvature: float, low: float, high: float) -> tuple[float, float]:
    """Mean and variance of the density exp(slope x - curvature x²/2) between the bounds."""
    x, weights = _legendre_rule()
    low, high = max(low, -40.0), min(high, 40.0)
    x = (high + low) / 2 + (high - low) / 2 * x
    exponent = slope * x - curvature * x**2 / 2
    weights = weights * np.exp(exponent - exponent.max())
    mean = weights @ x / weights.sum()
    return mean, weights @ (x - mean) ** 2 / weights.sum()


@functools.lru_cache(maxsize=1024)
def _parent_normal(low: float, high: float) -> tuple[float, float]:
    """The normal distribution that has mean 0 and variance 1 once it is cut to [low, high]."""
    from scipy.optimize import root

    found = root(lambda p: np.subtract(_truncated_moments(p[0], p[1], low, high), (0, 1)), [0.0, 1.0], tol=1e-14)
    slope, curvature = found.x
    if not (low < 0 < high and np.abs(found.fun).max() < 1e-9 and curvature > 1e-6):
        return math.nan, math.nan
    return slope / curvature, curvature**-0.5


def _parent_mean(low: float, high: float) -> float:
    return _parent_normal(low, high)[0]


def _parent_std(low: float, high: float) -> float:
    return _parent_normal(low, high)[1]


GAMMA_FUNCTION = Operation("gamma", special.gamma)
WEIBULL_SHAPE = Operation("weibull_shape", Pointwise(_weibull_shape))
FRECHET_SHAPE = Operation("frechet_shape", Pointwise(_frechet_shape))
GAMMA_QUANTILE = Operation("gamma_quantile", Tabulated(_gamma_quantile), absolute=(0,))
BETA_QUANTILE = Operation("beta_quantile", Tabulated(_beta_quantile), absolute=(0,))
PARENT_MEAN = Operation("parent_mean", Pointwise(_parent_mean))
PARENT_STD = Operation("parent_std", Pointwise(_parent_std))
