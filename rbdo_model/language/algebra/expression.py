"""Expression graphs and comparisons. A constant is a plain float, so constants fold as they are written."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, NoReturn, Protocol, TypeVar, cast, overload

import numpy as np

from rbdo_model.aliases import Formula, Node, Operand, Option, Scalar, Scalars
from rbdo_model.console import for_console
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.copying import nodes_to_copy_first
from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.algebra.operations import Operation
from rbdo_model.language.algebra.printing import expression_text
from rbdo_model.language.events import Event, common_owner

if TYPE_CHECKING:
    from rbdo_model.language.algebra.functions import ExprArray
    from rbdo_model.language.model import Model

# What an expression depends on, as bits of `Expr.kinds`.
DESIGN, PARAMETER, CONTINUOUS, DISCRETE, STATE, STATISTIC = (1 << bit for bit in range(6))
COSTLY, FITTED, IMPLICIT, MAPPED = (1 << bit for bit in range(6, 10))  # a simulator, a range, a solve, a dense product
RANDOM = CONTINUOUS | DISCRETE | STATE

Outcome = TypeVar("Outcome", covariant=True)

NAN_ADVICE = (
    "Check the data that it was computed from. An array of floats also turns NaN when expressions are put into it in "
    "place, as by F += x: make that array with dtype=object, or use the new F that the statement gives."
)


class Operator(Protocol[Outcome]):
    """An operator of an expression. With an array, it acts on each element."""

    @overload
    def __call__(self, other: Scalar | np.number, /) -> Outcome: ...
    @overload
    def __call__(self, other: Scalars, /) -> ExprArray: ...


def _operator(op: Operation, reflected: bool = False) -> Operator[Expr]:
    if reflected:
        return lambda self, other: _arithmetic(op, other, self)  # type: ignore[return-value]
    return lambda self, other: _arithmetic(op, self, other)  # type: ignore[return-value]


def _relation(relation: str) -> Operator[Comparison]:
    return lambda self, other: _compare(self, relation, other)  # type: ignore[return-value]


class Expr:
    """A scalar function of a model's variables. Expressions are immutable."""

    __slots__ = ("args", "kinds", "op", "owner")

    def __init__(self, op: Operation | None, args: tuple[Node, ...], kinds: int, owner: Model | None) -> None:
        self.op = op
        self.args = args
        self.kinds = kinds
        self.owner = owner

    __add__, __radd__ = _operator(ops.ADD), _operator(ops.ADD, reflected=True)
    __sub__, __rsub__ = _operator(ops.SUBTRACT), _operator(ops.SUBTRACT, reflected=True)
    __mul__, __rmul__ = _operator(ops.MULTIPLY), _operator(ops.MULTIPLY, reflected=True)
    __truediv__, __rtruediv__ = _operator(ops.DIVIDE), _operator(ops.DIVIDE, reflected=True)
    __pow__, __rpow__ = _operator(ops.POWER), _operator(ops.POWER, reflected=True)
    __le__, __lt__, __ge__, __gt__ = _relation("<="), _relation("<"), _relation(">="), _relation(">")
    __eq__ = _relation("==")  # type: ignore[assignment]

    def __neg__(self) -> Expr:
        return apply(ops.NEGATIVE, self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return apply(ops.ABS, self)

    def __ne__(self, other: object) -> NoReturn:
        raise ModelError(f"'{self} != {other}' cannot be a constraint or an event. Use <=, >= or ==.")

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        raise ModelError(f"'{self}' has no truth value while the model is built. Use rb.where(condition, a, b).")

    def __float__(self) -> float:
        raise ModelError(
            f"'{self}' is symbolic, so it has no number for float() or the math module. "
            "Use rb.sqrt, rb.exp and the like, or NumPy's functions; wrap numerical code in rb.external."
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: Option) -> Operand:
        from rbdo_model.language.algebra.numpy_protocols import apply_ufunc  # it is built on this module

        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Formula, types: Option, args: Option, options: Option) -> Operand:
        from rbdo_model.language.algebra.numpy_protocols import apply_function

        return apply_function(function, args, options)

    def __getstate__(self) -> tuple[object, ...]:
        """The model comes first, since it lists its variables in an order that needs no deep recursion."""
        attributes, slots = cast(tuple[dict | None, dict], super().__getstate__())
        return self.owner, nodes_to_copy_first(self) if self.args else (), slots | (attributes or {})

    def __setstate__(self, state: tuple[Node, ...]) -> None:
        for name, value in state[-1].items():
            setattr(self, name, value)

    def __repr__(self) -> str:
        return expression_text(self)

    def __format__(self, form: str) -> str:
        return format(repr(self), form)  # names and keys are made this way, and must not depend on the console

    def __str__(self) -> str:
        return for_console(repr(self))


def _as_method(ufunc: np.ufunc) -> Formula:
    return lambda self, *others: ufunc(self, *others)


# On a plain array of objects, np.exp(array) calls each element's method of that name.
for _name in (*ops.ELEMENTARY, "log10", "log2", "exp2", "cbrt", "hypot", "deg2rad", "rad2deg", "radians", "degrees"):
    if hasattr(np, _name):
        setattr(Expr, _name, _as_method(getattr(np, _name)))


class Symbol(Expr):
    """A named leaf of an expression."""

    __slots__ = ("name",)

    def __init__(self, name: str, kinds: int = 0, owner: Model | None = None) -> None:
        super().__init__(None, (), kinds, owner)
        self.name = name


def apply(op: Operation, *args: Operand) -> Operand:
    """`op(*args)`: a new node if an argument is symbolic, and otherwise the value."""
    kinds, owner, symbolic = 0, None, False
    for arg in args:
        if isinstance(arg, Expr):
            symbolic = True
            kinds |= arg.kinds
            if arg.owner is not owner and arg.owner is not None:
                owner = arg.owner if owner is None else common_owner(args)
    if op.costly or (symbolic and isinstance(op, (ops.WithinRange, Implicit))):
        marks = COSTLY * op.costly | FITTED * isinstance(op, ops.WithinRange)
        marks |= (MAPPED if op.is_plain else IMPLICIT) if isinstance(op, Implicit) else 0
        return Expr(op, args, kinds | marks, owner)
    if not symbolic:
        with np.errstate(all="ignore"):
            value = op.evaluate(*args)
        return value if isinstance(value, np.ndarray) and value.ndim else float(value)
    simpler = _simplified(op, args)
    return Expr(op, args, kinds, owner) if simpler is None else simpler


def _simplified(op: Operation, args: tuple[Node, ...]) -> Scalar | None:
    first, last = args[0], args[-1]
    if type(first) is float:
        if (op is ops.ADD and first == 0) or (op is ops.MULTIPLY and first == 1):
            return last
        if op is ops.MULTIPLY and first == 0:
            return 0.0
        if op is ops.SUBTRACT and first == 0:
            return -last
        if op is ops.CHOOSE:
            return args[1 + int(first)]
        if op is ops.WHERE and not math.isnan(first):
            return args[1] if first > 0 else last
    elif type(last) is float:
        if last == 0 and op in (ops.ADD, ops.SUBTRACT, ops.MULTIPLY):
            return 0.0 if op is ops.MULTIPLY else first
        if last == 1 and op in (ops.MULTIPLY, ops.DIVIDE, ops.POWER):
            return first
    elif op is ops.NEGATIVE and first.op is ops.NEGATIVE:
        return first.args[0]
    return None


def scalar(value: object, role: str = "An operand") -> Scalar:
    """`value` as an expression or a float."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return scalar(value.item(), role)
    if not isinstance(value, Real):
        raise ModelError(f"{role} must be a number or a scalar expression, not {type(value).__name__} '{value}'.")
    if math.isnan(value):
        raise ModelError(f"{role} is NaN. {NAN_ADVICE}")
    return float(value)


def number(value: object, role: str) -> float:
    """`value` as a float that is not NaN."""
    if not isinstance(value, Real) or math.isnan(value):
        raise ModelError(f"{role} must be a number, not {value!r}.")
    return float(value)


def finite(value: object, role: str) -> float:
    if math.isinf(checked := number(value, role)):
        raise ModelError(f"{role} must be finite, not {value!r}.")
    return checked


def kinds_of(value: object) -> int:
    return value.kinds if isinstance(value, Expr) else 0


def _arithmetic(op: Operation, left: object, right: object) -> Operand:
    if isinstance(left, (np.ndarray, list, tuple)) or isinstance(right, (np.ndarray, list, tuple)):
        return op.evaluate(left, right)  # NumPy hands it back element by element
    try:
        operands = scalar(left), scalar(right)
    except ModelError as error:
        if getattr(right, "__array_ufunc__", True) is None:  # a sparse matrix of expressions, which has the operator
            return NotImplemented
        if hasattr(left, "tocoo") or hasattr(right, "tocoo"):
            raise ModelError("For an expression times a SciPy matrix, use rb.linalg.combine([E], [K0]).") from None
        raise ModelError(f"Cannot {op.name} '{left}' and '{right}'. {error}") from None
    return apply(op, *operands)


RELATIONS = {"<=": np.less_equal, "<": np.less, ">=": np.greater_equal, ">": np.greater, "==": np.equal}


def _compare(left: Operand, relation: str, right: object) -> Operand:
    if isinstance(right, (np.ndarray, list, tuple)):
        return RELATIONS[relation](left, right)
    if relation == "==" and not isinstance(right, (Expr, Real)):
        return NotImplemented
    return Comparison(left, relation, scalar(right, f"What '{left}' is compared with"))


class Comparison(Event):
    """`left <relation> right`: a constraint, a condition or an elementary event. It holds where `margin <= 0`."""

    def __init__(self, left: Scalar, relation: str, right: Scalar) -> None:
        self.left, self.relation, self.right = left, relation, right
        self.margin = right - left if relation[0] == ">" else left - right
        self.owner = self.margin.owner if isinstance(self.margin, Expr) else None

    @property
    def strict(self) -> bool:
        return len(self.relation) == 1

    def expressions(self) -> list[Scalar]:
        return [self.margin]

    def definition(self) -> str:
        return f"{expression_text(self.left)} {self.relation} {expression_text(self.right)}"

    def __bool__(self) -> bool:
        raise ModelError(
            f"'{self}' has no truth value while the model is built. In place of `if`, max() or min(), use rb.where, "
            "rb.maximum or rb.minimum. Split a chained comparison (a <= x <= b) in two, and join events with | and &."
        )
