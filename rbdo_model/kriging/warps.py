"""Rising maps that bring a simulator's inputs and outputs nearer to what a stationary process can follow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Numbers

_LARGEST = 80.0  # under a sinh: the result, and its square, are still floats
_KNEE = 0.25  # of the smallest value: above that value, asinh is then a logarithm to 2%


@dataclass(frozen=True)
class Warp:
    """z = asinh, taken `times` over, of (y - centre)/scale.

    Once, it is a logarithm far from the centre, and yet it passes through it. So it never rules out a sign.
    Twice, it tames even the large constant by which a program reports a collapse.
    """

    centre: Numbers = 0.0
    scale: Numbers = 1.0
    times: int = 0

    def __call__(self, y: np.ndarray) -> np.ndarray:
        z = (y - self.centre) / self.scale
        for _ in range(self.times):
            z = np.arcsinh(z)
        return z

    def inverse(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y, dy/dz and d²y/dz²."""
        first, second = np.ones_like(z), np.zeros_like(z)
        for _ in range(self.times):
            z = np.clip(z, -_LARGEST, _LARGEST)
            z, first, second = np.sinh(z), np.cosh(z) * first, np.sinh(z) * first**2 + np.cosh(z) * second
        return self.centre + self.scale * z, self.scale * first, self.scale * second

    def slopes(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dz/dy and d²z/dy²."""
        _, first, second = self.inverse(self(y))
        return 1 / first, -second / first**3


PLAIN = Warp()


def input_warps(low: np.ndarray, high: np.ndarray) -> list[Warp]:
    """None, and logarithms of the inputs that keep their sign, in which a power law is a plane."""
    signed = low * high > 0
    knees = _KNEE * np.minimum(np.abs(low), np.abs(high))
    logarithms = Warp(0.0, np.where(signed, knees, 100 * (high - low)), 1)  # a far knee leaves an input as it is
    return [PLAIN, logarithms][: 1 + signed.any()]


def output_warps(y: np.ndarray) -> list[Warp]:
    """The candidates for these values. Calls gather near the limit state, and so does their median."""
    distinct = np.unique(y)
    centre = float(np.median(distinct))
    near, far = np.quantile(np.abs(distinct - centre), (0.5, 0.75))
    if not near > 0:
        return [Warp(centre)]
    warps = [Warp(centre), Warp(centre, far, 1), Warp(centre, near, 2)]
    return warps + [Warp(0.0, _KNEE * np.abs(y).min(), 1)] * bool(y.min() * y.max() > 0)
