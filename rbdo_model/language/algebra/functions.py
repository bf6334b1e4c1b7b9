"""Mathematical functions of numbers, expressions and arrays of either."""

from __future__ import annotations

import functools
import math
import operator
import warnings
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Generic, Protocol, TypeAlias, TypeVar, overload

import numpy as np

from rbdo_model.aliases import Formula, Operand, Option, Scalar, Scalars
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import Comparison, Expr, Operator, apply, scalar
from rbdo_model.language.algebra.linear_map import Multiplier, stays_a_matrix
from rbdo_model.language.events import Circuit, Condition, Event

Item = TypeVar("Item", covariant=True)
Conditions: TypeAlias = np.ndarray | Sequence[Condition]

_OBJECT_ARRAY = "Make the array with dtype=object, or write F = F + x."
_PLAIN_LINALG = {  # these are made of sums and products, which NumPy does on expressions by itself
    *("cross", "diagonal", "matmul", "matrix_power", "matrix_transpose", "multi_dot", "outer", "tensordot", "trace"),
    *("matrix_norm", "norm", "vecdot", "vector_norm"),
}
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
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Formula, types: Option, args: Option, options: Option) -> Operand:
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


def apply_function(function: Formula, args: Sequence[Operand], options: dict[str, Option]) -> Operand:
    """NumPy's protocol for its functions that are no ufuncs. Most of them work on arrays of objects as they are."""
    from rbdo_model.language.algebra.interpolation import numpy_interp  # it is built on this module

    if function is np.dot and not options and sorted(map(np.ndim, args)) == [1, 2]:
        return np.matmul(*args)
    if function is np.interp:
        return numpy_interp(*args, **options)
    if getattr(function, "__module__", "") == "numpy.linalg" and function.__name__ not in _PLAIN_LINALG:
        return _apply_linalg(function.__name__, *args, **options)
    result = np.empty(0).__array_function__(function, (np.ndarray,), args, options)
    return result.view(ExprArray) if type(result) is np.ndarray and result.dtype == object else result


def _apply_linalg(name: str, a: Operand = None, *others: Operand, **options: Option) -> Operand:
    from rbdo_model import linalg  # it is built on this module

    if name == "solve":
        return linalg.solve(a, *others, *options.values())
    if name == "inv":
        return linalg.solve(a, np.eye(len(a)))
    if name == "eigvalsh":
        return linalg.eigenvalues(a, count=len(a))
    raise ModelError(
        f"numpy.linalg.{name} has no symbolic form. Use rb.linalg.solve or rb.linalg.eigenvalues, or rb.external."
    )


def _matrix_product(a: np.ndarray, b: np.ndarray) -> Operand:
    """A dense matrix of numbers stays a matrix. Of an assembled one, most entries are zero, and are skipped."""
    if a.ndim == 1 and b.ndim == 2 and _holds_numbers(b):
        a, b = b.T, a
    if a.ndim != 2 or b.ndim != 1 or a.shape[1] != len(b):
        return np.matmul(_as_objects(a), _as_objects(b))
    product, items = zeros(len(a)), b.tolist()
    if _holds_numbers(a) and stays_a_matrix(a, items):
        product[:] = Multiplier("(A x)", a)(list(map(scalar, items)))
        return product
    for k, row in enumerate(a.tolist()):
        product[k] = sum((x * item for x, item in zip(row, items) if type(x) is not float or x), 0.0)
    return product


def _holds_numbers(array: np.ndarray) -> bool:
    return array.dtype.kind in "fiu" and bool(np.isfinite(array).all())


def _as_objects(value: object) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _is_array(value: object) -> bool:
    return isinstance(value, (np.ndarray, list, tuple))


def elementwise(function: Formula, *args: Operand) -> Operand:
    """`function` of scalars, broadcast over any arrays among the arguments."""
    if not any(map(_is_array, args)):
        return function(*args)
    try:
        arrays = np.broadcast_arrays(*map(_as_objects, args))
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


_BY_NAME = {name: lifted(op) for name, op in ops.ELEMENTARY.items()}

sqrt, exp, expm1, log, log1p = (_BY_NAME[name] for name in ("sqrt", "exp", "expm1", "log", "log1p"))
sin, cos, tan, sinh, cosh, tanh = (_BY_NAME[name] for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh"))
arcsin, arccos, arctan, arctan2 = (_BY_NAME[name] for name in ("arcsin", "arccos", "arctan", "arctan2"))
arcsinh, arccosh, arctanh = (_BY_NAME[name] for name in ("arcsinh", "arccosh", "arctanh"))
sign, erf, erfinv = (_BY_NAME[name] for name in ("sign", "erf", "erfinv"))
ndtr, log_ndtr, ndtri_exp = (_BY_NAME[name] for name in ("ndtr", "log_ndtr", "ndtri_exp"))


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
        values = tuple(_as_objects(values[0]).flat)
    if not values:
        raise ModelError(f"{name} got no values. Pass several, or one array of them.")
    return functools.reduce(_BY_NAME[name], values)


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


_UFUNCS: dict[str, Formula] = _BY_NAME | {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "absolute": abs,
    "fabs": abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "bitwise_or": operator.or_,
    "bitwise_and": operator.and_,
    "invert": operator.invert,
    "fmin": minimum,
    "fmax": maximum,
    "log10": log10,
    "hypot": hypot,
    "log2": lambda x: log(x) / math.log(2),
    "exp2": lambda x: 2**x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: sign(x) * abs(x) ** (1 / 3),
    "clip": lambda x, low, high: minimum(maximum(x, low), high),
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
}


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Operand, ...], options: dict[str, Option]) -> Operand:
    """NumPy's protocol for expressions and their arrays."""
    name = f"numpy.{ufunc.__name__}"
    if options.get("where", True) is not True:
        raise ModelError(f"{name} cannot take where= on expressions. Index the array, or use rb.where.")
    if method == "at" and not _holds_expressions(inputs[0]):
        raise ModelError(f"{name}.at cannot put expressions into an array of numbers. {_OBJECT_ARRAY}")
    if ufunc is np.matmul:
        result = _matrix_product(*(np.asarray(x) if type(x) is np.ndarray else _as_objects(x) for x in inputs))
    elif ufunc.__name__ not in _UFUNCS:
        raise ModelError(f"{name} has no symbolic form. Rewrite it, or wrap it in rb.external.")
    elif method == "__call__":
        function = _UFUNCS[ufunc.__name__]
        result = elementwise(lambda *items: function(*map(_plain, items)), *inputs)
    else:
        general = getattr(np.frompyfunc(_UFUNCS[ufunc.__name__], ufunc.nin, 1), method)
        kept = {key: value for key, value in options.items() if key in ("axis", "keepdims", "initial")}
        if method == "reduce" and kept.get("axis", 0) is None:
            inputs, kept = (_as_objects(inputs[0]).ravel(),), kept | {"axis": 0}
        indexes = 1 if method in ("at", "reduceat") else None
        result = general(*(item if k == indexes else _as_objects(item) for k, item in enumerate(inputs)), **kept)
    (target,) = options.get("out", (None,))
    if _holds_expressions(target):
        target[...] = result
        return target
    if isinstance(target, np.ndarray):
        _retire(target, result)
    return result.view(ExprArray) if isinstance(result, np.ndarray) else result


def _holds_expressions(array: object) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == object and array.flags.writeable


def _retire(target: np.ndarray, result: Operand) -> None:
    """After `F += expressions` on numbers, only the name F leads to the sum. No other name may read the old array.

    NaN makes any later use of it an error. An array that cannot hold NaN gets a warning.
    """
    if target.dtype.kind in "fc" and target.flags.writeable:
        target[...] = np.nan
        return
    warnings.warn(
        f"An array of {target.dtype} cannot take '{np.ravel(result)[0]}' in place. The result is a new array, and "
        f"every other name for the old one still has its old numbers. {_OBJECT_ARRAY}",
        stacklevel=4,
    )
