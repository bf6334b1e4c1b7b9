"""How closely each probability must be sampled. None of this enters a verdict: a poor plan only leaves it undecided.

Distances and errors are in log tail, where a c.o.v. is a standard deviation.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rbdo_model.sampling.intervals import normal_quantile, to_log_tail
from rbdo_model.verification.rule import LOG_ALLOWANCE, Margin, at_log_tails

FINEST_COV = 0.0015  # a design that this cannot decide lies too near the allowance to matter
OBJECTIVE_COV = 0.0025
NEGLIGIBLE_PF = 1e-15  # a probability in the objective that needs no close estimate, and no correction
ROUGHEST_COV = 1.0  # past this a sample may see no failure at all
_ROUGHEST_PART = 0.15  # of several, unless the whole may be rougher: its error must still act linearly
_POWER = 2.0  # standard errors to spare, so that a sample which should pass nearly always does
_STEERING = 40  # a step of the correction is good to about this part of its length, and its sample should be too
_CLOSE_COV = 0.02
_PAST_THE_MEDIAN = 2.0  # the most that one shared sample may be, beside what its median close limit wants
_FARTHEST = 60.0
_DISTANCES = np.geomspace(1e-4, _FARTHEST, 240)

Key = TypeVar("Key")


@dataclass(frozen=True)
class Room:
    """How far all of a constraint's events may move against it before it fails. It is negative if it fails already.

    `slopes` has for each event the sign of the way against the constraint, times that event's share of the effect.
    """

    distance: float
    slopes: np.ndarray


def room_of_limit(target: float, index: float) -> Room:
    return Room(float(np.clip(to_log_tail(target) - to_log_tail(index), -_FARTHEST, _FARTHEST)), np.ones(1))


def room_of(margin: Margin, indexes: np.ndarray) -> Room:
    centre = np.clip(to_log_tail(indexes), -10 * _FARTHEST, 10 * _FARTHEST)[:, None]
    steps = LOG_ALLOWANCE * np.eye(len(indexes))
    with np.errstate(all="ignore"):
        changes = at_log_tails(margin, centre + steps) - at_log_tails(margin, centre - steps)
        effects = np.nan_to_num(changes) / len(steps)
    if not effects.any():
        effects = np.where(centre[:, 0] > 0, -1.0, 1.0)
    holds = at_log_tails(margin, centre)[0] <= 0
    sign = 1 if holds else -1
    crossed = (at_log_tails(margin, centre + sign * np.sign(effects)[:, None] * _DISTANCES) <= 0) != holds
    return Room(sign * float(_DISTANCES[crossed.argmax() if crossed.any() else -1]), effects / np.abs(effects).sum())


def deciding_cov(distance: float, risk: float) -> float:
    """The c.o.v. at which a constraint with this much room will pass."""
    return (distance + LOG_ALLOWANCE) / (normal_quantile(risk) + _POWER)


def room_needed(cov: float, risk: float) -> float:
    """The inverse: the room that a design must leave, if this c.o.v. is the best that the budget gives."""
    return max(0.0, cov * (normal_quantile(risk) + _POWER) - LOG_ALLOWANCE)


def first_cov(distance: float, doubt: float, risk: float, *, steering: bool) -> float:
    """For the first look, from a forecast of the room that has the c.o.v. `doubt`.

    The truth is at most about 1 + z · doubt times the forecast. For a rough one, that is far less than exp(z · doubt).
    """
    sure = max(0.0, distance - math.log1p(_POWER * doubt), -distance - _POWER * doubt)
    wanted = sure / _STEERING if steering or distance < 0 else deciding_cov(sure, risk)
    return min(max(wanted, deciding_cov(0.0, risk)), ROUGHEST_COV)


def split(cov: float, gains: Mapping[Key, float], norm: int) -> dict[Key, float]:
    """The c.o.v. c of each part, where the errors g c add in this norm to `cov`.

    The cost Σ 1/c² is least, by Lagrange's rule, when c is proportional to g^(-norm/(norm + 2)).
    """
    total = sum(gain ** (2 * norm / (norm + 2)) for gain in gains.values()) ** (1 / norm)
    parts = {key: cov / total * gain ** (-norm / (norm + 2)) if gain else math.inf for key, gain in gains.items()}
    return {key: min(max(part, FINEST_COV), max(cov, _ROUGHEST_PART)) for key, part in parts.items()}


def shared_out(wanted: Mapping[Key, float], total: float) -> dict[Key, float]:
    """Each gets what it wants, or an equal share of what the more modest ones leave."""
    given = {}
    for k, key in enumerate(sorted(wanted, key=wanted.__getitem__)):
        given[key] = min(wanted[key], total / (len(wanted) - k))
        total -= given[key]
    return given


def common_size(sizes: Mapping[Key, float], covs: Mapping[Key, float]) -> float:
    """Of one sample for several limits: the most that any of them wants.

    A few curved limits may want many times what the other close ones do. They get a little room in the design in place
    of those samples, or a later look of their own.
    """
    close = [size for key, size in sizes.items() if covs[key] < _CLOSE_COV]
    rough = max((size for key, size in sizes.items() if covs[key] >= _CLOSE_COV), default=0.0)
    return max(rough, min(max(close), _PAST_THE_MEDIAN * float(np.median(close)))) if close else rough
