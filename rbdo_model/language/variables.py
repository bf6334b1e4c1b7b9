"""The leaves that a model declares."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from rbdo_model.errors import ModelError
from rbdo_model.language import operations as ops
from rbdo_model.language.discrete import Discrete
from rbdo_model.language.distribution import Distribution
from rbdo_model.language.expression import CONTINUOUS, DESIGN, DISCRETE, PARAMETER, STATE, Symbol, kinds_of, scalar
from rbdo_model.language.functions import elementwise
from rbdo_model.language.graph import rebuilt, substitute, translate


def number(value: Any, role: str) -> float:
    """`value` as a float that is not NaN."""
    if not isinstance(value, Real) or math.isnan(value):
        raise ModelError(f"{role} must be a number, not {value!r}.")
    return float(value)


def finite(value: Any, role: str) -> float:
    if math.isinf(number(value, role)):
        raise ModelError(f"{role} must be finite, not {value!r}.")
    return float(value)


class Bounded(Symbol):
    """An unknown of the optimization, with its bounds and start."""

    def __init__(self, name: str, owner: Any, lower: Any, upper: Any, start: Any) -> None:
        super().__init__(name, DESIGN, owner)
        self.lower = -math.inf if lower is None else number(lower, f"The lower bound of {name!r}")
        self.upper = math.inf if upper is None else number(upper, f"The upper bound of {name!r}")
        if self.lower > self.upper or self.lower == math.inf or self.upper == -math.inf:
            raise ModelError(f"The bounds of {name!r} are crossed: lower={lower} is above upper={upper}. Swap them.")
        self.start = self._default_start() if start is None else finite(start, f"The start of {name!r}")
        if not self.lower <= self.start <= self.upper:
            raise ModelError(f"The start {start} of {name!r} is outside [{self.lower:g}, {self.upper:g}]. Move it in.")

    def _default_start(self) -> float:
        if math.isfinite(self.upper - self.lower):
            return (self.lower + self.upper) / 2
        if math.isfinite(self.lower):
            return self.lower + max(1.0, abs(self.lower))
        return self.upper - max(1.0, abs(self.upper)) if math.isfinite(self.upper) else 1.0


class DesignVariable(Bounded):
    """A quantity that the optimizer chooses: continuous, a whole number, or one of `choices`."""

    def __init__(
        self, name: str, owner: Any, lower: Any, upper: Any, start: Any, integer: bool, choices: Iterable[float] | None
    ) -> None:
        super().__init__(name, owner, lower, upper, start)
        self.integer = integer
        self.choices: tuple[float, ...] | None = None
        if choices is not None:
            offered = list(choices) if isinstance(choices, Iterable) else []
            values = {finite(value, f"Each choice of {name!r}") for value in offered}
            self.choices = tuple(sorted(value for value in values if self.lower <= value <= self.upper))
            if not self.choices:
                raise ModelError(f"{name!r} has empty choices within its bounds. List at least one value.")
            if integer:
                raise ModelError(f"{name!r} has both integer=True and choices=. Keep one of them.")
            self.lower, self.upper = self.choices[0], self.choices[-1]
        elif integer:
            self.lower = float(math.ceil(self.lower)) if math.isfinite(self.lower) else self.lower
            self.upper = float(math.floor(self.upper)) if math.isfinite(self.upper) else self.upper
            if self.lower > self.upper:
                raise ModelError(f"{name!r} has no whole number between {lower} and {upper}. Widen its bounds.")
        if self.discrete:
            self.start = self.nearest(self._default_start() if start is None else self.start)

    @property
    def discrete(self) -> bool:
        return self.integer or self.choices is not None

    def nearest(self, value: float) -> float:
        """The allowed value closest to `value`."""
        if self.choices:
            return min(self.choices, key=lambda choice: abs(choice - value))
        return min(max(float(round(value)) if self.integer else value, self.lower), self.upper)


class Parameter(Symbol):
    """A constant that can be changed between solves."""

    def __init__(self, name: str, owner: Any, value: Any) -> None:
        super().__init__(name, PARAMETER, owner)
        self.value = finite(value, f"The value of {name!r}")


class RandomVariable(Symbol):
    """A quantity that chance chooses. `correlations` maps partners to the correlation in normal space."""

    def __init__(self, name: str, owner: Any, distribution: Distribution, position: int) -> None:
        self.discrete = isinstance(distribution, Discrete)
        kinds = DISCRETE if self.discrete else CONTINUOUS
        for parameter in distribution.parameters.values():
            kinds |= kinds_of(parameter)
        super().__init__(name, kinds, owner)
        self.distribution: Any = distribution
        self.position = position
        self.categories: tuple[Any, ...] | None = None
        self.correlations: dict[RandomVariable, Any] = {}


class State(Symbol):
    """An unknown of the coupling equations. `nominal` is its value with every random variable at its mean."""

    def __init__(self, name: str, owner: Any, lower: Any, upper: Any, start: Any) -> None:
        super().__init__(name, STATE, owner)
        self.nominal = Bounded(name, owner, lower, upper, start)


def _mean_of(node: Any, args: list[Any]) -> Any:
    if isinstance(node, State):
        return node.nominal
    if isinstance(node, RandomVariable):
        mean = node.distribution.mean
        if isinstance(mean, float) and not math.isfinite(mean):
            raise ModelError(f"{node.name!r} ~ {node.distribution} has no finite mean. Use a typical value instead.")
        return at_mean(mean)
    if node.op is ops.CHOOSE and isinstance(node.args[0], RandomVariable):
        return node.args[0].distribution.expectation(args[1:])
    return rebuilt(node, args)


def at_mean(expression: Any) -> Any:
    """The expression with each random variable at its mean. This is not the mean of the expression."""
    return elementwise(lambda item: translate([scalar(item, "The argument of at_mean")], _mean_of)[0], expression)


def with_nominal_states(expression: Any, states: Iterable[State]) -> Any:
    if not kinds_of(expression) & STATE:
        return expression
    return substitute([expression], {state: state.nominal for state in states})[0]
