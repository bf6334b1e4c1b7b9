"""An NLP with a few functions that are too large to expand into its graph.

Each is a row, output - function(inputs), between variables of their own. The derivatives are assembled block by block,
which is far quicker than letting CasADi sweep the whole graph once for each input.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca

from rbdo_model.aliases import SX, CasadiFunction
from rbdo_model.solvers.nlp import Graph


@dataclass(frozen=True)
class DenseFunction:
    """A scalar function of one vector. `value` takes MX or SX; `derivatives(x, order)` is its gradient or Hessian."""

    value: Callable[[SX], SX]
    derivatives: Callable[[SX, int], SX] | None = None

    def derivative(self, point: SX, order: int) -> SX:
        if self.derivatives:
            return self.derivatives(point, order)
        x = ca.MX.sym("x", point.numel())
        found = ca.gradient(self.value(x), x) if order == 1 else ca.hessian(self.value(x), x)[0]
        return ca.Function("derivative", [x], [found])(point)

    def numerical(self, size: int) -> CasadiFunction:
        x = ca.MX.sym("x", size)
        return ca.Function("dense", [x], [self.value(x)])

    def then(self, outer: Callable[[SX], SX]) -> DenseFunction:
        """The composition with a scalar function."""
        y = ca.SX.sym("y")
        curvature, slope = ca.hessian(outer(y), y)
        slopes = ca.Function("slopes", [y], [slope, curvature])

        def derivatives(x: SX, order: int) -> SX:
            (first, second), inner = slopes(self.value(x)), self.derivative(x, 1)
            return first * inner if order == 1 else first * self.derivative(x, 2) + second * (inner @ inner.T)

        return DenseFunction(lambda x: outer(self.value(x)), derivatives)


def _placed(block: SX, start: int, size: int) -> SX:
    """A square block on the diagonal of an empty matrix."""
    after = size - start - block.size1()
    return ca.diagcat(ca.MX(start, start), block, ca.MX(after, after))


class BlockGraph(Graph):
    """`rows` are (function, the span of its inputs, the position of its output)."""

    def __init__(self, light: Graph, rows: Sequence[tuple[DenseFunction, slice, int]]) -> None:
        self._light, self._rows = light, rows
        x, p = (ca.MX.sym(name, light.symbolic[name].numel()) for name in "xp")
        f, g = light.values(x, p)
        super().__init__(x, p, f, self._extended(g, x), second_order=light.second_order)

    def _extended(self, g: SX, x: SX) -> SX:
        return ca.vertcat(g, *(x[output] - function.value(x[span]) for function, span, output in self._rows))

    def explicit(self) -> Sequence[SX]:
        x, p, f, g = self._light.explicit()
        return x, p, f, self._extended(g, x)

    @functools.cached_property
    def jacobian(self) -> CasadiFunction:
        x, p, _, g = self.symbolic.values()
        blocks = [self._light.jacobian(x, p)[1]]
        for function, span, output in self._rows:
            row = ca.horzcat(ca.MX(1, span.start), -function.derivative(x[span], 1).T, ca.MX(1, x.numel() - span.stop))
            blocks.append(row + ca.DM(ca.Sparsity.triplet(1, x.numel(), [0], [output]), 1))
        return ca.Function("jacobian", [x, p], [g, ca.vertcat(*blocks)])

    @functools.cached_property
    def hessian(self) -> CasadiFunction:
        x, p, _, g = self.symbolic.values()
        weight, multipliers, first = (
            ca.MX.sym("weight"),
            ca.MX.sym("multipliers", g.numel()),
            g.numel() - len(self._rows),
        )
        total = self._light.hessian(x, p, weight, multipliers[:first])
        for k, (function, span, _) in enumerate(self._rows, start=first):
            total = total - _placed(multipliers[k] * ca.triu(function.derivative(x[span], 2)), span.start, x.numel())
        return ca.Function("hessian", [x, p, weight, multipliers], [total])
