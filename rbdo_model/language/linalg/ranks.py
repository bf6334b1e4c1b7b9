"""The k-th lowest of some numbers a_i, with its corners rounded where two of them meet.

It is the level t under which k - 1/2 of them lie, when each counts by a logistic step σ of the width W = τ |t|:

    Σ σ(z_i) = k - 1/2,    z_i = (t - a_i)/W.

That is a_k itself once its neighbours are some tens of W away. It treats all the a_i alike, so of a matrix's
eigenvalues it is a smooth function of the matrix, repeated roots included. Where the lowest are equal, it lies a little
under them.
"""

from __future__ import annotations

import numpy as np
from scipy import special

REACH = 40.0  # in widths: a number farther than this from the level has no effect on it
_STEPS = 40


class RoundedRank:
    """For rows of sorted numbers: the `level` of the one at `place`, and its `slopes` in each of them."""

    def __init__(self, numbers: np.ndarray, place: int, rounding: np.ndarray) -> None:
        self._numbers, self.level = numbers, numbers[:, place].copy()
        for _ in range(_STEPS):
            self.width = rounding * np.maximum(np.abs(self.level), 1e-150)
            z = np.clip((self.level[:, None] - numbers) / self.width[:, None], -700, 700)
            self._counts = special.expit(z)
            densities = self._counts * special.expit(-z)
            excess = (self._counts - (np.arange(numbers.shape[1]) < place)).sum(axis=1) - 0.5
            step = np.clip(excess / densities.sum(axis=1), -1, 1)
            if not (np.abs(step) * rounding > 1e-15).any():
                break
            self.level -= step * self.width
        self._ratios = 1 - z * np.sign(self.level)[:, None] * rounding[:, None]  # a_i/t
        self.slopes = densities / (densities * self._ratios).sum(axis=1, keepdims=True)

    def curvature(self, changes: np.ndarray) -> np.ndarray:
        """Along changes da in the first few numbers: -Σ slope_i (1 - 2σ_i) e_i e_iᵀ/W, with e_i = da_i - dt a_i/t."""
        slopes, ratios, counts = (part[:, : changes.shape[1]] for part in (self.slopes, self._ratios, self._counts))
        apart = changes - ratios[:, :, None] * (slopes[:, None] @ changes)
        return -(apart.mT * (slopes * (1 - 2 * counts) / self.width[:, None])[:, None]) @ apart
