"""Whether an operation rises or falls with an argument, from the ranges of its arguments by interval arithmetic."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.graph import translate
from rbdo_model.language.statistics import EventStatistic
from rbdo_model.language.summaries import Summary
from rbdo_model.language.variables import Bounded, RandomVariable

Range = tuple[float, float]
ANYTHING: Range = (-math.inf, math.inf)
KINKS = (ops.ABS, ops.MINIMUM, ops.MAXIMUM)
_RISING_IF_POSITIVE = (ops.ELEMENTARY["sqrt"], ops.ELEMENTARY["log"])


def _spanned(*ends: float) -> Range:
    return ANYTHING if np.isnan(ends).any() else (float(min(ends)), float(max(ends)))


def _product(a: Range, b: Range) -> Range:
    return _spanned(*(x * y if x and y else 0.0 for x in a for y in b))


def _reciprocal(a: Range) -> Range:
    return _spanned(1 / a[0], 1 / a[1]) if a[0] > 0 or a[1] < 0 else ANYTHING


def _magnitude(a: Range) -> Range:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _sign(a: Range) -> int:
    return 1 if a[0] >= 0 else -1 if a[1] <= 0 else 0


def _of_operation(op: ops.Operation, args: list[Range]) -> Range:
    first, last = args[0], args[-1]
    if op is ops.MULTIPLY or op is ops.DIVIDE:
        return _product(first, last if op is ops.MULTIPLY else _reciprocal(last))
    if op is ops.CHOOSE or op is ops.WHERE:
        return _spanned(*(end for arg in args[1:] for end in arg))
    if op is ops.ABS:
        return _magnitude(first)
    if op is ops.POWER:
        base = _magnitude(first) if last[0] == last[1] and last[0] % 2 == 0 else first
        return _spanned(*(np.power(x, y) for x in base for y in last)) if base[0] >= 0 else ANYTHING
    if op in _RISING_IF_POSITIVE:
        return _spanned(op.evaluate(max(first[0], 0.0)), op.evaluate(first[1]))
    if op.monotony:
        return _spanned(*(op.evaluate(*(a[(s * way) > 0] for a, s in zip(args, op.monotony))) for way in (-1, 1)))
    return ANYTHING


class Ranges:
    """For every design within its bounds, and each random variable within `reach` standard deviations.

    A parameter may be anything, unless it is among the `fixed` values.
    """

    def __init__(self, reach: float = math.inf, fixed: Mapping[Symbol, float] | None = None) -> None:
        self._fixed, self._normal = fixed or {}, Symbol("u")
        self._known: dict[Node, Range] = {self._normal: (-reach, reach)}
        self._of_branches: dict[Node, Range] = dict(self._known)

    def of(self, expression: Scalar) -> Range:
        return self._range(expression, self._known)

    def _range(self, expression: Scalar, known: dict[Node, Range]) -> Range:
        def visit(node: Node, args: list[Range | float]) -> Range:
            spans = [(arg, arg) if isinstance(arg, float) else arg for arg in args]
            if known is self._of_branches and node.op in KINKS:
                return _spanned(*spans[0], *(spans[1] if len(spans) > 1 else (-end for end in spans[0])))
            return _of_operation(node.op, spans) if node.op else self._of_leaf(node)

        with np.errstate(all="ignore"):
            (found,) = translate([expression], visit, known)
        return (found, found) if isinstance(found, float) else found

    def _of_leaf(self, leaf: Node) -> Range:
        if leaf in self._fixed:
            return self._fixed[leaf], self._fixed[leaf]
        if isinstance(leaf, Bounded):
            return self.of(leaf.bounds[0])[0], self.of(leaf.bounds[1])[1]
        if isinstance(leaf, RandomVariable):
            law = leaf.distribution
            if leaf.discrete or not law.is_fixed:
                return self.of(law.from_normal(self._normal))
            return _spanned(*map(law.from_normal, self._known[self._normal]))
        if isinstance(leaf, Summary) and leaf.order == 2:
            return 0.0, math.inf
        return (0.0, 1.0) if isinstance(leaf, EventStatistic) and leaf.form != "β" else ANYTHING

    def slope_sign(self, node: Node, k: int) -> int:
        """1 or -1 if the node surely rises or falls with its argument k, and otherwise 0.

        That holds too when any minimum, maximum or absolute value in the argument gives way to one of its branches.
        """
        op, args = node.op, node.args
        if op.monotony:
            return op.monotony[k]
        if op is ops.MULTIPLY:
            return _sign(self.of(args[1 - k]))
        if op is ops.DIVIDE and k == 0:
            return _sign(_reciprocal(self.of(args[1])))
        if op not in (ops.DIVIDE, ops.POWER, *_RISING_IF_POSITIVE) or (op is ops.POWER and k):
            return 0
        if not self._range(args[k], self._of_branches)[0] > 0:
            return 0
        return -_sign(self.of(args[0])) if op is ops.DIVIDE else _sign(self.of(args[1])) if op is ops.POWER else 1
