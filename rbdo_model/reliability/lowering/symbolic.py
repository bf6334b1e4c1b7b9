"""Expressions as CasADi graphs, and quick numerical calls of CasADi functions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, CasadiFunction, Node, Scalar
from rbdo_model.context import current_call
from rbdo_model.language.algebra.expression import PARAMETER, Symbol
from rbdo_model.language.algebra.graph import translate
from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.algebra.linear_map import LinearMap
from rbdo_model.language.algebra.operations import OUTPUT, BlackBox, Operation
from rbdo_model.reliability import normal
from rbdo_model.reliability.lowering import callbacks

Lowering = Callable[[Implicit, list[SX], tuple[int, ...]], SX]  # (operation, arguments, the varying ones) → its outputs


@functools.cache
def _lowered(name: str, arity: int) -> Callable[..., SX]:
    if not name.startswith("OP_"):
        return getattr(ca, name, None) or getattr(normal, name)
    # These two entry points are ten times quicker than Python's operators on SX.
    return functools.partial(ca.SX.unary if arity == 1 else ca.SX.binary, getattr(ca, name))


def to_sx(
    expressions: Iterable[Scalar], known: dict[Node, SX], *, varying: int = ~PARAMETER, implicit: Lowering | None = None
) -> list[SX]:
    """The expressions in CasADi. `known` holds an SX for each leaf, and gains one for each node.

    A black box is differentiated only in the arguments that depend on the kinds in `varying`. Without a lowering
    for them, implicit operations are black boxes too, and have first derivatives alone.
    """

    def visit(node: Node, args: list[SX]) -> SX:
        if node.op.casadi:
            return _lowered(node.op.casadi, len(args))(*[ca.SX(arg) if type(arg) is float else arg for arg in args])
        if node.op.formula:
            return _spelled_out(node.op, len(args))(*args)
        return args[0][int(args[1])] if node.op is OUTPUT else _call(node, args, varying, implicit)

    return [ca.SX(item) if type(item) is float else item for item in translate(expressions, visit, known)]


def _spelled_out(op: Operation, arity: int) -> CasadiFunction:
    if arity not in op.callbacks:
        assert op.formula
        inputs = {Symbol("x", PARAMETER): ca.SX.sym("x") for _ in range(arity)}
        op.callbacks[arity] = ca.Function("formula", list(inputs.values()), to_sx([op.formula(*inputs)], dict(inputs)))
    return op.callbacks[arity]


def _call(node: Node, args: list[SX], kinds: int, implicit: Lowering | None) -> SX:
    if not isinstance(node.op, BlackBox):
        varying = tuple(k for k, arg in enumerate(args) if type(arg) is not float)
        return callbacks.taylor_polynomial(node.op, args, varying)
    args = [ca.SX(arg) for arg in args]
    varying = tuple(k for k, arg in enumerate(node.args) if type(arg) is not float and arg.kinds & kinds)
    if implicit and isinstance(node.op, Implicit):
        return implicit(node.op, args, varying)
    if isinstance(node.op, LinearMap):
        return written_product(node.op, args)
    if varying:
        return callbacks.black_box_tangent(node.op, args, varying)
    return callbacks.black_box_value(node.op, args)


def written_product(op: LinearMap, args: list[SX]) -> SX:
    return ca.densify(ca.sparsify(ca.DM(op.matrix)) @ column(args))


def symbols(size: int) -> tuple[SX, list[SX]]:
    """A new symbolic vector, and its elements."""
    vector = ca.SX.sym("s", size)
    return vector, vector.nonzeros()


def column(elements: list[SX]) -> SX:
    return ca.vcat(elements) if elements else ca.SX(0, 1)


class RowFunction:
    """A CasADi function from one dense vector to another, applied to each row of an array without conversions."""

    def __init__(self, function: CasadiFunction) -> None:
        self._function = function
        self._width = function.nnz_out(0)
        self._mapped: dict[int, CasadiFunction] = {}

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        count = len(rows)
        if (mapped := self._mapped.get(count)) is None:
            if len(self._mapped) > 64:
                self._mapped.clear()
            mapped = self._mapped[count] = self._function if count == 1 else self._function.map(count)
        buffer, run = mapped.buffer()
        rows, out = np.ascontiguousarray(rows, dtype=float), np.empty((count, self._width))
        buffer.set_arg(0, rows.data)
        buffer.set_res(0, out.data)
        run()
        current_call().raise_pending()
        return out
