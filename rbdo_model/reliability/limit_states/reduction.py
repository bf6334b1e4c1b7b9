"""An event as a Boolean function of smooth limit states."""

from __future__ import annotations

import itertools
from collections import defaultdict

from rbdo_model.aliases import Cache, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import COSTLY, IMPLICIT, RANDOM, Comparison, Expr, kinds_of
from rbdo_model.language.dependence import comparisons_of, dependence, require_elementary
from rbdo_model.language.events import AtLeast, Certain, Event, Not, gate, replace_leaves, signs_if_series
from rbdo_model.language.kinks import LONG_UNION, MAX_UNION, Branches, KinkFinder
from rbdo_model.language.monotony import Ranges
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Parameter
from rbdo_model.reliability.limit_states.limit_state import Given, LimitState, discrete_variables

_REACH = 6.0  # a factor counts as positive if it is so within this many standard deviations
_MOST_SPLIT = 100  # modes of a system that is no series; with more, each union stays whole


def _sides(event: Event) -> dict[Event, set[int]]:
    """For each part: 1 if it stands under an even number of complements, -1 under an odd one, or both."""
    sides: dict[Event, set[int]] = defaultdict(set, {event: {1}})
    for whole in reversed(list(event.walk())):
        for part in whole.parts:
            sides[part] |= {-side if isinstance(whole, Not) else side for side in sides[whole]}
    return sides


class LimitStates:
    """Makes each limit state once, however many events and combinations share it.

    A comparison that stands under two names takes the first that this object meets, whatever earlier calls met.

    `for_design` gives every spelling of an event one form. Complements then move down to the comparisons, so that each
    mode's failure is harmful, and a lone comparison is split at its kinks as those in a system are.
    """

    def __init__(self, cache: Cache, values: Values, *, for_design: bool = False) -> None:
        """Of the `values`, only the parameters count: they may switch the scatter of a limit state off."""
        self._parameters: Values = {symbol: value for symbol, value in values.items() if isinstance(symbol, Parameter)}
        self._cache, self._for_design = cache.setdefault("kernels", {}), for_design
        self._made: Cache = cache.setdefault("limit states", {})
        self._finder: KinkFinder = cache.setdefault("kinks", KinkFinder(Ranges(_REACH), RANDOM))
        self._titles: dict[tuple[Expr, bool], str] = {}
        self.members: dict[Event, dict[str, Event]] = {}  # of each system: its comparisons, by the user's names
        self.lives: Cache = {}  # of each life: the series that its spans share

    def reduce(self, event: Event, given: Given | None = None) -> Event:
        """The event as a Boolean function of limit states, with the discrete outcomes `given`."""
        leaf, side, given = *_unwrapped(event), given or {}
        if not leaf.parts:
            split = (self._for_design and self._is_cheap(event)) or self.is_long(event)
            return self._elementary(leaf, side, given, split)
        sides, split = _sides(event), self._is_cheap(event)
        reduced: dict[tuple[Event, int], Event] = {}
        members: dict[str, Event] = {}
        for part in event.walk():
            if isinstance(part, Not):
                reduced[part, 1], reduced[part, -1] = reduced[part.parts[0], -1], reduced[part.parts[0], 1]
            elif isinstance(part, AtLeast):
                reduced[part, 1] = gate(part.count, [reduced[inner, 1] for inner in part.parts])
                opposite = gate(len(part.parts) + 1 - part.count, [reduced[inner, -1] for inner in part.parts])
                reduced[part, -1] = opposite if self._for_design else ~reduced[part, 1]
            else:
                side = -1 if self._for_design and sides[part] == {-1} else 1
                reduced[part, side] = own = self._elementary(part, side, given, split)
                reduced[part, -side] = ~own
                members |= self._members(part, side, reduced[part, 1])
        self.members[reduced[event, 1]] = members
        return reduced[event, 1]

    def _members(self, leaf: Event, side: int, reduced: Event) -> dict[str, Event]:
        modes = [mode for mode in reduced.leaves() if isinstance(mode, LimitState)]
        if not modes or (side > 0 and not self._branches(leaf, side).only_unions):
            return {mode.title: mode for mode in modes}
        return {modes[0].title if side > 0 and len(modes) == 1 else repr(leaf): reduced}

    def branches(self, event: Event, split_unions: bool) -> list[LimitState] | None:
        """The smooth limit states whose union is this one comparison, or None if it is anything more."""
        leaf, side = _unwrapped(event)
        if not isinstance(leaf, Comparison) or discrete_variables(leaf):
            return None
        reduced = self._elementary(leaf, side, {}, split_unions)
        modes = [mode for mode in reduced.leaves() if isinstance(mode, LimitState)]
        return modes if modes and all(getattr(part, "count", 1) == 1 for part in reduced.walk()) else None

    def is_long(self, event: Event) -> bool:
        """Whether it is one comparison with many branches, such as the worst of a process over time."""
        leaf, side = _unwrapped(event)
        if not isinstance(leaf, Comparison):
            return False
        branches = self._branches(leaf, side)
        return branches.only_unions and len(branches.event.leaves()) > LONG_UNION and self._is_cheap(event)

    def _is_cheap(self, event: Event) -> bool:
        """Whether to split unions. On a simulator or a structure each branch costs calls or factorizations."""
        leaves, signs = event.leaves(), signs_if_series(event, event.leaves())
        branches = [self._branches(leaf, int(side)) for leaf, side in zip(leaves, signs or itertools.repeat(1))]
        most = MAX_UNION if signs and all(own.only_unions for own in branches) else _MOST_SPLIT
        costly = any(kinds_of(margin) & (COSTLY | IMPLICIT) for leaf in leaves for margin in leaf.expressions())
        return sum(len(own.event.leaves()) for own in branches) <= most and not costly

    def _branches(self, leaf: Event, side: int) -> Branches:
        if not isinstance(leaf, Comparison):
            raise ModelError(f"'{leaf}' cannot be combined with failure events. Limit its probability on its own.")
        key = "branches", leaf.margin, side, leaf.strict
        if key not in self._made:
            require_elementary(leaf)
            self._made[key] = Branches(
                leaf.margin if side > 0 else -leaf.margin, leaf.strict == (side > 0), self._finder
            )
        return self._made[key]

    def _elementary(self, leaf: Event, side: int, given: Given, split_unions: bool) -> Event:
        """One comparison or its complement. An intersection has its design point on a kink, so it is always split."""
        branches, name = self._branches(leaf, side), ("" if side > 0 else "~") + repr(leaf)
        whole = branches.only_unions and not (split_unions or branches.flat)
        event = branches.whole if whole else branches.event
        if isinstance(event, Certain):
            return event
        parts = comparisons_of(event)
        names = [f"{name} (branch {k + 1})" for k in range(len(parts))] if len(parts) > 1 else [name]
        modes = (self._limit_state(own, part.margin, part.strict, given) for own, part in zip(names, parts))
        return replace_leaves(event, dict(zip(parts, modes)))

    def _limit_state(self, name: str, margin: Scalar, strict: bool, given: Given) -> Event:
        if isinstance(margin, float):
            return Certain(margin < 0 or (margin == 0 and not strict))
        if margin not in self._made:
            self._made[margin] = dependence([margin])
        needs = self._made[margin]
        own = {variable: given[variable] for variable in needs.variables if variable.discrete}
        name = self._titles.setdefault((margin, strict), name)
        key = ("state", margin, strict, name, *own.values())
        if key not in self._made:
            state = LimitState(name, margin, strict, needs, own, self._cache)
            constant = isinstance(state.standard, float) and state.standard == state.standard
            self._made[key] = self._limit_state(name, state.standard, strict, {}) if constant else state
        if isinstance(state := self._made[key], LimitState) and not state.space.scatters(self._parameters):
            return state.as_step
        return self._made[key]


def _unwrapped(event: Event) -> tuple[Event, int]:
    return (event.parts[0], -1) if isinstance(event, Not) else (event, 1)
