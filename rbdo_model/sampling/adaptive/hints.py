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
from rbdo_model.reliability.limit_states.limit_state import LimitState, LimitStates
from rbdo_model.reliability.limit_states.sensitivity import normal_direction
from rbdo_model.reliability.limit_states.space import StandardSpace
from rbdo_model.reliability.mixed import weight_of
from rbdo_model.reliability.ranges import range_warnings
from rbdo_model.reliability.structure import first_order
from rbdo_model.sampling.adaptive.exploration import Hints
from rbdo_model.sampling.margin import EventMargin

_MOST_THOROUGH = 50  # limit states that get the full scan of directions


def outcome_centre(variable: RandomVariable, k: int) -> float:
    """The middle of the stretch of u that gives a discrete variable its outcome k."""
    probabilities = variable.outcomes.probabilities
    below, above = (sum(part) + probabilities[k] / 2 for part in (probabilities[:k], probabilities[k + 1 :]))
    return float(special.ndtri(below) if below < above else -special.ndtri(above))


def hints_from(
    event: Event, problem: EventMargin | None, searches: SearchResults, values: Values, *, opposite: bool = False
) -> Hints:
    """Each design point, moved from its limit state's own space to the event's.

    Where the event happens at a limit state's origin, that origin is the hint. With `opposite`, the searches are those
    of the event's complement. The `problem` is needed only to try such origins.
    """
    variables = dependence(event.expressions()).variables
    position = {variable: k for k, variable in enumerate(variables)}
    correlated = any(variable.correlations for variable in variables)
    lower = StandardSpace(variables).lower_factor(values) if correlated else None

    def moved(mode: LimitState, u: np.ndarray) -> np.ndarray:
        point = np.zeros(len(variables))
        point[[position[variable] for variable in mode.space.variables]] = normal_direction(mode, u, values)
        point = point if lower is None else lower.T @ point
        for variable, k in mode.given.items():
            point[position[variable]] = outcome_centre(variable, k)
        return point

    suspects = [mode for mode, found in searches.items() if opposite or not found.safe]
    origins = np.transpose([moved(mode, np.zeros(mode.size)) for mode in suspects])
    at_origin = dict(zip(suspects, ~(problem.margin(origins) > 0))) if suspects and problem else {}
    points, masses = [], []
    for mode, found in searches.items():
        for u in [np.zeros(mode.size)] if at_origin.get(mode) else [*(p.u for p in found.points), *found.crossings]:
            if np.linalg.norm(point := moved(mode, u)) < SURE_INDEX:
                points.append(point)
                masses.append(weight_of(mode.given) * special.ndtr(-np.linalg.norm(u)))
    smooth = bool(searches) and not any(found.stalled for found in searches.values())
    return Hints(np.reshape(points, (-1, len(variables))), np.array(masses), smooth)


def searched_hints(event: Event, problem: EventMargin, values: Values, *, thorough: bool) -> Hints:
    """For an event whose design points are not known yet."""
    before = current_call().evaluations
    try:
        states: list[LimitState] = first_order(event, LimitStates(event.model.compiled)).modes
    except ModelError:  # past a limit of first-order analysis, which sampling does not share
        states = []
    focus = None if thorough and len(states) <= _MOST_THOROUGH else [8.0] * len(states)
    searches = dict(zip(states, find_design_points(states, values, focus=focus)))
    hints = hints_from(event, problem, searches, values)
    # Each gradient of a simulator is so many more calls.
    hints.evaluations = (current_call().evaluations - before) * (1 + problem.costly * problem.size)
    hints.warnings = range_warnings(searches, values)
    return hints
