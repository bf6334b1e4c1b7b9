"""Collects the variables and equations that rewrites emit.

No number that may change between solves is built into the graph. Each is a `Slot`: a field of an immutable `Record`.
One compiled graph then serves every start, target and scale, and a solution comes back as new records.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, cast

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, CasadiFunction
from rbdo_model.formulations.nlp.dense_blocks import DenseFunction
from rbdo_model.language.algebra.expression import DESIGN, Expr, Scalar, Symbol
from rbdo_model.language.algebra.implicit import Implicit
from rbdo_model.language.algebra.linear_map import LinearMap
from rbdo_model.language.statistics import Source
from rbdo_model.reliability.lowering.implicit import linear_residuals
from rbdo_model.reliability.lowering.response import Deferring
from rbdo_model.reliability.lowering.symbolic import column, to_sx, written_product
from rbdo_model.report.notation import Gradient, Line, Matrix, Section

if TYPE_CHECKING:
    from rbdo_model.language.linalg.solves import LinearSolve

Names = Callable[[], Sequence[str]]  # called only for display


class Slot(NamedTuple):
    key: Hashable  # of its record
    field: str
    size: int | None  # None for a plain number


@dataclass(frozen=True, eq=False)
class Record:
    """Numbers that the NLP reads or solves for. Records that stand for the same part of it have the same `key`."""

    @property
    def key(self) -> Hashable:
        return type(self).__qualname__

    def slot(self, field: str) -> Slot:
        value = getattr(self, field)
        return Slot(self.key, field, value.size if isinstance(value, np.ndarray) else None)


@dataclass(frozen=True)
class Block:
    """Consecutive variables, constants or rows of the NLP."""

    names: Names
    sx: SX
    span: slice
    value: Slot | None  # of variables and constants, or the multiplier of a row
    source: str
    lower: float | Slot = -math.inf
    upper: float | Slot = math.inf
    integer: bool | Slot = False
    elastic: bool = False  # a row that states a user's constraint, and is no mere definition


class Index(NamedTuple):
    """The reliability index of a limit state or an event in the NLP, and for a limit state its direction α.

    For a summary, `beta` is its value.
    """

    beta: Expr
    alpha: SX = None


@dataclass(frozen=True)
class Implied:
    """Variables that linear equations determine, and from which they take their start and their scale."""

    variables: Block
    scales: Block  # constants: of the variables, and then of the rows
    residuals: SX  # before scaling
    rows: SX


class Builder:
    def __init__(self, written_out: bool = False) -> None:
        self.written_out = written_out  # whether the equations are for reading or export
        self.variable_blocks: list[Block] = []
        self.constant_blocks: list[Block] = []
        self.row_blocks: list[Block] = []
        self.definitions: list[tuple[Block, SX]] = []
        self.bounds_above: list[tuple[Block, Block, SX]] = []  # each with its scale, and what it lies above
        self.dense: list[tuple[DenseFunction, Block, Block]] = []  # each with its inputs and its output
        self.reports: list[tuple[Slot, SX]] = []
        self.sections: list[Callable[[], Section]] = []
        self.known: dict[Expr, SX] = {}
        self.design_symbols: list[Symbol] = []  # the design variables, nominal states and parameters
        self.searches: list[CasadiFunction] = []  # callbacks with a memory: inner searches, and sums over nodes
        self.second_order = True
        self.implied: list[Implied] = []
        self.deferred = Deferring()  # the implicit operations of the reduced space
        self._rounding: SX = None
        self._sources = ["objective"]
        self._providers: dict[Source, Callable[[Builder], Index]] = {}
        self._indexes: dict[Source, Index] = {}

    @property
    def source(self) -> str:
        return self._sources[-1]

    @contextlib.contextmanager
    def serving(self, source: str) -> Iterator[None]:
        """What is emitted in the block comes from this constraint."""
        self._sources.append(source)
        yield
        self._sources.pop()

    def provide(self, source: Source, emit: Callable[[Builder], Index]) -> None:
        """Say how to emit the level of an event, a limit state or a summary, should anything ask for it."""
        self._providers[source] = emit

    def index(self, source: Source) -> Index:
        if source not in self._indexes:
            self._indexes[source] = self._providers[source](self)
        return self._indexes[source]

    def forgo_hessian(self) -> None:
        """For equations whose second derivatives would cost more than they gain."""
        self.second_order = False

    def reduce(self, rounding: Slot) -> None:
        """From here on, implicit operations are solved numerically, with their corners rounded by so much."""
        self._rounding = self.constants(rounding)

    @property
    def reduced(self) -> bool:
        return self._rounding is not None

    def _append(self, blocks: list[Block], names: Names, sx: SX, value: Slot | None, *bounds: float | Slot) -> Block:
        start = blocks[-1].span.stop if blocks else 0
        blocks.append(Block(names, sx, slice(start, start + sx.numel()), value, self.source, *bounds))  # type: ignore[arg-type]
        return blocks[-1]

    def variables(
        self,
        names: Names,
        start: Slot,
        lower: float | Slot = -math.inf,
        upper: float | Slot = math.inf,
        integer: bool | Slot = False,
    ) -> SX:
        return self._append(self.variable_blocks, names, _symbols("x", start), start, lower, upper, integer).sx

    def variable(self, name: str) -> SX:
        """One that starts at zero."""
        return self._append(self.variable_blocks, lambda: [name], ca.SX.sym("x"), None).sx

    def constants(self, value: Slot) -> SX:
        return self._append(self.constant_blocks, list, _symbols("p", value), value).sx

    def rows(self, names: Names, sx: SX) -> None:
        """Equations sx = 0."""
        self._append(self.row_blocks, names, sx, None, 0.0, 0.0)

    def requirement(self, name: str, sx: SX, lower: float | Slot, upper: float, multiplier: Slot | None = None) -> None:
        """One row that states a constraint of the model."""
        self._append(self.row_blocks, lambda: [name], sx, multiplier, lower, upper, False, True)

    def define(self, names: Names, sx: SX, value: Slot | None = None) -> SX:
        """New variables, each held equal to an expression, from which they also take their start."""
        block = self._append(self.variable_blocks, names, ca.SX.sym("x", sx.numel()), value)
        self.definitions.append((block, sx))
        self.rows(lambda: [f"definition of {name}" for name in names()], block.sx - sx)
        return block.sx

    def above(self, name: str, operands: SX) -> SX:
        """A new variable that is at least each operand. It starts at the largest, and takes its scale from them."""
        self.variable(name)
        block = self.variable_blocks[-1]
        scale = self._append(self.constant_blocks, list, ca.SX.sym("p"), None)
        self.bounds_above.append((block, scale, operands))
        names: Names = functools.partial(list, [f"branch {k + 1} of {name}" for k in range(operands.numel())])
        self._append(self.row_blocks, names, block.sx - operands / scale.sx, None, 0.0, math.inf)
        return scale.sx * block.sx

    def imply(self, names: Names, rows: Names, size: int, residuals: Callable[[SX], SX]) -> SX:
        """New variables, with as many equations `residuals(variables) = 0` that are linear in them."""
        block = self._append(self.variable_blocks, names, ca.SX.sym("x", size), None)
        scales = self._append(self.constant_blocks, list, ca.SX.sym("p", 2 * size), None)
        unscaled = residuals(variables := scales.sx[:size] * block.sx)
        self.implied.append(Implied(block, scales, unscaled, unscaled / scales.sx[size:]))
        self.rows(rows, self.implied[-1].rows)
        return variables

    def _implicit(self, place: str, op: Implicit, arguments: list[SX], varying: tuple[int, ...]) -> SX:
        if self.reduced:
            return self.deferred(op, arguments, varying, self._rounding)
        indexes = [op.subscript(k) for k in range(op.outputs)]
        if isinstance(op, LinearMap):
            product = written_product(op, arguments)
            if not self.written_out:
                return product
            names: Names = functools.partial(list, [f"{op.name}{index} at {place}" for index in indexes])
            return self.imply(names, lambda: [f"definition of {n}" for n in names()], op.outputs, lambda y: y - product)
        return self.imply(
            lambda: [f"{op.name}{index} at {place}" for index in indexes],
            lambda: [f"({op.equation.format(*op.symbols)}){index} at {place}" for index in indexes],
            op.outputs,
            functools.partial(linear_residuals, cast("LinearSolve", op), column(arguments)),
        )

    def define_dense(self, name: str, function: DenseFunction, inputs: Sequence[Scalar], of: str) -> Symbol:
        """A variable held equal to a scalar function that is too large to expand into the graph."""
        self.define(lambda: [f"input {k + 1} of {of}" for k in range(len(inputs))], self.sx(inputs))
        given = self.variable_blocks[-1]
        output = self._append(self.variable_blocks, lambda: [name], ca.SX.sym("x"), None)
        self.dense.append((function, given, output))
        return self.symbol(name, output.sx)

    def report(self, value: Slot, sx: SX) -> None:
        """Have a solution set the slot from an expression, wherever that is finite."""
        self.reports.append((value, sx))

    def show(self, title: str, lines: Callable[[], Sequence[Line | Matrix | Gradient]]) -> None:
        source = self.source
        self.sections.append(lambda: Section(source, title, lines()))

    def symbol(self, name: str, sx: SX, kinds: int = DESIGN) -> Symbol:
        """A name for an SX, so that it can stand in expressions."""
        symbol = Symbol(name, kinds)
        self.known[symbol] = sx
        return symbol

    def sx(self, expressions: Iterable[Scalar], place: str = "the design") -> SX:
        """`place` goes into the names of any variables that this takes."""
        return column(to_sx(expressions, self.known, implicit=functools.partial(self._implicit, place)))


def _symbols(name: str, slot: Slot) -> SX:
    return ca.SX.sym(name, 1 if slot.size is None else slot.size)
