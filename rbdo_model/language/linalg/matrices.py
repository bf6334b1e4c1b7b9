"""Sparse matrices of expressions, each held as a sum of scalar expressions times constant matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import NAN_ADVICE, Expr, scalar
from rbdo_model.language.algebra.functions import ExprArray, zeros
from rbdo_model.language.algebra.printing import expression_text, listing
from rbdo_model.language.linalg.monomials import collected
from rbdo_model.language.linalg.terms import Terms


class MatrixSum:
    """Σ c_j K_j, with constant sparse K_j. It takes +, -, a scalar factor, `@`, `.T`, and indexing as SciPy's do."""

    __array_ufunc__ = None  # so NumPy's operators hand over to those here
    ndim = 2

    def __init__(self, coefficients: Sequence[Scalar], terms: Terms) -> None:
        self.coefficients, self.terms, self.shape = list(coefficients), terms, terms.shape

    @classmethod
    def of_entries(cls, shape: tuple[int, int], rows: Operand, columns: Operand, entries: list[Scalar]) -> MatrixSum:
        coefficients, weights = collected(entries)
        counts = [len(own) for own in weights]
        terms, values = [j for own in weights for j in own], [w for own in weights for w in own.values()]
        listed = np.repeat(rows, counts), np.repeat(columns, counts), np.array(terms), np.array(values)
        return cls(coefficients or [1.0], Terms(shape, max(1, len(coefficients)), *listed))

    @classmethod
    def total(cls, matrices: Sequence[MatrixSum]) -> MatrixSum:
        coefficients, parts = list["Scalar"](), []
        for matrix in matrices:
            rows, columns, terms, values = matrix.terms.listed()
            parts.append((rows, columns, terms + len(coefficients), values))
            coefficients += matrix.coefficients
        return cls(coefficients, Terms.joined(matrices[0].shape, len(coefficients), parts))

    @property
    def T(self) -> MatrixSum:
        return MatrixSum(self.coefficients, self.terms.transposed)

    def _entries(self) -> list[Scalar]:
        weights = self.terms.weights
        spans = (slice(*ends) for ends in zip(weights.indptr, weights.indptr[1:]))
        pairs = (zip(weights.indices[span].tolist(), weights.data[span].tolist()) for span in spans)
        return [sum((weight * self.coefficients[j] for j, weight in own), 0.0) for own in pairs]

    def toarray(self) -> ExprArray:
        """As a dense array of expressions."""
        dense = zeros(self.shape)
        dense[self.terms.rows, self.terms.columns] = self._entries()
        return dense

    def __add__(self, other: Operand) -> MatrixSum:
        if isinstance(other, (int, float)) and other == 0:  # the start of sum()
            return self
        other = as_matrix(other, "What is added to a matrix")
        if other.shape != self.shape:
            raise ModelError(f"Matrices of shapes {self.shape} and {other.shape} cannot be added. Give them one shape.")
        return MatrixSum.total([self, other])

    def __mul__(self, factor: Scalar) -> MatrixSum:
        factor = scalar(factor, "The factor of a sparse matrix (use @ for a product)")
        return MatrixSum([factor * coefficient for coefficient in self.coefficients], self.terms)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: Scalar) -> MatrixSum:
        return self * (1 / scalar(divisor, "The divisor of a sparse matrix"))

    def __neg__(self) -> MatrixSum:
        return self * -1.0

    def __sub__(self, other: Operand) -> MatrixSum:
        return self + -as_matrix(other, "What is taken from a matrix")

    def __rsub__(self, other: Operand) -> MatrixSum:
        return -self + other

    def __matmul__(self, other: Operand) -> ExprArray:
        dense = np.asarray(other.toarray() if hasattr(other, "toarray") else other, dtype=object)
        if dense.ndim not in (1, 2) or len(dense) != self.shape[1]:
            raise ModelError(f"A matrix of shape {self.shape} cannot multiply one of shape {dense.shape}.")
        product = np.asarray(zeros((self.shape[0], *dense.shape[1:])))
        for row, column, entry in zip(self.terms.rows.tolist(), self.terms.columns.tolist(), self._entries()):
            product[row] = product[row] + entry * dense[column]
        return product.view(ExprArray)

    def __rmatmul__(self, other: Operand) -> ExprArray:
        return (self.T @ (other.T if hasattr(other, "T") else np.transpose(other))).T

    def __getitem__(self, key: Operand) -> Operand:
        terms = self.terms
        numbered = sparse.csr_array((np.arange(1, len(terms.rows) + 1), (terms.rows, terms.columns)), shape=self.shape)
        picked = numbered[key]
        is_matrix = np.ndim(picked) == 2
        table = sparse.coo_array(picked if is_matrix else np.reshape(_dense(picked), (1, -1)))
        weights = terms.weights[table.data - 1].tocoo()
        listed = table.row[weights.row], table.col[weights.row], weights.col, weights.data
        part = MatrixSum(self.coefficients, Terms(table.shape, terms.count, *listed))
        return part if is_matrix else part.toarray().reshape(np.shape(picked))[()]

    def __repr__(self) -> str:
        shown = ", ".join(listing(self.coefficients, expression_text, most=6, indent=""))
        return f"{self.shape[0]} × {self.shape[1]} sparse matrix, with constant terms times {shown}"


def _dense(value: Operand) -> np.ndarray:
    return value.toarray() if sparse.issparse(value) else value


def as_matrix(value: Operand, role: str) -> MatrixSum:
    """From an array or nested lists of numbers and expressions, or a SciPy sparse matrix. A vector is one column."""
    if isinstance(value, MatrixSum):
        return value
    if not sparse.issparse(value):
        value = np.asarray(value) if isinstance(value, np.ndarray) else np.array(value, dtype=object)
    if value.ndim not in (1, 2) or value.dtype.kind not in "biufO":
        raise ModelError(
            f"{role} must be a real matrix or vector, not an array of {value.dtype} and shape {value.shape}."
        )
    value = value.reshape((value.shape[0], 1)) if value.ndim == 1 else value
    found = _from_objects(value, role) if value.dtype == object else _from_numbers(value)
    if not np.isfinite(found.terms.weights.data).all():
        raise ModelError(f"{role} has an entry that is NaN or infinite. {NAN_ADVICE}")
    return found


def _from_numbers(value: Operand) -> MatrixSum:
    table = sparse.coo_array(value)
    return MatrixSum([1.0], Terms(table.shape, 1, table.row, table.col, np.zeros(table.nnz), table.data))


def _from_objects(array: np.ndarray, role: str) -> MatrixSum:
    items = array.ravel().tolist()
    places = [k for k, item in enumerate(items) if isinstance(item, Expr) or type(item) is not float or item]
    entries = [scalar(items[k], f"{role} has an entry that") for k in places]
    rows, columns = np.divmod(np.array(places, dtype=np.int64), max(array.shape[1], 1))
    return MatrixSum.of_entries((array.shape[0], array.shape[1]), rows, columns, entries)
