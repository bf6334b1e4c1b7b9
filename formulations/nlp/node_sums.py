"""A functional of one expression's values at many nodes, as a function of the design.

One kernel e(d; f) serves every node. Its features f are the parts that do not move with the design, which are worked
out beforehand. Its kinks and steps are rounded, or the sum would have one for each node. For a solver, NumPy maps the
kernel and applies the chain rule, and CasADi sees the Taylor polynomial at each point. For export it is written out.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import cast

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, Node, Operand, Scalar
from rbdo_model.context import current_call
from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import DESIGN, IMPLICIT, PARAMETER, RANDOM, Symbol, kinds_of
from rbdo_model.language.algebra.graph import implicit_nodes, leaves, rebuilt, substitute, translate
from rbdo_model.language.algebra.smoothing import (
    KINKS,
    blended,
    logistic,
    rounded,
    softplus,
    switch_of,
    with_kinks_shown,
)
from rbdo_model.language.variables import Bounded, Parameter
from rbdo_model.reliability.lowering.callbacks import ConstantCallback
from rbdo_model.reliability.lowering.composite import Composite
from rbdo_model.reliability.lowering.response import Deferring, Response
from rbdo_model.reliability.lowering.symbolic import column, symbols, to_sx
from rbdo_model.sampling.margin import MOST_ENTRIES, explicit_margins
from rbdo_model.summaries.functionals import Functional, QuantileOf, VarianceOf
from rbdo_model.summaries.nodes import Nodes
from rbdo_model.summaries.proposals import is_learned

_KINK_WIDTH = 0.02  # of the scatter of a switch over the nodes: about a tenth of them then lie on the bend
_KINK_ERROR = 0.1  # of the spread: the most by which that may move the value at any node
_SHARPER, _MOST_SHARPENINGS = 3.0, 8  # where it moves them more, as between margins of unlike scales
_SAME_POLYNOMIAL = 1e-4  # of the design
_TAIL_WIDTH = 0.05  # of a tail's mean excess
_LEAST_WIDTH = 1e-6  # of the values, for a tail that is one outcome


class _Kernel:
    """`expression` is in the design's `inputs` and the `features`, which have a column of the `table` each."""

    def __init__(self, nodes: Nodes) -> None:
        parameters = {symbol: value for symbol, value in nodes.values.items() if isinstance(symbol, Parameter)}
        space, (explicit,) = explicit_margins([nodes.loss.expression], parameters, direct=False)  # type: ignore[arg-type]
        (explicit,) = translate([explicit], with_kinks_shown)
        self._count, found = int(nodes.kept.sum()), nodes.found[nodes.kept]
        self._at: dict[Node, Operand] = {**nodes.values, **dict(zip(space.u, nodes.u[:, nodes.kept]))}
        self._features: dict[Node, Symbol] = {}
        self._rounded: set[Node] = set()
        self._bend = Symbol("width of kinks", PARAMETER)
        self.width = _TAIL_WIDTH * nodes.spread or _LEAST_WIDTH * (np.abs(found).max() or 1.0)
        self.expression = self._as_feature(explicit, translate([explicit], self._visit)[0])
        self._at |= {feature: self._values(node) for node, feature in self._features.items()}
        if self._rounded:
            bend = self._widest_bend(_KINK_ERROR * nodes.spread)
            (self.expression,) = substitute([self.expression], {self._bend: bend})
        self.features, self.inputs = list(self._features.values()), leaves([self.expression], Bounded)
        self.table = np.reshape([self._at[feature] for feature in self.features], (-1, self._count)).T

    def _widest_bend(self, tolerated: float) -> float:
        def with_bend(bend: float) -> np.ndarray:
            self._at[self._bend] = bend
            return self._values(self.expression)

        bends = _KINK_WIDTH / _SHARPER ** np.arange(_MOST_SHARPENINGS + 1)
        sharp = with_bend(bends[-1])
        return float(next(b for b in bends if not (np.abs(with_bend(b) - sharp) > tolerated).any()))

    def _values(self, expression: Scalar) -> np.ndarray:
        with np.errstate(all="ignore"):
            (found,) = translate([expression], lambda node, args: node.op.evaluate(*args), self._at)
        return np.broadcast_to(found, self._count)

    def _as_feature(self, node: Node, new: Scalar) -> Scalar:
        if kinds_of(node) & (DESIGN | IMPLICIT) or not kinds_of(node) & RANDOM:
            return new
        return self._features.setdefault(node, Symbol("feature", PARAMETER))

    def _visit(self, node: Node, args: list[Scalar]) -> Scalar:
        if not node.kinds & (DESIGN | IMPLICIT):
            return node
        args = list(map(self._as_feature, node.args, args))
        if node.op is ops.WHERE and node.args[0] in self._rounded:
            return blended(*args)
        switch = switch_of(node.op, list(node.args))
        moves = kinds_of(switch) & DESIGN and kinds_of(switch) & RANDOM
        if moves and (spread := np.nanstd(self._values(cast(Scalar, switch)))) > 0:
            self._rounded.add(node)
            bend = self._bend if node.op in KINKS else _KINK_WIDTH
            return rounded(node.op, args, bend * float(spread))
        return rebuilt(node, args)


class _Mapped:
    """The kernel at every node, with its derivatives in the design."""

    def __init__(self, kernel: _Kernel) -> None:
        (x, inputs), (p, features), defer = symbols(len(kernel.inputs)), symbols(len(kernel.features)), Deferring()
        known = dict(zip([*kernel.inputs, *kernel.features], [*inputs, *features]))
        rows = column(to_sx([kernel.expression], known, varying=DESIGN, implicit=defer))
        self._rows, self._size = Composite(rows, Response(defer.uses, x, p)), len(inputs)
        work = sum(node.op.work + node.op.outputs * self._size for node in implicit_nodes([kernel.expression]))
        self._tables = np.array_split(kernel.table, 1 + len(kernel.table) * work // (4 * MOST_ENTRIES))

    def taylor(self, functional: Functional, weights: np.ndarray, width: float, design: np.ndarray) -> np.ndarray:
        """The design itself; and the functional's value, gradient and Hessian there."""
        rows, size = self._rows, self._size
        solved = [rows.at(np.tile(design, (len(table), 1)), table) for table in self._tables]
        values = np.concatenate([rows.values(at)[:, 0] for at in solved])
        if not np.isfinite(values).all():
            return np.full(1 + size * (size + 2), np.nan)
        outer, gradients = functional.expand(values, weights, width), np.zeros((len(values), size))
        gradients[:, rows.jacobian_places[1]] = np.concatenate([rows.jacobian(at) for at in solved])
        centred = gradients - outer.centring @ gradients
        hessian = centred.T @ (outer.bending[:, None] * centred)
        for at, slopes in zip(solved, np.array_split(outer.slopes, len(solved))):
            hessian[rows.hessian_places] += rows.hessian(at, slopes[:, None]).sum(axis=0)
        return np.concatenate([design, [outer.value], outer.slopes @ gradients, hessian.ravel()])


class _Latest:
    """A solver asks for the value and each derivative at one point in turn.

    A surrogate's rounding would defeat the solver's last, short steps, so those stay on one polynomial. It changes
    only when its simulator has been called.
    """

    def __init__(self, taylor: Callable[[np.ndarray], np.ndarray], *, learned: bool) -> None:
        self._taylor, self._reach = taylor, _SAME_POLYNOMIAL * learned
        self._found, self._calls = np.empty(0), -1

    def __call__(self, design: np.ndarray) -> np.ndarray:
        calls = len(current_call().needed)
        if calls != self._calls or not np.allclose(self._found[: len(design)], design, self._reach, 0.0):
            self._found, self._calls = self._taylor(design), calls
        return self._found


def _numerical(builder: Builder, kernel: _Kernel, functional: Functional, weights: np.ndarray) -> SX:
    design, size = builder.sx(kernel.inputs), len(kernel.inputs)
    learned = is_learned(kernel.expression)
    taylor = _Latest(functools.partial(_Mapped(kernel).taylor, functional, weights, kernel.width), learned=learned)
    builder.searches.append(ConstantCallback(taylor, size, 1 + size * (size + 2)))
    found = builder.searches[-1](design)
    here, value, gradient, hessian = ca.vertsplit(found, [0, size, size + 1, 2 * size + 1, found.numel()])
    return value + ca.dot(gradient + ca.reshape(hessian, size, size) @ (design - here) / 2, design - here)


def _written_out(
    builder: Builder, kernel: _Kernel, functional: Functional, weights: np.ndarray, start: np.ndarray, name: str
) -> SX:
    """A tail's threshold is one more variable, counted in widths from where it starts."""
    (x, inputs), (p, features) = symbols(len(kernel.inputs)), symbols(len(kernel.features))
    one = to_sx([kernel.expression], dict(zip([*kernel.inputs, *kernel.features], [*inputs, *features])))
    values = ca.Function("node", [x, p], one).map(len(weights))(builder.sx(kernel.inputs), ca.DM(kernel.table.T))
    if functional.tail is None:
        mean = values @ ca.DM(weights / weights.sum())
        return (values - mean) ** 2 @ ca.DM(weights / weights.sum()) if isinstance(functional, VarianceOf) else mean
    first = QuantileOf(functional.tail).threshold(start, weights, kernel.width)
    threshold = first + kernel.width * builder.variable(f"threshold of {name}")

    def total(function: Callable[[Operand], Operand]) -> SX:
        each = Symbol("x", DESIGN), ca.SX.sym("x")
        mapped = ca.Function("term", [each[1]], to_sx([function(each[0])], dict([each]))).map(len(weights))
        return mapped((values - threshold) / kernel.width) @ ca.DM(weights / functional.tail)

    builder.rows(lambda: [f"tail of {name}"], total(logistic) - 1)
    return threshold if isinstance(functional, QuantileOf) else threshold + kernel.width * total(softplus)


def emit_sum(builder: Builder, functional: Functional, nodes: Nodes, name: str) -> SX:
    """The expansion's value: of the loss, and for a standard deviation its square."""
    kernel, weights = _Kernel(nodes), nodes.weights[nodes.kept]
    if not kernel.inputs:
        return ca.SX(functional.expand(nodes.found[nodes.kept], weights, kernel.width).value)
    if builder.written_out and not implicit_nodes([kernel.expression]):
        return _written_out(builder, kernel, functional, weights, nodes.found[nodes.kept], name)
    return _numerical(builder, kernel, functional, weights)
