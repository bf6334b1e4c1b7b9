"""A start on the safe side. Where failure is almost certain, a probability is flat and shows no way out."""

from __future__ import annotations

from typing import Any

from rbdo_model.formulations.builder import Cell
from rbdo_model.formulations.points import DesignPoints
from rbdo_model.formulations.program import Program
from rbdo_model.language.expression import MEASURE, kinds_of
from rbdo_model.language.graph import leaves, substitute
from rbdo_model.language.measures import Measure
from rbdo_model.language.values import Values

_TYPICAL_INDEX = 3.0


def without_risk(expression: Any) -> Any:
    """The expression with every event as good as impossible."""
    measures = leaves([expression], Measure) if kinds_of(expression) & MEASURE else []
    return substitute([expression], {m: m.from_index(8.0) for m in measures})[0] if measures else expression


class SafeStart(Program):
    """The same design problem, with each mode of `original` held at a fixed index on its own."""

    def __init__(self, original: Program, values: Values) -> None:
        self._radii = {p.mode: p.radius.value for p in original.points.performances}
        for term in original.terms.values():
            radius = _TYPICAL_INDEX if term.target is None else max(term.target, 1.0)
            for mode in term.rewrite.analysis.harmful:
                self._radii[mode] = max(self._radii.get(mode, radius), radius)
        super().__init__(original.model, DesignPoints(original.points.counter, frozen=True), None, values)

    def _declare(self, values: Values) -> None:
        self.statements.restrict(without_risk)
        for mode, radius in self._radii.items():
            self.points.performance(mode, Cell(radius))

    def _build_limits(self) -> None:
        for performance in self.points.performances:
            self.builder.source = performance.mode.name
            performance.build(self.builder)
