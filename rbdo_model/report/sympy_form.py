"""Expressions in SymPy."""

from __future__ import annotations

import functools
import math
import operator

from rbdo_model.aliases import Formula, Node, Scalar, SympyObject
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.graph import translate
from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.summaries import OfTail, Summary


def sympy_number(value: float) -> SympyObject:
    import sympy

    whole = math.isfinite(value) and value % 1 == 0 and abs(value) < 1e7
    return sympy.Integer(int(value)) if whole else sympy.Float(value)


def sympy_where(a: SympyObject, b: SympyObject, strict: bool, then: SympyObject, otherwise: SympyObject) -> SympyObject:
    import sympy

    test = (sympy.Lt if strict else sympy.Le)(a, b, evaluate=False)
    return sympy.Piecewise((then, test), (otherwise, True), evaluate=False)


def sympy_functions() -> dict[str, SympyObject]:
    import sympy

    return {
        **{name: getattr(sympy, op.sympy) for name, op in ops.ELEMENTARY.items() if op.sympy},
        "minimum": functools.partial(sympy.Min, evaluate=False),
        "maximum": functools.partial(sympy.Max, evaluate=False),
        "log1p": lambda x: sympy.log(1 + x),
        "expm1": lambda x: sympy.exp(x) - 1,
    }


ARITHMETIC: dict[str, Formula] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "within_range": operator.pos,
}


def to_sympy(expression: Scalar) -> SympyObject:
    """Leaves become real symbols of the same name, and what SymPy lacks becomes an undefined function."""
    import sympy

    def visit(node: Node, args: list[SympyObject]) -> SympyObject:
        if isinstance(node, Summary):
            level = f"[{node.level:.15g}]" if isinstance(node, OfTail) else ""
            return sympy.Function(node.symbol + level)(to_sympy(node.expression))
        if node.op is None:
            return sympy.Symbol(node.name, real=True)
        if isinstance(node.op, Implicit):
            return None
        if node.op is ops.OUTPUT and isinstance(source := node.args[0].op, Implicit):
            return sympy.Symbol(source.name + source.subscript(int(node.args[1])), real=True)
        op, args = node.op, [sympy_number(arg) if type(arg) is float else arg for arg in args]
        if op in (ops.LESS, ops.LESS_EQUAL):
            return sympy_where(args[0], args[1], op is ops.LESS, 1, 0)
        if op is ops.WHERE:
            test = args[0].args[0].cond if isinstance(args[0], sympy.Piecewise) else args[0] > 0
            return sympy.Piecewise((args[1], test), (args[2], True), evaluate=False)
        if op is ops.LOG_NDTR:
            return sympy.log(sympy.Function("Φ")(*args))
        if op is ops.OUTPUT and node.args[0].op.outputs == 1:
            return args[0]
        known = functions.get(op.name) if op.casadi else None  # a user's name may be that of one of ours
        return (known or sympy.Function(op.shown_as or op.name))(*args)

    functions = ARITHMETIC | sympy_functions()
    (found,) = translate([expression], visit)
    return sympy_number(found) if isinstance(found, float) else found
