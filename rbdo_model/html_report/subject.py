"""What a report is about: a result, and the model that it is said to be for."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Node
from rbdo_model.arguments import require_model
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.graph import translate
from rbdo_model.language.algebra.operations import CHOOSE
from rbdo_model.language.dependence import reachable
from rbdo_model.language.distributions.derived import Picked
from rbdo_model.language.model import Model
from rbdo_model.language.values import Assignments, Values, parameter_values, read
from rbdo_model.language.variables import DesignVariable, RandomVariable
from rbdo_model.report.provenance import model_digest
from rbdo_model.report.result import ConstraintResult, Result

_NEAREST = 3  # limits that are explained where none binds or fails


@dataclass(frozen=True)
class Subject:
    model: Model
    result: Result

    def __post_init__(self) -> None:
        require_model(self.model, solvable=False)
        if not isinstance(self.result, Result):
            raise ModelError(f"A report needs a result of rb.solve or rb.check, not {type(self.result).__name__}.")
        own = {name for name in self.result.design if name in self.model.variables}
        if own != set(self.result.design) or not set(self.model.design_variables) <= set(self.values):
            raise ModelError(
                f"This result of {self.result.model!r} has other design variables than the model {self.model.name!r}. "
                "Pass the model that was solved."
            )

    @property
    def parameters(self) -> Assignments:
        """Without any that a sweep has added."""
        return {name: value for name, value in self.result.parameters.items() if name in self.model.variables}

    @functools.cached_property
    def values(self) -> Values:
        return read(self.model, self.result.design, DesignVariable) | parameter_values(self.model, self.parameters)

    @functools.cached_property
    def nodes(self) -> list[Node]:
        return reachable([self.model.objective, *(c.margin for c in self.model.constraints.values())])

    @functools.cached_property
    def inputs(self) -> list[RandomVariable]:
        """The random variables that the objective or a constraint rests on."""
        used = set(self.nodes)
        return [variable for variable in self.model.random_variables if variable in used]

    @functools.cached_property
    def moments(self) -> dict[str, tuple[float, float]]:
        """The mean and the standard deviation of each input, with the variables that it rests on at their means."""

        def value(node: Node, args: list[float]) -> float:
            if node.op is CHOOSE and isinstance(node.args[0], RandomVariable):
                return node.args[0].outcomes.expectation(args[1:])  # type: ignore[return-value]
            return node.op.evaluate(*args)

        known, found = dict[Node, float](self.values.items()), {}
        for variable in self.inputs:
            law = variable.distribution
            law = law.mixture if isinstance(law, Picked) else law
            with np.errstate(all="ignore"):
                mean, std = map(float, translate([law.mean, law.std], value, known))
            known[variable], found[variable.name] = mean, (mean, std)
        return found

    @functools.cached_property
    def is_for_another_model(self) -> bool:
        """A result of an earlier release has no digest, and shows only its constraints."""
        if self.result.model_digest:
            return self.result.model_digest != model_digest(self.model)
        return set(self.result.constraints) != set(self.model.constraints)

    @property
    def can_be_evaluated(self) -> bool:
        """A report never calls a simulator, and never mixes the numbers of two models."""
        return not (self.model.traits.costly or self.is_for_another_model)

    @functools.cached_property
    def by_urgency(self) -> list[ConstraintResult]:
        """The constraints that fail, then those that bind, and then the others by how much of their target they use."""

        def urgency(own: ConstraintResult) -> tuple[bool, bool, float]:
            return own.verified is not False, not own.binds, -(own.pf or 0.0) / (own.target or 1.0)

        return sorted(self.result.constraints.values(), key=urgency)

    @functools.cached_property
    def governing(self) -> list[ConstraintResult]:
        """The limits that bind or fail, in the model's order, or else those that come nearest."""
        limits = (own for own in self.result.constraints.values() if own.target is not None)
        found = [own for own in limits if own.binds or own.verified is False]
        return found or [own for own in self.by_urgency if own.target is not None][:_NEAREST]
