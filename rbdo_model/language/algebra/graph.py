"""Walks over expression graphs. None recurses, so a sum of any length is safe."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeVar

from rbdo_model.aliases import Formula, Node, Operand, Scalar
from rbdo_model.language.algebra.expression import IMPLICIT, Expr, apply, kinds_of
from rbdo_model.language.algebra.implicit import is_structure
from rbdo_model.language.algebra.printing import ordered

Leaf = TypeVar("Leaf", bound=Expr)

__all__ = ["implicit_nodes", "leaves", "ordered", "substitute", "translate"]


def leaves(roots: Iterable[Scalar | None], kind: type[Leaf]) -> list[Leaf]:
    """The distinct leaves of one type, in order of first appearance."""
    return [node for node in ordered(roots) if isinstance(node, kind)]


def implicit_nodes(roots: Iterable[Scalar | None]) -> list[Node]:
    """The linear solves and eigenvalue problems, each after those that it rests on."""
    nodes = ordered(root for root in roots if kinds_of(root) & IMPLICIT)
    return [node for node in nodes if is_structure(node.op)]


def translate(roots: Iterable[Scalar], visit: Formula, known: dict[Node, Operand] | None = None) -> list[Operand]:
    """Fold `visit(node, translated arguments)` over the graph. `known` gains every node; floats pass through."""
    roots = list(roots)
    done = {} if known is None else known
    for node in ordered(roots, done):
        done[node] = visit(node, [arg if type(arg) is float else done[arg] for arg in node.args])
    return [done[root] if isinstance(root, Expr) else root for root in roots]


def rebuilt(node: Expr, args: list[Scalar]) -> Scalar:
    """The node over new arguments, or the node itself when they are its own."""
    if node.op is None or all(new is old for new, old in zip(args, node.args)):
        return node
    return apply(node.op, *args)


def substitute(roots: Iterable[Scalar], replacements: Mapping[Leaf, Scalar]) -> list[Scalar]:
    """The expressions with some nodes replaced, and constants folded."""
    return translate(roots, lambda node, args: replacements[node] if node in replacements else rebuilt(node, args))
