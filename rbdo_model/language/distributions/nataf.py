"""Nataf's model: the correlation of underlying normals that gives two variables a Pearson correlation.

With the Hermite coefficients a and b of the two standardized variables, normals with the correlation r give the
variables the correlation Σ a_k b_k r^k (Mehler's formula).
"""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from rbdo_model.aliases import Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import Expr, apply, number
from rbdo_model.language.algebra.functions import expm1, log1p, sqrt
from rbdo_model.language.algebra.operations import Operation
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.families import Lognormal, Normal
from rbdo_model.language.distributions.special import Pointwise, root_between

if TYPE_CHECKING:
    from rbdo_model.language.variables import RandomVariable


_NODES = 48


@functools.cache
def _hermite_rule() -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the matrix that takes values there to the coefficients of the orthonormal polynomials."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    norms = np.sqrt(special.factorial(np.arange(_NODES)))
    return nodes, (np.polynomial.hermite_e.hermevander(nodes, _NODES - 1) / norms).T * (weights / weights.sum())


@functools.lru_cache(maxsize=256)
def _coefficients(law: Distribution, shape: tuple[Scalar, ...]) -> np.ndarray:
    law, (u, transform) = copy.copy(law), _hermite_rule()
    law.shape = shape
    found = transform[1:] @ law.standard(law.variate(u))
    return found / np.linalg.norm(found)


def _pearson(first: Distribution, second: Distribution, shapes: Sequence[Scalar]) -> Callable[[float], float]:
    """The correlation of the two variables, as a function of that of their underlying normals."""
    split, powers = len(first.shape), np.arange(1, _NODES)
    terms = _coefficients(first, tuple(shapes[:split])) * _coefficients(second, tuple(shapes[split:]))
    return lambda normal: float(terms @ normal**powers)


def _solved(rho: float, first: Distribution, second: Distribution, *shapes: Scalar) -> float:
    pearson = _pearson(first, second, shapes)
    return root_between(lambda normal: pearson(normal) - rho, -1.0, 1.0)


def _of_marginals(first: Distribution, second: Distribution, rho: float) -> Scalar:
    shapes = (*first.shape, *second.shape)
    if all(isinstance(marginal, (Normal, Lognormal)) for marginal in (first, second)):
        stretch = math.prod((sqrt(expm1(sigma**2)) for sigma in shapes), start=rho)
        return (log1p(stretch) if len(shapes) == 2 else stretch) / math.prod(shapes)
    solve = functools.partial(_solved, rho, first, second)
    if any(isinstance(shape, Expr) for shape in shapes):
        return apply(Operation("nataf", Pointwise(solve)), *shapes)
    return solve(*shapes)


def normal_correlation(x: RandomVariable, y: RandomVariable, rho: float) -> Scalar:
    """The normal-space correlation of two variables. It is an expression if their shapes follow the design."""
    if x is y:
        raise ModelError(f"correlate got {x.name!r} twice. Give two different variables.")
    pair = f"{x.name!r} and {y.name!r}"
    if not -1 < number(rho, f"The correlation of {pair}") < 1:
        raise ModelError(
            f"The correlation of {pair} must lie strictly between -1 and 1, not {rho}. "
            "For perfect dependence, write one variable as an expression of the other."
        )
    if rho == 0:
        return 0.0
    for variable in (x, y):
        if isinstance(variable.distribution.std, float) and not math.isfinite(variable.distribution.std):
            raise ModelError(f"{variable.name!r} has no finite variance, so it can have no Pearson correlation.")
    normal = _of_marginals(x.distribution, y.distribution, float(rho))
    if isinstance(normal, float) and not abs(normal) < 1:
        low, high = map(
            _pearson(x.distribution, y.distribution, (*x.distribution.shape, *y.distribution.shape)), (-1.0, 1.0)
        )
        raise ModelError(
            f"{pair} cannot have a correlation of {rho}: with these distributions the attainable range is "
            f"{low:.4g} to {high:.4g}. Choose a value inside it."
        )
    return normal


def correlation_entries(variables: Sequence[Expr], matrix: object) -> list[tuple[Expr, Expr, float]]:
    """The pairs that a whole matrix states. One number stands for the same correlation in every pair."""
    size = len(variables)
    try:
        table = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim == 0:
        table = np.where(np.eye(size), 1.0, table)
    if table.shape != (size, size) or not np.allclose(table, table.T) or not np.allclose(np.diag(table), 1):
        raise ModelError(
            f"The correlation matrix of {list(variables)} must be {size} by {size} and symmetric, "
            "with ones on its diagonal."
        )
    return [(variables[i], variables[j], float(table[j, i])) for i in range(size) for j in range(i + 1, size)]


def require_positive_definite(variables: Sequence[RandomVariable], matrix: np.ndarray) -> None:
    if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] < 1e-10:
        raise ModelError(
            f"The correlations among {list(variables)} are impossible together: their matrix is not positive "
            "definite in normal space. Weaken the strongest ones, or state the pairs that you left at zero."
        )


def correlated_groups(variables: Sequence[RandomVariable]) -> list[list[RandomVariable]]:
    """The variables in sets that are independent of each other, keeping their order."""
    rank = {variable: k for k, variable in enumerate(variables)}
    groups: list[list[RandomVariable]] = []
    seen: set[RandomVariable] = set()
    for variable in variables:
        if variable not in seen:
            seen.add(variable)
            group = [variable]
            for member in group:
                partners = [other for other in member.correlations if other in rank and other not in seen]
                seen.update(partners)
                group.extend(partners)
            groups.append(sorted(group, key=rank.__getitem__))
    return groups


def normal_matrix(variables: Sequence[RandomVariable]) -> list[list[Scalar]]:
    """The correlation matrix of the underlying normals, as numbers or expressions."""
    return [[1.0 if x is y else x.correlations.get(y, 0.0) for y in variables] for x in variables]
