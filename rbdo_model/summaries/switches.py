"""The rare outcomes in which an expression passes one of its kinks or steps.

A moment may come from those alone, as an expected cost of failure does. In many variables no blind sample finds them,
but each switch is a limit state with a design point.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable

import numpy as np

from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import CONTINUOUS, STATE, Comparison, kinds_of
from rbdo_model.language.algebra.graph import ordered, translate
from rbdo_model.language.algebra.smoothing import switch_of, with_kinks_shown
from rbdo_model.reliability.limit_states.design_points import find_design_points
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.reliability.structure import first_order
from rbdo_model.sampling.adaptive.hints import hints_from
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.summaries.outcomes import Outcomes

_PLAIN, _RARE = 512, 0.02  # samples, and the share of them under which a side of a switch needs a search
_MOST_PAIRED = 12  # of the likeliest design points
_PROBES = 64  # around each candidate
_BADLY_COVERED = 100.0  # times as many samples as a density at the candidate itself would need
_WORTH_A_REGION, _MOST_REGIONS = 1e-3, 48  # of the moment


def _rare_sides(outcomes: Outcomes, rng: np.random.Generator) -> list[Comparison]:
    nodes = ordered(translate([outcomes.expression], with_kinks_shown))
    switches = (switch_of(node.op, list(node.args)) for node in nodes)
    sides = []
    for switch in (item for item in switches if item is not None and kinds_of(item) & (CONTINUOUS | STATE)):
        own = Outcomes(switch, outcomes.values)
        above = np.mean(own(rng.standard_normal((own.size, _PLAIN))) > 0)
        if min(above, 1 - above) < _RARE:
            sides.append(Comparison(switch, ">" if above < _RARE else "<", 0.0))
    return sides


def _candidates(outcomes: Outcomes, sides: list[Comparison]) -> np.ndarray:
    """The design points, by row. A cost may need several switches at once, so also their sums in pairs and in all."""
    whole, modes = Comparison(outcomes.expression, ">=", 0.0), list[LimitState]()
    states = LimitStates(whole.model.compiled, outcomes.values)
    for side in sides:
        with contextlib.suppress(ModelError):  # past a limit of first-order analysis, the blind search remains
            modes += first_order(side, states).modes
    searches = dict(zip(modes, find_design_points(modes, outcomes.values, focus=[8.0] * len(modes))))
    hints = hints_from(whole, outcomes.problem, searches, outcomes.values)
    likeliest = hints.points[np.argsort(-hints.masses)[:_MOST_PAIRED]]
    sums = [first + second for first, second in itertools.combinations(likeliest, 2)]
    return np.vstack([hints.points, *sums, *[likeliest.sum(axis=0)] * (len(likeliest) > 2)])


def switch_regions(
    outcomes: Outcomes, sizes: Callable[[np.ndarray], np.ndarray], known: Mixture, rng: np.random.Generator
) -> Mixture:
    """Around the candidates past which lies a part of the mean of the values' `sizes` that `known` covers badly."""
    if not (sides := _rare_sides(outcomes, rng)):
        return Mixture.around(np.empty((0, outcomes.size)))

    def terms(proposal: Mixture, u: np.ndarray) -> np.ndarray:
        return np.nan_to_num(sizes(outcomes(u)), posinf=0.0) * proposal.weights(u) / u.shape[1]

    centres, total = _candidates(outcomes, sides), terms(known, known.draw(rng, _PLAIN)).sum()
    parts = np.zeros(len(centres))
    for k, centre in enumerate(centres):
        own = Mixture.around(centre[None])
        u = own.draw(rng, _PROBES)
        missed = known.weights(u) > _BADLY_COVERED * own.weights(u)
        parts[k] = terms(own, u) @ (missed & (centre @ u > centre @ centre))
    worthy = np.count_nonzero(parts > _WORTH_A_REGION * max(total, parts.max(initial=0.0)))
    best = np.argsort(-parts)[: min(worthy, _MOST_REGIONS)]
    return Mixture.around(centres[best], np.sqrt(parts[best]))
