"""The standard normal space of a set of random variables (the Nataf transformation)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.language.algebra.expression import CONTINUOUS, DISCRETE, Expr, Symbol, kinds_of
from rbdo_model.language.algebra.functions import sqrt
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.distributions.nataf import correlated_groups, normal_matrix
from rbdo_model.language.variables import RandomVariable


def cholesky(matrix: Sequence[Sequence[Scalar]]) -> list[list[Scalar]]:
    """The rows of the lower Cholesky factor, for entries that are numbers or expressions."""
    rows: list[list[Scalar]] = []
    for i, entries in enumerate(matrix):
        row: list[Scalar] = []
        for j in range(i):
            row.append((entries[j] - sum(a * b for a, b in zip(row, rows[j]))) / rows[j][j])
        rows.append([*row, sqrt(entries[i] - sum((a * a for a in row), 0.0))])
    return rows


class StandardSpace:
    """One independent standard normal `u` for each variable, and each variable in terms of them.

    `given` fixes the outcomes of discrete variables, which then take no dimension. With `direct`, the symbol of an
    independent variable stands for its distribution's own variate, which a sampler can draw without Φ.
    """

    def __init__(
        self,
        variables: Sequence[RandomVariable],
        given: Mapping[RandomVariable, int] | None = None,
        *,
        direct: bool = False,
    ) -> None:
        given = given or {}
        self.variables = [variable for variable in variables if variable not in given]
        self.u = [Symbol(f"u[{variable.name}]", CONTINUOUS) for variable in self.variables]
        self.normals: dict[RandomVariable, Scalar] = dict(zip(self.variables, self.u))
        self.factor: list[tuple[RandomVariable, RandomVariable, Scalar]] = []  # the Cholesky entries, where correlated
        if any(variable.correlations for variable in self.variables):
            self._correlate()
        correlated = {entry[0] for entry in self.factor}
        self.drawn_directly: set[RandomVariable] = set()
        self.physical: dict[Expr, Scalar] = {}
        for variable in variables:
            law = variable.distribution
            if variable in given:
                value = variable.outcomes.values[given[variable]]
            elif direct and variable not in correlated and not any(kinds_of(s) & DISCRETE for s in law.shape):
                self.drawn_directly.add(variable)
                value = law.from_variate(self.normals[variable])
            else:
                value = law.from_normal(self.normals[variable])
            self.physical[variable] = self.expand([value])[0] if kinds_of(value) & DISCRETE else value

    def _correlate(self) -> None:
        independent = dict(self.normals)
        for group in correlated_groups(self.variables):
            if len(group) > 1:
                for variable, row in zip(group, cholesky(normal_matrix(group))):
                    self.normals[variable] = sum(entry * independent[other] for entry, other in zip(row, group))
                    self.factor.extend((variable, other, entry) for entry, other in zip(row, group))

    def expand(self, expressions: Iterable[Scalar]) -> list[Scalar]:
        """The expressions as functions of `u`."""
        return substitute(expressions, self.physical)

    def lower_factor(self, values: Mapping[Symbol, float]) -> np.ndarray:
        """The matrix L of z = L u, where z are the correlated normals behind the variables."""
        position = {variable: k for k, variable in enumerate(self.variables)}
        matrix = np.eye(len(position))
        for (row, other, _), entry in zip(self.factor, evaluate([item[2] for item in self.factor], values)):
            matrix[position[row], position[other]] = entry
        return matrix
