"""A sum of one small kernel over many nodes, kept out of the main graph.

Expanded, such a sum is slow to differentiate. Here only the kernel is differentiated, and its value, gradient and
Hessian are each summed over the nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.language.expression import DESIGN, Symbol
from rbdo_model.reliability.symbolic import column, symbols, to_sx


def kernel_function(formula: Callable[[list[Any], list[Any]], Sequence[Any]], inputs: int, width: int) -> Any:
    """(inputs, [node, weight]) → weight · formula(inputs, node), from a formula written on expressions."""
    (x, x_elements), (node, node_elements) = symbols(inputs), symbols(width + 1)
    names = [Symbol("s", DESIGN) for _ in range(inputs + width)]
    terms = to_sx(formula(names[:inputs], names[inputs:]), dict(zip(names, [*x_elements, *node_elements])))
    return ca.Function("kernel", [x, node], [ca.densify(ca.cse(node[width] * column(terms)))])


def _summed(kernel: Any, table: Any, x: Any) -> Any:
    return kernel.map("over_nodes", "serial", table.shape[1], [0], [0])(x, table)


class Integral:
    def __init__(self, kernel: Any, nodes: np.ndarray, weights: np.ndarray) -> None:
        self._kernel, self._table = kernel, ca.DM(np.column_stack([nodes, weights]).T)

    def plain(self, x: Any) -> Any:
        """The sum for CasADi to differentiate as it will. It takes SX too."""
        return _summed(self._kernel, self._table, x)

    def scalar_function(self) -> Any:
        """The sum of a scalar kernel as a function with its own first and second derivatives."""
        x, node = self._kernel.sx_in()
        hessian, gradient = ca.hessian(self._kernel(x, node), x)
        upper = ca.triu(ca.densify(hessian))
        size, point = x.numel(), ca.MX.sym("x", x.numel())
        value, slope = ca.MX.sym("value"), ca.MX.sym("slope", 1, size)
        entries = _summed(ca.Function("second", [x, node], [upper.nz[:]]), self._table, point)
        full = ca.triu2symm(ca.sparsity_cast(ca.vec(entries), upper.sparsity()))
        second = ca.Function("jac_jac_integral", [point, value, slope], [full, ca.MX(size, 1)])
        row = _summed(ca.Function("first", [x, node], [ca.densify(gradient)]), self._table, point).T
        through = {"jac_penalty": 0, "never_inline": True, "max_num_dir": 1024}
        first = ca.Function("jac_integral", [point, value], [row], through | {"custom_jacobian": second})
        return ca.Function("integral", [point], [self.plain(point)], through | {"custom_jacobian": first})
