"""Probabilities as variables of the NLP. Each kind of event has one rewrite, listed here."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.formulations.rewrites.chain import ChainRewrite
from rbdo_model.formulations.rewrites.discrete import MixedRewrite
from rbdo_model.formulations.rewrites.rewrite import ComponentRewrite, Rewrite, SureRewrite
from rbdo_model.formulations.rewrites.system import SystemRewrite
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.functions import ndtr
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import EventStatistic
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import Component, Sure
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.reliability.mixed import Mixed
from rbdo_model.reliability.systems.system import System
from rbdo_model.report.notation import Section, relation

REWRITES: dict[type, type[Rewrite]] = {
    Sure: SureRewrite,
    Component: ComponentRewrite,
    System: SystemRewrite,
    Markov: ChainRewrite,
    Mixed: MixedRewrite,
}


class Term:
    """The variable t = (the rewrite's index) + offset + shift.

    The offset removes the error of the rewrite's quadrature or fit. The shift is the correction from sampling.
    """

    def __init__(self, event: Event, rewrite: Rewrite, source: str, shift: Cell) -> None:
        self.event, self.rewrite, self.source = event, rewrite, source
        self.value, self.offset, self.shift = Cell(), Cell(), shift
        self.targets: list[Cell] = []  # of the limits on this event
        self.inside_expression, self.corrections = False, 0
        self.nested = False  # whether it stands in a chain, whose own term judges a start
        self.wants_accuracy_to = 12.0  # an index past this is as good as infinite
        self._built: tuple[Builder, Symbol] | None = None

    @property
    def target(self) -> float | None:
        """The index that the rewrite's own value must reach, if nothing else depends on it."""
        if self.inside_expression or not self.targets:
            return None
        return max(cell.value for cell in self.targets) - self.shift.value

    def excess_safety(self, values: Values) -> float:
        """Zero where the event's probability shows the way; negative if all but certain, positive if all but nil."""
        target, index = self.target, self.rewrite.index_of(values)
        low, high = (1.0, 5.0) if target is None else (target - 1.5, target + 4)
        if not self.event.has_probability:
            low, high = -5.0, 8.0
        return 0.0 if low < index < high else 1.0 if index >= high else -1.0

    def symbol(self, builder: Builder) -> Symbol:
        if self._built is None or self._built[0] is not builder:
            outer, builder.source = builder.source, self.source
            index, name = self.rewrite.index(builder), f"β({self.event})"
            adjustment = builder.constants(self.offset) + builder.constants(self.shift)
            variable = builder.define(lambda: [name], builder.sx([index]) + adjustment, self.value)
            symbol = builder.symbol(name, variable)
            builder.sections.append(lambda: self._section(symbol, index))
            self._built, builder.source = (builder, symbol), outer
        return self._built[1]

    def _section(self, symbol: Symbol, index: Any) -> Section:
        lines = [relation(symbol, "=", index)]
        lines += [relation(EventStatistic("P", self.event), "=", ndtr(-symbol))] if self.nested else []
        return Section(self.source, f"index of {self.event}", lines)

    def review(self, values: Values, tolerance: float) -> list[str]:
        faults = self.rewrite.review(values, self.target)
        tolerance *= 1.5 ** max(0, self.corrections - 3)  # the accurate value has a small error of its own
        used, true = float(np.sum(self.value.value)) - self.shift.value, self.rewrite.index_of(values)
        ceiling = self.wants_accuracy_to if self.target is None else self.target + 0.05
        error = min(max(true, -self.wants_accuracy_to), ceiling) - min(max(used, -self.wants_accuracy_to), ceiling)
        hidden = self.nested and min(abs(true), abs(used)) > 7  # the chain's own review sees whatever matters of it
        if faults:
            self.offset.value = 0.0
        if faults or hidden or abs(error) <= tolerance or math.isnan(error):
            return faults
        self.corrections += 1
        replanned = self.corrections < 4 and abs(error) > 0.02 and self._replan(values)
        self.offset.value = 0.0 if replanned else self.offset.value + (true - used if abs(true - used) < 1 else error)
        return [f"the index of {self.event} was off by {error:.2g}"]

    def _replan(self, values: Values) -> bool:
        before = self.rewrite.shape(), self.rewrite.constants()
        self.rewrite.plan(values, self.target)
        return before != (self.rewrite.shape(), self.rewrite.constants())
