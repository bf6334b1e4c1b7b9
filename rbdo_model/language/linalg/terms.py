"""The constant matrices K_j of a sum Σ c_j K_j, stored over their common pattern."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rbdo_model.aliases import ScipyObject
from rbdo_model.language.algebra.implicit import block_diagonal

_ROUNDING = 1e-11  # of assembly: entries that differ by less, beside their diagonal entries, are the same


class Terms:
    """Entry e lies at (rows[e], columns[e]), and is weights[e] · c."""

    def __init__(self, shape: tuple[int, int], count: int, *listed: np.ndarray) -> None:
        """`listed` are the row, column, term and value of each contribution. Those to one place add up."""
        rows, columns, terms = (np.asarray(part, dtype=np.int64) for part in listed[:3])
        values, kept = np.asarray(listed[3], dtype=float), np.asarray(listed[3]) != 0
        places, entry = np.unique((rows * shape[1] + columns)[kept], return_inverse=True)
        self.shape, self.count = (int(shape[0]), int(shape[1])), count
        self.rows, self.columns = np.divmod(places, max(shape[1], 1))
        self.weights = sparse.csr_array((values[kept], (entry, terms[kept])), shape=(len(places), count))

    def listed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        weights = self.weights.tocoo()
        return self.rows[weights.row], self.columns[weights.row], weights.col.astype(np.int64), weights.data

    @classmethod
    def joined(cls, shape: tuple[int, int], count: int, parts: Sequence[Sequence[np.ndarray]]) -> Terms:
        return cls(shape, count, *map(np.concatenate, zip(*parts)))

    def among(self, count: int, first: int) -> Terms:
        """With its terms numbered from `first`, in a longer list of coefficients."""
        rows, columns, terms, values = self.listed()
        return Terms(self.shape, count, rows, columns, terms + first, values)

    @functools.cached_property
    def transposed(self) -> Terms:
        rows, columns, terms, values = self.listed()
        return Terms((self.shape[1], self.shape[0]), self.count, columns, rows, terms, values)

    def entries(self, coefficients: np.ndarray) -> np.ndarray:
        """A row of entries for each row of coefficients."""
        return (self.weights @ coefficients.T).T

    def at(self, coefficients: np.ndarray) -> ScipyObject:
        return sparse.csc_array((self.weights @ coefficients, (self.rows, self.columns)), shape=self.shape)

    @functools.cached_property
    def _by_row_and_term(self) -> Terms:
        rows, columns, terms, values = self.listed()
        return Terms((self.shape[0], self.count), self.shape[1], rows, terms, columns, values)

    def applied(self, vectors: np.ndarray) -> ScipyObject:
        """∂(K y)/∂c, whose column j is K_j y, as one diagonal block for each row y of `vectors`."""
        own = self._by_row_and_term
        return block_diagonal(own.entries(vectors), own.rows, own.columns, own.shape)

    def generic(self, rng: np.random.Generator) -> np.ndarray:
        """Coefficients with no special relation among them, at which no term is lost beside the others."""
        by_term = abs(self.weights.tocsc())
        sizes = [np.median(part) if len(part) else 1.0 for part in np.split(by_term.data, by_term.indptr[1:-1])]
        return rng.uniform(1, 2, self.count) / np.where(np.array(sizes) > 0, sizes, 1.0)

    def asymmetry(self, coefficients: np.ndarray) -> tuple[int, int] | None:
        """A place whose entry differs from its mirror image, if there is one."""
        matrix = self.at(coefficients)
        gaps, roots = abs(matrix - matrix.T).tocoo(), np.sqrt(np.abs(matrix.diagonal()))
        if not gaps.nnz:
            return None
        sizes = roots[gaps.row] * roots[gaps.col] + np.abs(np.ravel(matrix[gaps.row, gaps.col]))
        wrong = np.flatnonzero(~(gaps.data <= _ROUNDING * np.where(sizes > 0, sizes, np.abs(matrix.data).max())))
        return (int(gaps.col[wrong[0]]), int(gaps.row[wrong[0]])) if len(wrong) else None

    @functools.cached_property
    def symmetric(self) -> bool:
        """Whatever the coefficients are."""
        return self.asymmetry(self.generic(np.random.default_rng(0))) is None
