"""Coupling equations as one implicit operation: a linear solve where they are linear in the states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import CONTINUOUS, Expr, Symbol, apply
from rbdo_model.language.algebra.graph import ordered, rebuilt, translate
from rbdo_model.language.linalg.matrices import MatrixSum
from rbdo_model.language.linalg.solves import LinearSolve, outputs_of
from rbdo_model.reliability.coupled.nonlinear import NonlinearSolve
from rbdo_model.reliability.lowering.shapes import shape_of

_CONSTANT = -1
Affine = dict[int, Node]  # the coefficient of each unknown by its number, and the constant term


def _affine(op: ops.Operation, args: list[Affine]) -> Affine | None:
    first, last = args[0], args[-1]
    if op is ops.NEGATIVE:
        return {k: -value for k, value in first.items()}
    if op in (ops.ADD, ops.SUBTRACT):
        return first | {k: apply(op, first.get(k, 0.0), value) for k, value in last.items()}
    if op in (ops.MULTIPLY, ops.DIVIDE) and last.keys() == {_CONSTANT}:
        return {k: apply(op, value, last[_CONSTANT]) for k, value in first.items()}
    return _affine(op, [last, first]) if op is ops.MULTIPLY and first.keys() == {_CONSTANT} else None


def _linear_system(unknowns: Sequence[Symbol], residuals: Sequence[Scalar]) -> tuple[MatrixSum, MatrixSum] | None:
    """K and F, if the residuals are K y - F."""
    forms: dict[Node, Affine] = {unknown: {k: 1.0} for k, unknown in enumerate(unknowns)}
    for node in ordered(residuals, forms):
        if any(arg in forms for arg in node.args if type(arg) is not float):
            assert node.op
            if (form := _affine(node.op, [forms.get(arg) or {_CONSTANT: arg} for arg in node.args])) is None:
                return None
            forms[node] = form
    rows, size = [forms.get(residual, {}) for residual in residuals], len(unknowns)
    listed = [(i, k, value) for i, row in enumerate(rows) for k, value in row.items() if k != _CONSTANT]
    matrix = MatrixSum.of_entries((size, size), *([item[part] for item in listed] for part in range(3)))
    loads = [-row.get(_CONSTANT, 0.0) for row in rows]
    return matrix, MatrixSum.of_entries((size, 1), np.arange(size), np.zeros(size), loads)


def _nonlinear_solve(unknowns: Sequence[Symbol], residuals: Sequence[Scalar]) -> tuple[NonlinearSolve, list[Expr]]:
    """The operation, and its knowns: the other leaves, and whatever a black box makes of those alone."""
    moving = set[Expr](unknowns)
    for node in ordered(residuals):
        moving.update([node] if any(arg in moving for arg in node.args if type(arg) is not float) else [])
    given = [node for node in ordered(residuals) if node not in moving and node.op in (None, ops.OUTPUT)]
    inside = set(given)
    used = {arg for node in ordered(residuals, inside) for arg in node.args if type(arg) is not float}
    knowns = [node for node in given if node in used]
    stand_ins: dict[Node, Node] = {node: Symbol("x", CONTINUOUS) for node in (*unknowns, *knowns)}
    leaves = list(stand_ins.values())
    return NonlinearSolve(shape_of(translate(residuals, _lowerable, stand_ins), leaves, literal=True)[0]), knowns


def _lowerable(node: Expr, args: list[Scalar]) -> Scalar:
    """A category is among the knowns, so a choice by it becomes a chain of conditions."""
    if node.op is not ops.CHOOSE:
        return rebuilt(node, args)
    index, chosen, *others = args
    for k, value in enumerate(others):
        chosen = apply(ops.WHERE, apply(ops.LESS, k + 0.5, index), value, chosen)
    return chosen


def solution_of(unknowns: Sequence[Symbol], residuals: Sequence[Scalar], starts: Sequence[Scalar]) -> list[Scalar]:
    """The unknowns as explicit functions of the residuals' other leaves, and of the starts if those matter."""
    if system := _linear_system(unknowns, residuals):
        matrix, loads = system
        return outputs_of(LinearSolve(matrix.terms, loads.terms), [*matrix.coefficients, *loads.coefficients])
    op, knowns = _nonlinear_solve(unknowns, residuals)
    return outputs_of(op, [*starts, *knowns])
