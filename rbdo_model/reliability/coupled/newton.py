"""Newton's method with a sparse Jacobian, for a whole block of outcomes at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rbdo_model.language.linalg.factors import Pattern

OfRows = Callable[[np.ndarray, np.ndarray], np.ndarray]  # rows of the unknowns and of the knowns → rows

_ITERATIONS, _HALVINGS = 60, 20
_LEAST_SIZE = 1e-3  # of an unknown's start
_OFF_THE_START = 1e-6  # of its size: the first Jacobian is taken there, since y² or √y has no useful slope at zero
_CONVERGED = 1e-10  # a step, beside the unknown's size
_ROUNDING = 1e-14  # a residual, beside its largest term. On a stiff structure the steps stall before they converge
_UNDAMPED = 1e-7  # a step this short changes the residual by no more than its rounding


def newton(residuals: OfRows, jacobian: OfRows, pattern: Pattern, y: np.ndarray, knowns: np.ndarray) -> np.ndarray:
    """From the starts y. A row with no solution becomes NaN. `jacobian` gives the entries of the pattern."""
    floor = np.where(y == 0, 1.0, np.abs(y)) * _LEAST_SIZE
    solved, alive = np.full_like(y, np.nan), np.arange(len(y))
    with np.errstate(all="ignore"):
        residual = residuals(y, knowns)
        for iteration in range(_ITERATIONS):
            size = np.abs(y) + floor
            entries = jacobian(y if iteration else y + _OFF_THE_START * size, knowns)
            step = -pattern.factorized(entries).solve(residual[:, :, None])[:, :, 0]
            terms = pattern.largest_in_rows(entries * size[:, pattern.order[pattern.columns]])[:, pattern.places]
            length = np.abs(step / size).max(axis=1)
            done = (length < _CONVERGED) | ((np.abs(residual) <= _ROUNDING * terms).all(axis=1) & np.isfinite(length))
            solved[alive[done]] = (y + step)[done]
            keep = ~done & np.isfinite(length)
            if not keep.any():
                break
            y, knowns, floor, alive, step, terms = (part[keep] for part in (y, knowns, floor, alive, step, terms))
            before = np.where(length[keep] > _UNDAMPED, ((residual[keep] / terms) ** 2).sum(axis=1), np.inf)
            residual = residuals(y + step, knowns)
            for _ in range(_HALVINGS):
                worse = ~(((residual / terms) ** 2).sum(axis=1) <= before)
                if not worse.any():
                    break
                step[worse] /= 2
                residual[worse] = residuals((y + step)[worse], knowns[worse])
            y = np.where(worse[:, None], np.nan, y + step)  # no step helps at a least residual that is not zero
    return solved
