"""Nataf's model: the correlation of underlying normals that gives two variables a Pearson correlation.

With the Hermite coefficients a and b of the two standardized variables, normals with the correlation r give the
variables the correlation Σ a_k b_k r^k (Mehler's formula). A rank correlation gives r whatever the distributions are.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from rbdo_model.aliases import Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import Expr, apply, number
from rbdo_model.language.algebra.functions import expm1, log1p, sqrt
from rbdo_model.language.algebra.linear_map import Multiplier
from rbdo_model.language.algebra.operations import Operation
from rbdo_model.language.distributions.correlation import SINGULAR, is_numerical, is_singular, lower_factor
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.families import Lognormal, Normal
from rbdo_model.language.distributions.special import Pointwise, root_between

if TYPE_CHECKING:
    from rbdo_model.language.variables import RandomVariable


_NODES = 48
_REACH = 8.2  # in u: past it, a quantile that SciPy takes as that of 1 - p is infinite
_AT_THE_END = 1e-9  # of the attainable range

FROM_RANKS: dict[str, Callable[[float], float]] = {
    "spearman": lambda rho: 2 * math.sin(math.pi * rho / 6),
    "kendall": lambda tau: math.sin(math.pi * tau / 2),
    "normal": float,
}
KINDS = ("pearson", *FROM_RANKS)


@functools.cache
def _hermite_rule() -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the matrix that takes values there to the coefficients of the orthonormal polynomials."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    norms = np.sqrt(special.factorial(np.arange(_NODES)))
    return nodes, (np.polynomial.hermite_e.hermevander(nodes, _NODES - 1) / norms).T * (weights / weights.sum())


@functools.lru_cache(maxsize=256)
def _coefficients(law: Distribution, shape: tuple[Scalar, ...]) -> np.ndarray:
    u, transform = _hermite_rule()
    found = transform[1:] @ law.standardized(np.clip(u, -_REACH, _REACH), shape)
    return found / np.linalg.norm(found)


def _pearson(first: Distribution, second: Distribution, shapes: Sequence[Scalar]) -> Callable[[float], float]:
    """The correlation of the two variables, as a function of that of their underlying normals."""
    split, powers = len(first.shape), np.arange(1, _NODES)
    terms = _coefficients(first, tuple(shapes[:split])) * _coefficients(second, tuple(shapes[split:]))
    return lambda normal: float(terms @ normal**powers)


def _solved(rho: float, first: Distribution, second: Distribution, *shapes: Scalar) -> float:
    pearson = _pearson(first, second, shapes)
    for end in (-1.0, 1.0):
        if abs(pearson(end) - rho) < _AT_THE_END:
            return end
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


def normal_correlation(x: RandomVariable, y: RandomVariable, rho: float, kind: str) -> Scalar:
    """The normal-space correlation of two variables. It is an expression if their shapes follow the design."""
    if x is y:
        raise ModelError(f"correlate got {x.name!r} twice. Give two different variables.")
    pair = f"{x.name!r} and {y.name!r}"
    if not abs(number(rho, f"The correlation of {pair}")) <= 1 + _AT_THE_END:
        raise ModelError(f"The correlation of {pair} must lie between -1 and 1, not {rho}.")
    if rho == 0 or kind != "pearson":
        return FROM_RANKS.get(kind, float)(rho)
    for variable in (x, y):
        if isinstance(variable.distribution.std, float) and not math.isfinite(variable.distribution.std):
            raise ModelError(
                f"{variable.name!r} has no finite variance, so it can have no Pearson correlation. Use kind='spearman'."
            )
    normal = _of_marginals(x.distribution, y.distribution, float(rho))
    if isinstance(normal, float) and not abs(normal) <= 1 + _AT_THE_END:
        low, high = map(
            _pearson(x.distribution, y.distribution, (*x.distribution.shape, *y.distribution.shape)), (-1.0, 1.0)
        )
        raise ModelError(
            f"{pair} cannot have a correlation of {rho}: with these distributions the attainable range is "
            f"{low:.4g} to {high:.4g}. Choose a value inside it, or use kind='spearman'."
        )
    return normal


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


def normal_matrix(
    variables: Sequence[RandomVariable], laws: Mapping[RandomVariable, Distribution] | None = None
) -> list[list[Scalar]]:
    """The correlation matrix of the underlying normals, as numbers or expressions, with other `laws` if given."""
    matrix = [[1.0 if x is y else x.correlations.get(y, 0.0) for y in variables] for x in variables]
    if laws and not is_singular(matrix):  # a singular one cannot follow a change of shape
        model, place = variables[0].owner, {variable: k for k, variable in enumerate(variables)}
        for (x, y), rho in model.correlations.items():
            if x in place and y in place and model.correlation_kinds[x, y] == "pearson":
                matrix[place[x]][place[y]] = matrix[place[y]][place[x]] = _of_marginals(laws[x], laws[y], rho)
    return matrix


class Nataf:
    """The joint law z = L u. Any part of such a group is one too, so each limit state takes only its own variables."""

    def __init__(
        self, variables: Sequence[RandomVariable], laws: Mapping[RandomVariable, Distribution] | None = None
    ) -> None:
        self.variables, self.matrix = variables, normal_matrix(variables, laws)
        self.factor = lower_factor(self.matrix)

    def normals(self, u: Sequence[Scalar]) -> list[Scalar]:
        if is_numerical(self.factor):
            return Multiplier("(L u)", self._square[: len(u), : len(u)])(u)
        return [sum((entry * own for entry, own in zip(row, u)), 0.0) for row in self.factor[: len(u)]]

    @property
    def _square(self) -> np.ndarray:
        return np.array([[*row, *[0.0] * (len(self.factor) - len(row))] for row in self.factor])

    @functools.cached_property
    def inverse(self) -> list[list[Scalar]]:
        """The rows of L⁻¹, or of the pseudo-inverse."""
        if is_singular(self.matrix):
            return np.linalg.pinv(self._square, rtol=SINGULAR).tolist()
        if is_numerical(self.factor):
            return [row[: k + 1].tolist() for k, row in enumerate(np.linalg.inv(self._square))]
        rows: list[list[Scalar]] = []
        for i, row in enumerate(self.factor):
            rows.append([-sum(row[k] * rows[k][j] for k in range(j, i)) / row[i] for j in range(i)] + [1 / row[i]])
        return rows
