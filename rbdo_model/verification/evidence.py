"""What to sample at one design, and when to stop.

Pilot samples forecast each probability and its scatter. From that alone, the size of each look is fixed. The look then
draws a fresh sample of that size, and the rule judges its intervals. If it leaves a constraint undecided that a larger
sample could pass, another look follows, with less risk. So no sample ever stops because it happens to pass.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rbdo_model.assessment import Assessment, Levels, events_in, summaries_of_model
from rbdo_model.context import current_call
from rbdo_model.language.constraints import target_index
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.language.summaries import Summary
from rbdo_model.progress import progress
from rbdo_model.sampling.adaptive.exploration import SCAN_SAMPLES
from rbdo_model.sampling.adaptive.lifetimes import LifePart
from rbdo_model.sampling.intervals import RISK, normal_quantile, propagated, to_log_tail
from rbdo_model.sampling.run import Run
from rbdo_model.summaries.reading import Reading
from rbdo_model.verification import sizing
from rbdo_model.verification.gauges import Gauge
from rbdo_model.verification.margins import Requirement
from rbdo_model.verification.rule import LOG_ALLOWANCE, Evidence, Finding, jointly, judge, risk_of_look
from rbdo_model.verification.sharing import RiskOfLives, focus, share
from rbdo_model.verification.summaries import MakeSummaryTrial, SummaryTrial
from rbdo_model.verification.trial import MakeTrial, Trial

_MOST_LOOKS = 3  # at one design
_SCOUTED = 25  # a sample that is many times larger than its pilot is sized from a scout of this fraction of it
_WORTH_SHARING = 500  # limits times the work of a solve: with less, a proposal that is fitted to each costs little
_STEP = 1e-3  # of an index, for a chain's sensitivities


@dataclass(frozen=True)
class Standing:
    """A constraint's finding, and what a correction needs to know. The numbers are in log tail.

    `error` is the reach of its interval, and `room_needed` what a design must leave unused to pass within the budget.
    """

    finding: Finding
    room: sizing.Room
    error: float
    room_needed: float

    @property
    def verified(self) -> bool:
        return self.finding is Finding.VERIFIED


def _least(first: Mapping[Trial, float], second: Mapping[Trial, float]) -> dict[Trial, float]:
    return {**first, **{trial: min(cov, first.get(trial, math.inf)) for trial, cov in second.items()}}


class Verification:
    """Samples every event of a model at one design. `trials` has one for each event that is no derived chain."""

    def __init__(
        self, assessment: Assessment, run: Run, trial: MakeTrial = Trial, summary: MakeSummaryTrial = SummaryTrial
    ) -> None:
        self.assessment, self._run, model = assessment, run, assessment.model
        limited = {name: c for name, c in model.constraints.items() if c.probabilistic}
        self.gauges: dict[Summary, Gauge] = {}
        self.summaries = {
            s: summary(s, assessment.values, run.branch(4, k)) for k, s in enumerate(summaries_of_model(model))
        }
        self.requirements = {name: Requirement.of(c, assessment.values, self.gauges) for name, c in limited.items()}
        self.in_objective = assessment.sampleable(events_in(model.objective))
        stated, targets = [], dict[Event, float]()
        for requirement in self.requirements.values():
            stated += requirement.events
            if requirement.constraint.limit:
                (event,), target = requirement.events, target_index(requirement.constraint, assessment.values)
                targets[event] = max(targets.get(event, -math.inf), target)
        events = dict.fromkeys([*assessment.sampleable(stated), *self.in_objective])
        self.trials = {e: trial(e, assessment, targets.get(e), run.branch(0, k)) for k, e in enumerate(events)}
        self.standings: dict[str, Standing] = {}
        self.evidence: dict[Event, Evidence] = {}
        self.starved: set[Trial] = set()  # whose budget was less than they wanted
        self.rushed = False  # whether the pool of calls was too small to explore
        self.risk = RISK  # of the latest look
        self._pool: int | None = None
        self._gains: dict[Event, dict[Trial, float]] = {}
        self._finest: dict[Trial, float] = {}
        self._reported: dict[Summary, Reading] = {}

    @property
    def passed(self) -> bool:
        return all(standing.verified for standing in self.standings.values())

    @property
    def _all_trials(self) -> list[Trial | SummaryTrial]:
        return [*self.trials.values(), *self.summaries.values()]

    @property
    def evaluations(self) -> int:
        """The spans of a life each count the sample that they share, which was drawn only once."""
        drawn: dict[object, int] = {}
        for trial in self._all_trials:
            sampler = getattr(trial, "sampler", None)
            key = sampler.shared if isinstance(sampler, LifePart) else trial
            drawn[key] = max(drawn.get(key, 0), trial.evaluations)
        return sum(drawn.values())

    def least_calls(self, trials: Iterable[Trial] | None = None, paid: Collection[object] = ()) -> int:
        """The fewest simulator calls with which a verdict is possible, if the scans in `paid` are free."""
        costly = [trial for trial in (self.trials.values() if trials is None else trials) if trial.costly]
        scans = {trial.scan for trial in costly}.difference(paid)
        summaries = sum(trial.least_calls for trial in self.summaries.values() if trial.costly)
        return SCAN_SAMPLES * len(scans) + sum(trial.least_calls for trial in costly) + summaries

    def run(
        self,
        looks: Iterator[int],
        close: Collection[str],
        movable: Collection[str] = (),
        calls: tuple[int, int] | None = None,
    ) -> None:
        """`looks` numbers the looks of the whole solve. The constraints in `close` are estimated for a correction.

        Those in `movable` are cheaper to correct than to sample more finely. `calls` is what all the events of a
        simulator may spend together, here and at the next design; without it, each event has the run's budget.
        """
        self._pool = None if calls is None else len(current_call().needed) + calls[0]
        with progress(f"verifying {self.assessment.model.name}") as show:
            self._fit(show)
            number = next(looks)
            self.risk = risk_of_look(number)
            self._read_summaries()
            self._focus(close)
            self._scout(close)
            self._note_finest(close, calls[1] - calls[0] if calls else 0)
            self._look(number, self._first_covs(close), list(self.requirements), show)
            for _ in range(_MOST_LOOKS - 1):
                covs = {name: self._finer_cov(name, name in movable, number + 1) for name in self.requirements}
                wanted = self._split({name: cov for name, cov in covs.items() if cov})
                if not wanted:
                    break
                number = next(looks)
                self.risk = risk_of_look(number)
                # A proposal for these limits alone spends nothing on those that are decided.
                share([t for t in wanted if t.sampler.shared], self.assessment, self._run.branch(3, number), 0)
                focus(wanted)
                touched = [n for n in self.requirements if self._parts(n).keys() & wanted.keys()]
                self._look(number, wanted, touched, show)

    def _pool_left(self) -> int | None:
        return None if self._pool is None else self._pool - len(current_call().needed)

    def _read_summaries(self) -> None:
        """From a pool of calls, each takes an equal share with the trials that are still to be sampled."""
        waiting = sum(trial.costly for trial in self._all_trials)
        for summary, trial in self.summaries.items():
            left = self._pool_left() if trial.costly else None
            calls = None if left is None else max(min(trial.least_calls, left), left // waiting, 1)
            self.gauges[summary] = Gauge(trial.look(self.risk, calls))
            waiting -= trial.costly

    def _fit(self, show: Callable[[float], None]) -> None:
        """From a pool of calls, each trial may spend what it needs at the least, and an equal share of the rest.

        If the pool cannot give each its least, none explores, since a verdict needs all of them.
        """
        waiting, paid = [trial for trial in self.trials.values() if trial.costly], set[object]()
        pool = self._pool_left()
        self.rushed = pool is not None and pool < self.least_calls()
        alone = share(self.trials.values(), self.assessment, self._run.branch(2), _WORTH_SHARING)
        for k, trial in enumerate(alone):
            left, budget = self._pool_left(), None
            if trial.costly and left is not None:
                least, spare = (
                    SCAN_SAMPLES + trial.least_calls,
                    (left - self.least_calls(waiting, paid)) // len(waiting),
                )
                budget = max(1, min(least - 1, left // len(waiting))) if self.rushed else least + max(0, spare)
                waiting.remove(trial)
                paid.add(trial.scan)
            trial.fit(budget, self._run.branch(1))
            show(0.2 * (k + 1) / len(alone))

    def _focus(self, close: Collection[str]) -> None:
        """Twice, since a life's first pilot is too rough to tell which of its limits are close."""
        risk = RiskOfLives((self.trials[event] for event in self.in_objective), self.assessment)
        for _ in range(1 + bool(self.requirements)):
            focus(_least(self._covs_of_constraints(close), risk.ideal_covs()))

    def _scout(self, close: Collection[str]) -> None:
        """Where a pilot is too rough to size a sample, draw a small one first. A starved simulator cannot.

        The pilot of a shared sample is as large as a scout would be.
        """
        wanted = self._first_covs(close)
        for trial, size in self._sizes(wanted).items():
            rough = trial.sampler.forecast.cov > math.sqrt(2 * _SCOUTED) * wanted[trial]
            if rough and not (trial.sampler.shared or (trial.costly and trial in self.starved)):
                trial.scout(size / _SCOUTED)

    def _sensitivities(self, event: Event) -> dict[Trial, float]:
        """How many times an error in each trial shows in the event."""
        if event in self.trials:
            return {self.trials[event]: 1.0}
        if event not in self._gains:
            at = {e: float(np.clip(trial.expected_index, -SURE_INDEX, SURE_INDEX)) for e, trial in self.trials.items()}
            centre, self._gains[event] = to_log_tail(self.assessment.index(event, at)), {}
            for inner in self.assessment.sampleable([event]):
                moved = to_log_tail(self.assessment.index(event, at | {inner: at[inner] + _STEP}))
                with np.errstate(invalid="ignore"):
                    gain = (moved - centre) / (to_log_tail(at[inner] + _STEP) - to_log_tail(at[inner]))
                self._gains[event][self.trials[inner]] = abs(float(gain)) if np.isfinite(gain) else 1.0
        return self._gains[event]

    def _parts(self, name: str, room: sizing.Room | None = None) -> dict[Trial, float]:
        """The same for a constraint."""
        events, gains = self.requirements[name].events, dict[Trial, float]()
        for event, slope in zip(events, np.ones(len(events)) if room is None else room.slopes):
            for trial, gain in self._sensitivities(event).items():
                gains[trial] = gains.get(trial, 0.0) + abs(slope) * gain
        return gains

    def _norm(self, name: str) -> int:
        """The errors in one chain add in quadrature. Those of several events add up, as the rule takes them."""
        return 2 if len(self.requirements[name].events) == 1 else 1

    def _combined(self, name: str, room: sizing.Room, covs: Callable[[Trial], float]) -> float:
        errors = [gain * min(covs(trial), 10.0) for trial, gain in self._parts(name, room).items()]
        return float(np.linalg.norm(errors or [0.0], self._norm(name)))

    def _room(self, name: str, indexes: Mapping[Event, float]) -> sizing.Room:
        requirement, assessment = self.requirements[name], self.assessment
        own = np.array(
            [*(assessment.index(e, indexes) for e in requirement.events), *[0.0] * len(requirement.summaries)]
        )
        if requirement.constraint.limit:
            return sizing.room_of_limit(target_index(requirement.constraint, assessment.values), own[0])
        return min((sizing.room_of(margin, own) for margin in requirement.margins), key=lambda room: room.distance)

    def _split(self, covs: Mapping[str, float], rooms: Mapping[str, sizing.Room] | None = None) -> dict[Trial, float]:
        wanted: dict[Trial, float] = {}
        for name, cov in covs.items():
            room = rooms[name] if rooms else self.standings[name].room
            for trial, part in sizing.split(cov, self._parts(name, room), self._norm(name)).items():
                wanted[trial] = min(part, wanted.get(trial, math.inf))
        return wanted

    def _covs_of_constraints(self, close: Collection[str]) -> dict[Trial, float]:
        expected = {event: trial.expected_index for event, trial in self.trials.items()}
        rooms, covs = {name: self._room(name, expected) for name in self.requirements}, {}
        for name, room in rooms.items():
            doubt = self._combined(name, room, lambda trial: trial.sampler.forecast.cov)
            covs[name] = sizing.first_cov(room.distance, doubt, self.risk, steering=name in close)
        return self._split(covs, rooms)

    def _first_covs(self, close: Collection[str]) -> dict[Trial, float]:
        trials = [self.trials[event] for event in self.in_objective]
        seen = {trial: trial.sampler.forecast.pf > sizing.NEGLIGIBLE_PF for trial in trials}
        covs = {trial: sizing.OBJECTIVE_COV if seen[trial] else sizing.ROUGHEST_COV for trial in trials}
        return _least(self._covs_of_constraints(close), covs | RiskOfLives(trials, self.assessment).covs(self.risk))

    def _finer_cov(self, name: str, movable: bool, number: int) -> float | None:
        """The c.o.v. for another look at a constraint, if one could pass it and is worth its cost."""
        standing, risk = self.standings[name], risk_of_look(number)
        parts = self._parts(name, standing.room)
        if standing.verified or not all(trial.sampler.explored for trial in parts):
            return None
        if any(trial in self.starved or (trial.sampler.shared and trial.left < 1) for trial in parts):
            return None
        if any(trial.estimate.undefined for trial in parts) and not self.requirements[name].constraint.limit:
            return None
        cov = sizing.deciding_cov(standing.room.distance, risk)
        if movable and cov < 0.7 * sizing.deciding_cov(0.0, risk):
            return None
        if standing.room.distance + LOG_ALLOWANCE < normal_quantile(risk) * sizing.FINEST_COV:
            return None
        return min(cov, standing.error / normal_quantile(risk) / 1.2) or None

    def _affordable(self, sizes: Mapping[Trial, float], more_calls: int = 0) -> dict[Trial, float]:
        left = self._pool_left()
        costly = {t: size for t, size in sizes.items() if t.costly}
        pooled = {} if left is None else sizing.shared_out(costly, left + more_calls)
        return {trial: max(1.0, pooled.get(trial, min(size, trial.left))) for trial, size in sizes.items()}

    def _sizes(self, wanted: Mapping[Trial, float]) -> dict[Trial, float]:
        sizes = {trial: trial.size(cov, self.risk) for trial, cov in wanted.items()}
        affordable = self._affordable(sizes)
        self.starved = (self.starved - sizes.keys()) | {trial for trial in sizes if affordable[trial] < sizes[trial]}
        return affordable | self._common_sizes(affordable, wanted)

    def _common_sizes(self, sizes: Mapping[Trial, float], covs: Mapping[Trial, float]) -> dict[Trial, float]:
        """For the trials that share a sample."""
        groups: dict[object, dict[Trial, float]] = {}
        for trial in (trial for trial in sizes if trial.sampler.shared):
            groups.setdefault(trial.sampler.shared, {})[trial] = sizes[trial]
        common = {shared: sizing.common_size(own, covs) for shared, own in groups.items()}
        return {trial: common[shared] for shared, own in groups.items() for trial in own}

    def _note_finest(self, close: Collection[str], more_calls: int) -> None:
        """The sample that each trial could afford next time, if all that need a close estimate asked for one."""
        eager = {trial for name in self.requirements if name in close for trial in self._parts(name)}
        covs = {t: sizing.FINEST_COV if t in eager else sizing.ROUGHEST_COV for t in self.trials.values()}
        sizes = {t: t.size(cov, self.risk) for t, cov in covs.items()}
        sizes |= {t: t.size(sizing.FINEST_COV, self.risk) for t in sizes if not t.costly}
        self._finest = self._affordable(sizes, more_calls)
        fair = max((size for trial, size in self._finest.items() if trial.costly), default=0.0)
        if any(trial.sampler.shared for trial in eager):
            common = self._sizes(self._first_covs(close))
            self._finest |= {trial: common[trial] for trial in eager if trial.sampler.shared and trial in common}
        self._finest |= {trial: fair for trial in sizes if trial.costly and trial not in eager}

    def _look(
        self, number: int, wanted: Mapping[Trial, float], names: list[str], show: Callable[[float], None]
    ) -> None:
        for k, (trial, size) in enumerate(self._sizes(wanted).items()):
            trial.look(number, size, self.risk)
            self.evidence[trial.event] = trial.evidence
            show(0.2 + 0.8 * (k + 1) / len(wanted))
        self.evidence = {event: self.evidence[event] for event in self.trials}
        indexes = self.indexes
        for name in names:
            requirement, room = self.requirements[name], self._room(name, indexes)
            gauges = [self.gauges[summary] for summary in requirement.summaries]
            evidence = [*map(self.evidence_of, requirement.events), *(gauge.evidence for gauge in gauges)]
            finding = jointly([judge(margin, evidence) for margin in requirement.margins])
            read = sum(abs(slope) * gauge.reach for slope, gauge in zip(room.slopes[len(requirement.events) :], gauges))
            error = normal_quantile(self.risk) * self._combined(name, room, lambda t: t.estimate.cov or 0.0) + read
            finest = self._combined(name, room, self._finest_cov) + read / normal_quantile(self.risk)
            self.standings[name] = Standing(finding, room, error, sizing.room_needed(finest, self.risk))

    def _finest_cov(self, trial: Trial) -> float:
        forecast = trial.sampler.forecast
        return forecast.scatter.cov(self._finest[trial], self.risk) if forecast.pf else 0.0

    @property
    def indexes(self) -> dict[Event, float]:
        return {event: self.evidence[event].index for event in self.trials}

    @property
    def levels(self) -> Levels:
        return {**self.indexes, **{summary: gauge.reading.value for summary, gauge in self.gauges.items()}}

    def reading(self, summary: Summary) -> Reading:
        """A quantile that stood for a limit on an event is sampled only now, for the result."""
        if summary in self.gauges:
            return self.gauges[summary].reading
        if summary not in self._reported:
            run = self._run.branch(5, len(self._reported))
            self._reported[summary] = SummaryTrial(summary, self.assessment.values, run).look(RISK)
        return self._reported[summary]

    def evidence_of(self, event: Event) -> Evidence:
        """That of a derived chain follows from its transitions."""
        if event not in self.evidence:
            inner = {e: self.evidence[e] for e in self.assessment.sampleable([event])}
            centres, intervals = {e: v.index for e, v in inner.items()}, {e: (v.low, v.high) for e, v in inner.items()}
            ends = propagated(lambda at: self.assessment.index(event, at), centres, intervals)
            self.evidence[event] = Evidence(self.assessment.index(event, centres), *ends)
        return self.evidence[event]

    def sizes_to_decide(self, names: Iterable[str], finest: float = 0.0) -> dict[Trial, float]:
        """About the samples that would decide these constraints, with no c.o.v. under `finest`."""
        rooms = {name: max(0.0, self.standings[name].room.distance - self.standings[name].error) for name in names}
        wanted = self._split({name: max(finest, sizing.deciding_cov(room, self.risk)) for name, room in rooms.items()})
        return {trial: trial.size(cov, self.risk) for trial, cov in wanted.items()}

    def budget_needed(self, name: str) -> float:
        """About the budget for each event that would decide a constraint, or zero if that is not what it lacks."""
        sizes = self.sizes_to_decide([name])
        if not any(trial in self.starved or not trial.sampler.explored for trial in sizes):
            return 0.0
        return max(2 * (SCAN_SAMPLES + t.least_calls + t.sampler.spent) + 1.5 * size for t, size in sizes.items())
