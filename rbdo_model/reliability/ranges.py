"""Warnings for response surfaces that are read outside the range they were fitted on."""

from __future__ import annotations

from collections.abc import Iterable

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra.expression import FITTED, kinds_of
from rbdo_model.language.algebra.graph import ordered
from rbdo_model.language.algebra.operations import WithinRange
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import SearchResults

_RELEVANT_INDEX = 8.0


def guarded_inputs(expressions: Iterable[Scalar]) -> list[Node]:
    nodes = ordered(item for item in expressions if kinds_of(item) & FITTED)
    return [node for node in nodes if isinstance(node.op, WithinRange)]


def out_of_range(guards: list[Node], at: Values, place: str) -> list[str]:
    return [
        f"At {place}, {node.op.label} = {value:.5g} is outside the range {node.op.low:.5g} to {node.op.high:.5g} that "
        f"the surface {node.op.surface!r} was fitted on. Fit it again over a wider range."
        for node, value in zip(guards, evaluate(guards, at))
        if abs(2 * value - node.op.low - node.op.high) > (node.op.high - node.op.low) * (1 + 1e-6)
    ]


def range_warnings(searches: SearchResults, values: Values) -> list[str]:
    warnings = []
    for mode, found in searches.items():
        fitted = any(kinds_of(residual) & FITTED for residual in mode.coupling)
        guards = guarded_inputs([mode.standard, *(mode.residuals if fitted else ())])
        for point in found.points[:1] if guards and abs(found.beta) < _RELEVANT_INDEX else ():
            at = values | dict(zip([*mode.space.u, *mode.states], [*point.u, *mode.states_at(point.u, values)]))
            warnings += out_of_range(guards, at, f"the design point of {mode.name!r}")
    return warnings
