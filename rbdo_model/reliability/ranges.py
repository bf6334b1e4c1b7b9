"""Warnings for response surfaces, tables and data that are read outside the range they cover."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra.expression import CONTINUOUS, COSTLY, FITTED, STATE, apply, kinds_of
from rbdo_model.language.algebra.graph import ordered
from rbdo_model.language.algebra.operations import WithinRange
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import SearchResults
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.validity import probed

_RELEVANT_INDEX, _TYPICAL_INDEX = 8.0, 4.0


def guarded_inputs(expressions: Iterable[Scalar]) -> list[Node]:
    nodes = ordered(item for item in expressions if kinds_of(item) & FITTED)
    return [node for node in nodes if isinstance(node.op, WithinRange)]


def _outside(guard: Node, value: float, place: str) -> list[str]:
    op = guard.op
    if not abs(2 * value - op.low - op.high) > (op.high - op.low) * (1 + 1e-6):
        return []
    label = op.label or guard.args[0]
    return [f"At {place}, {label} = {value:.5g} is outside the range {op.low:.5g} to {op.high:.5g} {op.source}"]


def out_of_range(guards: list[Node], at: Values, place: str) -> list[str]:
    return [note for guard, value in zip(guards, evaluate(guards, at)) for note in _outside(guard, value, place)]


def _guards_of(mode: LimitState) -> list[Node]:
    """In the model's own variables."""
    variables = mode.space.stated
    stated = [mode.margin, *mode.coupling, *(item for variable in variables for item in variable.distribution.inputs)]
    return guarded_inputs(stated) + [apply(v.distribution.observed, v) for v in variables if v.distribution.observed]


def range_warnings(searches: SearchResults, values: Values) -> list[str]:
    """A table that holds its last value can hide the design point, so without one its input is probed."""
    warnings = []
    for mode, found in searches.items():
        if not (guards := _guards_of(mode)):
            continue
        if abs(found.beta) < _RELEVANT_INDEX:
            for u in [*found.crossings, *(point.u for point in found.points)][:1]:
                at = values | dict(zip([*mode.space.u, *mode.states], [*u, *mode.states_at(u, values)]))
                for guard, value in zip(guards, evaluate(mode.space.expand(guards), at)):
                    warnings += _outside(guard, value, f"the design point of {mode.name!r}")
            continue
        for guard in (
            own for own in guards if not own.op.label and own.kinds & (CONTINUOUS | STATE | COSTLY) == CONTINUOUS
        ):
            reached = np.nan_to_num(probed(guard, values, _TYPICAL_INDEX), nan=guard.op.low)
            farthest = reached[np.abs(2 * reached - guard.op.low - guard.op.high).argmax()]
            warnings += _outside(guard, farthest, f"{_TYPICAL_INDEX:g} standard deviations in {mode.name!r}")
    return warnings
