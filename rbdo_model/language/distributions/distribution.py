"""What all distributions share: X = location + scale · standard(V), with V a function of a standard normal u."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Self

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import CONTINUOUS, STATE, STATISTIC, Expr, kinds_of, scalar
from rbdo_model.language.algebra.printing import expression_text


class Distribution:
    """A probability distribution whose parameters are numbers or expressions of the design."""

    mean: Scalar
    std: Scalar
    location: Scalar = 0.0
    scale: Scalar = 1.0
    shape: tuple[Scalar, ...] = ()
    generator = "standard_normal"  # the method of NumPy's Generator that draws V directly
    generator_takes_shape = False
    positional = False  # whether the constructor takes arguments by position

    def __new__(cls, *values: object, **parameters: object) -> Self:
        if values and not cls.positional:
            raise ModelError(f"{cls.__name__} takes its parameters by name, as in {cls.__name__}(mean=10, std=1).")
        return super().__new__(cls)

    def variate(self, u: Operand) -> Operand:
        """V as an increasing or decreasing function of u."""
        return u

    def standard(self, v: Operand) -> Operand:
        return v

    def from_variate(self, v: Operand) -> Operand:
        return self.location + self.scale * self.standard(v)

    def from_normal(self, u: Operand) -> Operand:
        """The quantile at Φ(u)."""
        return self.from_variate(self.variate(u))

    def _given(self, constructor: Callable[..., Distribution] | None = None, /, **parameters: object) -> list[Operand]:
        """Record the user's parameters, and return them as scalars (None where one was left out)."""
        family = type(self).__name__
        self.constructor = constructor or type(self)
        self.label = f"{family}.{constructor.__name__}" if constructor else family
        self.requirements: list[tuple[Expr, str]] = []
        self.parameters = {key: scalar(x, f"The {key} of {family}") for key, x in parameters.items() if x is not None}
        for key, value in self.parameters.items():
            if kinds_of(value) & (CONTINUOUS | STATE | STATISTIC):
                raise ModelError(
                    f"The {key} of {self} is itself random. A distribution may depend on design variables, parameters "
                    "and discrete variables; put other randomness in the failure event, as in X + Y."
                )
        return [self.parameters.get(key) for key in parameters]

    @classmethod
    def _blank(cls) -> Self:
        return cls.__new__(cls)

    def _positive(self, value: Scalar, what: str) -> Scalar:
        """Insist on a positive, finite value: now if it is a number, and at each design if it is not."""
        if isinstance(value, Expr):
            self.requirements.append((value, what))
        elif not 0 < value < math.inf:
            raise ModelError(f"{self}: {what} must be positive and finite, but is {value:g}.")
        return value

    def _moments(self, mean: Scalar | None, std: Scalar | None, cov: Scalar | None, **others: object) -> list[Operand]:
        """Set `mean` and `std` from the usual arguments, and return the other parameters."""
        mean, std, cov, *rest = self._given(mean=mean, std=std, cov=cov, **others)
        if mean is None or (std is None) == (cov is None):
            raise ModelError(f"{self} needs mean= and exactly one of std= and cov=.")
        if isinstance(mean, float) and math.isinf(mean):
            raise ModelError(f"{self}: the mean must be finite.")
        self.mean = mean
        if cov is None:
            self.std = self._positive(std, "std")
        else:
            self.std = self._positive(cov, "cov") * abs(mean)
            if isinstance(self.std, float):
                self._positive(self.std, "std = cov × |mean| (give std= for a mean of zero)")
        return rest

    def _positive_cov(self) -> Scalar:
        """The c.o.v. of a variable that cannot be negative."""
        self._positive(self.mean, "the mean")
        return self.parameters["cov"] if "cov" in self.parameters else self.std / self.mean

    def _match_moments(self, standard_mean: float, standard_std: float) -> None:
        self.scale = self.std / standard_std
        self.location = self.mean - standard_mean * self.scale

    def _place(self, location: Scalar, scale: Scalar, standard_mean: Scalar, standard_std: Scalar) -> Self:
        self.location, self.scale = location, self._positive(scale, "the scale or width")
        self.mean, self.std = location + standard_mean * scale, standard_std * scale
        return self

    def with_parameters(self, parameters: dict[str, Scalar]) -> Distribution:
        """The same kind of distribution with other parameter values."""
        return self.constructor(**parameters)

    def __repr__(self) -> str:
        return f"{self.label}({', '.join(f'{key}={expression_text(value)}' for key, value in self.parameters.items())})"
