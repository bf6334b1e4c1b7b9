"""The standard normal distribution in elementary CasADi operations, accurate far into both tails.

CasADi has erf but no erfc, and 1 + erf loses every digit by x = -8.5. For a ≥ 0 and t = 3/(3 + a),
log Φ(-a) + a²/2 - log t is smooth on 0 ≤ t ≤ 1, so one polynomial in t gives it to about 1e-13.
"""

from __future__ import annotations

import functools
import math

import casadi as ca
import numpy as np
from scipy import special

from rbdo_model.aliases import SX, CasadiFunction, Numbers

_KNEE = 3.0
_DEGREE = 20
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@functools.cache
def _coefficients() -> list[float]:
    def remainder(s: np.ndarray) -> np.ndarray:
        t = (s + 1) / 2
        return np.log(special.erfcx(_KNEE * (1 / t - 1) / math.sqrt(2)) / (2 * t))

    series: Numbers = np.polynomial.chebyshev.chebinterpolate(remainder, _DEGREE)
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()


def _log_tail(a: SX) -> SX:
    t = _KNEE / (_KNEE + a)
    return ca.polyval(ca.SX(_coefficients()), 2 * t - 1) + ca.log(t) - a * a / 2


def _inverse_tail(log_p: SX) -> SX:
    """The a ≥ 0 with log Φ(-a) = log_p. Halley steps triple the digits, and the order of exact derivatives."""
    root = ca.sqrt(-2 * log_p)
    a = root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root))  # Hastings (1955)
    for _ in range(2):
        tail = _log_tail(a)
        hazard = ca.exp(-a * a / 2 - _LOG_ROOT_2PI - tail)
        step = (tail - log_p) / hazard
        a = a + step / (1 + step * (hazard - a) / 2)
    return a


@functools.cache
def _functions() -> dict[str, CasadiFunction]:
    x = ca.SX.sym("x")
    side = 1 - 2 * (x < 0)  # unlike abs(x), side * x keeps its slope at zero
    tail = _log_tail(side * x)
    small = ca.exp(tail)
    low = x < -math.log(2)
    nearer_tail = ca.if_else(low, x, ca.log(-ca.expm1(ca.fmin(x, -1e-300))))
    results = {
        "ndtr": (x >= 0) - side * small,
        "log_ndtr": ca.if_else(x < 0, tail, ca.log1p(-small)),
        "ndtri_exp": (1 - 2 * low) * _inverse_tail(nearer_tail),
    }
    return {name: ca.Function(name, [x], [result]) for name, result in results.items()}


def ndtr(x: SX) -> SX:
    """Φ(x)."""
    return _functions()["ndtr"](x)


def log_ndtr(x: SX) -> SX:
    """log Φ(x)."""
    return _functions()["log_ndtr"](x)


def ndtri_exp(log_p: SX) -> SX:
    """The inverse of log Φ."""
    return _functions()["ndtri_exp"](log_p)
