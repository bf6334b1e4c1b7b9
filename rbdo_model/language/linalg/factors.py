"""Factorizations of many sparse matrices with one pattern.

The unknowns are ordered once, for a narrow band. Matrices that stand one after another on a diagonal form one long
matrix with the same band, so a single call of LAPACK factorizes a whole block of them.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from rbdo_model.language.linalg.lapack import integer_type, lapack

SINGULAR = 1e-12  # a pivot this small, beside its own row and column, leaves a solution at most four digits
_WIDEST_BAND = 250  # past this, a general sparse factorization does less work


class Pattern:
    """Where a square matrix has entries. Without `symmetric`, no use is made of symmetry."""

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray, *, symmetric: bool) -> None:
        self.size, self.symmetric = size, symmetric
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
        orders = np.arange(size), reverse_cuthill_mckee(sparse.csr_matrix(graph + graph.T), symmetric_mode=True)
        widths = [int(np.abs(np.argsort(order)[rows] - np.argsort(order)[columns]).max(initial=0)) for order in orders]
        self.width, self.order = min(widths), orders[int(np.argmin(widths))]
        self.places = np.argsort(self.order)
        self.rows, self.columns = self.places[rows], self.places[columns]
        self.lower = np.flatnonzero(self.rows >= self.columns)

    @property
    def work(self) -> int:
        """About the numbers in one factorization."""
        return self.size * (min(self.width, _WIDEST_BAND) + 1) + len(self.rows)

    def factorized(self, entries: np.ndarray) -> Factors:
        """`entries` has a row for each matrix."""
        if self.width > _WIDEST_BAND:
            return _SparseLU(self, entries)
        if self.symmetric and (cholesky := _BandedCholesky(self, entries)).definite:
            return cholesky
        return _BandedLU(self, entries)

    def equilibrated(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The entries with each row's largest, and then each column's, scaled to 1; and those two scales."""
        of_rows = self.largest_in_rows(entries)
        entries = entries / of_rows[:, self.rows]
        of_columns = self._largest(entries, self.columns)
        return entries / of_columns[:, self.columns], of_rows, of_columns

    def largest_in_rows(self, entries: np.ndarray) -> np.ndarray:
        """In the band's order, and 1 for a row of zeros."""
        return self._largest(entries, self.rows)

    def _largest(self, entries: np.ndarray, lines: np.ndarray) -> np.ndarray:
        largest, by_line = np.zeros((self.size, len(entries))), np.argsort(lines, kind="stable")
        present, first = np.unique(lines[by_line], return_index=True)
        if len(present):
            largest[present] = np.maximum.reduceat(np.abs(entries.T[by_line]), first)
        return np.where(largest > 0, largest, 1.0).T


class Factors:
    """`regular` tells which of the matrices have an inverse. The others give NaN, and disturb no neighbour."""

    def __init__(self, pattern: Pattern, entries: np.ndarray) -> None:
        self.pattern, self.regular = pattern, np.isfinite(entries.sum(axis=1))
        self._factorize(entries if self.regular.all() else np.where(self.regular[:, None], entries, 0.0))

    def _factorize(self, entries: np.ndarray) -> None:
        raise NotImplementedError

    def _solve(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        """On the axes (right side, matrix, unknown), in the band's order. It may write into `sides`."""
        raise NotImplementedError

    def solve(self, sides: np.ndarray, transposed: bool = False) -> np.ndarray:
        """On the axes (matrix, unknown, right side)."""
        ordered = np.ascontiguousarray(sides.transpose(2, 0, 1).take(self.pattern.order, axis=2), dtype=float)
        undefined = ~(np.isfinite(ordered.sum(axis=2)) & self.regular)
        ordered[undefined] = 0.0
        found = self._solve(ordered.copy(), transposed)
        overflowed = ~np.isfinite(found.sum(axis=2))
        if overflowed.any():  # and 0 × ∞ has then spread along the band, so each matrix is solved on its own
            for k in np.flatnonzero(overflowed.any(axis=0)):
                alone = ordered * (np.arange(len(self.regular)) == k)[:, None]
                found[:, k] = self._solve(alone, transposed)[:, k]
        found[undefined] = np.nan
        return found.take(self.pattern.places, axis=2).transpose(1, 2, 0)


class _BandedCholesky(Factors):
    """It is of no use unless all the matrices are `definite`."""

    def _factorize(self, entries: np.ndarray) -> None:
        pattern, count = self.pattern, len(entries)
        rows, columns = pattern.rows[pattern.lower], pattern.columns[pattern.lower]
        flat = np.zeros((count, pattern.size * (pattern.width + 1)))
        flat[:, columns * (pattern.width + 1) + rows - columns] = entries[:, pattern.lower]
        self._band = band = flat.reshape(count, pattern.size, pattern.width + 1)
        self._sign = -1.0 if band[0, 0, 0] < 0 else 1.0  # F - K y = 0 is as common as K y - F = 0
        if self._sign < 0:
            band *= -1
        band[~self.regular, :, 0] = 1.0
        diagonal = band[:, :, 0].copy()
        self.definite = not lapack("dpbtrf", b"L", count * pattern.size, pattern.width, band, pattern.width + 1)
        self.regular = self.regular & (band[:, :, 0] ** 2 > SINGULAR * diagonal).all(axis=1)

    def _solve(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        length, width = sides[0].size, self.pattern.width
        lapack("dpbtrs", b"L", length, width, len(sides), self._band, width + 1, sides, length)
        return sides if self._sign > 0 else -sides


class _Scaled(Factors):
    """Of the equilibrated matrices, so that pivots can be compared whatever the units of the unknowns."""

    def _equilibrated(self, entries: np.ndarray) -> np.ndarray:
        entries, *self._scales = self.pattern.equilibrated(entries)
        return entries

    def _solve(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        before, after = self._scales[::-1] if transposed else self._scales
        sides /= before
        return self._solve_scaled(sides, transposed) / after

    def _solve_scaled(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        raise NotImplementedError


class _BandedLU(_Scaled):
    def _factorize(self, entries: np.ndarray) -> None:
        pattern, count, width = self.pattern, len(entries), self.pattern.width
        self._band = band = np.zeros((count, pattern.size, 3 * width + 1))  # pivoting widens the upper band
        band[:, pattern.columns, 2 * width + pattern.rows - pattern.columns] = self._equilibrated(entries)
        length = count * pattern.size
        self._pivots = np.empty(length, dtype=integer_type())
        lapack("dgbtrf", length, length, width, width, band, 3 * width + 1, self._pivots)
        self.regular = self.regular & (np.abs(band[:, :, 2 * width]) > SINGULAR).all(axis=1)
        band[~self.regular] = np.arange(3 * width + 1) == 2 * width

    def _solve_scaled(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        length, width, way = sides[0].size, self.pattern.width, b"T" if transposed else b"N"
        lapack("dgbtrs", way, length, width, width, len(sides), self._band, 3 * width + 1, self._pivots, sides, length)
        return sides


class _SparseLU(_Scaled):
    def _factorize(self, entries: np.ndarray) -> None:
        pattern, self._factors = self.pattern, {}
        for k, row in enumerate(self._equilibrated(entries)):
            matrix = sparse.csc_array((row, (pattern.rows, pattern.columns)), shape=(pattern.size, pattern.size))
            try:
                self._factors[k] = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
                self.regular[k] &= bool((np.abs(self._factors[k].U.diagonal()) > SINGULAR).all())
            except RuntimeError:  # a pivot is exactly zero
                self.regular[k] = False

    def _solve_scaled(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        for k in np.flatnonzero(self.regular).tolist():
            sides[:, k] = self._factors[k].solve(sides[:, k].T, "T" if transposed else "N").T
        return sides
