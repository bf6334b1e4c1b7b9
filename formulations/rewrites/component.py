"""The two simplest rewrites: an event that is certain either way, and one limit state, whose index is the event's."""

from __future__ import annotations

from dataclasses import replace

from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.rewrites.rewrite import Plan, Rewrite, Situation
from rbdo_model.language.algebra.expression import Scalar
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.reliability.first_order import Sure

ACCURATE_INDEX = SURE_INDEX - 2.5  # the largest that a cap can be raised past
_CAP_MARGIN = 2.0


class SureRewrite(Rewrite[Plan]):
    analysis: Sure

    def plan(self, at: Situation, target: float | None, last: Plan | None = None) -> Plan:
        return Plan(owner=self.key)

    def emit(self, plan: Plan, builder: Builder) -> Scalar:
        return -SURE_INDEX if self.analysis.happens else SURE_INDEX


class ComponentRewrite(Rewrite[Plan]):
    """β(event) = β(mode). If the cap turns out to hide that index, it is raised."""

    def plan(self, at: Situation, target: float | None, last: Plan | None = None) -> Plan:
        (mode,), beta = self.analysis.modes, abs(self.index_of(at))
        if last is None:
            return Plan(owner=self.key, modes=[mode])
        return replace(last, caps={mode: beta + _CAP_MARGIN}) if at.forms[mode].cap < beta < ACCURATE_INDEX else last

    def emit(self, plan: Plan, builder: Builder) -> Scalar:
        return builder.index(self.analysis.modes[0]).beta
