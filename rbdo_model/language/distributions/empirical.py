"""A smooth distribution straight from data.

The sorted values against their normal scores u are a rough quantile function. Past its ends it goes on with
exponential tails. A Gaussian kernel, about as wide as the sampling error of a score, then smooths both coordinates.
That keeps the curve rising, and leaves a straight one, as normal data give, unbent.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from rbdo_model.aliases import Operand
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import number
from rbdo_model.language.algebra.operations import WithinRange
from rbdo_model.language.data import measurements, named
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.inversion import QuantileTable, Support
from rbdo_model.language.distributions.special import standard_moments

LEAST_VALUES = 10
_REACH = 12.0  # in u
_LEAST_WIDTH, _MOST_WIDTH = 0.5, 0.4  # of the kernel, in u. The first shrinks with the fifth root of the count.
_TAIL_WIDTH = 0.15  # the tails are smooth already, and a wide kernel would only bend them
_PER_WIDTH, _NODES_PER_WIDTH = 16, 2  # points of the rough curve, and nodes of the table
_LEAST_SLOPE = 1e-6  # of the spread for a unit of u, so that tied values leave no flat


def plotting_scores(count: int) -> np.ndarray:
    """Of so many sorted values, by Gringorten's rule, which is unbiased for the extremes of an exponential tail."""
    return special.ndtri((np.arange(1, count + 1) - 0.44) / (count + 0.12))


def tail_scale(values: np.ndarray) -> float:
    """The mean excess of the largest √n over the next lower value, which is the likeliest scale of an exponential."""
    count = max(math.isqrt(len(values)), int((values == values[-1]).sum()))
    return float(values[-count:].mean() - values[-count - 1])


def _beyond(values: np.ndarray, bound: float, u: np.ndarray) -> np.ndarray:
    """The upper tail. Toward a bound it starts alike, and the distance that is left falls as a power of the tail."""
    folds = np.maximum(special.log_ndtr(-plotting_scores(len(values))[-1]) - special.log_ndtr(-u), 0.0)
    gain, room = tail_scale(values) * folds, bound - values[-1]
    return gain if math.isinf(room) else -room * np.expm1(-gain / room) if room else 0 * gain


def _kernel_widths(u: np.ndarray, count: int) -> np.ndarray:
    variance = np.exp(special.log_ndtr(u) + special.log_ndtr(-u) + u**2) * 2 * math.pi / count
    widths = np.minimum(np.sqrt((_LEAST_WIDTH * count**-0.2) ** 2 + variance), _MOST_WIDTH)
    past_the_data = np.maximum(np.abs(u) - plotting_scores(count)[-1], 0.0)
    return _TAIL_WIDTH + (widths - _TAIL_WIDTH) * np.exp(-(past_the_data**2))


def _smoothed(values: np.ndarray, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (u, x)."""
    from scipy.ndimage import gaussian_filter1d

    fine = np.linspace(-_REACH, _REACH, 4001)
    widths = np.cumsum(1 / _kernel_widths(fine, len(values))) * (fine[1] - fine[0])
    u = np.interp(np.linspace(widths[0], widths[-1], int(widths[-1] * _PER_WIDTH)), widths, fine)
    x = np.interp(u, plotting_scores(len(values)), values)
    x += _beyond(values, upper, u) - _beyond(-values[::-1], -lower, -u)
    inner = slice(4 * _PER_WIDTH, -4 * _PER_WIDTH, _PER_WIDTH // _NODES_PER_WIDTH)
    return gaussian_filter1d(u, _PER_WIDTH)[inner], gaussian_filter1d(x, _PER_WIDTH)[inner]


class Empirical(Distribution):
    """A smooth distribution that follows the data, with an exponential tail past each end of them.

    Args:
        data: A list, an array or a pandas column, of at least 10 values.
        lower: A bound that no value can pass, such as 0 for a strength.
        upper: The same from above.

    Example:
        >>> cubes = rb.Empirical([38, 41, 35, 44, 39, 42, 37, 40, 46, 36, 40, 43], lower=0)
    """

    positional = takes_lists = True
    data: np.ndarray

    def __init__(self, data: Iterable[float], *, lower: float = -math.inf, upper: float = math.inf) -> None:
        values = measurements(data, role := "The data of Empirical", LEAST_VALUES)
        lower, upper = number(lower, "The lower bound of Empirical"), number(upper, "The upper bound of Empirical")
        low, high = float(values[0]), float(values[-1])
        if not lower <= low <= high <= upper:
            raise ModelError(
                f"{named(role, data)} run from {low:g} to {high:g}, outside the bounds {lower:g} to {upper:g}. "
                "Widen lower= and upper=, or correct the data."
            )
        self._given()
        self.data, self._bounds = values, (lower, upper)
        support = Support(lower, upper, float(values.mean()), float(values.std()))
        u, x = _smoothed(values, lower, upper)
        kept = support.resolves(x) & (lower < x) & (x < upper)
        self._table = QuantileTable(
            u[kept], np.maximum.accumulate(support.y(x[kept])) + _LEAST_SLOPE * u[kept], support
        )
        self.mean, self.std = standard_moments(self.standard)
        source = "of its data, past which an exponential tail is only assumed. Compare with the families of rb.fit."
        self.observed = WithinRange(source, None, low, high)

    def standard(self, v: Operand) -> Operand:
        return self._table(v)

    def __repr__(self) -> str:
        bounds = "".join(f", never past {bound:g}" for bound in self._bounds if math.isfinite(bound))
        count, (low, high) = len(self.data), self.data[[0, -1]]
        return f"Empirical({count:,} values from {low:.4g} to {high:.4g}; exponential tails beyond them{bounds})"
