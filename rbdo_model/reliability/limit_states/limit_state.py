"""A limit state in standard space."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping

import numpy as np

from rbdo_model.aliases import Cache, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import DISCRETE, IMPLICIT, MAPPED, STATE, Comparison, kinds_of
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.linear_map import with_few_rows_as_sums
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.dependence import Dependence, dependence
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded, RandomVariable
from rbdo_model.reliability.coupled.states import with_solved_states
from rbdo_model.reliability.limit_states.kernel import Kernel, kernel_for
from rbdo_model.reliability.limit_states.reading import Reading, reading_of
from rbdo_model.reliability.limit_states.space import StandardSpace
from rbdo_model.reliability.lowering.shapes import shape_of

Given = Mapping[RandomVariable, int]


class LimitState(Event):
    """The event G(u) ≤ 0, over only the continuous variables that it depends on."""

    name: str

    def __init__(self, title: str, margin: Scalar, strict: bool, needs: Dependence, given: Given, cache: Cache) -> None:
        """Its `name` is the `title` of its comparison, with the discrete outcomes that are given."""
        self.title, self.margin, self.strict, self.given = title, margin, strict, given
        self.name = title + (f" given {combination_text(given)}" if given else "")
        self.states, self.coupling, self.needs, self._cache = needs.states, needs.residuals, needs, cache
        self.space = StandardSpace(needs.variables, given, truncated=True)
        self.size = len(self.space.u)
        (self.standard,) = self.space.expand([with_few_rows_as_sums(margin)])

    @functools.cached_property
    def as_step(self) -> LimitState:
        """With no dimension, for when none of its variables scatters."""
        if not self.size:
            return self
        step = LimitState(self.title, self.margin, self.strict, self.needs, self.given, self._cache)
        step.space, step.size = self.space.at_origin(), 0
        (step.standard,) = step.space.expand([self.margin])
        return step

    @functools.cached_property
    def residuals(self) -> list[Scalar]:
        """Of the coupling equations, in u and the states."""
        return self.space.expand(self.coupling)

    @functools.cached_property
    def solved(self) -> Scalar:
        """G as a function of u alone, with the states solved for."""
        return self.space.expand(with_solved_states([self.margin], self.needs))[0] if self.states else self.standard

    @functools.cached_property
    def _solved_states(self) -> list[Scalar]:
        return self.space.expand(with_solved_states(self.states, self.needs))

    def states_at(self, u: np.ndarray, values: Values) -> np.ndarray:
        return np.array(evaluate(self._solved_states, values | dict(zip(self.space.u, u))) if self.states else [])

    @functools.cached_property
    def reading(self) -> Reading | None:
        """How G depends on implicit operations, if it does."""
        reads = kinds_of(self.solved) & (IMPLICIT | MAPPED)
        return reading_of(self.solved, self.space.u, self._cache) if reads else None

    @property
    def dense(self) -> bool:
        """Whether it has a dense matrix in it, with which the derivatives of its KKT conditions would be cubic."""
        return bool(kinds_of(self.standard) & MAPPED)

    @functools.cached_property
    def _shape(self) -> tuple[Kernel, list[Scalar]]:
        shape, coefficients = shape_of([self.solved], self.reading.unknowns if self.reading else self.space.u)
        return kernel_for(shape, self._cache), coefficients

    @property
    def kernel(self) -> Kernel:
        return self._shape[0]

    @property
    def coefficients(self) -> list[Scalar]:
        return self._shape[1]

    @functools.cached_property
    def region(self) -> Hashable:
        """The variables that stand in G outside its structure."""
        direct = [self.space.variables[k] for k in self.reading.direct] if self.reading else []
        return frozenset([*direct, *leaves(self.coefficients, Bounded)])

    @functools.cached_property
    def traits(self) -> ops.Traits:
        inner = self.reading.structure.traits.operations if self.reading else None
        return ops.Traits(self.kernel.traits.operations | inner) if inner else self.kernel.traits

    @property
    def linear(self) -> bool:
        """Whether G is known to be a plane in u."""
        return not self.reading and self.kernel.linear


def outcome_text(variable: RandomVariable, k: int) -> str:
    value = variable.categories[k] if variable.categories else variable.outcomes.values[k]
    return f"{variable.name} = {value:g}" if isinstance(value, float) else f"{variable.name} = {value}"


def discrete_variables(event: Event) -> list[RandomVariable]:
    margins = [leaf.margin for leaf in event.leaves() if isinstance(leaf, Comparison)]
    if not any(kinds_of(margin) & (DISCRETE | STATE) for margin in margins):
        return []
    return [variable for variable in dependence(margins).variables if variable.discrete]


def combination_text(given: Given) -> str:
    return ", ".join(outcome_text(variable, k) for variable, k in given.items())
