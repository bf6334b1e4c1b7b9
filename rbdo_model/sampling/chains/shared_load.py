"""Importance sampling of the transitions of a load-sharing chain whose components share continuous variables."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.dependence import dependence
from rbdo_model.language.events import Event
from rbdo_model.language.load_sharing import LoadSharing
from rbdo_model.language.values import Values
from rbdo_model.progress import progress
from rbdo_model.reliability.estimate import Estimate, index_of, probability_of, undefined_details
from rbdo_model.reliability.markov.analysis import Entries, Markov
from rbdo_model.sampling import intervals
from rbdo_model.sampling.adaptive.exploration import SCAN_SAMPLES, Explorer, Hints, scan_width, search_cost, shared_scan
from rbdo_model.sampling.adaptive.hints import outcome_centre
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.chains.lives import LoadedSystem
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.run import Run, generator, in_order
from rbdo_model.sampling.sampler import Forecast, Sampler

_BATCHES, _PILOT_BATCHES = 32, 8  # independent ones give the error
_PILOT_LOADS, _PILOT_LOADS_PER_STATE = 4000, 200  # in each batch
_CHUNK, _CHUNK_ENTRIES = 8192, 2**17  # loads at a time, and those times the components that are drawn at once
_MOST_POINTS, _LEAST_SHARE = 6, 1e-4  # the design points of one component in one state, and of the likeliest's mass
_SEVERITY_STEP, _FARTHEST = 1.25, 9.0
_EVEN = 0.1  # of the loads is split evenly over the states
_STUDENT = 1.2  # about how many more samples Student's quantile asks for than the normal one
_NUDGE = 0.01  # of a batch's departure from the mean: small enough to act linearly

Part = tuple[np.ndarray, np.ndarray, np.ndarray]  # design points by row: their shared and private parts, and their β²


class _Row:
    """Importance sampling of all the transitions out of one state, with each component's own limit state.

    The shared variables are drawn at several severities. Given them, each component is now and then drawn about one
    of its own design points, so that single and multiple failures both turn up however rare they are.
    """

    def __init__(self, system: LoadedSystem, working: tuple[int, ...], points: list[np.ndarray]) -> None:
        """`points` has the design points of each working component by row, or of one if they are identical."""
        self.system, self.working, self.parts = system, working, []
        self.groups = [working] if system.lumped else [(k,) for k in working]  # identical components are drawn at once
        for (k, *_), own in zip(self.groups, points):
            shared = np.zeros((len(own), system.shared_size))
            shared[:, system.layout[k][system.layout[k] >= 0]] = own[:, system.layout[k] >= 0]
            private = own[:, system.layout[k] < 0]
            self.parts.append((shared, private, (own**2).sum(axis=1)))
        shared = np.vstack([part[0] for part in self.parts])
        axes = np.unique(np.round(shared / (np.linalg.norm(shared, axis=1, keepdims=True) + 1e-12), 1), axis=0)
        farthest = min(_FARTHEST, 1.5 * max(math.sqrt(part[2].max()) for part in self.parts) + 2)
        severities = np.arange(0, farthest, _SEVERITY_STEP)
        self.proposal = Mixture.around((severities[:, None, None] * axes).reshape(-1, system.shared_size))
        # One severity is zero, and with the probability 1/e or more no component is tilted.
        self.largest_weight = len(severities) * math.e

    def _tilted(
        self, rng: np.random.Generator, part: Part, copies: int, shared: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The private variables by copy, variable and load; and for each load, their density over the normal one."""
        (load_parts, own_parts, squares), size, tilt = part, shared.shape[1], 1 / (1 + len(self.working))
        u, reaches = rng.standard_normal((copies, own_parts.shape[1], size)), np.linalg.norm(own_parts, axis=1)
        usable = (reaches > 1e-6).nonzero()[0]
        if not len(usable):
            return u, 1.0
        directions = own_parts[usable] / reaches[usable, None]
        distances = np.clip((squares[usable, None] - load_parts[usable] @ shared) / reaches[usable, None], 0, 30)
        copy, load = np.divmod(rng.choice(copies * size, rng.binomial(copies * size, tilt), replace=False), size)
        picks = rng.integers(len(usable), size=len(load))
        u[copy, :, load] += directions[picks] * distances[picks, load, None]
        ratios = np.full((copies, size), 1 - tilt)
        for direction, distance in zip(directions, distances):
            exponent = np.einsum("in,cin->cn", np.outer(direction, distance), u)
            exponent += math.log(tilt / len(usable)) - distance**2 / 2
            ratios += np.exp(np.minimum(exponent, 600, out=exponent), out=exponent)
        with np.errstate(over="ignore"):
            return u, ratios.prod(axis=0)

    def masses(self, rng: np.random.Generator, size: int, states: int) -> np.ndarray:
        """The summed weight of each next state, and last the number of undefined samples."""
        system, shared = self.system, self.proposal.draw_evenly(rng, size)
        weights, private = self.proposal.weights(shared), [np.empty((0, size))] * system.count
        for group, part in zip(self.groups, self.parts):
            u, ratios = self._tilted(rng, part, len(group), shared)
            weights /= ratios
            for k, own in zip(group, u):
                private[k] = own
        alive = np.repeat(np.isin(np.arange(system.count), self.working)[:, None], size, axis=1)
        after, undefined = system.load(alive, shared, private)
        reached = system.chain_states(after)
        return np.append(np.bincount(reached, weights, minlength=states), np.count_nonzero(undefined))


def _batch(rows: dict[int, _Row], sizes: dict[int, int], states: int, entropy: np.random.SeedSequence) -> np.ndarray:
    rng, out = generator(entropy), np.zeros((states, states + 1))
    for state, row in rows.items():
        chunk = min(_CHUNK, _CHUNK_ENTRIES // len(row.groups[0]))
        pieces = np.diff(np.linspace(0, sizes[state], sizes[state] // chunk + 2).astype(int))
        out[state] = sum(row.masses(rng, int(piece), states) for piece in pieces)
    return out


class SharedLoad(Sampler):
    """The chain's event at one design, or with a `side` of -1 its complement. Evaluations count components."""

    budget_factor = 10  # each load evaluates every component
    entries: Entries  # the transitions, from the latest sample

    def __init__(
        self,
        analysis: Markov,
        values: Values,
        hints_for: Callable[[Event, EventMargin], Hints],
        run: Run,
        side: int = 1,
    ) -> None:
        assert isinstance(analysis.chain, LoadSharing)
        self.analysis, self.chain, self.values, self._side = analysis, analysis.chain, values, side
        self._hints_for, self._run, self._system = hints_for, run, LoadedSystem(analysis.chain, values)
        self._hints: dict[Event, Hints] = {}
        chain, wanted = analysis.chain, {i for i, _ in analysis.transitions}
        self.time, self.rate, *self.repairs = evaluate([analysis.expressions[-1], chain.rate, *chain.repairs], values)
        self.rows = {
            state: _Row(
                self._system, working, [self._points(k, working) for k in working[: 1 if chain.lumped else None]]
            )
            for state, working in enumerate(chain.sets[: 1 if chain.static else None])
            if state in wanted and working in chain.shares
        }
        self._shares, self._tunings = dict.fromkeys(self.rows, 1 / len(self.rows)), 0
        loads = _PILOT_BATCHES * (_PILOT_LOADS + _PILOT_LOADS_PER_STATE * len(self.rows))
        pilot = run.branch(0).fixed(min(loads * self._cost_of_load(), (run.budget - self.spent) / 4))
        self.spent += self._staged(pilot, _PILOT_BATCHES).evaluations

    def _explored_hints(self, event: Event, scan: bool) -> Hints:
        """The design points of a component, and with `scan` those behind any failure that they do not explain."""
        if event not in self._hints:
            problem = EventMargin(event, self.values)
            hints = self._hints[event] = self._hints_for(event, problem)
            self.spent += hints.evaluations
            left = self._run.budget / 2 - self.spent
            if scan and left < SCAN_SAMPLES + search_cost(problem.size):
                self.explored = False
            elif scan and problem.size:
                mass = max(float(hints.masses.sum()), 1e-12)
                u, explorer = (
                    shared_scan(problem, mass, self._run.branch(2)),
                    Explorer(problem, hints, left - SCAN_SAMPLES),
                )
                explorer.explore(u, u[:, ~(problem.margin(u) > 0)], scan_width(mass), self._run.rng(3))
                self.spent += SCAN_SAMPLES + explorer.spent
                self.explored &= explorer.complete or not problem.costly
        return self._hints[event]

    def _points(self, k: int, working: tuple[int, ...]) -> np.ndarray:
        """The likeliest design points of a component in a state, by row, in the order of the component's variables."""
        parts, found = self.chain.parts, []
        variables, outcomes = dependence(parts.failures[k].expressions()).variables, parts.outcomes()
        likeliest = max(weight for weight, _ in outcomes)
        for weight, given in (outcome for outcome in outcomes if outcome[0] > 0):
            event = parts.odds(k, self.chain.shares[working][k], given)[0].event
            hints, own = self._explored_hints(event, weight == likeliest), dependence(event.expressions()).variables
            held = {v: outcome_centre(v, [*map(id, v.outcomes.values)].index(id(x))) for v, x in given.items()}
            for point, mass in zip(hints.points, hints.masses):
                at = dict(zip(own, point)) | held
                found.append((weight * mass, [at.get(variable, 0.0) for variable in variables]))
        found = sorted(found, key=lambda item: -item[0])[:_MOST_POINTS]
        return np.array([u for mass, u in found if mass >= _LEAST_SHARE * found[0][0]] or [[0.0] * len(variables)])

    def _cost_of_load(self) -> float:
        return sum(share * len(self.rows[state].working) for state, share in self._shares.items())

    def _entries(self, masses: np.ndarray) -> Entries:
        chain, entries = self.chain, {}
        odds = (masses[:, :-1] / np.maximum(masses[:, :-1].sum(axis=1, keepdims=True), 1e-300)).tolist()
        for i, j in self.analysis.transitions:
            if j > i:
                entries[i, j] = self.rate * odds[i][j]
            else:
                mended = set(range(chain.count) if chain.lumped else chain.sets[j]) - set(chain.sets[i])
                quiet = 1.0 if chain.continuous or i not in self.rows else odds[i][i]
                entries[i, j] = quiet * sum(self.repairs[k] for k in mended)
        return entries

    def _pf(self, masses: np.ndarray) -> float:
        return probability_of(self._side * self.analysis.solve(self._entries(masses), self.time))

    def _effects(self, batches: np.ndarray, state: int | slice, centre: float) -> np.ndarray:
        """The first-order effect on pf of each batch's departure from the mean, whose pf is `centre`, in some rows."""
        mean, effects = batches.mean(axis=0), []
        for batch in batches:
            moved = mean.copy()
            moved[state] += _NUDGE * (batch - mean)[state]
            effects.append((self._pf(moved) - centre) / _NUDGE)
        return np.array(effects)

    def _tune(self, batches: np.ndarray, counts: np.ndarray) -> None:
        """Give each state loads in proportion to the scatter that one of them causes (Neyman 1934)."""
        groups = batches.reshape(4, -1, *batches.shape[1:]).mean(axis=1)
        centre = self._pf(groups.mean(axis=0))
        effects = {state: self._effects(groups, state, centre).std() * math.sqrt(counts[state]) for state in self.rows}
        if total := sum(effects.values()):
            self._shares = {s: (1 - _EVEN) * effect / total + _EVEN / len(effects) for s, effect in effects.items()}
        self._tunings += 1

    def sample(self, run: Run) -> Estimate:
        """An undefined limit state fails its component. The interval also covers the chain in which it does not."""
        estimate = self._staged(run, _BATCHES)
        if not estimate.undefined:
            return estimate
        kept, self._system.undefined_fails = (self.forecast, self.entries), False
        other = self._staged(run.fixed(estimate.evaluations, run.risk), _BATCHES)
        (self.forecast, self.entries), self._system.undefined_fails = kept, True
        assert estimate.interval and other.interval
        details = undefined_details(abs(estimate.pf - other.pf), max(0.0, estimate.interval[0] - other.interval[0]))
        interval = estimate.interval[0], max(estimate.interval[1], other.interval[1])
        return dataclasses.replace(estimate, interval=interval, details=details)

    def _staged(self, run: Run, count: int) -> Estimate:
        """A fixed size takes one stage. Toward a c.o.v., each stage doubles all of the `count` batches."""
        states, spent = len(self.chain.states), 0
        factor = 1 if run.budget_given else self.budget_factor
        budget = run.budget * factor - self.spent if run.cov else run.budget
        counts, sums = np.zeros(states), np.zeros((count, states, states + 1))
        loads = _PILOT_LOADS // 4 if run.cov else math.inf
        with progress(f"sampling {self.chain.name}") as show:
            for stage in itertools.count():
                loads = max(1, min(loads, int((budget - spent) / count / self._cost_of_load())))
                sizes = {state: max(2, int(share * loads)) for state, share in self._shares.items()}
                task = functools.partial(_batch, self.rows, sizes, states)
                seeds = [(run.entropy(stage, k),) for k in range(count)]
                sums += list(in_order(task, seeds, run, not self._system.thread_safe))
                counts[list(sizes)] += list(sizes.values())
                batches = sums / np.maximum(counts, 1)[:, None]
                spent += count * sum(size * len(self.rows[state].working) for state, size in sizes.items())
                estimate = self._summary(batches, count * counts, spent, int(sums[:, :, -1].sum()), run.risk)
                if self._tunings < 2 and (not run.cov or stage == 2):
                    self._tune(batches, counts)
                hopeless = estimate.cov is None and stage > 3
                if not run.cov or run.satisfied(estimate) or spent >= 0.95 * budget or hopeless:
                    break
                loads = int(counts.sum())
                show(spent / budget)
        self.entries = self._entries(batches.mean(axis=0))
        cov = math.inf if estimate.cov is None else estimate.cov
        self.forecast = Forecast(estimate.pf, cov, intervals.Scatter(_STUDENT * spent * min(cov, 1.0) ** 2))
        return estimate

    def _summary(self, batches: np.ndarray, loads: np.ndarray, spent: int, undefined: int, risk: float) -> Estimate:
        pf, method = self._pf(batches.mean(axis=0)), "sampled transitions"
        if pf == 0:
            chances = math.inf if self.analysis.event.time is None else max(1.0, self.time * self.rate)
            pairs = self.rows.items()
            bound = max(intervals.unseen_transition(chances, r.largest_weight, loads[s], risk) for s, r in pairs)
            return Estimate(0.0, math.inf, method, spent, (0.0, bound), undefined=undefined)
        cov = float(self._effects(batches, slice(None), pf).std(ddof=1) / math.sqrt(len(batches)) / pf)
        interval = intervals.student(pf, cov, len(batches) - 1, risk)
        return Estimate(pf, index_of(pf), method, spent, interval, cov, (), undefined)
