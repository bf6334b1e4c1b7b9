"""A sum of one small kernel over many nodes, kept out of the main graph.

Expanded, such a sum is slow to differentiate. Here only the kernel is differentiated, and its value, gradient and
Hessian are each summed over the nodes.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, CasadiFunction, Operand
from rbdo_model.formulations.nlp.dense_blocks import DenseFunction
from rbdo_model.language.algebra.expression import DESIGN, Symbol
from rbdo_model.reliability.lowering.symbolic import column, symbols, to_sx
from rbdo_model.reliability.systems.sources import both_masses


def kernel_function(
    formula: Callable[[list[Operand], list[Operand]], Sequence[Operand]], inputs: int, width: int
) -> CasadiFunction:
    """(inputs, [node, weight]) → weight · formula(inputs, node), from a formula written on expressions."""
    (x, x_elements), (node, node_elements) = symbols(inputs), symbols(width + 1)
    names = [Symbol("s", DESIGN) for _ in range(inputs + width)]
    terms = to_sx(formula(names[:inputs], names[inputs:]), dict(zip(names, [*x_elements, *node_elements])))
    return ca.Function("kernel", [x, node], [ca.densify(ca.cse(node[width] * column(terms)))])


def _summed(kernel: CasadiFunction, table: SX, x: SX) -> SX:
    return kernel.map("over_nodes", "serial", table.shape[1], [0], [0])(x, table)


class Integral:
    def __init__(self, kernel: CasadiFunction, nodes: np.ndarray, weights: np.ndarray) -> None:
        self._kernel, self._table = kernel, ca.DM(np.column_stack([nodes, weights]).T)

    def plain(self, x: SX) -> SX:
        """The sum for CasADi to differentiate as it will. It takes SX too."""
        return _summed(self._kernel, self._table, x)

    def _derivatives(self, curved: int, point: SX, order: int) -> SX:
        x, node = self._kernel.sx_in()
        if order == 1:
            first = ca.Function("first", [x, node], [ca.densify(ca.gradient(self._kernel(x, node), x))])
            return _summed(first, self._table, point)
        upper = ca.triu(ca.densify(ca.hessian(self._kernel(x, node), x[:curved])[0]))
        entries = _summed(ca.Function("second", [x, node], [upper.nz[:]]), self._table, point)
        rest = x.numel() - curved
        return ca.diagcat(ca.triu2symm(ca.sparsity_cast(ca.vec(entries), upper.sparsity())), ca.MX(rest, rest))

    def scalar(self, curved: int) -> DenseFunction:
        """The sum of a scalar kernel. Its Hessian only steers the solver, and covers the first `curved` inputs."""
        return DenseFunction(self.plain, functools.partial(self._derivatives, curved))


def over_sources(
    formula: Callable[[list[tuple[Operand, Operand]]], Operand], count: int, nodes: np.ndarray, weights: np.ndarray
) -> DenseFunction:
    """Σ weight · formula(p), with p_i = Φ(-z_i) and z_i = x_i · (1, -node), as a function of x_1, x_2, ... in a row.

    The formula gets a (safe, failed) pair for each mode. Only it is differentiated twice, and the chain rule through
    Φ and the sources is a few matrix products.
    """
    (z, elements), names = symbols(count), [Symbol("z", DESIGN) for _ in range(count)]
    pairs = [both_masses(-name) for name in names]
    known = dict(zip(names, elements))
    masses, density = (
        column(to_sx([mass for pair in pairs for mass in pair], known)),
        ca.exp(-z * z / 2) / math.sqrt(2 * math.pi),
    )
    (both, parts), stand_ins = symbols(2 * count), [Symbol("p", DESIGN) for _ in range(2 * count)]
    (value,) = to_sx([formula(list(zip(stand_ins[::2], stand_ins[1::2])))], dict(zip(stand_ins, parts)))
    shift = ca.SX.sym("shift", count)  # probability moved from failed to safe, which is what a rising z does
    moved = ca.substitute(value, both, both + ca.vec(ca.horzcat(shift, -shift).T))
    terms, length = np.column_stack([np.ones(len(nodes)), -nodes]), len(nodes)

    @functools.cache
    def kernel(order: int) -> CasadiFunction:
        slope = ca.gradient(moved, shift) if order else None
        inner = (
            [moved] if not order else [slope] if order == 1 else [slope, ca.jacobian(slope, shift, {"symmetric": True})]
        )
        found = ca.Function("inner", [both, shift], inner).call([masses, ca.SX.zeros(count)])
        if order == 2:
            found = [ca.vec(ca.diag(density) @ found[1] @ ca.diag(density) - ca.diag(found[0] * z * density))]
        return ca.Function("kernel", [z], [ca.densify(found[0] * (density if order == 1 else 1))]).map(length)

    def at_nodes(x: SX, order: int) -> SX:
        return kernel(order)(ca.reshape(x, terms.shape[1], count).T @ ca.DM(terms.T))

    def derivatives(x: SX, order: int) -> SX:
        width = terms.shape[1]
        if order == 1:
            return ca.vec((at_nodes(x, 1) @ ca.DM(weights[:, None] * terms)).T)
        sums = ca.vec(
            at_nodes(x, 2) @ ca.DM((weights[:, None, None] * terms[:, :, None] * terms[:, None, :]).reshape(length, -1))
        )
        places = np.arange(sums.numel()).reshape(width, width, count, count).transpose(2, 0, 3, 1)
        return ca.reshape(sums[places.ravel().tolist()], width * count, width * count)

    return DenseFunction(lambda x: at_nodes(x, 0) @ ca.DM(weights), derivatives)
