"""Bounds on the probability of a series system (Cornell 1967; Ditlevsen 1979). They work on numbers and expressions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import SX
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.functions import arcsin, exp, ndtr, sin
from rbdo_model.language.events import Event, signs_if_series

_NODES, _WEIGHTS = (item.tolist() for item in np.polynomial.legendre.leggauss(24))


def series_signs(event: Event, modes: Sequence[Event], name: str) -> list[float]:
    """The same, for an event that must be a series system."""
    if (signs := signs_if_series(event, modes)) is None:
        raise ModelError(
            f"'{name}' is not a series system, a union of failure events, so Ditlevsen's bounds and the sum "
            "do not apply. Use system='msr', as kkt does by default: it takes any event."
        )
    return signs


def joint_probability(first: SX, second: SX, rho: SX) -> SX:
    """P(Z₁ ≥ first and Z₂ ≥ second), by Gauss-Legendre on Sheppard's integral over the angle."""
    angle, total = arcsin(rho * (1 - 1e-10)), 0.0
    squares, product = (first * first + second * second) / 2, first * second
    for node, weight in zip(_NODES, _WEIGHTS):
        s = sin(angle * ((1 + node) / 2))
        total = total + weight * exp((product * s - squares) / (1 - s * s))
    return ndtr(-first) * ndtr(-second) + total * angle / (4 * math.pi)


def partners(betas: np.ndarray, correlation: np.ndarray) -> list[tuple[int, int]]:
    """With the modes in falling order of probability, each with the earlier one that it overlaps most."""
    order = np.argsort(betas, kind="stable")
    joint = joint_probability(betas[:, None], betas[None, :], correlation)
    return [(int(i), int(order[joint[i, order[:k]].argmax()])) for k, i in enumerate(order) if k]


def upper_bound(betas: Sequence[SX], correlation: SX, pairs: Sequence[tuple[int, int]]) -> SX:
    """The sum of the modes' probabilities, less the overlap of each pair."""
    overlaps = sum(joint_probability(betas[i], betas[j], correlation[i][j]) for i, j in pairs)
    return sum(ndtr(-beta) for beta in betas) - overlaps


def lower_bound(betas: np.ndarray, correlation: np.ndarray) -> float:
    order = np.argsort(betas, kind="stable")
    joint = joint_probability(betas[order, None], betas[None, order], correlation[np.ix_(order, order)])
    return float(np.maximum(ndtr(-betas[order]) - np.tril(joint, -1).sum(axis=1), 0).sum())
