"""Expressions in SymPy."""

from __future__ import annotations

import functools
import math
import operator
from typing import Any

from rbdo_model.language.algebra.graph import translate
from rbdo_model.language.algebra.operations import BlackBox


def sympy_number(value: float) -> Any:
    import sympy

    return (
        sympy.Integer(int(value))
        if math.isfinite(value) and value % 1 == 0 and abs(value) < 1e7
        else sympy.Float(value)
    )


def sympy_where(a: Any, b: Any, strict: bool, then: Any, otherwise: Any) -> Any:
    import sympy

    return sympy.Piecewise(
        (then, (sympy.Lt if strict else sympy.Le)(a, b, evaluate=False)), (otherwise, True), evaluate=False
    )


@functools.cache
def sympy_functions() -> dict[str, Any]:
    import sympy

    same = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign", "floor", "erf", "erfinv")
    inverse = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
    return {
        **{name: getattr(sympy, name) for name in same},
        **{f"arc{name}": getattr(sympy, f"a{name}") for name in inverse},
        "minimum": functools.partial(sympy.Min, evaluate=False),
        "maximum": functools.partial(sympy.Max, evaluate=False),
        "abs": sympy.Abs,
        "ceil": sympy.ceiling,
        "log1p": lambda x: sympy.log(1 + x),
        "expm1": lambda x: sympy.exp(x) - 1,
    }


ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "within_range": operator.pos,
}


def to_sympy(expression: Any) -> Any:
    """Leaves become real symbols of the same name, and what SymPy lacks becomes an undefined function."""
    import sympy

    def visit(node: Any, args: list[Any]) -> Any:
        if node.op is None:
            return sympy.Symbol(node.name, real=True)
        name, args = node.op.name, [sympy_number(arg) if type(arg) is float else arg for arg in args]
        if isinstance(node.op, BlackBox):
            return sympy.Function(name)(*args)
        if name in ("less", "less_equal"):
            return sympy_where(*args, name == "less", 1, 0)  # type: ignore[call-arg]
        if name == "where":
            test = args[0].args[0].cond if isinstance(args[0], sympy.Piecewise) else args[0] > 0
            return sympy.Piecewise((args[1], test), (args[2], True), evaluate=False)
        if name in ("ndtr", "log_ndtr"):
            return (sympy.log if name == "log_ndtr" else operator.pos)(sympy.Function("Φ")(*args))
        if name == "output" and node.args[0].op.outputs == 1:
            return args[0]
        return (ARITHMETIC.get(name) or sympy_functions().get(name) or sympy.Function(name))(*args)

    (found,) = translate([expression], visit)
    return sympy_number(found) if isinstance(found, float) else found
