"""An event's probability at several nearby designs, from one sample. Their differences are then far more exact."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.monte_carlo import chunk_length
from rbdo_model.sampling.run import Run, generator, in_order

_FAILURES = 8000  # effective ones. About a third change sides between two designs, which gives a slope to 2%
_BLOCK, _MOST_SAMPLES = 16_384, 400_000
_USUAL_SAMPLES = 8 * _FAILURES  # for so many effective failures
_MOST_WORK = 3e7  # in numbers that the structures' solves hold


def _sums(problems: Sequence[EventMargin], proposal: Mixture, entropy: np.random.SeedSequence, size: int) -> np.ndarray:
    u = proposal.draw(generator(entropy), size)
    failed, weights = np.array([~(problem.margin(u) > 0) for problem in problems]), proposal.weights(u)
    return np.array([size, failed[0] @ weights**2, *(failed @ weights)])


def _affordable(problem: EventMargin, designs: int, run: Run) -> float:
    return min(run.budget, _MOST_WORK / max(problem.work, 1)) / designs


def nearby_size(problem: EventMargin, designs: int, run: Run) -> int:
    """For a sample that cannot stop once it has seen enough failures. Zero if the budget is too small."""
    affordable = _affordable(problem, designs, run)
    return int(min(affordable, _USUAL_SAMPLES)) if affordable >= _BLOCK else 0


def nearby_probabilities(problems: Sequence[EventMargin], proposal: Mixture, run: Run) -> tuple[np.ndarray, int] | None:
    """With the evaluations that they took. None if the budget cannot tell them apart."""
    affordable = _affordable(problems[0], len(problems), run)
    length = min(_BLOCK, chunk_length(problems[0]))
    if affordable < _BLOCK:
        return None
    blocks, total = run.fixed(min(affordable, _MOST_SAMPLES)).blocks(length, length), np.zeros(1)
    task = functools.partial(_sums, problems, proposal)
    with contextlib.closing(in_order(task, blocks, run, not problems[0].thread_safe)) as results:
        for sums in results:
            total = total + sums
            if total[2] ** 2 > _FAILURES * total[1] > 0:
                break
    enough = total[2] ** 2 > _FAILURES / 10 * total[1] > 0 and total[2:].all()
    return (total[2:] / total[0], int(total[0]) * len(problems)) if enough else None
