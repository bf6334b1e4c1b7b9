"""A graph as a flat, hashable list of steps. Graphs that differ only in their deterministic parts have one shape."""

from __future__ import annotations

from collections.abc import Sequence

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import RANDOM, Expr, kinds_of

Reference = int | str | None  # to an unknown or an earlier step; to a literal number; to the next coefficient
Step = tuple[ops.Operation, *tuple[Reference, ...]]
Shape = tuple[int, tuple[Step, ...], tuple[Reference, ...]]  # the number of unknowns, the steps and the outputs


def shape_of(roots: Sequence[Node], unknowns: Sequence[Expr], *, literal: bool = False) -> tuple[Shape, list[Scalar]]:
    """The graph with each deterministic part cut out, and those parts: the coefficients θ.

    With `literal`, plain numbers stay in the graph.
    """
    position: dict[Expr, int] = {symbol: k for k, symbol in enumerate(unknowns)}
    steps: list[Step] = []
    coefficients: list[Scalar] = []

    def reference(arg: Node, keep_number: bool) -> Reference:
        if type(arg) is not float and arg.kinds & RANDOM:
            return position[arg]
        if keep_number and type(arg) is float:
            return repr(arg)
        coefficients.append(arg)
        return None

    stack = [root for root in reversed(roots) if type(root) is not float and root.kinds & RANDOM]
    while stack:
        node = stack[-1]
        if node in position:
            stack.pop()
            continue
        waiting = [arg for arg in node.args if type(arg) is not float and arg.kinds & RANDOM and arg not in position]
        if waiting:
            stack.extend(reversed(waiting))
            continue
        keep = literal or node.op is ops.POWER or not (node.op.casadi or isinstance(node.op, ops.BlackBox))
        steps.append((node.op, *[reference(arg, keep) for arg in node.args]))
        position[node] = len(position)
    outputs = tuple(reference(root, literal) for root in roots)
    return (len(unknowns), tuple(steps), outputs), coefficients


def coefficient_count(shape: Shape) -> int:
    return sum(step.count(None) for step in (*shape[1], shape[2]))


def traits_of_shape(shape: Shape) -> ops.Traits:
    return ops.Traits.of(step[0] for step in shape[1])


def graph_of(shape: Shape, unknowns: Sequence[Expr], coefficients: Sequence[Expr] = ()) -> list[Scalar]:
    """The roots again, over other leaves."""
    nodes, remaining = list(unknowns), iter(coefficients)

    def argument(reference: Reference) -> Scalar:
        if reference is None:
            return next(remaining)
        return float(reference) if isinstance(reference, str) else nodes[reference]

    for op, *references in shape[1]:
        args, kinds = tuple(map(argument, references)), 0
        for arg in args:
            kinds |= kinds_of(arg)
        nodes.append(Expr(op, args, kinds, None))
    return list(map(argument, shape[2]))
