"""Expressions as CasADi graphs, and quick numerical calls of CasADi functions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.language.algebra.expression import PARAMETER
from rbdo_model.language.algebra.graph import translate
from rbdo_model.language.algebra.operations import BlackBox, Special
from rbdo_model.reliability import normal
from rbdo_model.reliability.lowering import callbacks

BINARY_CODES = {
    "add": ca.OP_ADD,
    "subtract": ca.OP_SUB,
    "multiply": ca.OP_MUL,
    "divide": ca.OP_DIV,
    "power": ca.OP_POW,
    "minimum": ca.OP_FMIN,
    "maximum": ca.OP_FMAX,
    "less": ca.OP_LT,
    "less_equal": ca.OP_LE,
    "arctan2": ca.OP_ATAN2,
}
UNARY_CODES = {"negative": ca.OP_NEG, "abs": ca.OP_FABS} | {
    name: getattr(ca, "OP_" + name.replace("arc", "a").upper())
    for name in (
        *("sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "arcsin", "arccos", "arctan"),
        *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "sign", "floor", "ceil", "erf", "erfinv"),
    )
}
_COMPOSITE = {
    "where": ca.if_else,
    "within_range": lambda x: x,
    "ndtr": normal.ndtr,
    "log_ndtr": normal.log_ndtr,
    "ndtri_exp": normal.ndtri_exp,
}


def to_sx(expressions: Iterable[Any], known: dict[Any, Any], *, varying: int = ~PARAMETER) -> list[Any]:
    """The expressions in CasADi. `known` holds an SX for each leaf, and gains one for each node.

    A black box is differentiated only in the arguments that depend on the kinds in `varying`.
    """

    def visit(node: Any, args: list[Any]) -> Any:
        name = node.op.name
        if isinstance(node.op, (Special, BlackBox)):
            return _call(node, args, varying)
        if name == "output":
            return args[0][int(args[1])]
        args = [ca.SX(arg) if type(arg) is float else arg for arg in args]
        # These two entry points are ten times quicker than Python's operators on SX.
        if name in BINARY_CODES:
            return ca.SX.binary(BINARY_CODES[name], *args)
        if name in UNARY_CODES:
            return ca.SX.unary(UNARY_CODES[name], *args)
        return _COMPOSITE[name](*args)

    return [ca.SX(item) if type(item) is float else item for item in translate(expressions, visit, known)]


def _call(node: Any, args: list[Any], kinds: int) -> Any:
    if isinstance(node.op, Special):
        varying = tuple(k for k, arg in enumerate(args) if type(arg) is not float)
        return callbacks.special_polynomial(node.op, args, varying)
    args = [ca.SX(arg) for arg in args]
    varying = tuple(k for k, arg in enumerate(node.args) if type(arg) is not float and arg.kinds & kinds)
    if varying:
        return callbacks.black_box_tangent(node.op, args, varying)
    return callbacks.black_box_value(node.op, args)


def symbols(size: int) -> tuple[Any, list[Any]]:
    """A new symbolic vector, and its elements."""
    elements = [ca.SX.sym("s") for _ in range(size)]
    return column(elements), elements


def column(elements: list[Any]) -> Any:
    return ca.vcat(elements) if elements else ca.SX(0, 1)


class RowFunction:
    """A CasADi function from one dense vector to another, applied to each row of an array without conversions."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._width = function.nnz_out(0)
        self._mapped: dict[int, Any] = {}

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        count = len(rows)
        if count not in self._mapped:
            if len(self._mapped) > 64:
                self._mapped.clear()
            self._mapped[count] = self._function if count == 1 else self._function.map(count)
        buffer, run = self._mapped[count].buffer()
        rows, out = np.ascontiguousarray(rows, dtype=float), np.empty((count, self._width))
        buffer.set_arg(0, rows.data)
        buffer.set_res(0, out.data)
        run()
        callbacks.raise_pending()
        return out
