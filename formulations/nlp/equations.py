"""The compiled equations of an NLP, which hold no number of any solve, and the model's store of them."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, Numbers
from rbdo_model.formulations.nlp.builder import Block, Builder, Implied, Names, Record, Slot
from rbdo_model.formulations.nlp.dense_blocks import BlockGraph
from rbdo_model.formulations.nlp.reduced import ReducedGraph
from rbdo_model.language.model import Model
from rbdo_model.reliability.lowering.composite import Composite
from rbdo_model.reliability.lowering.response import Response
from rbdo_model.reliability.lowering.symbolic import column
from rbdo_model.solvers.nlp import NLP, Graph

Records = Mapping[Hashable, Record]
Changed = TypeVar("Changed", bound=Record)

_NESTING = 12  # the most levels of definitions that rest on each other
_MOST_GRAPHS = 12
_LEAST_SHARE = 1e-2  # of the largest of some unknowns: one that is smaller at the start may not stay so


def _stacked(blocks: Sequence[Block], part: str, records: Records) -> np.ndarray:
    out = np.empty(blocks[-1].span.stop if blocks else 0)
    for block in blocks:
        item = getattr(block, part)
        item = getattr(records[item.key], item.field) if type(item) is Slot else item or 0.0
        out[block.span] = item.ravel() if type(item) is np.ndarray else item
    return out


def _scaled_solution(matrix: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solution over its scales; and those scales, followed by the largest term of each row."""
    matrix, side = (np.nan_to_num(part, posinf=0.0, neginf=0.0) for part in (matrix, side))
    try:
        solution = np.linalg.solve(matrix, side)
    except np.linalg.LinAlgError:  # any start will do, and the solver or the audit then says what is wrong
        solution = np.linalg.lstsq(matrix, side)[0]
    sizes = np.maximum(np.abs(solution), _LEAST_SHARE * np.abs(solution).max() or 1.0)
    terms = np.abs(matrix * sizes).max(axis=1)
    return solution / sizes, np.concatenate([sizes, np.where(terms > 0, terms, 1.0)])


class Answer:
    """A solver's numbers, by the record that each belongs to."""

    def __init__(self) -> None:
        self._fields: dict[Hashable, dict[str, Numbers]] = defaultdict(dict)

    def add(self, slot: Slot | None, values: np.ndarray) -> None:
        if slot is not None:
            self._fields[slot.key][slot.field] = float(values[0]) if slot.size is None else values

    def applied_to(self, record: Changed) -> Changed:
        return dataclasses.replace(record, **self._fields[record.key]) if record.key in self._fields else record


class Equations:
    """`stated` are the objective and the plain constraints before scaling."""

    def __init__(self, builder: Builder, objective: SX, stated: SX) -> None:
        self.variable_blocks, self.constant_blocks = builder.variable_blocks, builder.constant_blocks
        self.row_blocks, self.searches = list(builder.row_blocks), builder.searches
        self._x, self._p, g = (
            column([block.sx for block in blocks])
            for blocks in (self.variable_blocks, self.constant_blocks, self.row_blocks)
        )
        self._response = Response(builder.deferred.uses, self._x, self._p)
        self._stated, rows = Composite(stated, self._response), (ca.densify(objective), ca.densify(g))
        if builder.deferred.uses:
            self.graph: Graph = ReducedGraph(self._response, *rows, second_order=builder.second_order)
        else:
            self.graph = Graph(self._x, self._p, *rows, second_order=builder.second_order)
        self.has_corners = any(use.op.has_corners for use in builder.deferred.uses)
        self._implied = [(item, self._linear_system(item)) for item in builder.implied]
        self._dense = [
            (function.numerical(given.sx.numel()), given, output) for function, given, output in builder.dense
        ]
        if builder.dense:
            self.graph = BlockGraph(
                self.graph, [(f, given.span, output.span.start) for f, given, output in builder.dense]
            )
        self.graph.callbacks = self.searches
        for row, (_, _, output) in enumerate(builder.dense, start=g.numel()):
            names: Names = functools.partial(list, [f"definition of {output.names()[0]}"])
            self.row_blocks.append(Block(names, output.sx, slice(row, row + 1), None, output.source, 0.0, 0.0))
        self._defined = [k for block, _ in builder.definitions for k in range(block.span.start, block.span.stop)]
        self._definitions = self._function([sx for _, sx in builder.definitions]) if builder.definitions else None
        self._bounds_above = [
            (block, scale, Composite(ca.densify(operands), self._response))
            for block, scale, operands in builder.bounds_above
        ]
        self._reports = [(slot, self._function([sx])) for slot, sx in builder.reports]

    def _function(self, outputs: list[SX]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        rows = Composite(column(outputs), self._response)
        return lambda x, p: rows.values(rows.at(x[None], p[None]))[0]

    def _linear_system(self, implied: Implied) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """The columns of its matrix, and then its residuals."""
        return self._function([ca.vec(ca.jacobian(implied.residuals, implied.variables.sx)), implied.residuals])

    def point(self, records: Records) -> tuple[np.ndarray, np.ndarray]:
        """The variables and the constants. Each pass gives one more level of defined variables its values."""
        x, p = _stacked(self.variable_blocks, "value", records), _stacked(self.constant_blocks, "value", records)
        for implied, system in self._implied:
            p[implied.scales.span] = 1.0
            columns = system(x, p).reshape(-1, implied.variables.sx.numel())
            x[implied.variables.span], p[implied.scales.span] = _scaled_solution(columns[:-1].T, -columns[-1])
        for level in range(_NESTING):
            if self._definitions is None:
                break
            before = x.copy()
            x[self._defined] = np.nan_to_num(self._definitions(x, p), posinf=0.0, neginf=0.0)
            for function, given, output in self._dense:
                if not level or not np.array_equal(x[given.span], before[given.span]):
                    x[output.span] = np.nan_to_num(float(function(x[given.span])))
            if np.array_equal(x, before):
                break
        for block, scale, operands in self._bounds_above:
            at = operands.at(x[None], p[None])
            found, slopes = (
                np.nan_to_num(own[0], posinf=0, neginf=0) for own in (operands.values(at), operands.jacobian(at))
            )
            p[scale.span] = max(abs(found.max()), np.abs(slopes).max(initial=0.0)) or 1.0
            x[block.span] = found.max() / p[scale.span]
        return x, p

    def nlp(self, records: Records, point: tuple[np.ndarray, np.ndarray], warm: bool, noise: float) -> NLP:
        lower, upper, integer = (
            _stacked(self.variable_blocks, part, records) for part in ("lower", "upper", "integer")
        )
        row_bounds = (_stacked(self.row_blocks, part, records) for part in ("lower", "upper"))
        start, whole = np.clip(point[0], lower, upper), (integer > 0) & (lower < upper)
        return NLP(self.graph, point[1], start, lower, upper, *row_bounds, whole, warm, noise)  # type: ignore[call-arg, arg-type]

    def answer(self, x: np.ndarray, p: np.ndarray, multipliers: np.ndarray | None) -> Answer:
        answer = Answer()
        for block in self.variable_blocks:
            answer.add(block.value, x[block.span])
        for block in self.row_blocks:
            answer.add(block.value, np.full(1, np.nan) if multipliers is None else multipliers[block.span])
        for slot, function in self._reports:
            if np.isfinite(found := function(x, p)).all():
                answer.add(slot, found)
        return answer

    def stated_at(self, point: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The value of each stated row, and its largest derivative."""
        at = self._stated.at(point[0][None], point[1][None])
        values, slopes, rows = self._stated.values(at)[0], self._stated.jacobian(at)[0], self._stated.jacobian_places[0]
        largest = np.zeros(len(values))
        np.maximum.at(largest, rows, np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)))
        return values, largest


class Graphs:
    """Equations by their shape, for one call. It borrows them from the model, so no two threads share a solver."""

    def __init__(self, model: Model) -> None:
        self._shelf: dict[Hashable, Equations] = model.compiled.setdefault("graphs", {})
        self._borrowed: dict[Hashable, Equations] = {}

    def get(self, shape: Hashable, make: Callable[[], Equations]) -> Equations:
        kept = self._borrowed.pop(shape, None) or self._shelf.pop(shape, None)
        found = self._borrowed[shape] = kept or make()
        for oldest in list(self._borrowed)[:-_MOST_GRAPHS]:
            del self._borrowed[oldest]
        return found

    def give_back(self) -> None:
        """An inner search remembers where it last ended, so its equations end with the call."""
        self._shelf.update({shape: found for shape, found in self._borrowed.items() if not found.searches})
        for oldest in list(self._shelf)[:-_MOST_GRAPHS]:
            self._shelf.pop(oldest, None)
