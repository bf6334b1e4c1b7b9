"""Where a simulator crashes, or jumps to a large constant: a region that no smooth fit of its outputs can follow.

Its edge is the zero of a process c of its own, positive where a run is sound, of which each call shows only the sign.
Expectation propagation (Rasmussen and Williams 2006, section 3.6) replaces each sign by a noisy observation of c. The
result is a process like any other, with a smooth edge that calls on both sides of it narrow down.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
import scipy
from scipy import special

from rbdo_model.kriging.fitting import usual_length
from rbdo_model.kriging.process import Box, Kernel, Process, Scaling
from rbdo_model.kriging.warps import PLAIN, Warp, input_warps
from rbdo_model.simulators.differences import rounding_of

_JUMP, _LEAST_OTHERS = 4.0, 4  # times the range of all the other values, which fewer would not show
_ROUND = 1e-3  # a value with four digits or fewer, among longer ones, was not computed
_SHAPES = ((0.01, 1.0), (1.0, 1.0), (1.0, 0.25))  # of the edge, from nearly flat to wavy: roughness, and length
_BLUR = 1e-8  # the variance by which a sign may be misread
_SWEEPS, _DAMPING, _SETTLED = 80, 0.5, 0.02
_LEAST_PRECISION = 1e-6


def collapse_value(y: np.ndarray) -> float | None:
    """A value far from all others that recurs, or is a round number. Of a mere yes and no, one of the two."""
    values, first, counts = np.unique(y, return_index=True, return_counts=True)
    if len(values) == 2 and counts.min() > 1:
        return float(values[first.argmax()])  # the later to appear, since learning evens the counts out
    for end, others in ((0, values[1:]), (-1, values[:-1])):
        if len(others) < _LEAST_OTHERS or np.abs(others - values[end]).min() <= _JUMP * np.ptp(others):
            continue
        if counts[end] > 1 or rounding_of(values[end]) >= _ROUND > min(map(rounding_of, others)):
            return float(values[end])
    return None


class Edge(Process):
    """Its observations stand for signs, so their errors say nothing of a call's, or of how well it knows itself."""

    caution = 1.0
    call_variance = 0.0

    def noise_at(self, x: np.ndarray) -> np.ndarray:
        """On average, a sign takes the share φ(U)²/(Φ(U) Φ(-U)) of the variance there. This noise would do the same."""
        mean, deviation = self.mean_and_deviation(x)
        u = np.clip(mean / deviation, -8.0, 8.0)
        return deviation**2 * (2 * math.pi * np.exp(u * u) * special.ndtr(u) * special.ndtr(-u) - 1)


def _sites(prior: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The observations, their precisions, the mean of c, and the log probability of each sign given the others."""
    precisions, pulls = np.full(len(signs), _LEAST_PRECISION), np.zeros(len(signs))
    for _ in range(_SWEEPS):
        lower = scipy.linalg.cholesky(prior + np.diag(1 / precisions), lower=True)
        inverse = scipy.linalg.solve_triangular(lower, np.eye(len(signs)), lower=True)
        weights, own = inverse.T @ (inverse @ (pulls / precisions)), (inverse**2).sum(axis=0)
        means, variances = pulls / precisions - weights / own, np.maximum(1 / own - 1 / precisions, _BLUR)  # without it
        deviations = np.sqrt(variances + _BLUR)
        z = signs * means / deviations
        hazard = np.exp(-z * z / 2 - special.log_ndtr(z)) / math.sqrt(2 * math.pi)
        shrinkage = np.minimum(variances / deviations**2 * hazard * (z + hazard), 0.999)
        wanted = np.maximum(shrinkage / (variances * (1 - shrinkage)), _LEAST_PRECISION)
        pulled = (means + signs * variances * hazard / deviations) * (wanted + 1 / variances) - means / variances
        if (np.abs(wanted - precisions) * variances < _SETTLED * (1 + precisions * variances)).all():
            break
        precisions, pulls = precisions + _DAMPING * (wanted - precisions), pulls + _DAMPING * (pulled - pulls)
    return pulls / precisions, precisions, prior @ weights, float(special.log_ndtr(z).sum())


def _of_shape(box: Box, inputs: Warp, kernel: Kernel, x: np.ndarray, sound: np.ndarray) -> tuple[float, Edge]:
    s = box.scaled(x, inputs)
    observed, precisions, means, score = _sites(kernel(s, s) + _BLUR * np.eye(len(s)), np.where(sound, 1.0, -1.0))
    errors = precisions**-0.5
    # Signs say nothing of the scale of c, which would then pass for doubt. Its largest value is free to be fixed.
    surest = int(np.abs(means).argmax())
    observed[surest], errors[surest] = means[surest], math.sqrt(_BLUR)
    return score, Edge(box, inputs, Scaling(PLAIN), kernel, x, observed, errors)


def edge(box: Box, x: np.ndarray, sound: np.ndarray) -> Edge:
    """Of the shapes, the one that best foretells each call from the others."""
    lengths = np.full(x.shape[1], usual_length(x.shape[1]))
    fits = [
        _of_shape(box, inputs, Kernel(share * lengths, rough, noise=_BLUR), x, sound)
        for (rough, share), inputs in itertools.product(_SHAPES, input_warps(box.low, box.high))
    ]
    return max(fits, key=lambda fit: fit[0])[1]
