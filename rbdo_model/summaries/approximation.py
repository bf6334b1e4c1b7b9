"""A summary as the NLP has it, at any design: a sum over nodes, or for a quantile the value at a design point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbdo_model.language.dependence import dependence
from rbdo_model.language.summaries import Quantile, Summary
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import index_of
from rbdo_model.reliability.limit_states.design_points import StandardPoint, find_design_points, worst_points
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.summaries.functionals import Functional, functional_of
from rbdo_model.summaries.nodes import Nodes, nodes_for
from rbdo_model.summaries.proposals import is_learned, is_smooth

_STATIONARY, _SAME_INDEX = 1e-2, 1e-2  # in standard space
_RIVAL = 1.0  # in β: another design point this near could take over as the design moves


@dataclass(frozen=True)
class OnNodes:
    functional: Functional
    nodes: Nodes

    def value(self, values: Values) -> float:
        found = self.nodes.at(values)
        defined = np.isfinite(found)
        return self.functional.fit(found[defined], self.nodes.weights[defined]).value if defined.any() else np.nan


@dataclass(frozen=True, eq=False)
class AtWorstPoint:
    """The performance measure (Tu, Choi and Park 1999): the largest loss on the sphere of the tail's index.

    The `mode` is that the loss reaches its threshold, which is held at zero.
    """

    summary: Quantile
    mode: LimitState
    point: StandardPoint

    @property
    def radius(self) -> float:
        return index_of(self.summary.tail)

    def point_at(self, values: Values) -> StandardPoint:
        at = values | {self.summary.loss.threshold: 0.0}
        return worst_points([self.mode], [self.radius], at, [self.point.u])[0]

    def value(self, values: Values) -> float:
        return -self.summary.side * self.point_at(values).value


def _at_worst_point(summary: Quantile, values: Values) -> AtWorstPoint | None:
    """None unless the loss is smooth, and its worst point is the one design point of its own level."""
    loss, radius = summary.loss, index_of(summary.tail)
    if not is_smooth(loss) or any(variable.discrete for variable in dependence([loss.expression]).variables):
        return None
    if is_learned(loss.expression):  # a rough surrogate's worst point wanders
        return None
    mode = LimitStates(loss.beyond.model.compiled, values).reduce(loss.beyond)
    if not isinstance(mode, LimitState) or not mode.size:
        return None
    (point,) = worst_points([mode], [radius], values | {loss.threshold: 0.0})
    if not np.linalg.norm(point.u - radius * point.alpha) < _STATIONARY:
        return None
    (found,) = find_design_points(
        [mode], values | {loss.threshold: -point.value}, hints=[[point.u]], focus=[radius + _RIVAL]
    )
    alone = all(abs(other.beta) > radius + _RIVAL for other in found.points[1:])
    return AtWorstPoint(summary, mode, point) if alone and abs(found.beta - radius) < _SAME_INDEX else None


def on_nodes(summary: Summary, values: Values) -> OnNodes:
    functional = functional_of(summary)
    return OnNodes(functional, nodes_for(summary.loss, functional, summary.order, values))


def approximation_of(summary: Summary, values: Values) -> OnNodes | AtWorstPoint:
    return (isinstance(summary, Quantile) and _at_worst_point(summary, values)) or on_nodes(summary, values)
