"""One output of a simulator as a Gaussian process, given its hyperparameters (Rasmussen and Williams 2006).

The warped output z, scaled to unit variance, has over the warped inputs s, scaled to [-1, 1], the covariance

    k(s, t) = rough · M(‖(s - t)/lengths‖) + trend · (1 + s · t),    M(r) = (1 + √5 r + 5r²/3) exp(-√5 r).

M is Matérn's kernel of order 5/2, the roughest that has the second derivatives which a design point needs.
The linear trend leads a search on toward failure, where no call has been made yet.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from rbdo_model.kriging.warps import PLAIN, Warp

_JITTER = 1e-13  # of the prior variance, so that two calls at nearly one point can still be factorized
_LATEST = 8  # calls, at the least, whose errors show how well the process knows itself where it is now learning


@dataclass(frozen=True)
class Box:
    """The range of each input that the surrogate covers."""

    low: np.ndarray
    high: np.ndarray

    def scaled(self, x: np.ndarray, warp: Warp = PLAIN) -> np.ndarray:
        low, high = warp(self.low), warp(self.high)
        return (2 * warp(x) - low - high) / (high - low)

    def stretch(self, warp: Warp) -> np.ndarray:
        return 2 / (warp(self.high) - warp(self.low))


@dataclass(frozen=True)
class Kernel:
    lengths: np.ndarray
    rough: float = 1.0
    trend: float = 1.0
    noise: float = 0.0  # the variance by which a call scatters about the process

    def radii(self, s: np.ndarray, t: np.ndarray) -> np.ndarray:
        """√5 r."""
        return scipy.spatial.distance.cdist(s * (math.sqrt(5) / self.lengths), t * (math.sqrt(5) / self.lengths))

    def __call__(self, s: np.ndarray, t: np.ndarray) -> np.ndarray:
        r = self.radii(s, t)
        return self.rough * (1 + r * (1 + r / 3)) * np.exp(-r) + self.trend * (1 + s @ t.T)

    def diagonal(self, s: np.ndarray) -> np.ndarray:
        return self.rough + self.trend * (1 + (s * s).sum(axis=1))


@dataclass(frozen=True)
class Scaling:
    """From an output y to z = (warp(y) - level)/spread."""

    warp: Warp
    level: float = 0.0
    spread: float = 1.0

    @classmethod
    def of(cls, warp: Warp, y: np.ndarray) -> Scaling:
        """A constant output gets next to no spread, and so next to no doubt."""
        z = warp(y)
        return cls(warp, float(z.mean()), float(z.std()) or 1e-12 * float(np.abs(y).max()) or 1e-100)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return (self.warp(y) - self.level) / self.spread

    def inverse(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        y, first, second = self.warp.inverse(self.level + self.spread * z)
        return y, first * self.spread, second * self.spread**2


@dataclass(frozen=True, eq=False)
class Process:
    """Conditioned on the outputs `y` at the rows of `x`. `rounding` is the standard deviation of each one's error."""

    box: Box
    inputs: Warp
    scaling: Scaling
    kernel: Kernel
    x: np.ndarray
    y: np.ndarray
    rounding: np.ndarray

    def scaled(self, x: np.ndarray) -> np.ndarray:
        return self.box.scaled(x, self.inputs)

    @functools.cached_property
    def s(self) -> np.ndarray:
        return self.scaled(self.x)

    @functools.cached_property
    def z(self) -> np.ndarray:
        return self.scaling(self.y)

    @functools.cached_property
    def log_stretch(self) -> np.ndarray:
        """log dz/dy at each call."""
        return -np.log(self.scaling.inverse(self.z)[1])

    @property
    def rounding_variance(self) -> np.ndarray:
        return (self.rounding * np.exp(self.log_stretch)) ** 2

    @functools.cached_property
    def _lower(self) -> np.ndarray:
        noise = self.kernel.noise + self.rounding_variance + _JITTER * self.kernel.diagonal(self.s)
        return scipy.linalg.cholesky(self.kernel(self.s, self.s) + np.diag(noise), lower=True)

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        return scipy.linalg.cho_solve((self._lower, True), self.z)

    def _whitened(self, covariances: np.ndarray) -> np.ndarray:
        return scipy.linalg.solve_triangular(self._lower, covariances.T, lower=True, check_finite=False)

    @functools.cached_property
    def _left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The error at each call of the process that lacks it, and that error's variance (Dubrule 1983)."""
        precisions = (self._whitened(np.eye(len(self.x))) ** 2).sum(axis=0)
        return self._weights / precisions, 1 / precisions

    @property
    def loo_error(self) -> float:
        """The root mean square error on leaving one out, over the standard deviation of the warped output."""
        return float(np.sqrt(np.mean(self._left_out[0] ** 2)))

    @functools.cached_property
    def caution(self) -> float:
        """The factor on every variance: as much as the latest calls surprised it, and Student's for so few calls."""
        errors, variances = self._left_out
        latest = (errors**2 / variances)[-max(_LATEST, len(errors) // 3) :]
        return max(1.0, float(latest.mean())) * (1 + (self.x.shape[1] + 3) / len(errors))

    def mean(self, x: np.ndarray) -> np.ndarray:
        """Of z."""
        return self.kernel(self.scaled(x), self.s) @ self._weights

    def mean_and_deviation(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of z, without the noise of a call."""
        s = self.scaled(x)
        covariances = self.kernel(s, self.s)
        variances = self.kernel.diagonal(s) - (self._whitened(covariances) ** 2).sum(axis=0)
        return covariances @ self._weights, np.sqrt(self.caution * np.maximum(variances, _JITTER))

    def covariance(self, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        s, t = self.scaled(x), self.scaled(others)
        known = self._whitened(self.kernel(s, self.s)).T @ self._whitened(self.kernel(t, self.s))
        return self.caution * (self.kernel(s, t) - known)

    @property
    def call_variance(self) -> float:
        """What the noise adds to the variance of a call."""
        return self.kernel.noise + float(np.median(self.rounding_variance))

    def noise_at(self, x: np.ndarray) -> np.ndarray:
        """The variance that would be left after a call at each row, however great it was before."""
        return np.full(len(x), self.call_variance)

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The predicted output y, its gradient and its Hessian, at each row.

        With d = 5 (s - t)/lengths² and ρ = √5 r:   ∇M = -(1 + ρ) e^-ρ d/3,   ∇²M = e^-ρ d dᵀ/3 + diag(∇M/(s - t)).
        """
        kernel, s = self.kernel, self.scaled(x)
        radii, rates = kernel.radii(s, self.s), 5 / kernel.lengths**2
        offsets = (s[:, None, :] - self.s) * rates
        decay = kernel.rough / 3 * np.exp(-radii) * self._weights
        pull = -(1 + radii) * decay
        gradient = (pull[:, None, :] @ offsets)[:, 0] + kernel.trend * self._weights @ self.s
        hessian = (offsets * decay[:, :, None]).mT @ offsets + pull.sum(axis=1)[:, None, None] * np.diag(rates)

        first, second = (self.box.stretch(self.inputs) * slope for slope in self.inputs.slopes(x))
        hessian = hessian * first[:, :, None] * first[:, None, :] + (gradient * second)[:, :, None] * np.eye(len(rates))
        gradient = gradient * first

        y, rise, bend = self.scaling.inverse(self.mean(x))
        outer = gradient[:, :, None] * gradient[:, None, :]
        return y, rise[:, None] * gradient, rise[:, None, None] * hessian + bend[:, None, None] * outer

    def given(self, x: np.ndarray, y: np.ndarray, rounding: np.ndarray) -> Process:
        """The same prior, on other calls."""
        return replace(self, x=x, y=y, rounding=rounding)
