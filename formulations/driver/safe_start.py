"""A start on the safe side. Where failure is almost certain, a probability is flat and shows no way out."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from rbdo_model.formulations.nlp.builder import Cell
from rbdo_model.formulations.nlp.problem import Program
from rbdo_model.formulations.points.audit import DesignPoints
from rbdo_model.language.algebra.expression import STATISTIC, kinds_of
from rbdo_model.language.algebra.graph import leaves, substitute
from rbdo_model.language.statistics import Statistic
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.limit_state import LimitState

_TYPICAL_INDEX = 3.0


def without_risk(expression: Any) -> Any:
    """The expression with every event as good as impossible."""
    measures = leaves([expression], Statistic) if kinds_of(expression) & STATISTIC else []
    return substitute([expression], {m: m.from_index(8.0) for m in measures})[0] if measures else expression


class SafeStart(Program):
    """The same design problem, with each harmful mode of `original` held at an index of its own."""

    def __init__(self, original: Program, values: Values) -> None:
        self._fixed = {p.mode: p.radius.value for p in original.points.performances}
        self._guesses: dict[LimitState, float] = {}
        for term in original.terms.values():
            radius = _TYPICAL_INDEX if term.target is None else max(term.target, 1.0)
            for mode in () if term.nested else term.rewrite.guarded(original.design.values(), term.target):
                self._guesses[mode] = max(self._guesses.get(mode, radius), radius)
        super().__init__(original.model, DesignPoints(frozen=True), None, values)

    def _declare(self, values: Values) -> None:
        self.statements.restrict(without_risk)
        for mode in self._fixed | self._guesses:
            self.points.performance(mode, Cell())
        self.raise_by(0.0)

    def raise_by(self, extra: float) -> None:
        """Hold the modes at their guessed indexes plus `extra`."""
        for performance in self.points.performances:
            mode = performance.mode
            performance.radius.value = max(self._fixed.get(mode, -math.inf), self._guesses.get(mode, -math.inf) + extra)

    def _build_limits(self) -> None:
        for performance in self.points.performances:
            self.builder.source = performance.mode.name
            performance.build(self.builder)


def move_to_safe_start(program: Program, start: Values, fixed: Values, solve: Callable[[Program], Any]) -> None:
    """Locate the program at a design where its probabilities are of a useful size, bisecting on the modes' index."""
    screen, extra, step = SafeStart(program, start), 0.0, 2.0
    for attempt in range(6):
        screen.raise_by(extra)
        for _ in range(1 if attempt else 2):
            screen.start_at(start, fixed)
            solved, before, start = solve(screen), start, screen.design.values()
        program.locate(start, fixed)
        excess = program.excess_safety()
        stuck = attempt and all(math.isclose(start[v], before[v], rel_tol=1e-6) for v in start)
        if not excess or (excess < 0 and not solved) or (stuck and solved):
            return
        step = step / 2 if attempt and (excess > 0) != (extra < 0) else step
        extra -= excess * step
