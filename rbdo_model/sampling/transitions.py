"""Sampled transition probabilities, and the chain's solution from them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from rbdo_model.language.dependence import dependence
from rbdo_model.language.events import Event
from rbdo_model.language.load_sharing import LoadSharing
from rbdo_model.language.program import evaluate
from rbdo_model.language.values import Values
from rbdo_model.reliability.chain import Entries, Markov
from rbdo_model.reliability.estimate import Estimate, Table, index_of, probability_of
from rbdo_model.sampling.adaptive import Hints
from rbdo_model.sampling.lives import Rig
from rbdo_model.sampling.mixture import Mixture
from rbdo_model.sampling.run import Run, generator, in_order, progress

_BATCHES = 16
_FIRST_LOADS = 2000  # in each batch, over all states


def usable_index(estimate: Estimate, first_order: float) -> float:
    """The sampled index. If sampling gave only a bound, the first-order index as far as the bound allows."""
    if estimate.interval and estimate.interval[0] < estimate.interval[1] and math.isinf(estimate.beta):
        low, high = map(index_of, estimate.interval[::-1])
        return min(max(first_order, low), high)
    return estimate.beta


def spread(
    value: Callable[[dict[Event, float]], float], indexes: dict[Event, float], estimates: Mapping[Event, Estimate]
) -> float:
    """How far a function of independently sampled indexes may rise, at 95%: each event's effect, in quadrature."""
    centre, variance = value(indexes), 0.0
    for event in indexes:
        ends = [value(indexes | {event: index_of(end)}) for end in estimates[event].interval or ()]
        variance += max([0.0, *(end - centre for end in ends if math.isfinite(end))]) ** 2
    return math.sqrt(variance)


def from_sampled_events(analysis: Markov, values: Values, estimates: Mapping[Event, Estimate]) -> Estimate:
    """The chain's solution from an estimate of each probability in its transitions."""

    def pf(indexes: dict[Event, float]) -> float:
        return probability_of(analysis.combine(indexes, values))

    indexes = {event: estimate.beta for event, estimate in estimates.items()}
    analysis.chain.require_valid(analysis.entries(indexes, values)[0], " at this design")
    beta, evaluations = analysis.combine(indexes, values), sum(estimate.evaluations for estimate in estimates.values())
    if not estimates:
        return Estimate(probability_of(beta), beta, "exact")
    centre, above, below = pf(indexes), spread(pf, indexes, estimates), spread(lambda at: -pf(at), indexes, estimates)
    interval = (max(0.0, centre - below), min(1.0, centre + above))
    undefined = sum(estimate.undefined for estimate in estimates.values())
    details = {"undefined_probability": max(e.details.get("undefined_probability", 0.0) for e in estimates.values())}
    cov = (above + below) / 3.92 / centre if centre else None
    return Estimate(
        centre, beta, "sampled transitions", evaluations, interval, cov, (), undefined, details=Table(details)
    )


class _Row:
    """Importance sampling of all the transitions out of one state, with each component's own limit state.

    The shared variables are drawn at several severities. Given them, each component is now and then drawn about its
    own design point, so that single and multiple failures both turn up however rare they are.
    """

    def __init__(self, rig: Rig, working: tuple[int, ...], points: list[np.ndarray]) -> None:
        self.rig, self.working, self.parts = rig, working, []
        shared = np.zeros((len(working), rig.shared_size))
        for row, k, point in zip(shared, working, points):
            row[rig.layout[k][rig.layout[k] >= 0]] = point[rig.layout[k] >= 0]
            self.parts.append((row, point[rig.layout[k] < 0], float(point @ point)))
        axes = np.unique(np.round(shared / (np.linalg.norm(shared, axis=1, keepdims=True) + 1e-12), 1), axis=0)
        farthest = min(9.0, 1.5 * max(math.sqrt(part[2]) for part in self.parts) + 2)
        severities = np.arange(0, farthest, 1.25)
        self.proposal = Mixture.around((severities[:, None, None] * axes).reshape(-1, rig.shared_size))

    def masses(self, rng: np.random.Generator, size: int, states: int) -> np.ndarray:
        """The summed weight of each next state, and last the number of undefined samples."""
        rig, tilt = self.rig, 1 / (1 + len(self.working))
        shared = self.proposal.draw_evenly(rng, size)
        weights, private = self.proposal.weights(shared), [np.empty((0, size))] * rig.count
        for k, (load_part, own_part, squared) in zip(self.working, self.parts):
            u, reach = rng.standard_normal((len(own_part), size)), float(np.linalg.norm(own_part))
            if reach > 1e-6:
                distance = np.clip((squared - load_part @ shared) / reach, 0, 30)
                u += (own_part / reach)[:, None] * (distance * (rng.random(size) < tilt))
                weights /= 1 - tilt + tilt * np.exp(np.minimum(distance * (own_part @ u / reach - distance / 2), 600))
            private[k] = u
        alive = np.repeat(np.isin(np.arange(rig.count), self.working)[:, None], size, axis=1)
        after, undefined = rig.load(alive, shared, private)
        reached = rig.chain_states(after)
        return np.append(np.bincount(reached, weights, minlength=states), np.count_nonzero(undefined))


def _batch(rows: dict[int, _Row], sizes: dict[int, int], states: int, entropy: np.random.SeedSequence) -> np.ndarray:
    rng, out = generator(entropy), np.zeros((states, states + 1))
    for state, row in rows.items():
        pieces = np.diff(np.linspace(0, sizes[state], sizes[state] // 8192 + 2).astype(int))
        out[state] = sum(row.masses(rng, int(piece), states) for piece in pieces)
    return out


class SharedLoad:
    """A load-sharing chain whose components share continuous variables, at one design."""

    def __init__(self, analysis: Markov, values: Values, hints_for: Callable[[Event], Hints]) -> None:
        assert isinstance(analysis.chain, LoadSharing)
        self.analysis, self.chain, self.values = analysis, analysis.chain, values
        chain, rig = analysis.chain, Rig(analysis.chain, values)
        self._costly = rig.costly
        wanted = {i for i, _ in analysis.transitions}
        self.time, self.rate, *self.repairs = evaluate([analysis.expressions[-1], chain.rate, *chain.repairs], values)
        self.rows = {
            state: _Row(rig, working, [self._point(k, working, hints_for) for k in working])
            for state, working in enumerate(chain.sets[: 1 if chain.static else None])
            if state in wanted and working in chain.shares
        }

    def _point(self, k: int, working: tuple[int, ...], hints_for: Callable[[Event], Hints]) -> np.ndarray:
        """The likeliest design point of a component in a state, in the order of the component's variables."""
        parts = self.chain.parts
        given = max(parts.outcomes(), key=lambda outcome: outcome[0])[1]
        event = parts.odds(k, self.chain.shares[working][k], given)[0].event
        hints = hints_for(event)
        best = hints.points[hints.masses.argmax()] if len(hints.masses) else ()
        found = dict(zip(dependence(event.expressions()).variables, best))
        return np.array(
            [found.get(variable, 0.0) for variable in dependence(parts.failures[k].expressions()).variables]
        )

    def _entries(self, masses: np.ndarray) -> Entries:
        chain, entries = self.chain, {}
        masses = masses[:, :-1] / np.maximum(masses[:, :-1].sum(axis=1, keepdims=True), 1e-300)
        for i, j in self.analysis.transitions:
            if j > i:
                entries[i, j] = self.rate * masses[i, j]
            else:
                mended = set(range(chain.count) if chain.lumped else chain.sets[j]) - set(chain.sets[i])
                quiet = 1.0 if chain.continuous or i not in self.rows else masses[i, i]
                entries[i, j] = quiet * sum(self.repairs[k] for k in mended)
        return entries

    def _pf(self, masses: np.ndarray) -> float:
        return probability_of(self.analysis.solve(self._entries(masses), self.time))

    def _effects(self, batches: np.ndarray, state: int | slice) -> np.ndarray:
        """The first-order effect on pf of each batch's departure from the mean, in one row or in all."""
        mean = batches.mean(axis=0)
        centre, effects = self._pf(mean), []
        for batch in batches:
            moved = mean.copy()
            moved[state] += 0.01 * (batch - mean)[state]
            effects.append((self._pf(moved) - centre) / 0.01)
        return np.array(effects)

    def estimate(self, run: Run) -> tuple[Estimate, Entries]:
        """Independent batches give the error. Each stage adds to all, with more loads in the states that matter."""
        states, loads, spent = len(self.chain.states), _FIRST_LOADS + 100 * len(self.rows), 0
        shares, counts = dict.fromkeys(self.rows, 1 / len(self.rows)), np.zeros(states)
        budget = run.budget * (10 if run.budget == Run.budget else 1)  # each load evaluates every component
        sums = np.zeros((_BATCHES, states, states + 1))
        with progress(f"sampling {self.chain.name}") as show:
            for stage in itertools.count():
                each = sum(share * len(self.rows[state].working) for state, share in shares.items())
                loads = max(1, min(loads, int((budget - spent) / _BATCHES / each)))
                sizes = {state: max(2, int(share * loads)) for state, share in shares.items()}
                task = functools.partial(_batch, self.rows, sizes, states)
                sums += list(in_order(task, [(run.entropy(stage, k),) for k in range(_BATCHES)], run, self._costly))
                counts[list(sizes)] += list(sizes.values())
                batches = sums / np.maximum(counts, 1)[:, None]
                spent += _BATCHES * sum(size * len(self.rows[state].working) for state, size in sizes.items())
                estimate = self._summary(batches, spent, int(sums[:, :, -1].sum()))
                if run.satisfied(estimate) or spent >= 0.95 * budget or (estimate.cov is None and stage > 3):
                    break
                if stage in (0, 3):
                    effects = {
                        state: self._effects(batches[:4], state).std() * math.sqrt(counts[state]) for state in sizes
                    }
                    total = sum(effects.values()) or 1.0
                    shares = {state: 0.9 * effect / total + 0.1 / len(sizes) for state, effect in effects.items()}
                loads = int(counts.sum())
                show(spent / budget)
        return estimate, self._entries(batches.mean(axis=0))

    def _summary(self, batches: np.ndarray, spent: int, undefined: int) -> Estimate:
        pf = self._pf(batches.mean(axis=0))
        if pf == 0:  # every weight is bounded, and each load is one trial
            loads = max(1.0, self.time * self.rate)
            return Estimate(
                0.0,
                math.inf,
                "sampled transitions",
                spent,
                (0.0, min(1.0, 100 * loads * len(self.rows) * self.chain.count / spent)),
            )
        cov = float(self._effects(batches, slice(None)).std(ddof=1) / math.sqrt(len(batches)) / pf)
        reach = min(float(special.stdtrit(len(batches) - 1, 0.975)) * cov, 50.0)
        interval = (pf * math.exp(-reach), min(1.0, pf * math.exp(reach)))
        return Estimate(pf, index_of(pf), "sampled transitions", spent, interval, cov, (), undefined)
