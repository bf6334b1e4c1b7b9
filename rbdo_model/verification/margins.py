"""A model's constraints at one design, as the margins that the rule judges."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbdo_model.aliases import Node, Numbers
from rbdo_model.assessment import events_of
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.constraints import Constraint, target_index
from rbdo_model.language.events import Event
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import Statistic
from rbdo_model.language.summaries import Summary, summaries_in
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded
from rbdo_model.verification.gauges import Gauge
from rbdo_model.verification.rule import PRINTED_TOLERANCE, SOLVER_TOLERANCE, Margin

_DISCRETE_ROUNDING = 1e-9  # an integer or a choice is exact, but may have been computed


@dataclass(frozen=True)
class Requirement:
    """A constraint with statistics in it. An equality has two `margins`.

    They take the indexes of the `events`, and then for each of the `summaries` the index on its gauge.
    """

    constraint: Constraint
    events: list[Event]
    summaries: list[Summary]
    margins: list[Margin]

    @classmethod
    def of(cls, constraint: Constraint, values: Values, gauges: Mapping[Summary, Gauge]) -> Requirement:
        """The `gauges` need only be there when a margin is called."""
        events = events_of(constraint)
        if constraint.limit:
            target = target_index(constraint, values)
            return cls(constraint, events, [], [lambda indexes: target - indexes[0]])
        summaries = summaries_in(constraint.margin)

        def above(indexes: np.ndarray, sign: int = 1) -> np.ndarray:
            read = {own: gauges[own].value(row) for own, row in zip(summaries, indexes[len(events) :])}
            at = with_levels(constraint, {**dict(zip(events, indexes)), **read}, values)
            return sign * evaluate([constraint.margin], at)[0] - _design_slack(constraint, at, SOLVER_TOLERANCE)

        margins: list[Margin] = [above, lambda indexes: above(indexes, -1)] if constraint.equality else [above]
        return cls(constraint, events, summaries, margins)


def with_levels(constraint: Constraint, levels: Mapping[Any, Numbers], values: Values) -> Mapping[Node, Numbers]:
    """The values, with those of the constraint's statistics."""
    with np.errstate(all="ignore"):
        statistics = {m: m.from_level(levels[m.source]) for m in leaves([constraint.margin], Statistic)}
    return ChainMap(statistics, values)


def _size(variable: Bounded, value: float) -> float:
    """A value that a solver left near zero says nothing of the variable's size."""
    return max(abs(value), 0.01 * min(variable.upper - variable.lower, abs(variable.start) or 1.0, 1.0))


def _design_slack(constraint: Constraint, at: Mapping[Symbol, Numbers], tolerance: float) -> Numbers:
    """What the tolerance on the design does to the margin. The size of the sides caps it, in case of a step.

    That size alone would not do: an offset on both sides could then hide any violation.
    """
    margin, left, right = evaluate([constraint.margin, constraint.comparison.left, constraint.comparison.right], at)
    change = 0.0
    with np.errstate(all="ignore"):
        for variable in leaves([constraint.margin], Bounded):
            nudged = {variable: variable.domain(at).nudged(at[variable], tolerance * _size(variable, at[variable]))}
            moved = evaluate([constraint.margin], ChainMap(nudged, at))[0]  # type: ignore[arg-type]
            change = change + np.nan_to_num(np.abs(moved - margin), posinf=0.0)
        sides = np.where(left * right != 0, np.maximum(np.abs(left), np.abs(right)), 1.0)
        return np.fmin(change, tolerance * sides)


def holds_and_binds(constraint: Constraint, values: Values) -> tuple[bool, bool]:
    """Whether a constraint with no probability holds at this design, and whether it binds."""
    margin, left, right = evaluate([constraint.margin, constraint.comparison.left, constraint.comparison.right], values)
    near = abs(margin) <= PRINTED_TOLERANCE * max(abs(left), abs(right), 1.0)  # spares a simulator the nudges
    binds = bool(near and abs(margin) <= _design_slack(constraint, values, PRINTED_TOLERANCE))
    return binds or bool(margin <= 0 and not constraint.equality), binds


def outside_domains(model: Model, values: Values) -> list[str]:
    """The design variables, and the states at the means, that are past their bounds or no allowed value."""
    names = []
    for variable in model.design_variables:
        chosen = values[variable]
        choice, domain = variable.choice, variable.domain(values)
        allowed = choice.values[variable][choice.position(values)] if choice else domain.nearest(chosen)
        if abs(allowed - chosen) > _DISCRETE_ROUNDING * abs(chosen):
            names.append(variable.name)
    for state in (state.nominal for state in model.coupling.states):
        value = values[state]
        if not abs(state.domain(values).nearest(value) - value) <= PRINTED_TOLERANCE * _size(state, value):
            names.append(state.name)
    return names
