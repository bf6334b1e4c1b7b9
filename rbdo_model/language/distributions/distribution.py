"""What all distributions share: X = location + scale · standard(V), with V a function of a standard normal u."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ParamSpec, Self, TypeVar, cast

import numpy as np

from rbdo_model.aliases import Numbers, Operand, Option, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import DISCRETE, PARAMETER, STATE, STATISTIC, Expr, kinds_of, scalar
from rbdo_model.language.algebra.functions import where
from rbdo_model.language.algebra.operations import WithinRange
from rbdo_model.language.algebra.printing import expression_text
from rbdo_model.language.arrays import is_array

if TYPE_CHECKING:
    from rbdo_model.fitting import Candidates

Arguments = ParamSpec("Arguments")
Made = TypeVar("Made")

FARTHEST = 38.0  # in u: Φ underflows past it
_HALVINGS = 52  # of that range: to the last digits
_STAND_IN = 0.1  # a c.o.v. that every family can have


@dataclass(frozen=True, eq=False)
class Requirement:
    """Something that must be finite and positive, or at least zero."""

    value: Scalar
    what: str
    may_be_zero: bool = False

    def is_met(self, value: Numbers) -> Numbers:
        return (value >= 0 if self.may_be_zero else value > 0) & (value < math.inf)

    def complaint(self, value: float) -> str:
        return f"{self.what} must be positive{' or zero,' * self.may_be_zero} and finite, but is {value:g}"


def for_each(make: Callable[..., object], values: Sequence[Option], named: dict[str, Option]) -> np.ndarray:
    """An array of distributions, one for each element of the arguments broadcast together."""
    given = [*values, *named.values()]
    try:
        arrays = np.broadcast_arrays(*(np.array(item, dtype=object) for item in given))
    except ValueError:
        shapes = " and ".join(str(np.array(item, dtype=object).shape) for item in given if is_array(item))
        raise ModelError(f"A distribution got arrays of the shapes {shapes}. Give them the same length.") from None
    made = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(made.shape):
        own = [array[index] for array in arrays]
        try:
            made[index] = make(*own[: len(values)], **dict(zip(named, own[len(values) :])))
        except ModelError as error:
            raise ModelError(f"Element {list(index)}: {error}") from None
    return made


def broadcasting(constructor: Callable[Arguments, Made]) -> Callable[Arguments, Made]:
    """For a class method. With arrays as parameters, it gives an array of distributions."""

    @functools.wraps(constructor)
    def construct(*values: Option, **named: Option) -> Option:
        make: Callable[..., Made] = functools.partial(constructor, *values)
        return for_each(make, (), named) if any(map(is_array, named.values())) else make(**named)

    return construct


class Distribution:
    """A probability distribution whose parameters are numbers or expressions. With arrays, it is an array of them."""

    mean: Scalar
    std: Scalar
    location: Scalar = 0.0
    scale: Scalar = 1.0
    shape: tuple[Scalar, ...] = ()
    parts: Sequence[Distribution] = ()  # that it is made from
    generator = "standard_normal"  # the method of NumPy's Generator that draws V directly
    generator_takes_shape = False
    positional = False  # whether the constructor takes arguments by position
    takes_lists = False  # whether a list is one argument, and not one for each of several distributions
    has_quantile = True  # whether `from_normal` serves
    observed: WithinRange | None = None  # the range past which it is only an assumption
    data: np.ndarray | None = None  # sorted, if it was made from any
    candidates: Candidates | None = None  # of a distribution that rb.fit chose
    _no_scatter: Operand = False

    def __new__(cls, *values: object, **parameters: object) -> Self:
        if values and not cls.positional:
            raise ModelError(f"{cls.__name__} takes its parameters by name, as in {cls.__name__}(mean=10, std=1).")
        if not cls.takes_lists and any(map(is_array, (*values, *parameters.values()))):
            return cast(Self, for_each(cls, values, parameters))
        return super().__new__(cls)

    @property
    def inputs(self) -> list[Scalar]:
        """Every number and expression that it rests on."""
        return [*self.parameters.values(), *(item for part in self.parts for item in part.inputs)]

    @property
    def is_fixed(self) -> bool:
        return not any(isinstance(item, Expr) for item in self.inputs)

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

    def simplest(self) -> Distribution:
        """The same distribution, in the form that a variable should hold."""
        return self

    def to_normal(self, x: np.ndarray) -> np.ndarray:
        """Of a fixed distribution: the u at which the quantile is x, by bisection."""
        u, step = np.zeros(x.shape), FARTHEST
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                step /= 2
                u = u + np.where(self.from_normal(u) <= x, step, -step)
        return u

    def standardized(self, u: Operand, shape: Sequence[Scalar]) -> Operand:
        """The quantile at Φ(u) before its location and scale, with these shape parameters."""
        other = copy.copy(self)
        other.shape = tuple(shape)
        return other.standard(other.variate(u))

    def _given(self, constructor: Callable[..., Distribution] | None = None, /, **parameters: object) -> list[Operand]:
        """Record the user's parameters, and return them as scalars (None where one was left out)."""
        family = type(self).__name__
        self.constructor = constructor or type(self)
        self.label = f"{family}.{constructor.__name__}" if constructor else family
        self.requirements: list[Requirement] = [item for part in self.parts for item in part.requirements]
        self.parameters = {key: scalar(x, f"The {key} of {family}") for key, x in parameters.items() if x is not None}
        for key, value in self.parameters.items():
            if kinds_of(value) & (STATE | STATISTIC):
                raise ModelError(
                    f"The {key} of {self!r} rests on a coupled state or a probability. Those follow from the random "
                    "variables, so this could close a cycle. Write it in variables that are declared before it."
                )
        return [self.parameters.get(key) for key in parameters]

    @classmethod
    def _blank(cls) -> Self:
        return cls.__new__(cls)

    def _positive(self, value: Scalar, what: str, *, or_zero: bool = False) -> Scalar:
        """Insist on a positive, finite value: now if it is a number, and at each design if it is not."""
        requirement = Requirement(value, what, or_zero)
        if isinstance(value, Expr):
            self.requirements.append(requirement)
        elif not requirement.is_met(value):
            raise ModelError(f"{self!r}: {requirement.complaint(value)}.")
        return value

    def _moments(self, mean: Scalar | None, std: Scalar | None, cov: Scalar | None, **others: object) -> list[Operand]:
        """Set `mean` and `std` from the usual arguments, and return the other parameters."""
        mean, std, cov, *rest = self._given(mean=mean, std=std, cov=cov, **others)
        if mean is None or (std is None) == (cov is None):
            raise ModelError(f"{self!r} needs mean= and exactly one of std= and cov=.")
        if isinstance(mean, float) and math.isinf(mean):
            raise ModelError(f"{self!r}: the mean must be finite.")
        self.mean = mean
        if cov is None:
            self.std = self._positive(std, "std", or_zero=True)
        else:
            self.std = self._positive(cov, "cov", or_zero=True) * abs(mean)
            if isinstance(self.std, float) and (isinstance(cov, Expr) or cov):
                self._positive(self.std, "std = cov × |mean| (give std= for a mean of zero)")
        return rest

    def _for_shape(self, scatter: Scalar, size: Scalar = 1.0) -> Scalar:
        """A shape has no meaning without scatter. Where that is switched off, a share of `size` stands in for it."""
        if isinstance(scatter, Expr) and not scatter.kinds & (PARAMETER | DISCRETE):
            self._positive(scatter, "the scatter")
        else:
            self._no_scatter = scatter <= 0
        return self._unless_constant(scatter, _STAND_IN * size)

    def _unless_constant(self, value: Scalar, otherwise: Scalar) -> Scalar:
        return value if self._no_scatter is False else scalar(where(self._no_scatter, otherwise, value))

    def _locate(self, location: Scalar, scale: Scalar) -> None:
        self.location, self.scale = self._unless_constant(location, self.mean), self._unless_constant(scale, 0.0)

    def _positive_cov(self) -> Scalar:
        """The c.o.v. of a variable that cannot be negative, for its shape."""
        self._positive(self.mean, "the mean")
        if "cov" in self.parameters:
            return self._for_shape(self.parameters["cov"])
        return self._for_shape(self.std, self.mean) / self.mean

    def _match_moments(self, standard_mean: float, standard_std: float) -> None:
        self.scale = self.std / standard_std
        self.location = self.mean - standard_mean * self.scale

    def _place(self, location: Scalar, scale: Scalar, standard_mean: Scalar, standard_std: Scalar) -> Self:
        self.location, self.scale = location, self._positive(scale, "the scale or width", or_zero=True)
        self.mean, self.std = location + standard_mean * scale, standard_std * scale
        return self

    def with_parameters(self, parameters: dict[str, Scalar]) -> Distribution:
        """The same kind of distribution with other parameter values."""
        return self.constructor(**parameters)

    def __repr__(self) -> str:
        return f"{self.label}({', '.join(f'{key}={expression_text(value)}' for key, value in self.parameters.items())})"

    def __str__(self) -> str:
        return f"{self!r}" + (f"\n\n{self.candidates}" if self.candidates else "")
