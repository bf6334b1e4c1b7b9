"""Where first-order analysis expects an event to happen, in the sampler's own space."""

from __future__ import annotations

import numpy as np
from scipy import special

from rbdo_model.context import current_call
from rbdo_model.errors import ModelError
from rbdo_model.language.dependence import dependence
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.values import Values
from rbdo_model.language.variables import RandomVariable
from rbdo_model.reliability.first_order import SearchResults
from rbdo_model.reliability.limit_states.design_points import find_design_points
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.reliability.limit_states.sensitivity import in_scores, principal_axes
from rbdo_model.reliability.limit_states.space import StandardSpace
from rbdo_model.reliability.mixed import weight_of
from rbdo_model.reliability.ranges import range_warnings
from rbdo_model.reliability.structure import first_order
from rbdo_model.sampling.adaptive.control import Bend
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.margin import EventMargin

_FLAT = 1e-3  # a curvature that changes a probability by about a thousandth
_MOST_THOROUGH = 50  # limit states that get the full scan of directions


def outcome_centre(variable: RandomVariable, k: int) -> float:
    """The middle of the stretch of u that gives a discrete variable its outcome k."""
    probabilities = variable.outcomes.probabilities
    below, above = (sum(part) + probabilities[k] / 2 for part in (probabilities[:k], probabilities[k + 1 :]))
    return float(special.ndtri(below) if below < above else -special.ndtri(above))


class Embedding:
    """From a limit state's own space to that of an event."""

    def __init__(self, event: Event, values: Values) -> None:
        self._space, self._values = StandardSpace(dependence(event.expressions()).variables), values
        self.size = len(self._space.u)
        self._lower = self._space.lower_factor(values) if self._space.correlated else None
        self._fields = {law.field: (self._space.places(law.owners), law.basis.T) for law in self._space.fields}

    def of_part(self, event: Event) -> np.ndarray:
        """The axes of the space of an event that reads some of the same variables, by row."""
        space = StandardSpace(dependence(event.expressions()).variables)
        return self._moved(space, np.eye(len(space.u))).T

    def _moved(self, space: StandardSpace, u: np.ndarray) -> np.ndarray:
        point = np.zeros((self.size, *u.shape[1:]))
        own = in_scores(space.lower_factor(self._values), u) if space.correlated else u
        plain = [variable for variable in space.variables if not variable.field]
        places, scores = self._space.places(plain), own[space.places(plain)]
        if self._lower is None:
            point[places] = scores
        else:
            point += self._lower[places].T @ scores
        for law in space.fields:
            places, from_terms = self._fields[law.field]
            point[places] = from_terms @ (law.basis @ u[space.places(law.owners)])
        return point

    def __call__(self, mode: LimitState, u: np.ndarray) -> np.ndarray:
        """A point, or several by column."""
        point = self._moved(mode.space, u)
        for place, (variable, k) in zip(self._space.places(mode.given), mode.given.items()):
            point[place] = outcome_centre(variable, k)
        return point

    def back(self, mode: LimitState, point: np.ndarray) -> np.ndarray:
        """Of an event that is this one limit state: the point without the terms that its search leaves out."""
        return point @ self(mode, np.eye(mode.size)) if mode.space.fields else point


def curved_hints(event: Event, searches: SearchResults, values: Values) -> Hints:
    """With the bend at each design point, for an event that has a safe origin and no discrete variable."""
    moved, points, bends = Embedding(event, values), [], []
    for mode, point in ((mode, p) for mode, found in searches.items() for p in found.points if p.beta < SURE_INDEX):
        curvatures, axes = principal_axes(point)
        kept = np.abs(curvatures) > _FLAT
        points.append(moved(mode, point.u))
        bends.append(Bend(curvatures[kept], moved(mode, axes[kept].T).T))
    return Hints(np.array(points), special.ndtr(-np.linalg.norm(points, axis=1)), smooth=True, bends=bends)


def hints_from(
    event: Event, problem: EventMargin, searches: SearchResults, values: Values, *, opposite: bool = False
) -> Hints:
    """Each design point, moved from its limit state's own space to the event's.

    Where the event happens at a limit state's origin, that origin is the hint. With `opposite`, the searches are those
    of the event's complement.
    """
    moved = Embedding(event, values)
    suspects = [mode for mode, found in searches.items() if opposite or not found.safe]
    origins = np.transpose([moved(mode, np.zeros(mode.size)) for mode in suspects])
    at_origin = dict(zip(suspects, ~(problem.margin(origins) > 0))) if suspects else {}
    points, masses = [], []
    for mode, found in searches.items():
        for u in [np.zeros(mode.size)] if at_origin.get(mode) else [*(p.u for p in found.points), *found.crossings]:
            if np.linalg.norm(point := moved(mode, u)) < SURE_INDEX:
                points.append(point)
                masses.append(weight_of(mode.given) * special.ndtr(-np.linalg.norm(u)))
    smooth = bool(searches) and not any(found.stalled for found in searches.values())
    return Hints(np.reshape(points, (-1, moved.size)), np.array(masses), smooth)


def searched_hints(event: Event, problem: EventMargin, values: Values, *, thorough: bool) -> Hints:
    """For an event whose design points are not known yet."""
    before = current_call().evaluations
    try:
        states: list[LimitState] = first_order(event, LimitStates(event.model.compiled, values)).modes
    except ModelError:  # past a limit of first-order analysis, which sampling does not share
        states = []
    focus = None if thorough and len(states) <= _MOST_THOROUGH else [8.0] * len(states)
    searches = dict(zip(states, find_design_points(states, values, focus=focus)))
    hints = hints_from(event, problem, searches, values)
    # Each gradient of a simulator is so many more calls.
    hints.evaluations = (current_call().evaluations - before) * (1 + problem.costly * problem.size)
    hints.warnings = range_warnings(searches, values)
    return hints
