"""The operations that expressions are made of. Each says here all that the rest of the library may ask of it."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import SupportsIndex

import numpy as np
from scipy import special

from rbdo_model.aliases import Cache, Formula, Numbers, Operand, Option

SUM, PRODUCT, SIGNED, POWER_BINDING, ATOM = range(1, 6)  # how tightly a printed operation binds


class Smoothness(enum.IntEnum):
    JUMPS = enum.auto()  # it means nothing between the allowed values of a discrete argument
    KINKED = enum.auto()  # a limit state with it is no plane, although its Hessian vanishes
    SMOOTH = enum.auto()


@dataclass(eq=False)
class Operation:
    """A named function. `evaluate` is its NumPy meaning, on numbers or arrays.

    `casadi` names an operation code of CasADi, one of its functions, or a function of `reliability/normal.py`. In its
    place, a `formula` may spell the function out in other operations. With neither, the derivatives come from values on
    a small stencil. The steps of that are relative to each argument, but for those listed in `absolute`, which live on
    the scale of 1.
    """

    name: str
    evaluate: Callable[..., Numbers]
    _: KW_ONLY
    casadi: str | None = None
    formula: Formula | None = None
    absolute: tuple[int, ...] = ()
    sympy: str | None = None  # without it, SymPy and LaTeX show an undefined function
    pyomo: str | None = None  # without it, export builds it from other operations
    infix: tuple[str, int] | None = None  # its sign and its binding
    shown_as: str | None = None
    smoothness: Smoothness = Smoothness.SMOOTH
    monotony: tuple[int, ...] = ()  # by argument: 1 if it rises over all the reals, -1 if it falls, and otherwise 0
    costly: bool = False  # whether its calls are counted, remembered, and never made for a scan or a plot
    second_order: bool = True  # whether it has derivatives past the first
    thread_safe: bool = True
    callbacks: Cache = field(default_factory=dict, repr=False)  # CasADi's, which must live as long

    @property
    def noise(self) -> float:
        """The relative error of its values, as far as it is known."""
        return 0.0

    def constants(self) -> tuple[np.ndarray, ...]:
        """The user's numbers that it holds besides its arguments: here, the knots and pieces of a table's curve."""
        curve = self.evaluate
        return (curve.x, curve.c) if hasattr(curve, "x") and hasattr(curve, "c") else ()

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "callbacks": {}}

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """The built-in operations are compared by identity, which a copy or another process must keep."""
        return (_built_in, (self.name,)) if BUILT_IN.get(self.name) is self else super().__reduce_ex__(protocol)


class BlackBox(Operation):
    """A function with several outputs, stacked along the first axis, that gives its own first derivatives."""

    outputs: int

    def jacobian(self, point: np.ndarray, varying: tuple[int, ...]) -> np.ndarray:
        """The derivatives of every output with respect to the `varying` inputs."""
        raise NotImplementedError

    def subscript(self, output: int) -> str:
        return f"[{output}]" if self.outputs > 1 else ""


class WithinRange(Operation):
    """The identity, marking an input that is known only from `low` to `high`. `source` says whose range that is."""

    def __init__(self, source: str, label: str | None, low: float, high: float) -> None:
        super().__init__("within_range", np.positive, casadi="SX", monotony=(1,))
        self.source, self.label, self.low, self.high = source, label, low, high


def _on_arrays(formula: Formula, *args: Numbers) -> Numbers:
    """Python's own floats would raise where NumPy gives an infinity."""
    return formula(*map(np.atleast_1d, args)).reshape(np.broadcast(*args).shape)


def by_formula(name: str, formula: Formula, **facts: Option) -> Operation:
    """A formula that prints as one function. It must take arrays and expressions alike."""
    return Operation(name, functools.partial(_on_arrays, formula), formula=formula, **facts)


@dataclass(frozen=True)
class Traits:
    """What some operations are like together: as costly, rough and noisy as the worst of them."""

    operations: frozenset[Operation]

    @classmethod
    def of(cls, operations: Iterable[Operation | None]) -> Traits:
        return cls(frozenset(op for op in operations if op is not None))

    @functools.cached_property
    def costly(self) -> bool:
        return any(op.costly for op in self.operations)

    @functools.cached_property
    def second_order(self) -> bool:
        return all(op.second_order for op in self.operations)

    @functools.cached_property
    def thread_safe(self) -> bool:
        return all(op.thread_safe for op in self.operations)

    @property
    def smoothness(self) -> Smoothness:
        return min((op.smoothness for op in self.operations), default=Smoothness.SMOOTH)

    @property
    def noise(self) -> float:
        return max((op.noise for op in self.operations), default=0.0)


BUILT_IN: dict[str, Operation] = {}
ELEMENTARY: dict[str, Operation] = {}  # those that users call by name, and that NumPy's ufunc of that name leads to


def _built_in(name: str) -> Operation:
    return BUILT_IN[name]


def _add(name: str, evaluate: Callable[..., Numbers], casadi: str | None = None, **facts: Option) -> Operation:
    BUILT_IN[name] = Operation(name, evaluate, casadi=casadi, **facts)
    return BUILT_IN[name]


def elementary(name: str, evaluate: Callable[..., Numbers], casadi: str | None = None, **facts: Option) -> Operation:
    ELEMENTARY[name] = _add(name, evaluate, casadi, **facts)
    return ELEMENTARY[name]


def _less(a: Numbers, b: Numbers) -> Numbers:
    return np.heaviside(b - a, 0.0)


def _less_equal(a: Numbers, b: Numbers) -> Numbers:
    return np.heaviside(b - a, 1.0)


def _where(condition: Numbers, a: Numbers, b: Numbers) -> Numbers:
    return np.where(condition > 0, a, b) + 0.0 * condition  # an undefined condition stays undefined


def _choose(index: Numbers, *values: Numbers) -> Numbers:
    index = np.asarray(index).astype(np.intp)
    if all(np.ndim(value) == 0 for value in values):
        return np.array(values)[index]
    return np.select([index == k for k in range(len(values))], list(values))


def _chosen(index: Operand, *values: Operand) -> Operand:
    from rbdo_model.language.algebra.functions import where  # it is built on this module

    return sum(where(abs(index - k) < 0.5, value, 0.0) for k, value in enumerate(values))


def _output(stacked: np.ndarray, index: float) -> Numbers:
    return stacked[int(index)]


_RISES, _KINKED, _JUMPS = (1,), Smoothness.KINKED, Smoothness.JUMPS

ADD = _add("add", np.add, "OP_ADD", infix=(" + ", SUM), monotony=(1, 1))
SUBTRACT = _add("subtract", np.subtract, "OP_SUB", infix=(" - ", SUM), monotony=(1, -1))
MULTIPLY = _add("multiply", np.multiply, "OP_MUL", infix=("*", PRODUCT))
DIVIDE = _add("divide", np.divide, "OP_DIV", infix=("/", PRODUCT))
POWER = _add("power", np.power, "OP_POW", infix=("^", POWER_BINDING))
NEGATIVE = _add("negative", np.negative, "OP_NEG", monotony=(-1,))
LESS = _add("less", _less, "OP_LT", infix=(" < ", 0), smoothness=_JUMPS)
LESS_EQUAL = _add("less_equal", _less_equal, "OP_LE", infix=(" <= ", 0), smoothness=_JUMPS)
WHERE = _add("where", _where, "if_else", smoothness=_KINKED)
CHOOSE = _add("choose", _choose, formula=_chosen)  # its index is a discrete outcome
OUTPUT = _add("output", _output)

ABS = elementary("abs", np.abs, "OP_FABS", sympy="Abs", smoothness=_KINKED)
MINIMUM = elementary("minimum", np.minimum, "OP_FMIN", sympy="Min", smoothness=_KINKED, monotony=(1, 1))
MAXIMUM = elementary("maximum", np.maximum, "OP_FMAX", sympy="Max", smoothness=_KINKED, monotony=(1, 1))
elementary("sign", np.sign, "OP_SIGN", sympy="sign", smoothness=_JUMPS)
elementary("floor", np.floor, "OP_FLOOR", sympy="floor", pyomo="floor", smoothness=_JUMPS)
elementary("ceil", np.ceil, "OP_CEIL", sympy="ceiling", pyomo="ceil", smoothness=_JUMPS)
elementary("expm1", np.expm1, "OP_EXPM1", monotony=_RISES)
elementary("log1p", np.log1p, "OP_LOG1P")
elementary("arctan2", np.arctan2, "OP_ATAN2", sympy="atan2")
elementary("erf", special.erf, "OP_ERF", sympy="erf", monotony=_RISES)
elementary("erfinv", special.erfinv, "OP_ERFINV", sympy="erfinv")
elementary("ndtr", special.ndtr, "ndtr", shown_as="Φ", monotony=_RISES)
LOG_NDTR = elementary("log_ndtr", special.log_ndtr, "log_ndtr", shown_as="logΦ", monotony=_RISES)
elementary("ndtri_exp", special.ndtri_exp, "ndtri_exp")

# These have NumPy's name here, and the same name in CasADi, SymPy and Pyomo, with "a" for "arc".
for _names, _monotony in (
    (("exp", "sinh", "tanh", "arctan", "arcsinh"), _RISES),
    (("sqrt", "log", "sin", "cos", "tan", "cosh", "arcsin", "arccos", "arccosh", "arctanh"), ()),
):
    for _name in _names:
        _short = _name.replace("arc", "a")
        elementary(_name, getattr(np, _name), f"OP_{_short.upper()}", sympy=_short, pyomo=_short, monotony=_monotony)
