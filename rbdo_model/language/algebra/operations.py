"""The operations that expressions are made of, each with its NumPy meaning."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


class Operation:
    """A named function of numbers or arrays. Each back end translates it by name."""

    def __init__(self, name: str, evaluate: Callable[..., Any]) -> None:
        self.name = name
        self.evaluate = evaluate

    def __reduce_ex__(self, protocol: Any) -> Any:
        """The built-in operations are compared by identity, which a copy or another process must keep."""
        return (_built_in, (self.name,)) if _BUILT_IN.get(self.name) is self else super().__reduce_ex__(protocol)


class Special(Operation):
    """A smooth function with no elementary form, differentiated from its values.

    The arguments listed in `absolute` live on the scale of 1; the others on the scale of their own size.
    """

    def __init__(self, name: str, evaluate: Callable[..., Any], absolute: tuple[int, ...] = ()) -> None:
        super().__init__(name, evaluate)
        self.absolute = absolute


class BlackBox(Operation):
    """A costly function with several outputs, stacked along the first axis, and first derivatives only."""

    outputs: int

    @property
    def noise(self) -> float:
        """The relative error of the outputs, as far as it is known."""
        return 0.0

    def jacobian(self, point: np.ndarray, varying: tuple[int, ...]) -> np.ndarray:
        """The derivatives of every output with respect to the `varying` inputs."""
        raise NotImplementedError


class WithinRange(Operation):
    """The identity, marking an input of a fitted surface that is known only from `low` to `high`."""

    def __init__(self, surface: str, label: str, low: float, high: float) -> None:
        super().__init__("within_range", np.positive)
        self.surface, self.label, self.low, self.high = surface, label, low, high


def _less(a: Any, b: Any) -> Any:
    return np.heaviside(b - a, 0.0)


def _less_equal(a: Any, b: Any) -> Any:
    return np.heaviside(b - a, 1.0)


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition > 0, a, b) + 0.0 * condition  # an undefined condition stays undefined


def _choose(index: Any, *values: Any) -> Any:
    index = np.asarray(index).astype(np.intp)
    if all(np.ndim(value) == 0 for value in values):
        return np.array(values)[index]
    return np.select([index == k for k in range(len(values))], list(values))


def _output(stacked: Any, index: float) -> Any:
    return stacked[int(index)]


ADD = Operation("add", np.add)
SUBTRACT = Operation("subtract", np.subtract)
MULTIPLY = Operation("multiply", np.multiply)
DIVIDE = Operation("divide", np.divide)
POWER = Operation("power", np.power)
NEGATIVE = Operation("negative", np.negative)
ABS = Operation("abs", np.abs)
MINIMUM = Operation("minimum", np.minimum)
MAXIMUM = Operation("maximum", np.maximum)
LESS = Operation("less", _less)
LESS_EQUAL = Operation("less_equal", _less_equal)
WHERE = Operation("where", _where)
CHOOSE = Operation("choose", _choose)
OUTPUT = Operation("output", _output)
NDTR = Operation("ndtr", special.ndtr)
LOG_NDTR = Operation("log_ndtr", special.log_ndtr)
NDTRI_EXP = Operation("ndtri_exp", special.ndtri_exp)
ERF = Operation("erf", special.erf)
ERFINV = Operation("erfinv", special.erfinv)

_NUMPY_NAMES = (
    *("sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "sign", "floor", "ceil"),
)
ELEMENTARY = {name: Operation(name, getattr(np, name)) for name in _NUMPY_NAMES} | {
    op.name: op for op in (ABS, MINIMUM, MAXIMUM, ERF, ERFINV, NDTR, LOG_NDTR, NDTRI_EXP)
}
_BUILT_IN = ELEMENTARY | {
    op.name: op for op in (ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEGATIVE, LESS, LESS_EQUAL, WHERE, CHOOSE, OUTPUT)
}


def _built_in(name: str) -> Operation:
    return _BUILT_IN[name]
