"""Kinks and steps, rounded over a given width."""

from __future__ import annotations

from typing import cast

from rbdo_model.aliases import Node, Operand, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.functions import exp, log1p, tanh, where
from rbdo_model.language.algebra.graph import rebuilt

_SATURATED = 1e-12  # of a rounded step: past it, the branch that is not taken may be undefined

SIGN = ops.ELEMENTARY["sign"]
KINKS = (ops.ABS, ops.MINIMUM, ops.MAXIMUM)  # the other operations with a switch are steps


def softplus(x: Operand) -> Operand:
    """log(1 + eˣ), which never overflows."""
    size = where(x < 0, -1.0, 1.0) * x  # unlike abs(x), this keeps its slope at zero
    return (x + size) / 2 + log1p(exp(-size))


def logistic(x: Operand) -> Operand:
    return (1 + tanh(x / 2)) / 2


def with_kinks_shown(node: Node, args: list[Scalar]) -> Scalar:
    """For `translate`. A table prints as one function, but its formula has the maxima and minima."""
    hidden = node.op and node.op.formula and node.op.smoothness is ops.Smoothness.KINKED
    return node.op.formula(*args) if hidden else rebuilt(node, args)


def switch_of(op: ops.Operation | None, args: list[Operand]) -> Operand | None:
    """What is zero at the operation's kink or step, if it has one."""
    if op in (ops.ABS, SIGN):
        return args[0]
    return args[1] - args[0] if op in (ops.MINIMUM, ops.MAXIMUM, ops.LESS, ops.LESS_EQUAL) else None


def rounded(op: ops.Operation, args: list[Scalar], width: Scalar) -> Scalar:
    """An operation that has a switch. It differs only within a few widths of that being zero."""
    first, switch = args[0], cast(Scalar, switch_of(op, args)) / width
    if op is ops.ABS:
        return 2 * width * softplus(switch) - first
    if op is ops.MAXIMUM or op is ops.MINIMUM:
        return first + width * softplus(switch) if op is ops.MAXIMUM else first - width * softplus(-switch)
    return 2 * logistic(switch) - 1 if op is SIGN else logistic(switch)


def blended(share: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    """`where`, for a condition that was rounded."""
    between = otherwise + share * (then - otherwise)
    return where(share > 1 - _SATURATED, then, where(share < _SATURATED, otherwise, between))
