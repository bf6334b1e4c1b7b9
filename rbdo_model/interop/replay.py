"""A CasADi graph replayed in another dialect, such as Pyomo's or SymPy's."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import casadi as ca

from rbdo_model.aliases import CasadiFunction, Formula, Operand
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.operations import BUILT_IN
from rbdo_model.reliability import normal
from rbdo_model.report.sympy_form import ARITHMETIC

MAX_OPERATIONS = 3_000_000

_NAMES = {getattr(ca, str(op.casadi)): name for name, op in BUILT_IN.items() if (op.casadi or "").startswith("OP_")} | {
    ca.OP_CONSTPOW: "power",
    ca.OP_SQ: "square",
    ca.OP_INV: "reciprocal",
    ca.OP_TWICE: "twice",
    ca.OP_NOT: "not",
    ca.OP_AND: "multiply",
    ca.OP_IF_ELSE_ZERO: "if_else_zero",
}


@functools.cache
def _error_functions() -> dict[str, Formula]:
    x = ca.SX.sym("x")
    forms = {
        "erf": 2 * normal.ndtr(math.sqrt(2) * x) - 1,
        "erfinv": normal.ndtri_exp(ca.log((1 + x) / 2)) / math.sqrt(2),
    }
    return {name: ca.Function(name, [x], [form]) for name, form in forms.items()}


class Dialect:
    """`functions` holds what the target has by our names, and `where(a, b, strict, then, otherwise)` tests a < b.

    Whatever it lacks is built from those. `share` may wrap a node that is used more than once.
    """

    def __init__(self, functions: Mapping[str, Formula], where: Formula, share: Formula) -> None:
        self.share = share

        def near_zero(x: Operand, series: Operand, exact: Operand) -> Operand:
            return where(x * x, 1e-8, True, series, exact)

        def arctan2(y: Operand, x: Operand) -> Operand:
            """By the half angle from the nearer half of the x axis. No branch divides by zero, as all are evaluated."""
            run = share(functions["sqrt"](x * x + y * y) + where(0, x, False, x, -x))
            angle = share(2 * functions["arctan"](y / where(0, run, True, run, 1)))
            return where(0, x, False, angle, where(0, y, False, math.pi, -math.pi) - angle)

        self.table: dict[str, Formula] = {
            **ARITHMETIC,
            "abs": abs,
            "square": lambda x: x**2,
            "reciprocal": lambda x: 1 / x,
            "twice": lambda x: 2 * x,
            "not": lambda x: 1 - x,
            "less": lambda a, b: where(a, b, True, 1, 0),
            "less_equal": lambda a, b: where(a, b, False, 1, 0),
            "if_else_zero": lambda condition, x: where(0.5, condition, True, x, 0),
            "minimum": lambda a, b: where(a, b, False, a, b),
            "maximum": lambda a, b: where(a, b, False, b, a),
            "sign": lambda x: where(0, x, True, 1, 0) - where(x, 0, True, 1, 0),
            "log1p": lambda x: near_zero(x, x * (1 - x * (1 / 2 - x / 3)), functions["log"](1 + x)),
            "expm1": lambda x: near_zero(x, x * (1 + x * (1 / 2 + x / 6)), functions["exp"](x) - 1),
            "arctan2": arctan2,
            **{name: lambda x, f=f: replay(f, [x], self)[0] for name, f in _error_functions().items()},
            **functions,
        }


_REUSING = ("minimum", "maximum", "sign", "log1p", "expm1", "arctan2", "erf", "erfinv")


def replay(function: CasadiFunction, inputs: Sequence[Operand], dialect: Dialect) -> list[Operand]:
    """The outputs of an SX function from one dense vector to another."""
    if function.n_instructions() > MAX_OPERATIONS:
        raise ModelError(
            f"Written out, these equations have {function.n_instructions():,} operations, past the limit of "
            f"{MAX_OPERATIONS:,} for export. Solve them with a built-in solver."
        )
    steps = []
    producer: dict[int, int] = {}
    uses: Counter[int] = Counter()
    for k in range(function.n_instructions()):
        code, slots, target = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_CALL:
            raise ModelError(
                "These equations call Python: for an external, a Gamma, Beta or SciPy quantile, a Student copula, or a "
                "shape that follows the design. They cannot be exported. "
                "Use a response surface or another family, or a built-in solver."
            )
        arguments = [] if code in (ca.OP_CONST, ca.OP_INPUT) else [producer[slot] for slot in slots]
        uses.update(arguments * (2 if _NAMES.get(code) in _REUSING else 1))
        steps.append((code, arguments, slots, target))
        if code != ca.OP_OUTPUT:
            producer[target[0]] = k
    nodes: dict[int, Operand] = {}
    outputs: list[Operand] = [0] * function.nnz_out(0)
    for k, (code, arguments, slots, target) in enumerate(steps):
        if code == ca.OP_CONST:
            value = function.instruction_constant(k)
            nodes[k] = int(value) if value.is_integer() and abs(value) < 1e9 else value
        elif code == ca.OP_INPUT:
            nodes[k] = inputs[slots[1]]
        elif code == ca.OP_OUTPUT:
            outputs[target[1]] = nodes[arguments[0]]
        else:
            node = dialect.table[_NAMES[code]](*(nodes[argument] for argument in arguments))
            nodes[k] = dialect.share(node) if uses[k] > 1 else node
    return outputs
