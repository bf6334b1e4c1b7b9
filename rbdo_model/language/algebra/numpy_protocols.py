"""What NumPy's own functions do when they are given expressions, or arrays of them."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import Formula, Operand, Option
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import scalar
from rbdo_model.language.algebra.functions import (
    BY_NAME,
    ExprArray,
    as_objects,
    elementwise,
    hypot,
    log,
    log10,
    maximum,
    minimum,
    sign,
    zeros,
)
from rbdo_model.language.algebra.interpolation import numpy_interp
from rbdo_model.language.algebra.linear_map import Multiplier, stays_a_matrix

_OBJECT_ARRAY = "Make the array with dtype=object, or write F = F + x."
_PLAIN_LINALG = {  # these are made of sums and products, which NumPy does on expressions by itself
    *("cross", "diagonal", "matmul", "matrix_power", "matrix_transpose", "multi_dot", "outer", "tensordot", "trace"),
    *("matrix_norm", "norm", "vecdot", "vector_norm"),
}


def apply_function(function: Formula, args: Sequence[Operand], options: dict[str, Option]) -> Operand:
    """NumPy's protocol for its functions that are no ufuncs. Most of them work on arrays of objects as they are."""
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
        return np.matmul(as_objects(a), as_objects(b))
    product, items = zeros(len(a)), b.tolist()
    if _holds_numbers(a) and stays_a_matrix(a, items):
        product[:] = Multiplier("(A x)", a)(list(map(scalar, items)))
        return product
    for k, row in enumerate(a.tolist()):
        product[k] = sum((x * item for x, item in zip(row, items) if type(x) is not float or x), 0.0)
    return product


def _holds_numbers(array: np.ndarray) -> bool:
    return array.dtype.kind in "fiu" and bool(np.isfinite(array).all())


_UFUNCS: dict[str, Formula] = BY_NAME | {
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
        result = _matrix_product(*(np.asarray(x) if type(x) is np.ndarray else as_objects(x) for x in inputs))
    elif ufunc.__name__ not in _UFUNCS:
        raise ModelError(f"{name} has no symbolic form. Rewrite it, or wrap it in rb.external.")
    elif method == "__call__":
        function = _UFUNCS[ufunc.__name__]
        result = elementwise(lambda *items: function(*map(_plain, items)), *inputs)
    else:
        general = getattr(np.frompyfunc(_UFUNCS[ufunc.__name__], ufunc.nin, 1), method)
        kept = {key: value for key, value in options.items() if key in ("axis", "keepdims", "initial")}
        if method == "reduce" and kept.get("axis", 0) is None:
            inputs, kept = (as_objects(inputs[0]).ravel(),), kept | {"axis": 0}
        indexes = 1 if method in ("at", "reduceat") else None
        result = general(*(item if k == indexes else as_objects(item) for k, item in enumerate(inputs)), **kept)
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
