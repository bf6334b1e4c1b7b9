"""The correction by sampling: a shift s of each event's index, so that the NLP's β₁(d) + s is the true β(d).

The error β - β₁ comes from curvature, and changes far more slowly with the design than β₁ does. Setting s to its
sampled value and solving again is therefore a contraction, and a round or two bring it within the sampling error.

For a limit on one event, that is a search in one variable: for the first-order index r that the NLP must demand, so
that β(r) is the aim. There the secant method does better, where further regions or a jump move the slope off 1.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from rbdo_model.formulations.driver.adjustment import adjustments, objective_is_off
from rbdo_model.formulations.driver.problem import Corrections
from rbdo_model.formulations.driver.sampled import Sampled
from rbdo_model.formulations.nlp.pull import Pull
from rbdo_model.language.constraints import target_index
from rbdo_model.language.events import Event
from rbdo_model.sampling.intervals import from_log_tail, to_log_tail
from rbdo_model.verification.evidence import Standing, Verification
from rbdo_model.verification.rule import LOG_ALLOWANCE
from rbdo_model.verification.sizing import NEGLIGIBLE_PF

# Of the secant method, in β.
_SLOPES = 0.4, 10.0  # outside these, two noisy points have misled it
_LEAST_RUN = 0.02  # two points that are nearer say nothing of the slope
_LONGEST_DOWN, _LONGEST_UP = 1.5, 3.0  # a step to a less safe design is the riskier one
_BRACKETING_ROUNDS = range(3, 8)  # later, a bracket may have been left behind by the other limits' shifts
_LEAST_BRACKET = 0.005
_PAST_A_BOUND = 0.5  # how much safer than the aim a design is taken to be, if sampling gave only a bound

# In log tail.
_PATIENCE = 0.05, 0.55, 0.55, 0.55, 2.55  # the allowances that a binding limit may leave unused, round by round
_UNUSED_ON_AVERAGE = 0.5 * LOG_ALLOWANCE
_NEIGHBOURING = 0.3
_WITHIN_REACH = 2.3  # a slack limit under a tenth of its target frees no discrete design
_DRIFT = 0.002  # what the probability in an objective may be off by, besides its sampling error; it grows by round
_MOST_ROOM = 1.0  # that a small budget may buy
_LAST_CHANCE = 1.6  # times the room that is needed: several limits must all pass at once
_SURELY = 1.25  # times the reach of an interval: room that is no luck of the sample


@dataclass
class Secant:
    """Solves β(r) = aim, from noisy values. Once steps have fallen on both sides, false position keeps between them."""

    last: tuple[float, float] | None = None  # the first-order and the sampled value, while the limit bound
    ends: dict[bool, tuple[float, float]] = field(default_factory=dict)  # the demanded and the sampled, by side

    first_slope: float = 1.0

    def next(self, demanded: float, first_order: float, sampled: float, aim: float, binds: bool, round_: int) -> float:
        """The index to demand. A slack limit starts from the first-order index that the design has."""
        slope, before, self.last = self.first_slope, self.last, (first_order, sampled) if binds else None
        if binds and before and abs(first_order - before[0]) > _LEAST_RUN and math.isfinite(sampled - before[1]):
            slope = float(np.clip((sampled - before[1]) / (first_order - before[0]), *_SLOPES))
        self.ends[sampled > aim] = demanded, sampled
        if round_ in _BRACKETING_ROUNDS and len(self.ends) == 2:
            (low, below), (high, above) = self.ends[False], self.ends[True]
            if high - low > _LEAST_BRACKET and math.isfinite(above - below):
                return low + (high - low) * (aim - below) / (above - below)
        step = min(max((aim - sampled) / slope, -_LONGEST_DOWN), _LONGEST_UP)
        return (demanded if binds else float(np.fmin(first_order, demanded + _LONGEST_UP))) + step


def _shares_a_sample(name: str, verification: Verification) -> bool:
    limit = verification.requirements[name].constraint.limit
    return bool(limit and limit.event in verification.trials and verification.trials[limit.event].sampler.shared)


def _saves_nothing(names: Collection[str], verification: Verification, costs: Mapping[str, float | None]) -> bool:
    """Among the many limits on a structure, some always leave a little unused. Weigh that by what each one costs."""
    if not all(_shares_a_sample(name, verification) and costs.get(name) for name in names):
        return False
    unused = sum(abs(costs[name] or 0.0) * verification.standings[name].room.distance for name in names)
    return unused < _UNUSED_ON_AVERAGE * sum(abs(cost or 0.0) for cost in costs.values())


class Corrector:
    """Keeps the corrections in line with what sampling has seen."""

    def __init__(self, first: Corrections) -> None:
        self._shifts, self._leads = defaultdict(float, first.shifts), dict(first.leads)
        self._secants: dict[Event, Secant] = defaultdict(Secant)
        self._caution, self._tilt, self._adjustments = 1.0, first.tilt, first.adjustments

    def beware(self) -> None:
        """The next design is the last that there are calls for, and none has passed yet."""
        self._caution = _LAST_CHANCE

    def _room_to_leave(self, standing: Standing) -> float:
        return min(self._caution * standing.room_needed, _MOST_ROOM)

    def _wasteful(self, standing: Standing, round_: int) -> bool:
        """Whether a limit leaves enough unused to be worth another solve. Patience wears off with the rounds."""
        patience = _PATIENCE[min(round_, len(_PATIENCE) - 1)] * LOG_ALLOWANCE
        return standing.room.distance - self._room_to_leave(standing) > _SURELY * standing.error + patience

    def correct(
        self,
        found: Sampled,
        binding: Collection[str],
        close: Collection[str],
        round_: int,
        tilt: Pull | None = None,
    ) -> Corrections | None:
        """New corrections, if sampling disagrees with the last. The constraints in `close` may be too safe.

        A new `tilt` moves the design along its boundary, where the earlier steps of a secant say nothing.
        """
        verification, costs = found.verification, found.outcome.costs
        requirements, assessment = verification.requirements, verification.assessment
        off = [
            name
            for name, standing in verification.standings.items()
            if not standing.verified
            or (
                name in close
                and self._wasteful(standing, round_)
                and (name in binding or self._misjudged(name, verification))
            )
        ]
        if verification.passed and _saves_nothing(off, verification, costs):
            off = []
        if tilt is not None:
            self._tilt, off = tilt, [*off, *(n for n in verification.standings if n in binding and n not in off)]
        if off:  # a limit that passed by luck would not pass again
            standings = verification.standings.items()
            off += [n for n, s in standings if n not in off and self._is_precarious(n, s, verification)]
        direct = {name for name, r in requirements.items() if r.constraint.limit and r.events[0] in verification.trials}
        inside = [*verification.in_objective]
        inside += assessment.sampleable([e for name, r in requirements.items() if name not in direct for e in r.events])
        alone = [name for name in off if name in direct and requirements[name].events[0] not in set(inside)]
        for name in alone:
            self._correct_limit(name, verification, name in binding, round_)
        changed = [requirements[name].events[0] for name in alone]
        if (
            tilt is not None
            or len(alone) < len(off)
            or any(self._drifted(e, verification, round_) for e in verification.in_objective)
        ):
            self._correct_expressions(inside, verification)
            changed += inside
        self._leads |= {event: verification.trials[event].leads for event in changed}
        if tilt is not None:
            self._secants = defaultdict(Secant, {event: Secant() for event in self._secants})
        if adjusting := any(requirements[name].summaries for name in off) or objective_is_off(found, round_):
            rooms = {name: self._room_to_leave(standing) for name, standing in verification.standings.items()}
            self._adjustments = adjustments(found, rooms)
        corrections = Corrections(dict(self._shifts), dict(self._leads), self._tilt, self._adjustments)
        return corrections if changed or adjusting else None

    def _is_precarious(self, name: str, standing: Standing, verification: Verification) -> bool:
        """On a structure, that is any limit near its target: each of the others' corrections moves it too."""
        if _shares_a_sample(name, verification):
            return standing.room.distance < _NEIGHBOURING
        return bool(standing.room_needed) and standing.room.distance < self._room_to_leave(standing)

    def _misjudged(self, name: str, verification: Verification) -> bool:
        """Whether a limit with little slack is safer than the NLP believes."""
        events = verification.assessment.sampleable(verification.requirements[name].events)
        near = verification.standings[name].room.distance < _WITHIN_REACH
        return near and any(self._drifted(event, verification, 0) for event in events)

    def _drifted(self, event: Event, verification: Verification, round_: int) -> bool:
        trial = verification.trials[event]
        if not trial.estimate.pf > NEGLIGIBLE_PF:
            return False
        error = to_log_tail(trial.first_order + self._shifts[event]) - to_log_tail(trial.evidence.index)
        return bool(abs(error) > 4 * (trial.estimate.cov or 0.0) + _DRIFT * (1 + round_) ** 2)

    def _correct_limit(self, name: str, verification: Verification, binds: bool, round_: int) -> None:
        requirement = verification.requirements[name]
        trial = verification.trials[requirement.events[0]]
        target = target_index(requirement.constraint, verification.assessment.values)
        aim = float(from_log_tail(to_log_tail(target) - self._room_to_leave(verification.standings[name])))
        sampled = trial.evidence.index
        sampled = min(sampled, aim + _PAST_A_BOUND) if trial.estimate.pf == 0 and trial.side > 0 else sampled
        first_order, demanded = trial.first_order, target - self._shifts[trial.event]
        if trial.nearer is not None and trial.event not in self._secants:
            first_order = demanded = trial.nearer  # the next audit starts there, and mends this much by itself
        secant = self._secants[trial.event]
        if trial.discovered and sampled < min(aim, first_order) and math.isfinite(sampled - first_order):
            # Further regions multiply the probability, so the step is the same in log tail, and shorter in β.
            end = from_log_tail(to_log_tail(first_order) + to_log_tail(aim) - to_log_tail(sampled))
            secant.first_slope = float(np.clip((aim - sampled) / (end - first_order), 1.0, _SLOPES[1]))
        self._shifts[trial.event] = target - secant.next(demanded, first_order, sampled, aim, binds, round_)

    def _correct_expressions(self, events: list[Event], verification: Verification) -> None:
        """Shift each index to its sampled value, and further against any constraint that must leave room."""
        indexes, caution = verification.indexes, dict[Event, float]()
        for name, requirement in verification.requirements.items():
            standing = verification.standings[name]
            for event, slope in zip(requirement.events, standing.room.slopes):
                if not requirement.constraint.equality and (event in events or event not in indexes):
                    caution[event] = max(
                        caution.get(event, 0.0), np.sign(slope) * self._room_to_leave(standing), key=abs
                    )
        for event in dict.fromkeys([*events, *caution]):
            sampled = verification.assessment.index(event, indexes)
            # The index of a derived chain in the NLP already follows the shifts of its transitions.
            believed = verification.assessment.index(event) if event in indexes else sampled
            shift = float(from_log_tail(to_log_tail(sampled) + caution.get(event, 0.0))) - believed
            self._shifts[event] = shift if math.isfinite(shift) else 0.0
