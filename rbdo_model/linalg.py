"""Linear algebra on expressions. A solve or an eigenvalue problem is one node of the model, whatever its size."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np
from scipy import sparse

from rbdo_model.aliases import Operand, Scalar, Scalars
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import COSTLY, Expr, kinds_of, scalar
from rbdo_model.language.algebra.functions import expression_array
from rbdo_model.language.algebra.graph import ordered
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.events import common_owner
from rbdo_model.language.linalg.eigen import Eigenvalues
from rbdo_model.language.linalg.matrices import MatrixSum, as_matrix
from rbdo_model.language.linalg.solves import LinearSolve, outputs_of

__all__ = ["combine", "eigenvalues", "solve"]

MAX_UNKNOWNS = 100_000  # over all the right sides: each is a node, and a sampler holds a block of each
MAX_DENSE_EIGENPROBLEM = 2000  # for more than a few eigenvalues, which takes dense matrices


def _square(value: Operand, role: str) -> MatrixSum:
    matrix = as_matrix(value, role)
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ModelError(
            f"{role} must be a square matrix, but has the shape {np.shape(value)}. Take the supports out of its rows "
            "and its columns alike, as in K[np.ix_(free, free)]."
        )
    if matrix.shape[0] > MAX_UNKNOWNS:
        raise ModelError(_too_large(role, matrix.shape[0]))
    return matrix


def _too_large(role: str, unknowns: int) -> str:
    return f"{role} has {unknowns:,} unknowns, past the limit of {MAX_UNKNOWNS:,}. Condense it, or use rb.external."


def _suffix(arguments: Sequence[Scalar]) -> str:
    """The first system of a model prints as K u = F, the next as K2 u2 = F2, and so on."""
    owner = common_owner(arguments)
    return owner.next_suffix() if owner else ""


def _array(items: list[Scalar], shape: tuple[int, ...]) -> Operand:
    return (expression_array(items) if isinstance(items[0], Expr) else np.array(items)).reshape(shape)


def solve(K: Operand, F: Operand) -> Operand:
    """The u of K u = F, in the shape of F. It is one node of the model, whatever its size.

    Args:
        K: An array of numbers and expressions, a SciPy sparse matrix, or what `combine` gives. In an outcome where it
            is singular, u is undefined.
        F: A vector, or a column for each right side.

    Example:
        >>> k = rb.Model().design("k", lower=1, upper=9)
        >>> rb.linalg.solve(k * np.array([[2, -1], [-1, 1]]), [0, 1])[1]
        u[1]
    """
    matrix, sides = _square(K, "K"), as_matrix(F, "F")
    if sides.shape[0] != matrix.shape[0] or not sides.shape[1]:
        raise ModelError(
            f"K has the shape {matrix.shape}, and F has {np.shape(F)}. Give F one row for each row of K, as in F[free]."
        )
    if sides.shape[0] * sides.shape[1] > MAX_UNKNOWNS:
        raise ModelError(_too_large(f"K u = F with {sides.shape[1]} right sides", sides.shape[0] * sides.shape[1]))
    arguments = [*matrix.coefficients, *sides.coefficients]
    op = LinearSolve(matrix.terms, sides.terms, _suffix(arguments))
    _require_restrained(op, matrix)
    return _array(outputs_of(op, arguments), np.shape(F))


def _require_restrained(op: LinearSolve, matrix: MatrixSum) -> None:
    """A matrix that is singular at coefficients drawn at random is so for every design and outcome."""
    rng = np.random.default_rng(0)
    trials = [matrix.terms.generic(rng), rng.uniform(1, 2, matrix.terms.count)]
    if not any(isinstance(c, Expr) for c in matrix.coefficients):
        trials = [np.array(matrix.coefficients)]
    if all(loose := [op.unrestrained(coefficients) for coefficients in trials]):
        raise ModelError(f"K is singular whatever the design: {op.mechanism_text(loose[0] or [])}")


def _require_symmetric(matrix: MatrixSum, role: str) -> None:
    """Entries may be equal although they are written differently, so the leaves get numbers before it is refused."""
    terms, rng = matrix.terms, np.random.default_rng(0)
    place = None if terms.symmetric else terms.asymmetry(terms.generic(rng))
    if place and not any(kinds_of(c) & COSTLY for c in matrix.coefficients):
        leaves = {node: rng.uniform(0.3, 0.9) for node in ordered(matrix.coefficients) if node.op is None}
        coefficients = np.array(evaluate(matrix.coefficients, leaves))
        place = terms.asymmetry(coefficients) if np.isfinite(coefficients).all() else place
    if place:
        i, j = place
        raise ModelError(
            f"eigenvalues needs a symmetric {role}, but {role}[{i}, {j}] = {matrix[i, j]} and {role}[{j}, {i}] = "
            f"{matrix[j, i]}. Check its assembly."
        )


def eigenvalues(K: Operand, M: Operand = None, count: int = 1) -> Operand:
    """The lowest λ of K φ = λ M φ in rising order, as an array.

    One of the matrices must be positive definite. If only K is, as in buckling, these are the lowest positive λ, and
    they are infinite where there is none. If neither is, they are undefined.

    Args:
        K: A symmetric matrix, of any kind that `solve` takes.
        M: Another, by default the identity.
        count: How many.

    Example:
        >>> k = rb.Model().design("k", lower=1, upper=9)
        >>> frequency = rb.sqrt(rb.linalg.eigenvalues(k * np.array([[2, -1], [-1, 1]]))[0])
    """
    stiffness = _square(K, "K")
    size = stiffness.shape[0]
    mass = _square(sparse.eye_array(size) if M is None else M, "M")
    if mass.shape != stiffness.shape:
        raise ModelError(f"K has the shape {stiffness.shape}, and M has {mass.shape}. Give both the same unknowns.")
    if not isinstance(count, Integral) or not 1 <= count <= size:
        raise ModelError(f"count must be a whole number from 1 to {size}, the size of K, not {count!r}.")
    _require_symmetric(stiffness, "K")
    _require_symmetric(mass, "M")
    arguments = [*stiffness.coefficients, *mass.coefficients]
    op = Eigenvalues(stiffness.terms, mass.terms, int(count), _suffix(arguments))
    if op.dense and size > MAX_DENSE_EIGENPROBLEM:
        raise ModelError(
            f"{count} eigenvalues of {size:,} unknowns take dense matrices, which are limited to "
            f"{MAX_DENSE_EIGENPROBLEM:,} unknowns. Ask for the lowest few with rb.linalg.eigenvalues(K, count=...)."
        )
    return _array(outputs_of(op, arguments), (int(count),))


def combine(coefficients: Scalars, matrices: Iterable[Operand]) -> Operand:
    """The sum of each coefficient times its constant matrix.

    The sum stays sparse, and takes +, -, a scalar factor, `@`, `.T` and indexing. A sum of vectors is an array of
    expressions.

    Args:
        coefficients: Numbers or expressions.
        matrices: SciPy sparse matrices or arrays, all of one shape.

    Example:
        >>> t = rb.Model().design("t", size=2, lower=1, upper=9)
        >>> rb.linalg.combine(t**3, [np.eye(4), np.ones((4, 4))]).shape
        (4, 4)
    """
    if not (isinstance(coefficients, Iterable) and isinstance(matrices, Iterable)) or hasattr(matrices, "tocoo"):
        raise ModelError("combine takes a list of coefficients and a list of matrices, as in combine([E], [K0]).")
    factors, given = [scalar(c, "Each coefficient of combine") for c in coefficients], list(matrices)
    if len(factors) != len(given) or not given:
        raise ModelError(f"combine got {len(factors)} coefficients and {len(given)} matrices. Give one for each.")
    parts = [as_matrix(item, f"Matrix {k} of combine") * factor for k, (factor, item) in enumerate(zip(factors, given))]
    for k, item in enumerate(given):
        if np.shape(item) != np.shape(given[0]):
            raise ModelError(
                f"Matrix {k} of combine has the shape {np.shape(item)}, and the first has {np.shape(given[0])}. "
                "Assemble each over all the unknowns."
            )
    total = MatrixSum.total(parts)
    return total.toarray()[:, 0] if np.ndim(given[0]) == 1 else total
