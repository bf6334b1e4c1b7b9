"""The protocol of a rewrite, and the two simplest ones."""

from __future__ import annotations

from typing import Any

from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.points.audit import DesignPoints
from rbdo_model.formulations.points.ria_form import ModeIndex
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import Component, FirstOrder, Sure
from rbdo_model.reliability.limit_states.limit_state import LimitState


class Rewrite:
    """Turns one event into equations, and gives its reliability index as an expression."""

    analysis: FirstOrder

    def __init__(self, analysis: Any, context: Any) -> None:
        self.analysis = analysis
        self.points: DesignPoints = context.points

    def index(self, builder: Builder) -> Any:
        """Add the equations, and return the index."""
        raise NotImplementedError

    def shape(self) -> Any:
        """Whatever `index` builds differently from one plan to the next."""
        return None

    def constants(self) -> Any:
        """The numbers that a plan sets, in a form that can be compared."""
        return [index.cap.value for index in self.mode_indexes()]

    def plan(self, values: Values, target: float | None) -> None:
        """Fit any approximation to the latest searches. `target` is the index that the event must reach, if fixed."""

    def review(self, values: Values, target: float | None) -> list[str]:
        """After a solve with true design points: change what must change, and say what."""
        return []

    def guarded(self, values: Values, target: float | None) -> list[LimitState]:
        """The modes that a safe start should keep from failing."""
        return self.analysis.harmful

    def held(self) -> bool:
        """Whether something other than the event's own index holds the design for it."""
        return False

    def mode_indexes(self) -> list[ModeIndex]:
        return [self.points.indexes[mode] for mode in self.analysis.modes if mode in self.points.indexes]

    def index_of(self, values: Values) -> float:
        """The index that the equations stand for, computed accurately from the latest searches."""
        return self.analysis.beta(self.points.searches, values)


class SureRewrite(Rewrite):
    analysis: Sure

    def index(self, builder: Builder) -> Any:
        return -40.0 if self.analysis.happens else 40.0


class ComponentRewrite(Rewrite):
    analysis: Component

    def __init__(self, analysis: Component, context: Any) -> None:
        super().__init__(analysis, context)
        self._index = self.points.index(analysis.modes[0])

    def index(self, builder: Builder) -> Any:
        return self._index.build(builder)[0]

    def plan(self, values: Values, target: float | None) -> None:
        beta = abs(self.index_of(values))
        if self._index.cap.value < beta < 35 and self._index.built:
            self._index.cap.value = beta + 2
