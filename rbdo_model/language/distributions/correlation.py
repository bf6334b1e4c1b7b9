"""Correlation matrices, singular ones too, and their triangular factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.functions import sqrt

SINGULAR = 1e-10  # an eigenvalue under this counts as zero
ROUNDING = 1e-6  # how far below zero the rounding of its entries may have put one

Rows = Sequence[Sequence[Scalar]]


def square_matrix(owner: str, given: object, size: int) -> np.ndarray:
    """One number stands for the same correlation in every pair."""
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError, ModelError):
        matrix = np.empty(0)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(size), 1.0, matrix)
    if matrix.shape != (size, size) or not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise ModelError(
            f"The correlation matrix of {owner} must be {size} by {size} and symmetric, with ones on its diagonal."
        )
    return matrix


def require_possible(where: str, matrix: np.ndarray) -> float:
    """Returns the least eigenvalue."""
    least = float(np.linalg.eigvalsh(matrix)[0]) if np.isfinite(matrix).all() else np.nan
    if not least >= -ROUNDING:
        raise ModelError(
            f"The correlations {where} are impossible together: in normal space their matrix has the eigenvalue "
            f"{least:.3g}. Weaken the strongest ones, or state the pairs that you left at zero."
        )
    return least


def is_numerical(matrix: Rows) -> bool:
    return all(isinstance(entry, float) for row in matrix for entry in row)


def is_singular(matrix: Rows) -> bool:
    return is_numerical(matrix) and np.linalg.eigvalsh(np.array(matrix))[0] < SINGULAR


def lower_factor(matrix: Rows) -> list[list[Scalar]]:
    """The rows of a lower triangular L with L Lᵀ = the matrix, for entries that are numbers or expressions.

    Cholesky's pivots would be rounding errors in a singular one. There, QR makes the square root by eigenvectors
    triangular.
    """
    if is_singular(matrix):
        values, vectors = np.linalg.eigh(np.array(matrix))
        root = vectors[:, values >= SINGULAR] * np.sqrt(values[values >= SINGULAR])
        factor = np.linalg.qr(root.T / np.linalg.norm(root, axis=1)).R.T
        factor = np.pad(factor * np.where(np.diag(factor) < 0, -1, 1), ((0, 0), (0, len(matrix) - factor.shape[1])))
        return [row[: k + 1].tolist() for k, row in enumerate(factor)]
    if is_numerical(matrix):
        return [row[: k + 1].tolist() for k, row in enumerate(np.linalg.cholesky(np.array(matrix)))]
    return cholesky(matrix)


def cholesky(matrix: Rows) -> list[list[Scalar]]:
    rows: list[list[Scalar]] = []
    for i, entries in enumerate(matrix):
        row: list[Scalar] = []
        for j in range(i):
            row.append((entries[j] - sum(a * b for a, b in zip(row, rows[j]))) / rows[j][j])
        rows.append([*row, sqrt(entries[i] - sum((a * a for a in row), 0.0))])
    return rows
