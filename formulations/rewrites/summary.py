"""A mean, a scatter or a tail in the NLP:  s = (its approximation) + offset + shift + slopes · (d - anchor).

The offset removes the error of rounding kinks, which a review measures. The shift and the slopes are from sampling.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX
from rbdo_model.formulations.nlp.builder import Builder, Index, Record
from rbdo_model.formulations.nlp.faults import Fault, Flaw
from rbdo_model.formulations.nlp.node_sums import emit_sum
from rbdo_model.formulations.points.block import Kind, PointBlock
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.language.algebra.expression import PARAMETER
from rbdo_model.language.summaries import Deviation, Mean, Quantile, Summary, Superquantile, Variance
from rbdo_model.language.values import Values
from rbdo_model.report.notation import Gradient, Line, relation
from rbdo_model.summaries.approximation import AtWorstPoint, OnNodes, approximation_of, on_nodes

_MOST_REPLANS, _MOST_OFFSETS = 8, 4
_SAME_POINT = 0.02  # in standard space
_ACCURACY, _SOLVED = 2e-3, 1e-7  # of the spread, and of the value
_OF_A_QUANTILE = 0.02  # of the spread: on nodes, it moves in steps of about this size
_FORMULAS = {
    Mean: ("{} = Σ w[i] e[i]", r"{} = \sum_i w_i e_i"),
    Variance: ("{} = Σ w[i] (e[i] - Σ w e)²", r"{} = \sum_i w_i (e_i - \bar e)^2"),
    Deviation: ("{} = sqrt(Σ w[i] (e[i] - Σ w e)²)", r"{} = \sqrt{{\sum_i w_i (e_i - \bar e)^2}}"),
    Quantile: ("{} = t, with Σ w[i] [e[i] past t] = {}", r"{} = t, \quad \sum_i w_i [e_i \text{{ past }} t] = {}"),
    Superquantile: (
        "{} = min over t of t + Σ w[i] max(e[i] - t, 0)/{}",
        r"{} = \min_t\, t + \sum_i w_i \max(e_i - t, 0)/{}",
    ),
}


def sum_lines(kind: type[Summary], name: Summary | str, on: OnNodes, expression: object) -> list[Line]:
    at_nodes = Line("e[i] = {}, at {}", r"e_i = {}, \text{{ at }} {}", (expression, on.nodes.description))
    return [Line(*_FORMULAS[kind], (name, on.functional.tail or 1.0)), at_nodes]


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What sampling adds to a summary. `slopes` and `anchor` are by design variable.

    It is added to the sum on `nodes`, if sampling has shown a worst point to be too far off.
    """

    shift: float
    slopes: np.ndarray
    anchor: np.ndarray
    nodes: OnNodes | None = None


@dataclass(frozen=True, eq=False)
class SummaryTerm(Record):
    summary: Summary
    source: str
    style: Style
    approximation: OnNodes | AtWorstPoint
    block: PointBlock | None = None  # of a worst point
    shift: float = 0.0
    slopes: np.ndarray = field(default_factory=lambda: np.empty(0))
    anchor: np.ndarray = field(default_factory=lambda: np.empty(0))
    offset: float = 0.0
    own: float = 0.0  # as solved: with the offset, and without what sampling adds
    replans: int = 0
    offsets: int = 0
    failed: bool = False

    @classmethod
    def at(cls, summary: Summary, source: str, style: Style, values: Values) -> SummaryTerm:
        approximation = approximation_of(summary, values)
        return cls(summary, source, style, approximation)._using(approximation, values)

    @property
    def key(self) -> Hashable:
        return SummaryTerm, self.summary

    @property
    def shape(self) -> Hashable:
        return self.key, (self.block.mode, self.block.kind) if self.block else self.approximation, len(self.slopes)

    def records(self) -> Iterator[Record]:
        yield from (self, self.block) if self.block else (self,)

    def value(self, design: np.ndarray) -> float:
        """As the NLP has it."""
        return self.own + self.shift + float(self.slopes @ (design[: len(self.anchor)] - self.anchor))

    def adjusted(self, by: Adjustment | None) -> SummaryTerm:
        if by is None:
            return self
        term = self._using(by.nodes, by.nodes.nodes.values) if by.nodes and self.block else self
        return replace(term, shift=by.shift, slopes=by.slopes, anchor=by.anchor, offsets=0)

    def _using(self, approximation: OnNodes | AtWorstPoint, values: Values) -> SummaryTerm:
        block = None
        if isinstance(approximation, AtWorstPoint):
            kind, at = self.style.kind_of(approximation.mode), values | {self.summary.loss.threshold: 0.0}
            block = PointBlock.new(self.key, 1, approximation.mode, Kind.FROZEN if kind is Kind.NESTED else kind)
            block = block.placed(approximation.point, approximation.radius, at)
        return replace(self, approximation=approximation, block=block, offset=0.0, own=approximation.value(values))

    def _at_worst_point(self, builder: Builder, block: PointBlock, radius: float) -> SX:
        builder.known[self.summary.loss.threshold] = ca.SX(0.0)
        value = block.emit(builder, ca.SX(radius), PARAMETER)[0] * builder.constants(block.slot("scale"))
        builder.show(
            f"{self.summary} at its design point, with β = {radius:.5g}", functools.partial(self._lines, block, radius)
        )
        return -value

    def _lines(self, block: PointBlock, radius: float) -> list[Line | Gradient]:
        return [*block.lines(radius, "=")[:-1], relation(self.summary, "=", self.summary.expression)]

    def emit(self, builder: Builder) -> Index:
        summary, approximation = self.summary, self.approximation
        with builder.serving(self.source):
            if isinstance(approximation, AtWorstPoint):
                assert self.block
                value = self._at_worst_point(builder, self.block, approximation.radius)
            else:
                value = emit_sum(builder, approximation.functional, approximation.nodes, summary.word)
                builder.show(summary.word, lambda: sum_lines(type(summary), summary, approximation, summary.expression))
                if isinstance(summary, Deviation):  # the floor keeps its slope finite where nothing scatters
                    value = ca.sqrt(value + (_SOLVED * approximation.nodes.spread) ** 2 + 1e-200)
        value = getattr(summary, "side", 1) * value + builder.constants(self.slot("offset"))
        builder.report(self.slot("own"), value)
        value += builder.constants(self.slot("shift"))
        if len(self.slopes):
            moves = builder.sx(builder.design_symbols[: len(self.anchor)]) - builder.constants(self.slot("anchor"))
            value += ca.dot(builder.constants(self.slot("slopes")), moves)
        return Index(builder.symbol(summary.name, value))

    def replanned(self, values: Values, *, smooth: bool = True) -> SummaryTerm | None:
        """With the approximation that suits this design, if this one does not. Once on nodes, it stays on nodes."""
        if self.replans >= _MOST_REPLANS:
            return None
        trusted = self.block and smooth and self.replans < _MOST_REPLANS - 2
        new = approximation_of(self.summary, values) if trusted else on_nodes(self.summary, values)
        if self.block and isinstance(new, AtWorstPoint):
            here = self.block.u if self.block.live else new.radius * self.block.direction
            if np.linalg.norm(here - new.point.u) < _SAME_POINT:
                return None
        elif new == self.approximation:
            return None
        return replace(self._using(new, values), replans=self.replans + 1)

    def after_failure(self, values: Values) -> SummaryTerm | None:
        """Nodes need no KKT conditions, and those from the last iterate may be smoother there. Each is tried once."""
        return None if self.failed or not (new := self.replanned(values, smooth=False)) else replace(new, failed=True)

    def reviewed(self, values: Values) -> tuple[SummaryTerm, Fault] | None:
        """The term to solve with next, if this one does not stand."""
        if new := self.replanned(values):
            return new, Fault(Flaw.PLAN, f"{self.summary} needed other nodes")
        if isinstance(self.approximation, AtWorstPoint) or self.offsets >= _MOST_OFFSETS:
            return None
        error = self.approximation.value(values) - self.own
        spread = self.approximation.nodes.spread ** (2 if isinstance(self.summary, Variance) else 1)
        accuracy = _OF_A_QUANTILE if isinstance(self.summary, Quantile) else _ACCURACY
        if not abs(error) > accuracy * spread + _SOLVED * abs(self.own):
            return None
        term = replace(self, offset=self.offset + error, offsets=self.offsets + 1)
        return term, Fault(Flaw.PLAN, f"{self.summary} was off by {error:.2g}")
