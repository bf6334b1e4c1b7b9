"""The next calls: those that answer most of the open questions (after Chevalier et al. 2014).

A call at c takes the share ρ² of the variance of a sum q of errors, where ρ is their correlation. Doubt goes with the
deviation, so it falls by worth · (1 - √(1 - ρ²)). A batch is chosen call by call, since the variances that a call
leaves do not depend on what it returns.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbdo_model.kriging.doubt import Question

_MOST_CANDIDATES = 300


class _Answers:
    """The covariances among one question's sums and the candidates, given the calls that are chosen so far."""

    def __init__(self, question: Question, candidates: np.ndarray) -> None:
        process, weights = question.prediction.process, question.weights
        self._variances = ((weights @ process.covariance(question.points, question.points)) * weights).sum(axis=1)
        self._rate = question.worth / np.sqrt(np.maximum(self._variances, 1e-300))
        self._cross = weights @ process.covariance(question.points, candidates)
        self._among, self._noise = process.covariance(candidates, candidates), process.noise_at(candidates) + 1e-12

    @property
    def _of_calls(self) -> np.ndarray:
        return np.maximum(np.diag(self._among), 0.0) + self._noise

    def gains(self) -> np.ndarray:
        before = np.maximum(self._variances, 0.0)[:, None]
        after = np.maximum(before - self._cross**2 / self._of_calls, 0.0)
        return self._rate @ (np.sqrt(before) - np.sqrt(after))

    def learn(self, k: int) -> None:
        cross, among, variance = self._cross[:, k], self._among[k], self._of_calls[k]
        self._variances = self._variances - cross**2 / variance
        self._cross = self._cross - np.outer(cross, among) / variance
        self._among = self._among - np.outer(among, among) / variance


def best_points(questions: Sequence[Question], known: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Among the points that the questions name, and that are not `known` yet."""
    seen = {row.tobytes() for row in known}
    points = np.unique(
        np.vstack([part for question in questions for part in (question.points, *question.beyond)]), axis=0
    )
    points = points[np.isfinite(points).all(axis=1)]
    candidates = rng.permutation(points[[row.tobytes() not in seen for row in points]])[: max(_MOST_CANDIDATES, count)]
    answers, chosen = [_Answers(question, candidates) for question in questions], list[int]()
    for _ in range(min(count, len(candidates))):
        gains = np.sum([own.gains() for own in answers], axis=0)
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
        for own in answers:
            own.learn(chosen[-1])
    return candidates[chosen]
