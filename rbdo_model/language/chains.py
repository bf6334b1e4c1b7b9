"""Markov chains whose transitions are expressions, and the events and statistics on them."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias

from rbdo_model.aliases import Label, Node, Operand, Scalar
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.algebra.expression import RANDOM, Expr, finite, kinds_of, scalar
from rbdo_model.language.algebra.functions import exp, log, log_ndtr, ndtri_exp
from rbdo_model.language.algebra.printing import expression_text
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import EventStatistic, IndexStatistic
from rbdo_model.language.summaries import require_probabilities_only
from rbdo_model.language.variables import RandomVariable

if TYPE_CHECKING:
    from rbdo_model.language.model import Model

Positions: TypeAlias = frozenset[int]
Move: TypeAlias = tuple[Label, Label]  # from one state to another
Moves: TypeAlias = Mapping[Move, Scalar]

MAX_STATES = 256
ROW_SLACK = 1e-9


def require_few_states(name: str, count: float) -> None:
    if count > MAX_STATES:
        raise ModelError(
            f"The chain {name!r} has {count:.0f} states, and the limit is {MAX_STATES}. "
            "Lump states that behave alike, as identical components do, or split the system."
        )


class Chain:
    """A Markov chain, from `m.dtmc` or `m.ctmc`. Each method takes one of its states, or a list of them.

    Example:
        >>> pump = rb.Model().ctmc("pump", start="up", rates={("up", "down"): 0.1, ("down", "up"): 0.9})
        >>> round(rb.analyze(pump.mean_time_to("down"), method="form").value)
        10
    """

    shared: tuple[RandomVariable, ...] = ()  # if any, each transition is a probability given them, to be averaged

    def __init__(
        self, name: str, owner: Model, start: Label, transitions: Moves, continuous: bool, states: Iterable[Label] = ()
    ) -> None:
        self.name, self.owner, self.continuous = name, owner, continuous
        if not isinstance(transitions, Mapping) or not transitions:
            raise ModelError(f"The chain {name!r} needs a mapping from (from, to) pairs of states to expressions.")
        for key in transitions:
            if not isinstance(key, tuple) or len(key) != 2:
                raise ModelError(f"In the chain {name!r}, the key {key!r} is no (from, to) pair of states.")
            if key[0] == key[1]:
                raise ModelError(f"The chain {name!r} has the entry {key!r}. Leave it out: the diagonal is implied.")
        self.states: tuple[Hashable, ...] = tuple(dict.fromkeys([*states, *(s for key in transitions for s in key)]))
        require_few_states(name, len(self.states))
        self._positions = {state: k for k, state in enumerate(self.states)}
        self.start = self._distribution(start)
        self.transitions: dict[tuple[int, int], Scalar] = {}  # off the diagonal, by position
        for (a, b), value in transitions.items():
            title = f"The transition {a!r} → {b!r} of {name!r}"
            self.transitions[self._positions[a], self._positions[b]] = owner.deterministic(scalar(value, title), title)
            require_probabilities_only(title, value)
        self.require_valid({key: value for key, value in self.transitions.items() if isinstance(value, float)}, "")
        self.transitions = {k: v for k, v in self.transitions.items() if isinstance(v, Expr) or v > 0}

    def _distribution(self, start: Label) -> list[float]:
        masses = [0.0] * len(self.states)
        for state, mass in (start if isinstance(start, Mapping) else {start: 1.0}).items():
            (position,) = self.positions([state])
            masses[position] = finite(mass, f"The start probability of {state!r}")
        if min(masses) < 0 or abs(sum(masses) - 1) > ROW_SLACK:
            raise ModelError(f"The start probabilities of {self.name!r} must not be negative, and must sum to 1.")
        return masses

    def require_valid(self, entries: Mapping[tuple[int, int], float], where: str) -> None:
        """Refuse these numerical entries if they cannot be those of a chain."""
        kind, totals = "rate" if self.continuous else "probability", [0.0] * len(self.states)
        for (i, j), value in entries.items():
            totals[i] += value
            if not -1e-12 * bool(where) <= value < math.inf:
                raise ModelError(
                    f"In the chain {self.name!r}, the {kind} of {self.states[i]!r} → {self.states[j]!r} is "
                    f"{value:g}{where}. It must be finite and not negative."
                )
        if not self.continuous and max(totals) > 1 + ROW_SLACK:
            raise ModelError(
                f"In the chain {self.name!r}, the probabilities of leaving {self.states[totals.index(max(totals))]!r} "
                f"sum to {max(totals):.6g}{where}, past 1. Make the transitions exclusive, or use rates with m.ctmc."
            )

    def first_transitions(self) -> list[Scalar]:
        """The expressions behind the chain's first move."""
        return [entry for (origin, _), entry in self.transitions.items() if self.start[origin]]

    def positions(self, states: Label) -> frozenset[int]:
        """Of one state, or of a collection of them."""
        several = isinstance(states, (list, set, frozenset, range, tuple))
        chosen = list(states) if several and not (isinstance(states, tuple) and states in self.states) else [states]
        for state in chosen:
            if not isinstance(state, Hashable) or state not in self._positions:
                raise unknown(f"state of the chain {self.name!r}:", state, self.states)
        if not chosen:
            raise ModelError(f"No state of {self.name!r} was given. Name at least one of {list(self.states)}.")
        return frozenset(self._positions[state] for state in chosen)

    def horizon(self, time: object) -> Scalar:
        if self.continuous and isinstance(time, Expr) and not kinds_of(time) & RANDOM:
            require_probabilities_only(f"The time of {self.name!r}", time)
            return time
        if not isinstance(time, Real) or not 0 <= float(time) < math.inf or (not self.continuous and time % 1):
            need = "a time that is finite and not negative" if self.continuous else "a whole number of steps, 0 or more"
            raise ModelError(f"The chain {self.name!r} needs {need}, not {time!r}.")
        return float(time)

    def in_state(self, states: Label, *, at: Scalar) -> Event:
        """The event that the chain is in one of the `states` at the step or time `at`."""
        return ChainEvent(self, self.positions(states), self.horizon(at))

    def reaches(self, states: Label, *, by: Scalar) -> Event:
        """First passage: the event that the chain has been in one of the `states` by the step or time `by`."""
        return ChainEvent(self, self.positions(states), self.horizon(by), absorbing=self.positions(states))

    def steady_state(self, states: Label) -> Event:
        """The event that the chain is in one of the `states` at a moment in the long run."""
        return ChainEvent(self, self.positions(states), None)

    def availability(self, working: Label) -> Expr:
        """The long-run share of time spent in the states `working`, as an expression."""
        return EventStatistic("R", ~self.steady_state(working))

    def mean_time_to(self, states: Label) -> Expr:
        """The mean time, or number of steps, until the chain first enters one of the `states`, as an expression."""
        return MeanTime(ChainEvent(self, self.positions(states), None, absorbing=self.positions(states)))

    def __repr__(self) -> str:
        return self.name


class ChainEvent(Event):
    """The chain is in `inside` at `time`, or in the long run if that is None, once it is stopped at `absorbing`.

    In the long run a stopped chain is renewed after one unit of time, so that the odds against being stopped are the
    mean time to get there.
    """

    def __init__(
        self, chain: Chain, inside: Positions, time: Scalar | None, absorbing: Positions = frozenset()
    ) -> None:
        self.chain, self.inside, self.time, self.absorbing, self.owner = chain, inside, time, absorbing, chain.owner
        self.has_probability = time is not None or not absorbing

    def __invert__(self) -> Event:
        return ChainEvent(self.chain, frozenset(range(len(self.chain.states))) - self.inside, self.time, self.absorbing)

    def oriented(self) -> tuple[Hashable, int]:
        side = 1 if 0 in self.inside else -1
        states = self.inside if side > 0 else frozenset(range(len(self.chain.states))) - self.inside
        return (self.chain, states, self.absorbing, id(self.time) if isinstance(self.time, Expr) else self.time), side

    def at(self, time: Scalar) -> ChainEvent:
        other = copy.copy(self)
        other.time = self.chain.horizon(time)
        return other

    def expressions(self) -> list[Node]:
        return [*self.chain.transitions.values(), self.time]

    def definition(self) -> str:
        names = [str(self.chain.states[k]) for k in sorted(self.absorbing or self.inside)]
        states = names[0] if len(names) == 1 else f"{{{', '.join(names[:5])}{', ...' * (len(names) > 5)}}}"
        if self.time is None:
            return f"{self.chain} to {states}" if self.absorbing else f"{self.chain} in {states} in the long run"
        verb = "in" if not self.absorbing else "reaches" if self.absorbing == self.inside else "avoids"
        return f"{self.chain} {verb} {states} {'by' if self.absorbing else 'at'} {expression_text(self.time)}"


class MeanTime(IndexStatistic):
    """By the renewal theorem, it is the long-run odds against a chain being stopped, if each stop lasts one unit."""

    def __init__(self, event: ChainEvent) -> None:
        super().__init__(event.owner)
        self.event, self.name = event, f"mean time({event})"

    def from_level(self, level: Operand) -> Operand:
        return exp(log_ndtr(level) - log_ndtr(-level))

    def to_index(self, value: Operand) -> Operand:
        return -ndtri_exp(-log(1 + value))
