"""Dependent groups of random variables.

Each variable is its own quantile at Φ(z), and a joint law gives the normal scores z from independent normals u.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from rbdo_model.aliases import Scalar
from rbdo_model.language.distributions.copulas import Copula
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.nataf import Nataf, correlated_groups

if TYPE_CHECKING:
    from rbdo_model.language.variables import RandomVariable


class JointLaw(Protocol):
    @property
    def variables(self) -> Sequence[RandomVariable]: ...

    def normals(self, u: Sequence[Scalar]) -> list[Scalar]:
        """The scores of the first len(u) variables, from one independent normal for each."""


@dataclass(frozen=True, eq=False)
class CopulaGroup:
    """In the order that the user gave. Whatever reads one of them takes all those before it too, so that each u means
    the same in every limit state."""

    variables: Sequence[RandomVariable]
    copula: Copula

    def before(self, variable: RandomVariable) -> Sequence[RandomVariable]:
        return self.variables[: next(k for k, own in enumerate(self.variables) if own is variable)]

    def normals(self, u: Sequence[Scalar]) -> list[Scalar]:
        return self.copula.normals(u, len(self.variables))

    def __repr__(self) -> str:
        return f"({', '.join(variable.name for variable in self.variables)}) ~ {self.copula}"


def joint_laws(
    variables: Sequence[RandomVariable], laws: Mapping[RandomVariable, Distribution] | None = None
) -> list[JointLaw]:
    """Of the dependent groups among the variables. `laws` replace their distributions."""
    groups = correlated_groups([variable for variable in variables if variable.correlations])
    copulas = dict.fromkeys(variable.copula for variable in variables if variable.copula)
    return [*(Nataf(group, laws) for group in groups if len(group) > 1), *copulas]
