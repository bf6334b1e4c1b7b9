"""Expressions as weighted sums of as few distinct products as can be seen.

Assembly writes E*A/L*cos² anew for every entry of every element. Here all of those become one coefficient E*A, so that
a matrix of thousands of entries is a sum of a few constant ones.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import Expr
from rbdo_model.language.algebra.graph import translate

Monomial = tuple[tuple[int, int], ...]  # (factor, power), in the order of the factors
Form = dict[Monomial, float]

_LONGEST_EXPANDED = 16  # a longer sum stays one factor of a product


def _single(form: Form) -> tuple[Monomial, float]:
    return next(iter(form.items()))


def _raised(monomial: Monomial, power: int) -> Monomial:
    return tuple((factor, own * power) for factor, own in monomial if power)


def _times(first: Monomial, second: Monomial) -> Monomial:
    if not (first and second):
        return first or second
    powers = dict(first)
    for factor, power in second:
        powers[factor] = powers.get(factor, 0) + power
    return tuple(sorted(item for item in powers.items() if item[1]))


class _Expansion:
    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}  # of each factor, by what it is made of
        self._factors: list[Expr] = []

    def _factor(self, node: Expr, key: Hashable) -> Form:
        if key not in self._numbers:
            self._numbers[key] = len(self._factors)
            self._factors.append(node)
        return {((self._numbers[key], 1),): 1.0}

    def _as_one_term(self, node: Expr, form: Form) -> Form:
        return form if len(form) == 1 else self._factor(node, frozenset(form.items()))

    def visit(self, node: Node, args: list[Form | float]) -> Form:
        op = node.op
        forms: list[Form] = [{(): arg} if isinstance(arg, float) else arg for arg in args]
        if op is None or isinstance(op, ops.BlackBox):
            return self._factor(node, node)
        if op in (ops.ADD, ops.SUBTRACT, ops.NEGATIVE):
            total, sign = {} if op is ops.NEGATIVE else dict(forms[0]), 1.0 if op is ops.ADD else -1.0
            for monomial, weight in forms[-1].items():
                total[monomial] = total.get(monomial, 0.0) + sign * weight
            return total
        if op is ops.MULTIPLY:
            k = int(len(forms[1]) > len(forms[0]))
            return self._product(node.args[k], forms[k], *_single(self._as_one_term(node.args[1 - k], forms[1 - k])))
        if op is ops.DIVIDE:
            monomial, weight = _single(self._as_one_term(node.args[1], forms[1]))
            if weight:
                return self._product(node.args[0], forms[0], _raised(monomial, -1), 1 / weight)
        if op is ops.POWER and args[1] in (2.0, 3.0, 4.0):
            monomial, weight = _single(self._as_one_term(node.args[0], forms[0]))
            return {_raised(monomial, int(node.args[1])): math.prod([weight] * int(node.args[1]))}
        return self._factor(node, (op, *(frozenset(form.items()) for form in forms)))

    def _product(self, node: Expr, form: Form, monomial: Monomial, weight: float) -> Form:
        if monomial and len(form) > _LONGEST_EXPANDED:
            form = self._as_one_term(node, form)
        return {_times(own, monomial): share * weight for own, share in form.items()}

    def expression(self, monomial: Monomial) -> Scalar:
        product: Scalar = 1.0
        for factor, power in sorted(monomial, key=lambda item: item[1] < 0):
            raised = self._factors[factor] ** float(abs(power))
            product = product * raised if power > 0 else product / raised
        return product


def collected(expressions: Sequence[Scalar]) -> tuple[list[Scalar], list[dict[int, float]]]:
    """The distinct coefficients, and for each expression its weight on each of them by number."""
    expansion, numbers = _Expansion(), dict[Monomial, int]()
    forms = [{(): form} if isinstance(form, float) else form for form in translate(expressions, expansion.visit)]
    weights = [{numbers.setdefault(m, len(numbers)): w for m, w in form.items() if w} for form in forms]
    return [expansion.expression(monomial) for monomial in numbers], weights
