"""A quantile function from a distribution function, tabulated once.

The table is a monotone cubic y(u), where u = Φ⁻¹(F(x)) and y spreads the support of x over all the reals. Both
tails are then nearly straight, and no value leaves the support. Each interval is halved until its middle is right.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.aliases import Numbers, Operand, ScipyObject
from rbdo_model.language.algebra.expression import apply
from rbdo_model.language.algebra.functions import exp, sinh
from rbdo_model.language.algebra.operations import Smoothness
from rbdo_model.language.algebra.splines import continued, piecewise
from rbdo_model.language.distributions.tables import ACCURACY

REACH = 9.0  # in u; past it, y goes on along its tangent
_NEEDED, _TOLERATED = 7.0, 1e-4  # within this |u|, a distribution function with more noise than this has no table
_MOST_NODES, _MOST_ROUNDS = 2000, 60
_FAR_BOUND = 1e3  # spreads from the centre: to measure x from such a bound would cost digits
_RESOLVED = 1e-12  # of a bound: the least distance from it that leaves x a few digits
_RUNGS = 8  # of the way outward, at once

Score = Callable[[np.ndarray], np.ndarray]


def score_of(below: Numbers, above: Numbers) -> np.ndarray:
    """Φ⁻¹ of a probability, from whichever tail is the smaller."""
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


@dataclass(frozen=True)
class Support:
    """x from y and back. `spread` is about the width of the distribution's middle."""

    lower: float
    upper: float
    centre: float
    spread: float

    @property
    def _bounded(self) -> tuple[bool, bool]:
        return self.centre - self.lower < _FAR_BOUND * self.spread, self.upper - self.centre < _FAR_BOUND * self.spread

    def x(self, y: Operand) -> Operand:
        below, above = self._bounded
        if below and above:
            return self.lower + (self.upper - self.lower) / (1 + exp(-y))
        return self.lower + exp(y) if below else self.upper - exp(-y) if above else self.centre + self.spread * sinh(y)

    def y(self, x: Numbers) -> Numbers:
        below, above = self._bounded
        if not below and not above:
            return np.arcsinh((x - self.centre) / self.spread)
        return (np.log(x - self.lower) if below else 0.0) - (np.log(self.upper - x) if above else 0.0)

    def resolves(self, x: np.ndarray) -> np.ndarray:
        near = (np.abs(x - bound) < _RESOLVED * abs(bound) + 1e-200 for bound in (self.lower, self.upper))
        return ~np.logical_or(*near)


def monotone_cubic(u: np.ndarray, y: np.ndarray) -> ScipyObject:
    """A spline's slopes, cut to three times the secants on either side, which keeps each piece monotone."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    secants = np.pad(np.diff(y) / np.diff(u), 1, mode="edge")
    least = np.minimum(secants[:-1], secants[1:])
    return CubicHermiteSpline(u, y, np.clip(CubicSpline(u, y)(u, 1), least / 3, 3 * least))


class QuantileTable:
    """x(u), for numbers and expressions."""

    def __init__(self, u: np.ndarray, y: np.ndarray, support: Support) -> None:
        self._support = support
        self._curve = piecewise("tabulated", *continued(u, monotone_cubic(u, y).c), Smoothness.SMOOTH)

    def __call__(self, u: Operand) -> Operand:
        return self._support.x(apply(self._curve, u))


def _outward(score: Score, support: Support, side: int) -> tuple[list[tuple[float, float]], bool]:
    """Nodes (u, y) from the centre toward one end, and whether they cover all that matters of that tail."""
    y = float(support.y(support.centre))
    nodes, step = [(float(score(np.array([support.centre]))[0]), y)], 0.25
    for _ in range(_MOST_ROUNDS):
        ladder = y + side * step * np.arange(1, _RUNGS + 1)
        found = np.where(resolved := support.resolves(x := support.x(ladder)), score(x), np.nan)
        for u, y_next, usable in zip(found.tolist(), ladder.tolist(), resolved):
            gain = side * (u - nodes[-1][0])
            if not usable and step < 1:
                return nodes, True
            if not (math.isfinite(u) and gain > -_TOLERATED and side * u < 2 * REACH):
                step /= 2 * _RUNGS
                break
            y = y_next
            nodes += [(u, y)] * (gain > ACCURACY)
            if side * u >= REACH:
                return nodes, True
        step *= 2
    end = support.x(np.array([y]))[0]  # the distribution may end before its stated support does
    return nodes, side * nodes[-1][0] >= _NEEDED or side * score(np.array([end + side * ACCURACY * abs(end)]))[
        0
    ] > REACH


def _rising(u: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that gain on all before them. A stretch with no probability, or with noise, has others."""
    kept = u > np.maximum.accumulate(np.concatenate([[-np.inf], np.nan_to_num(u[:-1], nan=-np.inf)])) + ACCURACY / 100
    return u[kept], y[kept]


def _errors(u: np.ndarray, y: np.ndarray, probes: np.ndarray, middles: np.ndarray, support: Support) -> np.ndarray:
    """In u, at the middle of each interval, beyond what the rounding of x explains."""
    x = support.x(middles)
    rounding = np.abs(support.y(x + 4 * np.spacing(x)) - middles)
    missed = np.abs(monotone_cubic(*_rising(u, y))(probes) - middles) - rounding
    steps = np.abs(np.diff(u))
    return np.fmin(missed * steps / np.diff(y), steps)


def inverted(score: Score, support: Support) -> QuantileTable | None:
    """From `score(x)` = Φ⁻¹(F(x)). None if that is too rough or too noisy."""
    with np.errstate(all="ignore"):
        (below, low_done), (above, high_done) = _outward(score, support, -1), _outward(score, support, 1)
        u, y = np.array([*below[:0:-1], *above]).T
        probes, errors = np.full(len(u) - 1, np.nan), np.full(len(u) - 1, np.inf)
        for _ in range(_MOST_ROUNDS if low_done and high_done else 0):
            middles, new = (y[:-1] + y[1:]) / 2, np.isnan(probes)
            probes[new] = score(support.x(middles[new]))
            errors = _errors(u, y, probes, middles, support)
            (wrong,) = np.nonzero((errors > ACCURACY / 2) & np.isfinite(probes))
            if not len(wrong) or len(u) + len(wrong) > _MOST_NODES:
                break
            u, y = np.insert(u, wrong + 1, probes[wrong]), np.insert(y, wrong + 1, middles[wrong])
            probes[wrong] = np.nan
            probes, errors = np.insert(probes, wrong, np.nan), np.insert(errors, wrong, errors[wrong])
    if len(u) < 2 or (errors[np.minimum(np.abs(u[:-1]), np.abs(u[1:])) < _NEEDED] > _TOLERATED).any():
        return None
    return QuantileTable(*_rising(u, y), support)
