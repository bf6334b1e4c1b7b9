"""The table of the governing limits' design points and partial factors."""

from __future__ import annotations

import collections
import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

from rbdo_model.arguments import design_values
from rbdo_model.assessment import Assessment
from rbdo_model.errors import RBDOError
from rbdo_model.html_report.subject import Subject
from rbdo_model.language.labels import labels_of, vector_name
from rbdo_model.reliability.estimate import DesignPoint
from rbdo_model.reliability.limit_states.sensitivity import describe, partial_factors
from rbdo_model.report.tables import Grid, cell

MOST_LIMITS = 100
_MOST_VARIABLES, _MOST_OF_A_VECTOR = 8, 3  # at one point
_LEAST_SHIFT = 0.2  # in standard deviations: among many variables, one that moves less is left out
_MOST_MODES, _LEAST_WEIGHT = 3, 0.05  # of a system; the weight is relative to that of its leading mode


@dataclass(frozen=True)
class _Point:
    title: str
    point: DesignPoint
    factors: Mapping[str, float]
    importance: Mapping[str, float]


def _of_modes(subject: Subject, names: list[str]) -> dict[str, list[_Point]]:
    """A result holds no point for a system or a chain. These are of the modes that move its index most."""
    model, found = subject.model, dict[str, list[_Point]]()
    events = {name: limit.event for name in names if (limit := model.constraints[name].limit)}
    values = design_values(model, [], subject.result.design, subject.parameters)
    means = {name: mean for name, (mean, _) in subject.moments.items()}
    assessment = Assessment.search(model, values, only=list(events.values()))
    for name, event in events.items():
        slopes, searches = assessment.analyses[event].slopes(assessment.searches, values), assessment.searches
        weights = {mode: abs(slope) for mode, slope in slopes.items() if searches[mode].points and mode.size}
        for mode in sorted(weights, key=weights.__getitem__, reverse=True)[:_MOST_MODES]:
            if weights[mode] >= _LEAST_WEIGHT * max(weights.values()):
                point = describe(mode, searches[mode].points[0], values)
                own = _Point(f"{name}: {mode.name}", point, partial_factors(point, means), {})
                found.setdefault(name, []).append(own)
    return found


def _points(subject: Subject) -> dict[str, list[_Point]]:
    limits, of_modes = subject.governing[:MOST_LIMITS], {}
    lacking = [limit.name for limit in limits if not limit.design_points]
    if lacking and subject.can_be_evaluated:
        with contextlib.suppress(RBDOError):  # the report then says that it has none
            of_modes = _of_modes(subject, lacking)
    return {
        own.name: [_Point(own.name, own.design_points[0], own.partial_factors, own.importance.elements)]
        if own.design_points
        else of_modes.get(own.name, [])
        for own in limits
    }


def _leading(shifts: Mapping[str, float]) -> list[str]:
    """All of a few variables. Of many, those that lie farthest from their means."""
    if len(shifts) <= _MOST_VARIABLES:
        return list(shifts)
    chosen, counts = list[str](), collections.Counter[str]()
    for name in sorted(shifts, key=lambda name: -abs(shifts[name])):
        counts[vector_name(name)] += 1
        if counts[vector_name(name)] <= _MOST_OF_A_VECTOR and (abs(shifts[name]) >= _LEAST_SHIFT or not chosen):
            chosen.append(name)
    return chosen[:_MOST_VARIABLES]


def design_point_grid(subject: Subject) -> tuple[Grid, list[str]]:
    """The table, and the names of the governing limits that have no point in it."""
    points, rows = _points(subject), []
    means, scatter = ({name: own[k] for name, own in subject.moments.items()} for k in (0, 1))
    for own in (own for listed in points.values() for own in listed):
        x = {name: value for name, value in own.point.x.items() if name in means}
        shifts = {name: (x[name] - means[name]) / scatter[name] if 0 < scatter[name] < math.inf else 0.0 for name in x}
        for k, name in enumerate(_leading(shifts)):
            first = [own.title, cell(own.point.beta, ".2f")] if k == 0 else ["", ""]
            values = cell(means[name], ".5g"), cell(x[name], ".5g"), labels_of(name, subject.model.labels).unit
            rows.append(
                [*first, name, *values, cell(own.factors.get(name), ".3f"), cell(own.importance.get(name), ".1%")]
            )
    headings = ["limit", "first-order β", "variable", "mean", "design point", "unit", "partial factor", "importance"]
    return Grid(headings, rows), [limit.name for limit in subject.governing if not points.get(limit.name)]
