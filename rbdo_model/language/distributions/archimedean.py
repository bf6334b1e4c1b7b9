"""Conditional quantiles of Archimedean copulas, in normal scores.

C(v) = ψ(Σ φ(vᵢ)), with ψ the inverse of the generator φ. Given m earlier variables, the next one has the conditional
probability w = ψ⁽ᵐ⁾(S + φ(v)) / ψ⁽ᵐ⁾(S), where S is their sum of φ. Each function here solves that for v = Φ(z), from
w = Φ(u). A probability is carried as its negative logarithm, or beside its complement, so both tails keep their digits.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import Operand
from rbdo_model.language.algebra.functions import exp, expm1, log, log1p, log_ndtr, minimum, ndtr, ndtri_exp, where
from rbdo_model.language.algebra.smoothing import softplus

_NEWTON_STEPS = 8, 12  # for a second variable, and for a later one: within 1e-9 in z, as far out as |u| = 9


def _log_expm1(x: Operand) -> Operand:
    return x + log(-expm1(-x))


def _log_sum(logarithms: Sequence[Operand]) -> Operand:
    return functools.reduce(lambda total, term: total + softplus(term - total), logarithms)


def _root(target: Operand, a: Operand, b: float, weights: Sequence[Operand]) -> Operand:
    """The δ ≥ 0 with a (e^δ - 1) + b δ - log(Σ wₖ e^(-kδ) / Σ wₖ) = target. The left side rises from zero."""
    delta = target / (a + b + sum(k * w for k, w in enumerate(weights)) / sum(weights))
    most = None if isinstance(a, float) else log1p(target / a)  # from far above it, each step would gain only 1
    for _ in range(_NEWTON_STEPS[len(weights) > 1]):
        delta = delta if most is None else minimum(delta, most)
        terms = [w * exp(-k * delta) if k else w for k, w in enumerate(weights)]
        lost = sum(-w * expm1(-k * delta) for k, w in enumerate(weights) if k)
        grown = a if isinstance(a, float) else a * expm1(delta)
        value = grown + b * delta + log1p(lost / sum(terms))
        delta = delta + (target - value) / (grown + a + b + sum(k * t for k, t in enumerate(terms)) / sum(terms))
    return delta


def clayton(theta: float, *scores: Operand) -> Operand:
    """φ(v) = v^(-θ) - 1, and w = (1 + φ(v)/(1 + S))^(-m - 1/θ). The last of the `scores` is u."""
    *earlier, u = scores
    log_one_plus_sum = softplus(_log_sum([_log_expm1(-theta * log_ndtr(z)) for z in earlier]))
    log_generator = log_one_plus_sum + _log_expm1(-log_ndtr(u) / (len(earlier) + 1 / theta))
    return ndtri_exp(-softplus(log_generator) / theta)


def gumbel(theta: float, *scores: Operand) -> Operand:
    """φ(v) = (-log v)^θ. With x = S^(1/θ), |ψ⁽ᵐ⁾| is e⁻ˣ S⁻ᵐ times a polynomial in x, and δ is the growth of log x."""
    *earlier, u = scores
    m, polynomial = len(earlier), np.ones(1)
    for order in range(m):
        polynomial = np.append((order - np.arange(order + 1) / theta) * polynomial, 0) + np.append(
            0, polynomial / theta
        )
    log_x = _log_sum([theta * log(-log_ndtr(z)) for z in earlier]) / theta
    x = exp(log_x)
    weights = [float(polynomial[m - k]) * x ** (m - 1 - k) if k < m - 1 else float(polynomial[1]) for k in range(m)]
    delta = _root(-log_ndtr(u), x, m * (theta - 1), weights)
    return ndtri_exp(-exp(log_x + _log_expm1(theta * delta) / theta))


def frank(theta: float, *scores: Operand) -> Operand:
    """φ(v) = -log r, with r = (1 - e^(-θv))/c and c = 1 - e^(-θ).

    With y = c e^(-S), |ψ⁽ᵐ⁾| is a polynomial in the odds y/(1 - y), and δ is the fall of their logarithm.
    """
    *earlier, u = scores
    m, polynomial, edge, c = len(earlier), np.ones(1), math.exp(-theta), -math.expm1(-theta)
    for order in range(1, m):
        slopes = polynomial * np.arange(1, order + 1)
        polynomial = np.append(slopes, 0) + np.append(0, slopes)
    total = sum(log1p(edge * expm1(theta * ndtr(-z)) / -expm1(-theta * ndtr(z))) for z in earlier)
    log_y = (math.log1p(-edge) if edge < 0.5 else math.log(c)) - total
    y, rest = exp(log_y), -expm1(log_y)
    weights = [float(polynomial[k]) * y**k * rest ** (m - 1 - k) for k in range(m)]
    delta = _root(-log_ndtr(u), 0.0, 1.0, weights) if m > 1 else -log_ndtr(u)
    kept, lost = exp(-delta), -expm1(-delta) * rest  # in the proportion of r to 1 - r
    below = log1p(c * kept / (lost + edge * kept)) / theta
    above = log1p(math.expm1(theta) * lost / (lost + kept)) / theta
    return where(below < above, 1.0, -1.0) * ndtri_exp(log(where(below < above, below, above)))
