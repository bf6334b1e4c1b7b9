"""Mathematical functions of numbers, expressions and arrays of either."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Generic, Protocol, TypeAlias, TypeVar, overload

import numpy as np

from rbdo_model.aliases import Formula, Operand, Option, Scalar, Scalars
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import Comparison, Expr, Operator, apply, scalar
from rbdo_model.language.events import Circuit, Condition, Event

Item = TypeVar("Item", covariant=True)
Conditions: TypeAlias = np.ndarray | Sequence[Condition]

MAX_DENSE_ENTRIES = 25_000_000  # 200 MB of references


class ExprArray(np.ndarray, Generic[Item]):
    """A NumPy array of expressions, comparisons or events. Functions and comparisons act on each element."""

    if TYPE_CHECKING:
        __getitem__: _Indexing[Item]  # type: ignore[assignment]
        _each: Operator[ExprArray] = NotImplemented
        __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = _each  # type: ignore[assignment]
        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rpow__ = _each  # type: ignore[assignment]
        __matmul__: Formula
        __rmatmul__: Formula

        def __iter__(self) -> Iterator[Item]: ...  # type: ignore[override]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: Option) -> Operand:
        from rbdo_model.language.algebra.numpy_protocols import apply_ufunc  # it is built on this module

        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Formula, types: Option, args: Option, options: Option) -> Operand:
        from rbdo_model.language.algebra.numpy_protocols import apply_function

        return apply_function(function, args, options)

    def __bool__(self) -> bool:
        raise ModelError(f"{self} has no truth value while the model is built. Use rb.where, rb.any_of or rb.all_of.")


class _Indexing(Protocol[Item]):
    @overload
    def __call__(self, key: int | np.integer, /) -> Item: ...
    @overload
    def __call__(self, key: slice | list[int] | np.ndarray, /) -> ExprArray[Item]: ...
    @overload
    def __call__(self, key: object, /) -> Operand: ...


class Elementwise(Protocol):
    """A function of numbers and expressions. With arrays, it acts on each element."""

    @overload
    def __call__(self, *values: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, *values: Scalar) -> Expr: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, *values: Scalar | Scalars) -> ExprArray: ...


class Extreme(Protocol):
    """An elementwise function of several values, which takes a lone array for its elements."""

    @overload
    def __call__(self, *values: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, *values: Scalar) -> Expr: ...
    @overload
    def __call__(self, values: ExprArray | Sequence[Expr], /) -> Expr: ...
    @overload
    def __call__(self, *values: Scalar | Scalars) -> Operand: ...


def retyped(function: Operand) -> Operand:
    """A decorator that changes nothing. Under an annotated name, it gives a function the overloads of a protocol."""
    return function


_elementwise: Callable[[object], Elementwise] = retyped
_reducing: Callable[[object], Extreme] = retyped


def expression_array(items: Sequence[Item]) -> ExprArray[Item]:
    return np.array(items, dtype=object).view(ExprArray)


def zeros(shape: int | Sequence[int]) -> ExprArray:
    """An array of zeros that can hold expressions, to assemble a matrix or a vector in.

    Args:
        shape: As in NumPy.

    Example:
        >>> K = rb.zeros((2, 2))
        >>> K[0, 0] += 3 * rb.Model().design("k")
        >>> K[0, 0]
        3*k
    """
    sizes = tuple(shape) if isinstance(shape, (tuple, list)) else (shape,)
    if not all(isinstance(size, Integral) and int(size) >= 0 for size in sizes):
        raise ModelError(f"zeros needs a shape of whole numbers, such as 6 or (6, 6), not {shape!r}.")
    if math.prod(map(int, sizes)) > MAX_DENSE_ENTRIES:
        raise ModelError(
            f"An array of shape {sizes} is past the limit of {MAX_DENSE_ENTRIES:,} entries. "
            "Assemble SciPy sparse matrices, and sum them with rb.linalg.combine."
        )
    array = np.empty(sizes, dtype=object)
    array.fill(0.0)
    return array.view(ExprArray)


def as_objects(value: object) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _is_array(value: object) -> bool:
    return isinstance(value, (np.ndarray, list, tuple))


def elementwise(function: Formula, *args: Operand) -> Operand:
    """`function` of scalars, broadcast over any arrays among the arguments."""
    if not any(map(_is_array, args)):
        return function(*args)
    try:
        arrays = np.broadcast_arrays(*map(as_objects, args))
    except ValueError:
        shapes = " and ".join(str(np.shape(arg)) for arg in args)
        raise ModelError(f"Arrays of shapes {shapes} do not match. Give them the same length.") from None
    result = np.empty(arrays[0].shape, dtype=object)
    result.ravel()[:] = [function(*items) for items in zip(*(array.flat for array in arrays))]
    return result.view(ExprArray) if result.ndim else result.item()


_DOCSTRING = """`{function}({names})`, by element.

Args:
    *args: {names}, as a number, an expression or an array of them.

Example:
    >>> x = rb.Model().design("x")
    >>> rb.{function}({example})
    {function}({example})
"""


def lifted(op: ops.Operation) -> Elementwise:
    """The operation as a function of numbers, expressions and arrays."""

    def of_scalars(*args: object) -> Scalar:
        return apply(op, *(scalar(arg, f"The argument of {op.name}") for arg in args))

    def function(*args: Operand) -> Operand:
        if len(args) != getattr(op.evaluate, "nin", len(args)):
            raise ModelError(f"{op.name} takes {op.evaluate.nin} argument(s), not {len(args)}.")  # type: ignore[attr-defined]
        if all(isinstance(arg, float) or (type(arg) is np.ndarray and arg.dtype != object) for arg in args):
            return apply(op, *args)
        return elementwise(of_scalars, *args)

    function.__name__ = op.name
    names = "y, x" if getattr(op.evaluate, "nin", 1) == 2 else "x"
    function.__doc__ = _DOCSTRING.format(function=op.name, names=names, example=names.replace("y", "2"))
    return function


BY_NAME = {name: lifted(op) for name, op in ops.ELEMENTARY.items()}

sqrt, exp, expm1, log, log1p = (BY_NAME[name] for name in ("sqrt", "exp", "expm1", "log", "log1p"))
sin, cos, tan, sinh, cosh, tanh = (BY_NAME[name] for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh"))
arcsin, arccos, arctan, arctan2 = (BY_NAME[name] for name in ("arcsin", "arccos", "arctan", "arctan2"))
arcsinh, arccosh, arctanh = (BY_NAME[name] for name in ("arcsinh", "arccosh", "arctanh"))
sign, erf, erfinv = (BY_NAME[name] for name in ("sign", "erf", "erfinv"))
ndtr, log_ndtr, ndtri_exp = (BY_NAME[name] for name in ("ndtr", "log_ndtr", "ndtri_exp"))


@_elementwise
def log10(x: Operand) -> Operand:
    """The logarithm to base 10.

    Args:
        x: A number, an expression or an array of them.

    Example:
        >>> model.subject_to(rb.log10(rb.probability(breaks)) <= -4, name="stricter")
    """
    return log(x) / math.log(10)


@_elementwise
def hypot(x: Operand, y: Operand) -> Operand:
    """The length of the vector (x, y).

    Args:
        x: A number, an expression or an array of them.
        y: Another.

    Example:
        >>> rb.hypot(3.0, 4.0)
        5.0
    """
    return sqrt(x**2 + y**2)


def _extreme(name: str, values: tuple[Operand, ...]) -> Operand:
    if len(values) == 1:
        values = tuple(as_objects(values[0]).flat)
    if not values:
        raise ModelError(f"{name} got no values. Pass several, or one array of them.")
    return functools.reduce(BY_NAME[name], values)


@_reducing
def minimum(*values: Operand) -> Operand:
    """The smallest of several values.

    Args:
        *values: Numbers, expressions or arrays, which are compared by element. Of one array, it is the least element.

    Example:
        >>> rb.minimum(rb.Model().design("t"), 12)
        minimum(t, 12)
    """
    return _extreme("minimum", values)


@_reducing
def maximum(*values: Operand) -> Operand:
    """The largest of several values.

    Args:
        *values: Numbers, expressions or arrays, which are compared by element. Of one array, it is the largest element.

    Example:
        >>> rb.maximum(rb.Model().design("t") - 2, 0)
        maximum(t - 2, 0)
    """
    return _extreme("maximum", values)


def _indicator(condition: object) -> Scalar:
    if isinstance(condition, (bool, np.bool_)):
        return float(condition)
    if isinstance(condition, Event) and condition.parts:
        return Circuit(condition).evaluate(
            map(_indicator, condition.leaves()),
            lambda k, parts: apply(ops.LESS_EQUAL, k - 0.5, sum(parts)),
            lambda x: 1 - x,
        )
    if not isinstance(condition, Comparison):
        raise ModelError(f"The condition of where must be a comparison such as x <= 2, not '{condition}'.")
    if condition.relation == "==":
        return apply(ops.LESS_EQUAL, abs(condition.margin), 0.0)
    sides = (condition.left, condition.right)
    return apply(ops.LESS if condition.strict else ops.LESS_EQUAL, *sides[:: -1 if ">" in condition.relation else 1])


@overload
def where(condition: Condition, if_true: Scalar, if_false: Scalar) -> Expr: ...
@overload
def where(condition: Condition | Conditions, if_true: Scalar | Scalars, if_false: Scalar | Scalars) -> Operand: ...
def where(condition: Operand, if_true: Operand, if_false: Operand) -> Operand:
    """One of two values, in the place of Python's `if`. Each argument may be an array.

    Args:
        condition: A comparison, or an event made of them.
        if_true: The value where it holds.
        if_false: The value elsewhere.

    Example:
        >>> t = rb.Model().design("t", lower=5, upper=40)
        >>> strength = rb.where(t <= 16, 355, 345)
    """
    args = condition, if_true, if_false
    if not any(isinstance(arg, (Expr, Event, ExprArray, list, tuple)) for arg in args):
        return np.where(*args)[()]  # type: ignore[call-overload]
    return elementwise(lambda c, a, b: apply(ops.WHERE, _indicator(c), scalar(a), scalar(b)), *args)
