"""Kinks in the objective and in plain constraints, as extra variables.

In an expression that is to be small and rises with max(a, b), that becomes a variable t with t ≥ a and t ≥ b, which the
solver presses down onto the larger. A minimum that the expression falls with is the mirror image. A kink that points
the other way attracts no optimum, and stays.
"""

from __future__ import annotations

from rbdo_model.aliases import Node, Scalar
from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import DESIGN
from rbdo_model.language.algebra.graph import ordered, rebuilt, translate
from rbdo_model.language.algebra.printing import expression_text
from rbdo_model.language.algebra.smoothing import with_kinks_shown
from rbdo_model.language.kinks import KinkFinder, operands_of
from rbdo_model.language.monotony import Ranges


class Epigraph:
    def __init__(self, builder: Builder) -> None:
        self._builder, self._ranges = builder, Ranges()
        self._finder = KinkFinder(self._ranges, DESIGN)
        self._done: dict[tuple[Node, int], Scalar] = {}  # by the node, and 1 if it is to be small or -1 if large
        self._opened: dict[Node, Scalar] = {}

    def __call__(self, expression: Scalar) -> Scalar:
        """The expression with those variables in it."""
        return self._pressed(translate([expression], with_kinks_shown, self._opened)[0], 1)

    def _pressed(self, expression: Scalar, way: int) -> Scalar:
        if not self._finder.has_kinks(expression):
            return expression
        nodes = [node for node in ordered([expression]) if self._finder.has_kinks(node)]
        ways: dict[Node, set[int]] = {node: set() for node in nodes} | {expression: {way}}
        for node in reversed(nodes):
            for own in (own for own in ways[node] if not self._attracts(node, own)):
                for k, arg in enumerate(node.args):
                    if type(arg) is not float and arg in ways and (slope := self._ranges.slope_sign(node, k)):
                        ways[arg].add(own * slope)
        for node, own in [(each, side) for each in nodes for side in sorted(ways[each])]:
            if (node, own) not in self._done:
                self._done[node, own] = (
                    self._variable(node, own) if self._attracts(node, own) else self._over(node, own)
                )
        return self._done[expression, way]

    def _attracts(self, node: Node, way: int) -> bool:
        return self._finder.is_kink(node) and (node.op is ops.MINIMUM) == (way < 0)

    def _over(self, node: Node, way: int) -> Scalar:
        keys = ((arg, way * self._ranges.slope_sign(node, k)) for k, arg in enumerate(node.args))
        return rebuilt(node, [key[0] if type(key[0]) is float else self._done.get(key, key[0]) for key in keys])

    def _variable(self, kink: Node, way: int) -> Scalar:
        operands, name = [way * self._pressed(operand, way) for operand in operands_of(kink)], expression_text(kink)
        return way * self._builder.symbol(name, self._builder.above(name, self._builder.sx(operands)))
