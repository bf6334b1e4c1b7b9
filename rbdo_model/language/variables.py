"""The leaves that a model declares."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast, overload

import numpy as np

from rbdo_model.aliases import Option, Scalar, Scalars
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import (
    CONTINUOUS,
    DESIGN,
    DISCRETE,
    PARAMETER,
    RANDOM,
    STATE,
    Expr,
    Symbol,
    finite,
    kinds_of,
    number,
    scalar,
)
from rbdo_model.language.algebra.functions import ExprArray, elementwise
from rbdo_model.language.algebra.graph import leaves, rebuilt, substitute, translate
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.distributions.discrete import Discrete
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.joint import CopulaGroup

if TYPE_CHECKING:
    from rbdo_model.language.catalogues import Choice
    from rbdo_model.language.fields import Field
    from rbdo_model.language.model import Model


@dataclass(frozen=True)
class Domain:
    """The values that an unknown may take, with the parameters at given values."""

    lower: float
    upper: float
    integer: bool = False
    choices: tuple[float, ...] | None = None

    def nearest(self, value: float) -> float:
        """The allowed value closest to `value`."""
        if self.choices:
            return min(self.choices, key=lambda choice: abs(choice - value))
        return min(max(float(round(value)) if self.integer else value, self.lower), self.upper)

    def nudged(self, value: float, step: float) -> float:
        """A step up from the value, or down where that would pass the upper bound."""
        return value + step if not value <= self.upper < value + step else max(value - step, self.lower)

    def middle(self) -> float:
        """The default start."""
        if math.isfinite(self.upper - self.lower):
            return (self.lower + self.upper) / 2
        if math.isfinite(self.lower):
            return self.lower + max(1.0, abs(self.lower))
        return self.upper - max(1.0, abs(self.upper)) if math.isfinite(self.upper) else 1.0


def _bound(value: object, default: float, role: str, owner: Model) -> Scalar:
    if isinstance(value, Expr):
        if value.kinds != PARAMETER:
            raise ModelError(f"{role} may hold only numbers and parameters, not '{value}'. State it with m.subject_to.")
        owner.require_own(role, value)
        return value
    return default if value is None else number(value, role)


class Bounded(Symbol):
    """An unknown of the optimization. Its `bounds` are numbers, or expressions of parameters.

    `lower`, `upper` and `choices` are those at the parameters' declared values. A solve asks `domain` for its own.
    """

    owner: Model
    integer = False
    offered: tuple[float, ...] | None = None  # its choices, before the bounds cut it
    choice: Choice | None = None  # of a row, if it is a column of a table

    def __init__(self, name: str, owner: Model, lower: object, upper: object, start: float | None) -> None:
        super().__init__(name, DESIGN, owner)
        self.bounds = (
            _bound(lower, -math.inf, f"The lower bound of {name!r}", owner),
            _bound(upper, math.inf, f"The upper bound of {name!r}", owner),
        )
        declared: dict[Symbol, float] = {parameter: parameter.value for parameter in leaves(self.bounds, Parameter)}
        self._declared = self._domain_at(declared)
        self.lower, self.upper, self.choices = self._declared.lower, self._declared.upper, self._declared.choices
        if start is not None:
            low, high = evaluate(self.bounds, declared)
            if not low <= finite(start, f"The start of {name!r}") <= high:
                raise ModelError(f"The start {start} of {name!r} is outside [{low:g}, {high:g}]. Move it in.")
        self.start = self.nearest(self._declared.middle() if start is None else float(start))

    @property
    def discrete(self) -> bool:
        return self.integer or self.offered is not None

    def nearest(self, value: float) -> float:
        """The allowed value closest to `value`, at the parameters' declared values."""
        return self._declared.nearest(value)

    @property
    def follows_parameters(self) -> bool:
        return any(isinstance(bound, Expr) for bound in self.bounds)

    def domain(self, values: Mapping[Symbol, float]) -> Domain:
        return self._domain_at(values) if self.follows_parameters else self._declared

    def _domain_at(self, values: Mapping[Symbol, float]) -> Domain:
        low, high = map(float, evaluate(self.bounds, values))
        if not low <= high or low == math.inf or high == -math.inf:
            raise ModelError(
                f"The bounds of {self.name!r} are crossed: lower={low:g} is above upper={high:g}. "
                + ("Change the parameters in them." if self.follows_parameters else "Swap them.")
            )
        if self.offered is not None:
            choices = tuple(value for value in self.offered if low <= value <= high)
            if not choices:
                raise ModelError(f"{self.name!r} has empty choices within its bounds. List at least one value.")
            return Domain(choices[0], choices[-1], choices=choices)
        if not self.integer:
            return Domain(low, high)
        if np.ceil(low) > np.floor(high):
            raise ModelError(f"{self.name!r} has no whole number between {low:g} and {high:g}. Widen its bounds.")
        return Domain(float(np.ceil(low)) + 0.0, float(np.floor(high)), integer=True)


class DesignVariable(Bounded):
    """A quantity that the optimizer chooses: continuous, a whole number, or one of `choices`."""

    def __init__(
        self, name: str, owner: Model, lower: object, upper: object, start: float | None, integer: bool, choices: Option
    ) -> None:
        self.integer = integer
        if choices is not None:
            if integer:
                raise ModelError(f"{name!r} has both integer=True and choices=. Keep one of them.")
            offered = choices if isinstance(choices, Iterable) else []
            self.offered = tuple(sorted({finite(value, f"Each choice of {name!r}") for value in offered}))
        super().__init__(name, owner, lower, upper, start)


class Parameter(Symbol):
    """A constant that can be changed between solves."""

    def __init__(self, name: str, owner: Model, value: object) -> None:
        super().__init__(name, PARAMETER, owner)
        self.value = finite(value, f"The value of {name!r}")


class RandomVariable(Symbol):
    """A quantity that chance chooses. `correlations` maps partners to the correlation in normal space."""

    owner: Model

    def __init__(self, name: str, owner: Model, distribution: Distribution, position: int) -> None:
        self.discrete = isinstance(distribution, Discrete)
        kinds = DISCRETE if self.discrete else CONTINUOUS
        for parameter in distribution.inputs:
            kinds |= kinds_of(parameter)
        super().__init__(name, kinds, owner)
        self.distribution = distribution
        self.position = position
        self.categories: tuple[Hashable, ...] | None = None
        self.correlations: dict[RandomVariable, Scalar] = {}
        self.copula: CopulaGroup | None = None
        self.field: Field | None = None
        self.parents = leaves([item for item in distribution.inputs if kinds_of(item) & RANDOM], RandomVariable)

    def __getstate__(self) -> tuple[object, ...]:
        """Without its partners, which would lead from each to the next. The model restores them."""
        *first, attributes = super().__getstate__()
        return *first, {name: value for name, value in cast(dict, attributes).items() if name != "correlations"}

    @property
    def predecessors(self) -> Sequence[RandomVariable]:
        """Those that must be known before its own u gives its value."""
        return self.copula.before(self) if self.copula else self.parents

    @property
    def outcomes(self) -> Discrete:
        """The distribution of a discrete variable."""
        assert isinstance(self.distribution, Discrete)
        return self.distribution


class State(Symbol):
    """An unknown of the coupling equations. `nominal` is its value with every random variable at its mean."""

    owner: Model

    def __init__(self, name: str, owner: Model, lower: object, upper: object, start: float | None) -> None:
        super().__init__(name, STATE, owner)
        self.nominal = Bounded(name, owner, lower, upper, start)


def _mean_of(node: Expr, args: list[Scalar]) -> Scalar:
    if isinstance(node, State):
        return node.nominal
    if isinstance(node, RandomVariable):
        mean = node.distribution.mean
        if isinstance(mean, float) and not math.isfinite(mean):
            raise ModelError(f"{node.name!r} ~ {node.distribution!r} has no finite mean. Use a typical value instead.")
        return at_mean(mean)
    if node.op is ops.CHOOSE and isinstance(node.args[0], RandomVariable):
        return node.args[0].outcomes.expectation(args[1:])
    return rebuilt(node, args)


@overload
def at_mean(expression: Expr) -> Expr: ...
@overload
def at_mean(expression: float) -> float: ...
@overload
def at_mean(expression: Scalars) -> ExprArray[Expr]: ...
def at_mean(expression: Scalar | Scalars) -> Scalar | ExprArray[Expr]:
    """The expression with each random variable at its mean. This is not the mean of the expression.

    Args:
        expression: One, or an array of them.

    Example:
        >>> rb.at_mean(rb.Model().random("x", rb.Normal(mean=3, std=1)) ** 2)
        9.0
    """
    return elementwise(lambda item: translate([scalar(item, "The argument of at_mean")], _mean_of)[0], expression)


def nominal_values(variables: Iterable[RandomVariable], values: Mapping[Symbol, float]) -> dict[Symbol, float]:
    """With each variable at its mean, given that its parents are at theirs. They must be in order of declaration."""
    known = dict(values)
    for variable in variables:
        (known[variable],) = evaluate([variable.distribution.mean], known)
    return known


def with_nominal_states(expression: Scalar, states: Iterable[State]) -> Scalar:
    if not kinds_of(expression) & STATE:
        return expression
    return substitute([expression], {state: state.nominal for state in states})[0]
