"""The rule by which a constraint counts as verified: intervals in, verdict out.

A constraint holds where its margin h is at most zero, and h is a function of the reliability indexes of some events.
It is verified if, wherever in their intervals those indexes lie, moving the smaller tail of each event by the
allowance at most makes it hold. For P ≤ target, that is: the upper end is at most 1.02 times the target.
A mean or another summary enters on a gauge that makes its own allowance as long.

Only the sign of h decides. So every spelling of a constraint gets the same verdict.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.sampling.intervals import RISK, from_log_tail, to_log_tail
from rbdo_model.summaries.functionals import MOMENT_ALLOWANCE, TAIL_ALLOWANCE

ALLOWANCE = TAIL_ALLOWANCE  # of each event's smaller tail: a design that uses its target up could not pass without one
LOG_ALLOWANCE = math.log1p(ALLOWANCE)
STATEMENT = f"the upper end of its 95% interval is at most {1 + ALLOWANCE:g} times the target"
SUMMARY_STATEMENT = (
    "A constraint on a statistic must hold over its whole 95% interval, but for an allowance: "
    f"{MOMENT_ALLOWANCE:.1%} of the scatter for a moment, and {ALLOWANCE:.0%} of the tail's probability for a quantile."
)

# A design is itself known only so well. Each of these is a share of every design variable's value.
SOLVER_TOLERANCE = 1e-6  # for a constraint with a probability in it: what a solver may leave of a row
PRINTED_TOLERANCE = 1e-5  # for any other: a design that was printed to six digits still passes

_LOOK_RATIO = 0.6  # of the risks of one look and the one before: most verdicts take one or two
_FAR = float(to_log_tail(-SURE_INDEX))  # the reciprocal of a probability there is still a float
_POINTS = 9  # tried across each interval, in case the margin peaks inside it

Margin = Callable[[np.ndarray], np.ndarray]  # indexes, a row for each event and a column for each trial → h by trial


def risk_of_look(look: int) -> float:
    """The risk that each end of an interval may carry at the look 0, 1, 2, ... of one solve or check.

    Every look draws a fresh sample, of a size that was fixed beforehand. The risks sum to 2.5%. By the union bound,
    that is the most chance that a design past the allowance passes at any look, however many are taken.
    """
    return RISK * (1 - _LOOK_RATIO) * _LOOK_RATIO**look


@dataclass(frozen=True)
class Evidence:
    """An event's sampled reliability index, and its interval.

    An undefined sample may or may not belong to the event, so the interval covers both.
    """

    index: float
    low: float
    high: float

    @property
    def says_nothing(self) -> bool:
        return not self.low <= self.high or (self.low, self.high) == (-math.inf, math.inf)


class Finding(enum.Enum):
    VERIFIED = enum.auto()
    REFUTED = enum.auto()  # it fails wherever in their intervals the indexes lie
    UNDECIDED = enum.auto()


def judge(margin: Margin, evidence: Sequence[Evidence]) -> Finding:
    """Shrink each interval by the allowance at both ends, and try the worst of what is left.

    The ends of a narrow interval cross. Every point between them is then within the allowance of the whole interval,
    so the best of those points is taken.
    """
    if any(item.says_nothing for item in evidence):
        return Finding.UNDECIDED
    low, high = _log_tails(evidence)
    shrunk_low, shrunk_high = low + LOG_ALLOWANCE, high - LOG_ALLOWANCE
    narrow = shrunk_low >= shrunk_high
    point, _ = _extreme(margin, shrunk_high, np.where(narrow, shrunk_low, shrunk_high), worst=False)
    _, worst = _extreme(margin, np.where(narrow, point, shrunk_low), np.where(narrow, point, shrunk_high), worst=True)
    if worst <= 0:
        return Finding.VERIFIED
    return Finding.REFUTED if _extreme(margin, low, high, worst=False)[1] > 0 else Finding.UNDECIDED


def jointly(findings: Sequence[Finding]) -> Finding:
    """Of constraints that must all hold, such as the two sides of an equality."""
    return next((bad for bad in (Finding.REFUTED, Finding.UNDECIDED) if bad in findings), Finding.VERIFIED)


def margin_range(margin: Margin, evidence: Sequence[Evidence]) -> tuple[float, float]:
    """The least and the greatest margin over the intervals."""
    low, high = _log_tails(evidence)
    return _extreme(margin, low, high, worst=False)[1], _extreme(margin, low, high, worst=True)[1]


def at_log_tails(margin: Margin, points: np.ndarray) -> np.ndarray:
    """The margin at each column. Where it has no value, the constraint does not hold."""
    found = np.broadcast_to(margin(from_log_tail(np.clip(points, -_FAR, _FAR))), points.shape[1])
    return np.where(np.isnan(found), np.inf, found)


def _log_tails(evidence: Sequence[Evidence]) -> np.ndarray:
    indexes = np.array([[item.high for item in evidence], [item.low for item in evidence]])
    return np.clip(to_log_tail(indexes), -_FAR, _FAR)


def _extreme(margin: Margin, low: np.ndarray, high: np.ndarray, *, worst: bool) -> tuple[np.ndarray, float]:
    """The point of a box with the greatest or the least margin, and that margin.

    Each event is moved alone to its own extreme, and then all are moved at once. That is exact wherever the margin
    rises or falls with each event. It starts from both corners, since a product or a minimum is flat at one of them.
    """
    count, sign = len(low), 1 if worst else -1
    if (low == high).all():
        return low, float(at_log_tails(margin, low[:, None])[0])
    lines = np.linspace(low, high, _POINTS, axis=1)
    candidates = [*lines.T]
    for corner in (low, high) if count > 1 else ():
        trials = np.repeat(corner[:, None], count * _POINTS, axis=1)
        trials[np.repeat(np.arange(count), _POINTS), np.arange(count * _POINTS)] = lines.ravel()
        scores = sign * at_log_tails(margin, trials).reshape(count, _POINTS)
        flat = scores.max(axis=1) == scores.min(axis=1)
        candidates.append(np.where(flat, corner, lines[np.arange(count), scores.argmax(axis=1)]))
    found = at_log_tails(margin, np.transpose(candidates))
    best = int((sign * found).argmax())
    return candidates[best], float(found[best])
