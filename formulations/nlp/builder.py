"""Collects the variables and equations that rewrites emit, and assembles the NLP.

Rewrites keep their numbers in cells. The graph reads them at each solve, so starts, targets and scales can change
without a rebuild.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.dense_blocks import BlockGraph, DenseFunction
from rbdo_model.language.algebra.expression import DESIGN, PARAMETER, Symbol
from rbdo_model.reliability.lowering.symbolic import RowFunction, column, to_sx
from rbdo_model.solvers.nlp import NLP, Graph

Names = Callable[[], Sequence[str]]  # called only for display


class Cell:
    """A number or a vector that changes between solves. Its value is replaced, never changed in place."""

    def __init__(self, value: Any = 0.0) -> None:
        self.value = value


@dataclass
class Block:
    """Consecutive variables or rows of the NLP."""

    names: Names
    sx: Any
    span: slice
    cell: Cell  # the values of variables, or the multipliers of rows
    lower: float | Cell = -math.inf
    upper: float | Cell = math.inf
    source: str = ""
    integer: bool | Cell = False
    elastic: bool = False  # a row that states a user's constraint, and is no mere definition


@dataclass
class DenseBlock:
    function: DenseFunction
    inputs: Block
    output: Block

    @functools.cached_property
    def numerical(self) -> Any:
        x = ca.MX.sym("x", self.inputs.sx.numel())
        return ca.Function("heavy", [x], [self.function.value(x)])


def _stacked(blocks: Sequence[Block], field: str) -> np.ndarray:
    out = np.empty(blocks[-1].span.stop if blocks else 0)
    for block in blocks:
        item = getattr(block, field)
        item = item.value if isinstance(item, Cell) else item
        out[block.span] = item.ravel() if isinstance(item, np.ndarray) else item
    return out


def _append(blocks: list[Block], names: Names, sx: Any, cell: Cell, *rest: Any) -> Block:
    start = blocks[-1].span.stop if blocks else 0
    blocks.append(Block(names, sx, slice(start, start + sx.numel()), cell, *rest))
    return blocks[-1]


class Builder:
    def __init__(self) -> None:
        self.variable_blocks: list[Block] = []
        self.constant_blocks: list[Block] = []
        self.row_blocks: list[Block] = []
        self.heavies: list[DenseBlock] = []
        self.sections: list[Callable[[], Any]] = []
        self.known: dict[Any, Any] = {}  # each expression's SX
        self.design_symbols: list[Any] = []  # the design variables, nominal states and parameters
        self.callbacks: list[Any] = []  # CasADi holds no reference to them
        self.source = ""  # the constraint that the next rows come from
        self.second_order = True  # a rewrite clears it if its Hessian would cost more than it gains
        self._definitions: list[tuple[Block, Any]] = []

    def variables(
        self, names: Names, size: int, cell: Cell, lower: Any = -math.inf, upper: Any = math.inf, integer: Any = False
    ) -> Any:
        return _append(self.variable_blocks, names, ca.SX.sym("x", size), cell, lower, upper, self.source, integer).sx

    def constants(self, cell: Cell, size: int = 1) -> Any:
        return _append(self.constant_blocks, list, ca.SX.sym("p", size), cell).sx

    def rows(self, names: Names, sx: Any) -> None:
        """Equations sx = 0."""
        _append(self.row_blocks, names, sx, Cell(), 0.0, 0.0, self.source)

    def requirement(self, name: str, sx: Any, lower: Any, upper: Any, multiplier: Cell | None = None) -> None:
        """One row that states a constraint of the model."""
        _append(self.row_blocks, lambda: [name], sx, multiplier or Cell(), lower, upper, self.source).elastic = True

    def symbol(self, name: str, sx: Any, kinds: int = DESIGN) -> Symbol:
        """A name for an SX, so that it can stand in expressions."""
        symbol = Symbol(name, kinds)
        self.known[symbol] = sx
        return symbol

    def constant(self, name: str, cell: Cell) -> Symbol:
        return self.symbol(name, self.constants(cell), PARAMETER)

    def sx(self, expressions: Iterable[Any]) -> Any:
        return column(to_sx(expressions, self.known))

    def define(self, names: Names, sx: Any, cell: Cell | None = None) -> Any:
        """New variables, each held equal to an expression, from which they also take their start."""
        variables = self.variables(names, sx.numel(), cell or Cell())
        self._definitions.append((self.variable_blocks[-1], sx))
        self.rows(lambda: [f"definition of {name}" for name in names()], variables - sx)
        return variables

    def heavy(self, name: str, function: DenseFunction, names: Names, inputs: Any) -> Any:
        """A variable held equal to the scalar `function` of the inputs."""
        self.define(names, inputs)
        output = self.variables(lambda: [name], 1, Cell())
        self.heavies.append(DenseBlock(function, self.variable_blocks[-2], self.variable_blocks[-1]))
        return output

    def finish(self, objective: Any, second_order: bool) -> None:
        self.x, self.p, self.g = (
            column([block.sx for block in blocks])
            for blocks in (self.variable_blocks, self.constant_blocks, self.row_blocks)
        )
        self._definers = self.evaluator(column([sx for _, sx in self._definitions])) if self._definitions else None
        self.graph = Graph(
            self.x, self.p, ca.densify(objective), ca.densify(self.g), second_order=second_order and self.second_order
        )
        if self.heavies:
            self.graph = BlockGraph(
                self.graph, [(h.function, h.inputs.span, h.output.span.start) for h in self.heavies]
            )
        for heavy in self.heavies:
            self.source = heavy.output.source
            self.rows(lambda heavy=heavy: [f"definition of {heavy.output.names()[0]}"], heavy.output.sx)  # type: ignore[misc]
        self.graph.compiled["callbacks"] = self.callbacks

    def evaluator(self, outputs: Any) -> Callable[[np.ndarray | None], np.ndarray]:
        """A function that gives the outputs at `x`, or at the cells' values."""
        rows = RowFunction(ca.Function("outputs", [ca.vertcat(self.x, self.p)], [ca.densify(outputs)]))

        def evaluate(x: np.ndarray | None) -> np.ndarray:
            x = _stacked(self.variable_blocks, "cell") if x is None else x
            return rows(np.concatenate([x, _stacked(self.constant_blocks, "cell")])[None])[0]

        return evaluate

    def complete_start(self) -> None:
        """Give each defined variable the value of its definition. Each pass settles one level of nesting."""
        if self._definers is None:
            return
        x = _stacked(self.variable_blocks, "cell")
        defined = np.concatenate([np.arange(block.span.start, block.span.stop) for block, _ in self._definitions])
        for _ in range(12):
            before = x.copy()
            x[defined] = np.nan_to_num(self._definers(x), posinf=0.0, neginf=0.0)
            for heavy in self.heavies:
                x[heavy.output.span] = np.nan_to_num(float(heavy.numerical(x[heavy.inputs.span])))
            if np.array_equal(x, before):
                break
        self.store(x, None)

    def nlp(self, warm: bool = False, noise: float = 0.0) -> NLP:
        lower, upper = _stacked(self.variable_blocks, "lower"), _stacked(self.variable_blocks, "upper")
        return NLP(
            self.graph,
            _stacked(self.constant_blocks, "cell"),
            np.clip(_stacked(self.variable_blocks, "cell"), lower, upper),
            lower,
            upper,
            _stacked(self.row_blocks, "lower"),
            _stacked(self.row_blocks, "upper"),
            (_stacked(self.variable_blocks, "integer") > 0) & (lower < upper),
            warm,
            noise,
        )

    def store(self, x: np.ndarray, multipliers: np.ndarray | None) -> None:
        """Write a solution back into the cells."""
        for block in self.variable_blocks:
            block.cell.value = x[block.span]
        for block in self.row_blocks:
            block.cell.value = (
                np.full(block.span.stop - block.span.start, np.nan) if multipliers is None else multipliers[block.span]
            )

    def cells(self) -> list[Cell]:
        blocks = [*self.variable_blocks, *self.constant_blocks, *self.row_blocks]
        return [item for b in blocks for item in (b.cell, b.lower, b.upper) if isinstance(item, Cell)]
