"""A search that exchanges many discrete values at once.

About one design, each variable in turn takes each of its nearby values, and a first-order analysis says what that does
to the objective and to each constraint. Taken as additive, these changes make a small integer linear program. Its
answer is solved exactly, and the search moves on to any that is better. The changes do add up where each member has
its own limits, and nearly so in a sum of deflections or of risks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbdo_model.assessment import Assessment, Indexes
from rbdo_model.context import current_call
from rbdo_model.formulations.driver.assignments import nearby_options, shifted_indexes
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.problem import Start
from rbdo_model.language.constraints import Constraint, target_index
from rbdo_model.language.values import Values
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.reliability.estimate import probability_of
from rbdo_model.reliability.first_order import Component

_REACH = 3  # steps either way, for each variable
_MOST_MOVES, _TRIES = 15, 6  # the second, for each of two passes about one design
_DOUBT = 0.05  # of a scaled margin: in the second pass, a design that seems to miss by less is worth a try
_LARGEST = 20.0  # scaled margin, so that no hopeless option swamps the others
_PRICE = 100.0  # of a unit of violation, in scaled objective, while no design is feasible
_GAIN = 1e-5  # of the objective: the least that counts

Solve = Callable[[Values], Attempt | None]  # from a start whose discrete values are held


def _margin(constraint: Constraint, at: Assessment, indexes: Indexes) -> float:
    """Positive where it is broken: in β for one limit state, and for a system in risk, which its modes add to."""
    if constraint.limit is None:
        return at.value(constraint.margin, indexes)
    event, target = constraint.limit.event, target_index(constraint, at.values)
    if isinstance(at.analyses[event], Component) or target <= 0:
        return target - at.index(event, indexes)
    return probability_of(at.index(event, indexes)) / probability_of(target) - 1


class _Landscape:
    """The objective and the margins at any design, each analyzed once."""

    def __init__(self, optimizer: Optimizer, start: Start) -> None:
        self._model, self._shifts = optimizer.model, start.corrections.shifts
        self._goal = optimizer.outline(optimizer.method.style).goal
        self._first = Assessment.search(self._model, with_states(self._model, start.values), optimizer.method.bound)
        self._known: dict[tuple[float, ...], Assessment] = current_call().own((_Landscape, optimizer.graphs), dict)
        self.constraints = list(self._model.constraints.values())

    def __call__(self, values: Values) -> np.ndarray:
        current_call().check_time()
        if (key := tuple(values[variable] for variable in self._model.design_variables)) not in self._known:
            self._known[key] = self._first.moved_to(with_states(self._model, values))
        at = self._known[key]
        indexes = shifted_indexes(at, self._shifts)
        return np.array([at.value(self._goal, indexes), *(_margin(c, at, indexes) for c in self.constraints)])


@dataclass(frozen=True)
class _Additive:
    """A column for each option of each variable. Row 0 of `centre` and `changes` is the objective; all are scaled."""

    options: list[Values]
    owners: np.ndarray  # by variable and option
    whole: np.ndarray
    centre: np.ndarray
    changes: np.ndarray
    scales: np.ndarray
    equalities: np.ndarray

    @classmethod
    def about(cls, optimizer: Optimizer, landscape: _Landscape, values: Values) -> _Additive:
        menus = [(v, own) for v in optimizer.model.design_variables if (own := nearby_options(v, values, _REACH))]
        options = [option for _, own in menus for option in own]
        owners = np.repeat(np.eye(len(menus)), [len(own) for _, own in menus], axis=1)
        centre, found = landscape(values), np.array([landscape(values | option) for option in options]).T
        limits = np.array([False, *(c.limit is not None for c in landscape.constraints)])
        sizes = np.nan_to_num(np.abs(found - centre[:, None]), posinf=0.0).max(axis=1)
        scales = np.where(limits | (sizes == 0), 1.0, sizes)
        found, centre = (np.nan_to_num(own.T / scales, nan=np.inf).T for own in (found, centre))
        bounds = np.where(limits, _LARGEST, np.abs(np.nan_to_num(centre, posinf=0, neginf=0)) + _LARGEST)
        found, centre = np.clip(found.T, -bounds, bounds).T, np.clip(centre, -bounds, bounds)
        whole = np.array([variable.discrete for variable, _ in menus]) @ owners
        equalities = np.array([constraint.equality for constraint in landscape.constraints], dtype=bool)
        return cls(options, owners, whole, centre, found - centre[:, None], scales, equalities)

    def best(self, cutoff: float, allowed: np.ndarray, tried: list[np.ndarray]) -> np.ndarray | None:
        """The share of each option. With no `cutoff` yet, the constraints may give way at a price."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        count, size = len(allowed), len(self.options)
        room = allowed - self.centre[1:]
        picks = np.reshape(tried, (-1, size)).round() * self.whole
        parts = [
            (self.owners, 0, 1.0, 1.0),
            (self.changes[1:], -1, np.where(self.equalities, -self.centre[1:] - _DOUBT, -np.inf), room),
            (self.changes[:1], 0, -np.inf, cutoff / self.scales[0] - self.centre[0]),
            (picks, 0, -np.inf, picks.sum(axis=1) - 1),
        ]
        rows = [
            LinearConstraint(np.hstack([matrix, give * np.eye(len(matrix), count)]), low, high)
            for matrix, give, low, high in parts
            if len(matrix)
        ]
        most = np.append(np.ones(size), np.full(count, np.inf if math.isinf(cutoff) else 0.0))
        costs, whole = np.append(self.changes[0], np.full(count, _PRICE)), np.append(self.whole, np.zeros(count))
        options = {"mip_rel_gap": 0, "presolve": False}  # on leaving a presolve, HiGHS may print past any capture
        found = milp(costs, constraints=rows, integrality=whole, bounds=Bounds(0, most), options=options)
        return None if found.x is None else found.x[:size]

    def design(self, values: Values, shares: np.ndarray) -> Values:
        """A continuous variable takes the mean of its options."""
        moved: Values = {}
        for option, share in zip(self.options, np.where(self.whole, shares.round(), shares).tolist()):
            moved |= {variable: moved.get(variable, 0.0) + share * x for variable, x in option.items()}
        return values | moved


def exchanged(optimizer: Optimizer, start: Start, solve: Solve) -> Attempt | None:
    """The best design that the exchanges lead to from the start, whose discrete values must be allowed ones."""
    landscape, centre, best = _Landscape(optimizer, start), start.values, solve(start.values)
    for _ in range(_MOST_MOVES):
        before, tried = best, list[np.ndarray]()
        model = _Additive.about(optimizer, landscape, centre := best.values if best else centre)
        for doubt in (0.0, _DOUBT):
            allowed = np.full(len(landscape.constraints), doubt)
            for _ in range(_TRIES if best is before and (best or not doubt) else 0):
                cutoff = best.problem.goal - _GAIN * abs(best.problem.goal) if best else math.inf
                if (shares := model.best(cutoff, allowed, tried)) is None:
                    break
                tried.append(shares)
                found = solve(values := model.design(centre, shares))
                if found and found.problem.goal < cutoff:
                    best = found
                    break
                if not doubt:  # aim further inside by what the model was off
                    exact, expected = landscape(values) / model.scales, model.centre + model.changes @ shares
                    allowed = np.where(exact[1:] > 0, np.fmin(allowed, (expected - exact)[1:]), allowed)
        if best is before and (best or not tried):
            break
        centre = model.design(centre, tried[0])
    return best
