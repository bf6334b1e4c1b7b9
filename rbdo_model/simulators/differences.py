"""Finite differences of a simulator, whose outputs may be rounded: read from a text file, or in single precision."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rbdo_model.simulators.ranges import Ranges

_FINE_STEP, _WIDE_STEP = math.pi / 3e6, math.pi / 300  # never round, so that exact outputs do not look rounded
_ROUNDED_DIGITS, _LARGEST_NOISE = 9, 1e-5


def rounding_of(value: float) -> float:
    """The relative error that the value would have if it were rounded, or 0 if it has all its digits."""
    digits = len(f"{value:.{_ROUNDED_DIGITS - 1}e}".split("e")[0].rstrip("0").lstrip("-")) - 1
    if float(f"{value:.{_ROUNDED_DIGITS}g}") == value:
        return 10.0**-digits
    return 1e-7 if abs(value) < 1e38 and float(np.float32(value)) == value else 0.0


def _column_rounding(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each output: the rounding of its most precise value, and whether it changes at all."""
    return np.vectorize(rounding_of)(outputs).min(axis=0), (outputs != outputs[0]).any(axis=0)


class Differences:
    """Fine forward differences. Unless `step` is given, rounded outputs get wide central ones."""

    def __init__(self, rows: Callable[[np.ndarray], np.ndarray], step: float | None, ranges: Ranges) -> None:
        self._rows, self._step, self._ranges = rows, step, ranges
        self.noise = 0.0  # the relative rounding of the outputs, once it has been seen
        self._probed: set[int] = set()

    def __call__(self, point: np.ndarray, columns: list[int], typical: np.ndarray) -> np.ndarray:
        sizes = np.maximum(np.abs(point), 0.1 * typical)
        steps = np.diag(np.where(sizes > 0, sizes, 1.0))
        if not self.noise:
            fine = (self._step or _FINE_STEP) * steps[columns]
            ahead, behind = self._ranges.stepped(point, fine), self._ranges.stepped(point, -fine)
            cut_short = (ahead != point + fine) & (ahead - point < point - behind)
            ahead = np.where(cut_short, behind, ahead)
            found = self._rows(np.vstack([point, ahead]))
            if self._step or not self._too_fine(point, steps, columns, found):
                return (found[1:] - found[0]).T / (ahead - point).sum(axis=1)
        ahead, behind, widths = self._wide(point, steps[columns])
        rounding, moves = _column_rounding(np.vstack([ahead, behind]))
        self.noise = self.noise or min(float(rounding[moves].max(initial=0.0)), _LARGEST_NOISE)
        return (ahead - behind).T / widths

    def _wide(self, point: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The outputs a wide step ahead and behind, and the distances between the two."""
        ahead, behind = (self._ranges.stepped(point, sign * _WIDE_STEP * steps) for sign in (1, -1))
        keeps_sign = (behind * point > 0) | (ahead == point)  # an input may have to
        behind = np.where(keeps_sign, behind, point)
        found = self._rows(np.vstack([ahead, behind]))
        return found[: len(steps)], found[len(steps) :], (ahead - behind).sum(axis=1)

    def _too_fine(self, point: np.ndarray, steps: np.ndarray, columns: list[int], found: np.ndarray) -> bool:
        """Whether rounding may have swallowed the fine steps, whose outputs follow the point's own in `found`."""
        rounding, moves = _column_rounding(found)
        if rounding.all() or rounding[moves].any():
            return True
        # Rounding inside the simulator leaves all digits in place. It shows as a slope that only a wide step sees.
        still = found[1:] == found[0]
        doubtful = [k for k, column in enumerate(columns) if still[k].any() and column not in self._probed]
        if not doubtful:
            return False
        self._probed.update(columns[k] for k in doubtful)
        ahead, behind, _ = self._wide(point, steps[columns][doubtful])
        if (still[doubtful] & (np.abs(ahead - behind) > 1e-7 * np.abs(found[0]))).any():
            self.noise = _LARGEST_NOISE
        return bool(self.noise)
