"""A load-sharing system from its original limit states: one load at a time, and whole lives."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbdo_model.aliases import Label
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import Expr
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.dependence import dependence
from rbdo_model.language.events import Event
from rbdo_model.language.load_sharing import LoadSharing
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.monte_carlo import binomial_estimate
from rbdo_model.sampling.run import Run, accumulate, generator, with_warnings

MAX_LOADS = 1e6


@dataclass(frozen=True, kw_only=True)
class Lives:
    """For `rb.analyze`: simulate the lives of a load-sharing chain load by load, from the original limit states.

    Args:
        hold: The variables that keep their value until their part is repaired.

    Example:
        >>> m = rb.Model()
        >>> strength = m.random("F", rb.Lognormal(mean=25, cov=0.1))
        >>> pair = m.load_sharing("pair", components=lambda carried: carried >= strength, count=2, load=40)
        >>> real = rb.analyze(pair.failure(by=20), method=rb.Lives(hold=[strength]), samples=2000)
    """

    hold: Expr | str | Iterable[Expr | str | Iterable[Expr]] = ()

    def estimate(self, event: Event, values: Values, run: Run) -> Estimate:
        return with_warnings(_simulate(event, values, self, run), run)


class LoadedSystem:
    """The components at one design. Arrays have one row for each component and one column for each sample."""

    def __init__(self, chain: LoadSharing, values: Values) -> None:
        parts, self.count, self.need = chain.parts, chain.count, chain.need
        self.undefined_fails = True
        self.static, self.simultaneous, self.lumped = chain.static, chain.simultaneous, chain.lumped
        made = {event: EventMargin(event, values, extra=[parts.share]) for event in dict.fromkeys(parts.failures)}
        self.problems = [made[event] for event in parts.failures]
        self.thread_safe = all(problem.thread_safe for problem in self.problems)
        self.shared_size = len(parts.shared)
        position = {variable: k for k, variable in enumerate(parts.shared)}
        owns = {event: dependence(event.expressions()).variables for event in made}
        # For each component and each of its variables: its row among the shared ones, or -1.
        self.layout = [np.array([position.get(v, -1) for v in owns[event]]) for event in parts.failures]
        self.state_of = np.zeros(self.count + 1 if self.lumped else 2**self.count, dtype=int)
        self.shares = np.zeros((len(chain.sets), self.count))
        for state, working in enumerate(chain.sets):
            self.state_of[len(working) if self.lumped else sum(1 << k for k in working)] = state
            own = chain.shares.get(working, {})
            fractions = evaluate(list(own.values()), values)[: 1 if self.lumped else None]
            self.shares[state, slice(None) if own and self.lumped else list(own)] = fractions

    def states(self, alive: np.ndarray) -> np.ndarray:
        return self.state_of[alive.sum(axis=0) if self.lumped else (1 << np.arange(self.count)) @ alive]

    def chain_states(self, alive: np.ndarray) -> np.ndarray:
        """The chain's own states, which under a static load are only standing and collapsed."""
        return (alive.sum(axis=0) < self.need).astype(int) if self.static else self.states(alive)

    def _groups(self, components: np.ndarray) -> list[np.ndarray]:
        """Identical formulas are evaluated at once, so that what they share is transformed only once."""
        alike = self.lumped and not (self.problems[0].costly or self.problems[0].work)
        return [components] if alike and len(components) else list(components[:, None])

    def _margins(
        self, group: np.ndarray, shared: np.ndarray, private: Sequence[np.ndarray], share: np.ndarray
    ) -> np.ndarray:
        first = group[0]
        own = iter(np.stack([private[k] for k in group], axis=1) if len(group) > 1 else private[first])
        drawn = [shared[j] if j >= 0 else next(own) for j in self.layout[first]]
        return self.problems[first].margin([*drawn, share])

    def load(
        self, alive: np.ndarray, shared: np.ndarray, private: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Who works after one load, and in which samples a limit state was undefined."""
        undefined = np.zeros(alive.shape[1], dtype=bool)
        for _ in range(self.count if self.static else 1):
            states, fails = self.states(alive), np.zeros_like(alive)
            loaded = alive & (alive.sum(axis=0) >= self.need)
            for group in self._groups(loaded.any(axis=1).nonzero()[0]):
                margin = self._margins(group, shared, private, self.shares[states, group[0]])
                fails[group] = loaded[group] & (~(margin > 0) if self.undefined_fails else margin < 0)
                undefined |= (loaded[group] & np.isnan(margin)).any(axis=0)
            if not fails.any():
                break
            alive = alive & ~(fails if self.simultaneous else fails & (fails.sum(axis=0) == 1))
        return alive, undefined


@dataclass(frozen=True)
class _Life:
    system: LoadedSystem
    continuous: bool
    time: float
    rate: float
    repairs: np.ndarray
    held_shared: np.ndarray
    held_private: list[np.ndarray]
    inside: np.ndarray  # by state
    absorbing: np.ndarray

    def counts(self, entropy: np.random.SeedSequence, size: int) -> np.ndarray:
        rng, system = generator(entropy), self.system
        alive, undefined = np.ones((system.count, size), dtype=bool), np.zeros(size, dtype=bool)
        blocks = [rng.standard_normal((len(held), size)) for held in (self.held_shared, *self.held_private)]
        clock = np.zeros(size)
        while True:
            mending = self.repairs @ ~alive if self.repairs.any() else 0.0
            pace = self.rate + mending if self.continuous else 1.0
            clock += rng.standard_exponential(size) / pace if self.continuous else 1.0
            running = (clock <= self.time) & ~self.absorbing[system.states(alive)]
            if not running.any():
                break
            for block, held in zip(blocks, (self.held_shared, *self.held_private)):
                block[~held] = rng.standard_normal((np.count_nonzero(~held), size))
            pick = rng.random(size) * pace
            loaded = running & (pick >= mending) if self.continuous else running
            after, lost = system.load(alive & loaded, blocks[0], blocks[1:])
            after, undefined = np.where(loaded, after, alive), undefined | lost
            alive = self._repaired(after, running & (after == alive).all(axis=0), pick, blocks[1:], rng)
        states = system.chain_states(alive)
        return np.array([size, np.count_nonzero(self.inside[states]), np.count_nonzero(undefined)], dtype=float)

    def _repaired(
        self,
        alive: np.ndarray,
        quiet: np.ndarray,
        pick: np.ndarray,
        private: list[np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        if not self.repairs.any():
            return alive
        rates = self.repairs[:, None] * ~alive
        ends = rates.cumsum(axis=0)
        mended = quiet & (ends - rates <= pick) & (pick < ends)
        for block, renewed in zip(private, mended):
            block[:, renewed] = rng.standard_normal((len(block), np.count_nonzero(renewed)))
        return alive | mended


def _held(chain: LoadSharing, hold: Label) -> tuple[np.ndarray, list[np.ndarray]]:
    entries: Iterable[Label] = [hold] if isinstance(hold, (str, Expr)) else hold
    names = {getattr(item, "name", item) for entry in entries for item in (entry if np.ndim(entry) else [entry])}
    owns, shared = [dependence(event.expressions()).variables for event in chain.parts.failures], chain.parts.shared
    variables = {variable.name: variable for own in owns for variable in own}
    for name in names:
        if name not in variables:
            raise ModelError(f"{name!r} is no random variable of {chain.name!r}. Hold some of {list(variables)}.")
        if any(other.name in variables and other.name not in names for other in variables[name].correlations):
            raise ModelError(f"{name!r} is correlated with a variable that is not held. Hold both, or neither.")
        if free := [other for other in variables[name].predecessors if other.name not in names]:
            raise ModelError(f"{name!r} depends on {free}, which are not held. Hold them too.")
    private = [np.array([v.name in names for v in own if v not in set(shared)], dtype=bool) for own in owns]
    return np.array([variable.name in names for variable in shared], dtype=bool), private


def _simulate(event: Event, values: Values, options: Lives, run: Run) -> Estimate:
    """`samples` and `evaluations` count lives."""
    if not isinstance(event, ChainEvent) or not isinstance(event.chain, LoadSharing) or event.time is None:
        raise ModelError(
            f"Lives are simulated for a load-sharing chain up to a given time, which '{event}' is not. Use 'auto'."
        )
    chain, states = event.chain, np.arange(len(event.chain.sets))
    time, rate, *repairs = map(float, evaluate([event.time, chain.rate, *chain.repairs], values))
    loads = time * rate if chain.continuous else time
    if loads > MAX_LOADS:
        raise ModelError(
            f"A life of '{event}' has about {loads:.2g} loads, and the limit is {MAX_LOADS:.0g}. Use 'auto'."
        )
    absorbing = np.isin(states, [] if chain.static else list(event.absorbing))
    pace = (chain.continuous, min(time, 1.0) if chain.static else time, rate, np.array(repairs))
    inside = np.isin(states, list(event.inside))
    life = _Life(LoadedSystem(chain, values), *pace, *_held(chain, options.hold), inside, absorbing)
    if not run.budget_given:
        run = replace(run, budget=int(min(run.budget, max(1000, 2e8 / (chain.count * max(loads, 1))))))
    summarize = functools.partial(binomial_estimate, method="lives")
    blocks = run.blocks(4096, 8192)
    return accumulate(repr(event), life.counts, blocks, summarize, run, local=not life.system.thread_safe)
