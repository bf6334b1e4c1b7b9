"""The standard normal space of a set of random variables, by the transformations of Nataf and Rosenblatt."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.language.algebra.expression import CONTINUOUS, RANDOM, Expr, Symbol, kinds_of
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.expansion import dimensions, field_laws
from rbdo_model.language.distributions.joint import joint_laws
from rbdo_model.language.distributions.nataf import Nataf
from rbdo_model.language.variables import RandomVariable

_STEP = 1e-5  # in u, of central differences


class StandardSpace:
    """One independent standard normal `u` for each variable, and each variable in terms of them.

    The variables come in order of declaration, with all their predecessors. `given` fixes the outcomes of discrete
    ones, which then take no dimension. With `direct`, the symbol of an independent variable stands for its
    distribution's own variate, which a sampler can draw without Φ. `laws` replace the distributions.

    Of the points of a field, only as many have a u as their rank: fewer if it is `truncated`. `variables` are those
    with a u, and `stated` are all that are not given.
    """

    def __init__(
        self,
        variables: Sequence[RandomVariable],
        given: Mapping[RandomVariable, int] | None = None,
        *,
        direct: bool = False,
        laws: Mapping[RandomVariable, Distribution] | None = None,
        truncated: bool = False,
    ) -> None:
        given = given or {}
        self.stated = [variable for variable in variables if variable not in given]
        self.fields = field_laws(self.stated, truncated)
        self.variables = dimensions(self.stated, self.fields)
        self.u = [Symbol(f"u[{variable.name}]", CONTINUOUS) for variable in self.variables]
        self.normals: dict[RandomVariable, Scalar] = dict(zip(self.variables, self.u))
        self.groups = joint_laws(self.variables, laws)
        dependent: set[RandomVariable] = set()
        for group in self.groups:
            present = [variable for variable in group.variables if variable in self.normals]
            self.normals.update(zip(present, group.normals([self.normals[variable] for variable in present])))
            dependent.update(present)
        for field in self.fields:
            self.normals.update(zip(field.variables, field.normals([self.normals[owner] for owner in field.owners])))
            dependent.update(field.variables)
        self.drawn_directly: set[RandomVariable] = set()
        self.physical: dict[Expr, Scalar] = {}
        for variable in variables:
            law = (laws or {}).get(variable, variable.distribution)
            if variable in given:
                value = variable.outcomes.values[given[variable]]
            elif direct and variable not in dependent and not any(kinds_of(s) & RANDOM for s in law.shape):
                self.drawn_directly.add(variable)
                value = law.from_variate(self.normals[variable])
            else:
                value = law.from_normal(self.normals[variable])
            self.physical[variable] = self.expand([value])[0] if variable.parents else value

    @property
    def correlated(self) -> list[Nataf]:
        """The groups whose u differ from one space to another."""
        return [group for group in self.groups if isinstance(group, Nataf)]

    def scatters(self, parameters: Mapping[Symbol, float]) -> bool:
        return any(kinds_of(substitute([x], parameters)[0]) & CONTINUOUS for x in self.physical.values())

    def at_origin(self) -> StandardSpace:
        """A space of no dimension, with each variable at u = 0."""
        point = StandardSpace([])
        point.physical = dict(zip(self.physical, substitute(self.physical.values(), dict.fromkeys(self.u, 0.0))))
        return point

    def expand(self, expressions: Iterable[Scalar]) -> list[Scalar]:
        """The expressions as functions of `u`."""
        return substitute(expressions, self.physical)

    @functools.cached_property
    def _position(self) -> dict[RandomVariable, int]:
        return {variable: k for k, variable in enumerate(self.variables)}

    def places(self, variables: Iterable[RandomVariable]) -> list[int]:
        return [self._position[variable] for variable in variables]

    def lower_factor(self, values: Mapping[Symbol, float]) -> np.ndarray:
        """The matrix L of z = L u for the correlated variables. The others keep their own u."""
        matrix = np.eye(len(self.u))
        for group in self.correlated:
            places = self.places(group.variables)
            for place, row in zip(places, group.factor):
                matrix[place, places[: len(row)]] = evaluate(row, values)
        return matrix

    def jacobian(self, u: np.ndarray, values: Mapping[Symbol, float]) -> np.ndarray:
        """∂z/∂u at a point, where z are the normal scores of the `stated` variables."""
        if len(self.correlated) == len(self.groups) and not self.fields:
            return self.lower_factor(values)
        steps = _STEP * np.eye(len(u))
        points = u[:, None] + np.hstack([steps, -steps])
        found = evaluate([self.normals[v] for v in self.stated], {**values, **dict(zip(self.u, points))})
        scores = np.array([np.broadcast_to(row, 2 * len(u)) for row in found])
        return (scores[:, : len(u)] - scores[:, len(u) :]) / (2 * _STEP)
