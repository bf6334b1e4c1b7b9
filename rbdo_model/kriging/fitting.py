"""The hyperparameters of a process, by scikit-learn, and the choice of its warps. Both by the marginal likelihood."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from rbdo_model.errors import require
from rbdo_model.kriging.process import Box, Kernel, Process, Scaling
from rbdo_model.kriging.warps import input_warps, output_warps

# Of variances, where the output's is 1. Their ratio keeps the covariance matrix clear of round-off.
_VARIANCES, _NOISES = (1e-6, 1e3), (1e-10, 0.1)
_LENGTHS = (0.02, 300.0)  # where the box is 2 wide
# A few calls cannot show that an input has no effect, or that a kink is noise. These weak priors keep the doubt.
_LOG_LENGTH_SPREAD, _PRICE_OF_NOISE = 1.5, 0.3
_SHORT = 0.1  # of the usual length
_STEPS = 12  # of L-BFGS. Each fit starts from the last, so they add up.
_FRESH_NOISE, _QUIET, _LEAST_START = 1e-4, 1e-7, 0.1  # variances from which a fit can tell which way to go

Likelihood = Callable[[np.ndarray], tuple[float, np.ndarray]]


def require_library() -> None:
    require("sklearn.gaussian_process", "kriging")


def usual_length(inputs: int) -> float:
    return 1.5 * math.sqrt(inputs)


def _tuned(process: Process) -> tuple[float, Process]:
    """With the likeliest kernel near its own, and minus the log density that this gives the unwarped outputs."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    old, usual, best = process.kernel, math.log(usual_length(process.x.shape[1])), [math.inf]
    kernel = (
        kernels.ConstantKernel(old.rough, _VARIANCES) * kernels.Matern(old.lengths, _LENGTHS, nu=2.5)
        + kernels.ConstantKernel(old.trend, _VARIANCES) * kernels.DotProduct(1.0, "fixed")
        + kernels.WhiteKernel(max(old.noise, _NOISES[0]), _NOISES)
    )

    def minimize(likelihood: Likelihood, start: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
        def posterior(logs: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = likelihood(logs)
            excess = (logs[1:-2] - usual) / _LOG_LENGTH_SPREAD
            slopes = np.concatenate([[0.0], excess / _LOG_LENGTH_SPREAD, [0.0, _PRICE_OF_NOISE]])
            return min(value, 1e30) + excess @ excess / 2 + _PRICE_OF_NOISE * logs[-1], gradient + slopes

        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "gtol": 0.05}
        found = scipy.optimize.minimize(posterior, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        best[0] = found.fun
        return found.x, found.fun

    regressor = GaussianProcessRegressor(kernel, alpha=process.rounding_variance, optimizer=minimize)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="sklearn")  # a value at its bound is an answer too
        try:
            found = np.exp(regressor.fit(process.s, process.z).kernel_.theta)
        except np.linalg.LinAlgError:
            return math.inf, process
    tuned = replace(process, kernel=Kernel(found[1:-2], found[0], *found[-2:]))
    return best[0] - float(process.log_stretch.sum()), tuned


def _quiet(kernel: Kernel) -> Kernel:
    return replace(kernel, rough=max(kernel.rough, _LEAST_START), noise=_QUIET)


def _restarts(last: Process) -> list[Kernel]:
    """Noise and short lengths can each explain a misfit, and no slope leads from the one to the other."""
    kernel, usual = last.kernel, usual_length(last.x.shape[1])
    noisy = Kernel(np.maximum(kernel.lengths, usual), kernel.rough, kernel.trend, min(last.loo_error**2, _NOISES[1]))
    return [_quiet(kernel)] * bool(kernel.noise > _QUIET) + [noisy] * bool(kernel.lengths.min() < _SHORT * usual)


def fitted(box: Box, x: np.ndarray, y: np.ndarray, rounding: np.ndarray, last: Process | None, turn: int) -> Process:
    """The `last` process tuned again, or a rival with other warps if that is likelier. The rivals take turns."""
    fresh = Kernel(np.full(x.shape[1], usual_length(x.shape[1])), noise=_FRESH_NOISE)
    rivals = [
        Process(box, inputs, Scaling.of(warp, y), fresh, x, y, rounding)
        for warp, inputs in itertools.product(output_warps(y), input_warps(box.low, box.high))
    ]
    if y.min() == y.max():
        return replace(rivals[0], kernel=replace(fresh, noise=0.0))
    if last is not None and last.y.min() < last.y.max():
        own = replace(last.given(x, y, rounding), scaling=Scaling.of(last.scaling.warp, y))
        rival = rivals[turn % len(rivals)]
        rivals = [own, replace(rival, kernel=_quiet(last.kernel)), *(replace(own, kernel=k) for k in _restarts(last))]
    return min(map(_tuned, rivals), key=lambda found: found[0])[1]
