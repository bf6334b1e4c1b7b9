"""Expressions as plain text."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Sequence
from typing import TYPE_CHECKING, TypeVar

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.implicit import Implicit

if TYPE_CHECKING:
    from rbdo_model.language.algebra.expression import Expr

Item = TypeVar("Item")
WIDTH = 400


def ordered(roots: Iterable[Scalar | None], skip: Container[Expr] = ()) -> list[Expr]:
    """Every node under the roots once, arguments first, without entering the nodes in `skip`."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack: list[tuple[Node, bool]] = [(root, False) for root in reversed(list(roots)) if hasattr(root, "args")]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen and node not in skip:
            seen.add(node)
            stack.append((node, True))
            for arg in reversed(node.args):
                if type(arg) is not float:
                    stack.append((arg, False))
    return order


def number_text(value: float) -> str:
    text = f"{value:.6g}"
    return f"{value:.15g}" if text == "1" else text  # a reliability of 0.9999999 is not 1


def expression_text(expression: Scalar) -> str:
    """The expression in the user's names, cut in the middle when it is long."""
    done: dict[Expr, tuple[str, int]] = {}

    def part(arg: Node, at_least: int = 0) -> str:
        text, binding = done[arg] if hasattr(arg, "args") else (number_text(arg), ops.SIGNED if arg < 0 else ops.ATOM)
        return text if binding >= at_least else f"({text})"

    node: Node
    for node in ordered([expression]):
        op, binding = node.op, ops.ATOM
        if op is None:
            text = node.name
        elif isinstance(op, ops.WithinRange):
            text, binding = done[node.args[0]]
        elif op.infix:
            sign, binding = op.infix
            left = part(node.args[0], binding + (op is ops.POWER))
            right = part(node.args[1], binding + (op not in (ops.ADD, ops.MULTIPLY)))
            text = f"{left} - {right[1:]}" if op is ops.ADD and right[0] == "-" else left + sign + right
        elif op is ops.NEGATIVE:
            text, binding = "-" + part(node.args[0], ops.PRODUCT), ops.PRODUCT
        elif isinstance(op, Implicit):
            text = op.name
        elif op is ops.OUTPUT:
            text = part(node.args[0]) + node.args[0].op.subscript(int(node.args[1]))
        else:
            text = f"{op.shown_as or op.name}({', '.join(map(part, node.args))})"
        done[node] = (text if len(text) <= WIDTH else f"{text[: WIDTH // 2]} ... {text[-WIDTH // 4 :]}", binding)
    return part(expression)


def shortened(items: Sequence[Item], most: int) -> tuple[Sequence[Item], int, Sequence[Item]]:
    """The head of a long sequence, how many items are left out, and its tail."""
    if len(items) <= most:
        return items, 0, []
    tail = max(1, most // 4)
    return items[: most - tail], len(items) - most, items[-tail:]


def listing(items: Sequence[Item], show: Callable[[Item], str] = str, most: int = 30, indent: str = "  ") -> list[str]:
    """One indented line for each item, with the middle of a long list left out."""
    head, omitted, tail = shortened(items, most)
    lines = [*map(show, head), *([f"... {omitted} more ..."] if omitted else []), *map(show, tail)]
    return [indent + line for line in lines]
