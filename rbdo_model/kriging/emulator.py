"""What is known of one simulator: its calls so far, and a process for each output that the model reads."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np
import scipy

from rbdo_model.errors import SolveError
from rbdo_model.kriging.cliffs import collapse_value, edge
from rbdo_model.kriging.fitting import fitted
from rbdo_model.kriging.operation import Prediction
from rbdo_model.kriging.process import Box
from rbdo_model.simulators.differences import rounding_of
from rbdo_model.simulators.external import External

MAX_INPUTS = 20  # that vary. Past this, the doubt falls too slowly for a few hundred calls to settle it.
MAX_POINTS = 600  # of one process: its fit grows with their cube
_REACH = 3.0  # stored points count up to this many half-widths from the middle of the box
_APART = 1e-3  # of the box: stored points that are nearer, as those of finite differences are, count as one
_DISTINCT = 0.15  # of the box: points this far apart can take the place of the first experiment's
_REFIT_IN_DOUBT, _REFIT = 1.03, 1.3  # the growth of the calls after which an output is tuned again


def spread_out(points: np.ndarray, known: np.ndarray, count: int) -> list[int]:
    """So many of the points, each the farthest from the known ones and from those before it."""
    gaps, chosen = scipy.spatial.distance.cdist(points, known).min(axis=1, initial=np.inf), list[int]()
    while len(chosen) < count and gaps.max(initial=0.0) > 0:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, scipy.spatial.distance.cdist(points, points[chosen[-1:]])[:, 0])
    return chosen


def _thinned(points: np.ndarray, gap: float) -> list[int]:
    """The latest points that keep this gap from each other, in their own order."""
    kept: list[int] = []
    for k in reversed(range(len(points))):
        if (
            len(kept) < MAX_POINTS // 2
            and scipy.spatial.distance.cdist(points[[k]], points[kept]).min(initial=np.inf) > gap
        ):
            kept.append(k)
    return kept[::-1]


def _rounding(y: np.ndarray) -> np.ndarray:
    """The standard deviation of each value's error, if all are rounded to as few digits as the longest has."""
    share = min(map(rounding_of, y.tolist()))
    unit = share * 10 ** np.floor(np.log10(np.abs(y) + 1e-300)) if share < 0.1 else np.zeros(len(y))
    return unit / np.sqrt(12)


def first_size(inputs: int) -> int:
    """Of the first experiment: twice what a plane needs."""
    return 2 * (inputs + 1)


def _with_stored_ranges(low: np.ndarray, high: np.ndarray, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An input that is fixed now, as the design is in an analysis, still counts if enough stored calls vary it."""
    fixed, known = low == high, np.vstack([stored, low])
    wider = np.where(fixed, known.min(axis=0), low), np.where(fixed, known.max(axis=0), high)
    size, others = np.count_nonzero(wider[0] < wider[1]), np.count_nonzero((stored != low)[:, fixed].any(axis=1))
    return wider if size <= MAX_INPUTS and others >= first_size(int(size)) and not fixed.all() else (low, high)


class Emulator:
    """`covered` has a row of inputs for each of many designs and outcomes. `x` leaves out those that never vary."""

    def __init__(self, external: External, outputs: Iterable[int], covered: np.ndarray) -> None:
        low, high = _with_stored_ranges(
            covered.min(axis=0), covered.max(axis=0), external.stored_points(covered.shape[1])
        )
        self.external, self.varies, self._fixed = external, low < high, low
        self.box = Box(low[self.varies], high[self.varies])
        self.predictions = {k: Prediction(external.name + external.subscript(k)) for k in outputs}
        self.finishes: Prediction | None = None  # once a run has crashed: positive where none does
        self.collapses: dict[int, tuple[Prediction, float]] = {}  # the same for each output that has, and its value
        self.x, self._y = np.empty((0, self.size)), np.empty((0, external.outputs))
        self._tuned_at: dict[int, int] = {}
        self._turns = dict.fromkeys(self.predictions, 0)

    @property
    def size(self) -> int:
        return len(self.box.low)

    @property
    def finished(self) -> np.ndarray:
        return np.isfinite(self._y.sum(axis=1))

    @property
    def crashes(self) -> int:
        return int(np.count_nonzero(~self.finished))

    def stored(self) -> np.ndarray:
        """The points of the store that lie in or near the box."""
        points = self.external.stored_points(len(self.varies))
        points = points[(points == self._fixed)[:, ~self.varies].all(axis=1)][:, self.varies]
        points = points[np.abs(self.box.scaled(points)).max(axis=1) <= _REACH]
        return points[_thinned(self.box.scaled(points), 2 * _APART)]

    def lacking(self, experiment: np.ndarray, stored: np.ndarray) -> np.ndarray:
        """The points of the experiment that the stored ones cannot replace."""
        known = self.box.scaled(stored)
        count = len(experiment) - len(_thinned(known, 2 * _DISTINCT))
        return experiment[spread_out(self.box.scaled(experiment), known, count)]

    def emptiest(self, points: np.ndarray, count: int) -> np.ndarray:
        return points[spread_out(self.box.scaled(points), self.box.scaled(self.x), count)]

    def run(self, points: np.ndarray) -> np.ndarray:
        """Call the simulator at all the points at once. Returns which of them finished."""
        inputs = np.tile(self._fixed, (len(points), 1))
        inputs[:, self.varies] = points
        if len(points):
            self.x, self._y = np.vstack([self.x, points]), np.vstack([self._y, self.external.rows(inputs)])
        return self.finished[len(self.x) - len(points) :]

    def is_constant(self, output: int) -> bool:
        return bool(np.ptp(self._y[self.finished, output]) == 0)

    @property
    def edges(self) -> list[Prediction]:
        return [*(own for own, _ in self.collapses.values()), *([self.finishes] if self.finishes else [])]

    def __contains__(self, prediction: Prediction) -> bool:
        return prediction in (*self.predictions.values(), *self.edges)

    def fit(self, in_doubt: Collection[Prediction] = ()) -> None:
        if np.count_nonzero(self.finished) < 2:
            raise SolveError(
                f"{self.crashes} of the first {len(self.x)} runs of {self.external.name!r} crashed, which leaves "
                "nothing to learn from. See its `crashes`, and narrow the bounds to where it runs."
            )
        if self.crashes:
            self.finishes = self.finishes or Prediction(f"{self.external.name} finishes")
            self.finishes.process = edge(self.box, self.x, self.finished)
        for k, prediction in self.predictions.items():
            x, y = self.x[self.finished], self._y[self.finished, k]
            if (value := collapse_value(y)) != self.collapses.get(k, (None, None))[1]:
                self.collapses.pop(k, None)
                self.collapses |= {} if value is None else {k: (Prediction(f"{prediction.name} stands"), value)}
                self._tuned_at.pop(k, None)
            if k in self.collapses:
                stands, value = self.collapses[k]
                stands.process, x, y = edge(self.box, x, y != value), x[y != value], y[y != value]
            self._fit_output(k, x, y, _REFIT_IN_DOUBT if prediction in in_doubt else _REFIT)

    def _fit_output(self, k: int, x: np.ndarray, y: np.ndarray, growth: float) -> None:
        """It always takes in the new calls. Tuning is the costly part, so that waits until they have grown enough."""
        last = self.predictions[k].process if k in self._tuned_at else None
        if last is None or len(y) >= growth * self._tuned_at[k] or last.y.min() == last.y.max():
            self.predictions[k].process = fitted(self.box, x, y, _rounding(y), last, self._turns[k])
            self._tuned_at[k], self._turns[k] = len(y), self._turns[k] + 1
        else:
            self.predictions[k].process = last.given(x, y, _rounding(y))
