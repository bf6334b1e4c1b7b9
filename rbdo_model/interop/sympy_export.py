"""An NLP in SymPy."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rbdo_model.aliases import CasadiFunction, SympyObject
from rbdo_model.errors import ModelError
from rbdo_model.interop.replay import Dialect, replay
from rbdo_model.reliability.estimate import Table
from rbdo_model.report.sympy_form import sympy_functions, sympy_number, sympy_where

MAX_OPERATIONS = 100_000
_SHARED_SIZE = 300


def sympy_system(
    function: CasadiFunction, names: Sequence[str], rows: Sequence[tuple[str, float, float]]
) -> tuple[SympyObject, Table[SympyObject]]:
    """`function` gives the objective, then each row (name, lower, upper)."""
    import sympy

    if function.n_instructions() > MAX_OPERATIONS:
        raise ModelError(
            f"These equations are past the limit of {MAX_OPERATIONS:,} operations for SymPy. Use to_latex()."
        )
    relations = {}
    definitions: dict[SympyObject, SympyObject] = {}

    def named(node: SympyObject) -> SympyObject:
        symbol = sympy.Symbol(f"τ{len(definitions) + 1}", real=True)
        definitions[symbol.name] = sympy.Eq(symbol, node, evaluate=False)
        return symbol

    def share(node: SympyObject) -> SympyObject:
        large = isinstance(node, sympy.Basic) and sum(1 for _ in sympy.preorder_traversal(node)) > _SHARED_SIZE
        return named(node) if large else node

    def where(a: SympyObject, b: SympyObject, *rest: SympyObject) -> SympyObject:  # SymPy cannot compare a Piecewise
        return sympy_where(*(named(x) if sympy.sympify(x).has(sympy.Piecewise) else x for x in (a, b)), *rest)

    symbols = [sympy.Symbol(name, real=True) for name in names]
    with sympy.evaluate(False):
        objective, *bodies = replay(function, symbols, Dialect(sympy_functions(), where, share))
    for body, (name, lower, upper) in zip(bodies, rows):
        one_sided = (sympy.Le, upper) if upper < math.inf else (sympy.Ge, lower)
        kind, side = (sympy.Eq, lower) if lower == upper else one_sided
        relations[name] = kind(body, sympy_number(side), evaluate=False)
    return objective, Table(relations | definitions)
