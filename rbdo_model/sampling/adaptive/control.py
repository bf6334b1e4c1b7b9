"""Control variates: regions that follow an event near its design points, and whose probability is known exactly."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.sampling.adaptive.mixture import projected

_REACH = 9.0  # along the line of integration, where the integrand has fallen by e⁻⁴⁰
_STEP = 0.15  # of the distance to the nearest singularity: the trapezoid rule is then good to e⁻⁴⁰ too


@dataclass(frozen=True)
class Bend:
    """Principal curvatures κ_i at a design point, and their directions a_i by row."""

    curvatures: np.ndarray
    axes: np.ndarray


def paraboloid_probability(beta: float, curvatures: np.ndarray) -> float:
    """P(Z ≥ β + Σ κ_i V_i²/2) for independent standard normals, by inverting its Laplace transform (Tvedt 1990):

        (1/2πi) ∫ exp(s²/2 - β s) Π (1 + κ_i s)^(-1/2) ds/s,

    on a vertical line between the pole at 0 and the first branch point, and as near as may be to the saddle at β.
    """
    branch = 1 / max(-float(curvatures.min(initial=0.0)), 1e-9)
    real = min(max(beta, 1.0), 0.7 * branch)
    step = _STEP * min(real, branch - real, 2.0)
    s = real + 1j * np.arange(step / 2, _REACH, step)
    exponent = s * s / 2 - beta * s - np.log1p(np.outer(s, curvatures)).sum(axis=1) / 2
    return float((np.exp(exponent) / s).real.sum() * step / math.pi)


@dataclass(frozen=True)
class Control:
    """`gain` times the number of regions that hold a sample. Its mean is known, whatever the true event is.

    Each region is a half-space, or with `bends` a paraboloid.
    """

    points: np.ndarray  # the point of each region that is nearest the origin, which must not be the origin itself
    gain: float = 1.0
    bends: Sequence[Bend] = ()

    def __call__(self, u: np.ndarray) -> np.ndarray:
        squares, depths = (self.points**2).sum(axis=1), projected(self.points, u)
        for depth, square, bend in zip(depths, squares, self.bends):
            depth -= math.sqrt(square) / 2 * bend.curvatures @ (bend.axes @ u) ** 2
        return self.gain * (depths >= squares[:, None]).sum(axis=0)

    @functools.cached_property
    def mean(self) -> float:
        betas = np.linalg.norm(self.points, axis=1)
        if self.bends:
            return self.gain * sum(paraboloid_probability(b, bend.curvatures) for b, bend in zip(betas, self.bends))
        return self.gain * float(special.ndtr(-betas).sum())

    def none(self) -> Control:
        return Control(self.points[:0], 0.0)

    def fitted(self, u: np.ndarray, terms: np.ndarray, weights: np.ndarray) -> Control:
        """With its gain by least squares on a weighted sample, if the regions follow the event at all."""
        inside = weights * Control(self.points, 1.0, self.bends)(u)
        if not 0 < inside.max() < 1e100:
            return self.none()
        covariance = np.cov(terms, inside)
        if not covariance[0, 1] > 0.5 * math.sqrt(covariance[0, 0] * covariance[1, 1]):
            return self.none()
        gain = covariance[0, 1] / covariance[1, 1]
        return Control(self.points, 1.0 if abs(gain - 1) < 0.2 else gain, self.bends)  # at 1, few samples need a weight
