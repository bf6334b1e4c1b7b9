"""Discrete distributions and categorical variables."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from rbdo_model.aliases import Label, Operand, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import Expr, apply, scalar
from rbdo_model.language.algebra.functions import sqrt
from rbdo_model.language.algebra.printing import expression_text
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.inversion import score_of


def require_sum_of_one(weights: np.ndarray, role: str) -> list[float]:
    if not (weights >= 0).all():
        raise ModelError(f"The {role} {weights.tolist()} must not be negative or NaN.")
    if abs(weights.sum() - 1) > 1e-9:
        raise ModelError(f"The {role} {weights.tolist()} sum to {weights.sum():.10g}. Make them sum to 1.")
    return (weights / weights.sum()).tolist()


class Discrete(Distribution):
    """Finitely many values, each with its probability.

    Args:
        values: Numbers, or expressions of the design.
        probabilities: Numbers that sum to 1.

    Example:
        >>> rb.Discrete([10, 12], [0.75, 0.25]).mean
        10.5
    """

    positional = takes_lists = True

    def __init__(self, values: Iterable[Scalar], probabilities: Iterable[float]) -> None:
        try:
            values, weights = list(values), np.array(list(probabilities), dtype=float)
        except (TypeError, ValueError):
            raise ModelError(
                f"Discrete({values}, {probabilities}) needs a list of values and a list of numbers as probabilities."
            ) from None
        if len(values) != len(weights) or not values:
            raise ModelError(
                f"Discrete has {len(values)} values but {len(weights)} probabilities. "
                "Give lists of the same length, with one probability for each value."
            )
        self.values, self.probabilities = values, require_sum_of_one(weights, "probabilities")
        self.values = self._given(**{f"value {k}": value for k, value in enumerate(values)})
        self.mean = self.expectation(self.values)
        self.std = sqrt(self.expectation([(value - self.mean) ** 2 for value in self.values]))

    def expectation(self, values: Iterable[Scalar]) -> Scalar:
        return sum((p * value for p, value in zip(self.probabilities, values)), 0.0)

    def standard(self, v: Operand) -> Operand:
        below = np.cumsum(self.probabilities)[:-1]
        above = np.cumsum(self.probabilities[::-1])[-2::-1]
        outcome = apply(ops.Operation("outcome", functools.partial(np.searchsorted, score_of(below, above))), v)
        return apply(ops.CHOOSE, outcome, *self.values)

    def __repr__(self) -> str:
        pairs = [f"{expression_text(value)}: {p:g}" for value, p in zip(self.values[:12], self.probabilities)]
        return f"Discrete({', '.join(pairs)}{', ...' * (len(self.values) > 12)})"


class Categorical:
    """A random category, such as a grade of steel. `lookup` turns it into numbers."""

    def __init__(self, name: str, categories: Iterable[Hashable], outcome: Expr) -> None:
        self.name = name
        self.categories = tuple(categories)
        self._outcome = outcome

    def lookup(self, table: Mapping[Label, Scalar]) -> Expr:
        """The expression that takes the table's value for whichever category occurs.

        Args:
            table: A number or an expression for each category.
        """
        if not isinstance(table, Mapping):
            raise ModelError(f"{self.name}.lookup needs a mapping from each of {list(self.categories)} to a value.")
        missing = [category for category in self.categories if category not in table]
        extra = [category for category in table if category not in self.categories]
        if missing or extra:
            fault = f"misses {missing}" if missing else f"has the unknown {extra}"
            raise ModelError(
                f"The lookup of {self.name!r} {fault}. Give one value for each of {list(self.categories)}."
            )
        values = [scalar(table[category], f"The value for {category!r}") for category in self.categories]
        return apply(ops.CHOOSE, self._outcome, *values)

    def __repr__(self) -> str:
        return self.name
