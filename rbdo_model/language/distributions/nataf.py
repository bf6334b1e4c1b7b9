"""Nataf's model: the correlation of underlying normals that gives two variables a Pearson correlation."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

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


@functools.cache
def _hermite_rule() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(48)
    return nodes, weights / weights.sum()


def _pearson(first: Distribution, second: Distribution, normal: float) -> float:
    """The correlation of the two variables when their underlying normals have the correlation `normal`."""
    u, w = _hermite_rule()
    mixed = np.clip(normal * u[:, None] + math.sqrt(1 - normal**2) * u, -12, 12)
    x, y, pairs = (d.standard(d.variate(points)) for d, points in ((first, u), (second, u), (second, mixed)))
    x, pairs, y = x - w @ x, pairs - w @ y, y - w @ y
    return float((w * x) @ pairs @ w / math.sqrt((w @ x**2) * (w @ y**2)))


def _solved(rho: float, first: Distribution, second: Distribution, *shapes: Scalar) -> float:
    first, second = copy.copy(first), copy.copy(second)
    first.shape, second.shape = shapes[: len(first.shape)], shapes[len(first.shape) :]
    return root_between(lambda normal: _pearson(first, second, normal) - rho, -1.0, 1.0)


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
        low, high = (_pearson(x.distribution, y.distribution, end) for end in (-1.0, 1.0))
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
