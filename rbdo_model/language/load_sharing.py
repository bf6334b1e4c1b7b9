"""The chain of a system whose surviving components take over the load (Bala Subramaniyan, Pan and Du 2019).

Given the variables that they share, components fail independently. Each transition is therefore a polynomial in the
components' probabilities, averaged over the shared variables.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, TypeAlias

from rbdo_model.aliases import Label, Option, Scalar
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.algebra.expression import PARAMETER, RANDOM, Comparison, Expr, Symbol, kinds_of, scalar
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.chains import Chain, Move, require_few_states
from rbdo_model.language.dependence import comparisons_of, dependence, require_elementary
from rbdo_model.language.distributions.nataf import correlated_groups
from rbdo_model.language.events import Condition, Event, replace_leaves
from rbdo_model.language.statistics import EventStatistic
from rbdo_model.language.variables import RandomVariable

if TYPE_CHECKING:
    from rbdo_model.language.model import Model

MAX_STATIC_IDENTICAL, MAX_STATIC_DIFFERENT, MAX_SHARED_OUTCOMES = 60, 7, 100

Working = tuple[int, ...]
Component: TypeAlias = Callable[[Expr], Condition]
Components: TypeAlias = Component | Sequence[Component] | Mapping[Label, Component]
Rule: TypeAlias = str | Callable[[tuple[Label, ...]], Collection[Label]]  # shares in order, or by name
Repair: TypeAlias = "Scalar | Mapping[Label, Scalar] | None"
Given: TypeAlias = dict[RandomVariable, Scalar]  # an outcome of the shared discrete variables
Chances: TypeAlias = dict[int, Scalar]  # by component


def _equal(working: Working, count: int) -> list[float]:
    return [1 / len(working)] * len(working)


def _local(working: Working, count: int) -> list[float]:
    """Components stand in a ring, and each failed one passes half its load to the nearest survivor on either side."""
    gaps = [(after - before - 1) % count for before, after in zip(working, (*working[1:], working[0]))]
    return [(1 + (gaps[k - 1] + gaps[k]) / 2) / count for k in range(len(working))]


RULES = {"equal": _equal, "local": _local}


def with_values(event: Event, values: Mapping[Symbol, Scalar]) -> Event:
    def changed(leaf: Comparison) -> Comparison:
        left, right = substitute([leaf.left, leaf.right], values)
        return Comparison(left, leaf.relation, right)

    return replace_leaves(event, {leaf: changed(leaf) for leaf in comparisons_of(event)})


class Members:
    """Each component's failure event, as a function of the symbol `share`: its fraction of the load."""

    def __init__(
        self, name: str, owner: Model, components: Option, count: Option, load: Scalar, shared: Sequence[Expr]
    ) -> None:
        self.system, self.identical, self.share = name, callable(components), Symbol("share", PARAMETER)
        listed = isinstance(components, (Mapping, list, tuple))
        if self.identical != (count is not None) or not (self.identical or listed):
            raise ModelError(
                f"{name!r} needs one function of the load with count=, or a mapping from names to functions."
            )
        if self.identical and not (isinstance(count, Integral) and int(count) >= 1):
            raise ModelError(f"The count of {name!r} must be a positive whole number, not {count!r}.")
        require_few_states(name, (count or len(components)) + 1)
        if not isinstance(components, Mapping):
            components = {k + 1: item for k, item in enumerate([components] * count if self.identical else components)}
        self.names, load = list(components), scalar(load, f"The load of {name!r}")
        functions = list(components.values())[: 1 if self.identical else None]
        self.failures = [self._failure(owner, function, self.share * load) for function in functions]
        self.shared = self._shared_variables([load, *shared])
        self.failures *= len(self.names) if self.identical else 1
        self._events: dict[Hashable, tuple[EventStatistic, EventStatistic]] = {}

    def _failure(self, owner: Model, function: object, carried: Scalar) -> Event:
        event = function(carried) if callable(function) else None
        if not isinstance(event, Event):
            raise ModelError(f"Each component of {self.system!r} must be a function from its load to a comparison.")
        owner.require_own(f"A component of {self.system!r}", event)
        for leaf in comparisons_of(event):
            require_elementary(leaf)
        return event

    def _shared_variables(self, declared: list[Scalar]) -> list[RandomVariable]:
        owns = [dependence(event.expressions()).variables for event in self.failures]
        for field in (variable.field for own in owns for variable in own if variable.field):
            raise ModelError(
                f"{self.system!r} draws every variable afresh at each load, and cannot take the field {field.name!r}. "
                "For correlated strengths use m.correlate, and for a whole life rb.cumulative_probability."
            )
        uses = Counter(variable for own in owns for variable in own)
        shared = set(dependence(declared).variables) | {variable for variable, count in uses.items() if count > 1}
        for group in correlated_groups(list(uses)):
            touching = [bool(set(group) & set(own)) for own in owns]
            if self.identical and 0 < len(shared & set(group)) < len(group):
                raise ModelError(
                    f"In {self.system!r}, {group} are correlated but only some are shared. List all in shared=."
                )
            shared.update(group if sum(touching) > 1 or shared & set(group) else ())
        return sorted(shared & set(uses), key=lambda variable: variable.position)

    def would_share_more(self, dependent: Sequence[RandomVariable]) -> bool:
        """Whether dependence among these variables would tie components together through one that is private."""
        owns = [set(dependence(event.expressions()).variables) & set(dependent) for event in self.failures]
        used, shared = set().union(*owns), set(self.shared)
        several = not self.identical and sum(map(bool, owns)) > 1
        return bool(used - shared) and (several or bool(used & shared))

    def outcomes(self) -> list[tuple[float, Given]]:
        """Each combination of the shared discrete variables, after its probability."""
        discrete = [variable for variable in self.shared if variable.discrete]
        if math.prod(len(v.outcomes.values) for v in discrete) > MAX_SHARED_OUTCOMES:
            raise ModelError(f"{discrete} have over {MAX_SHARED_OUTCOMES} combinations, the limit for a shared load.")
        for variable in dependence([e for event in self.failures for e in event.expressions()]).variables:
            if set(dependence(variable.parents).variables) & set(discrete):
                raise ModelError(
                    f"In {self.system!r}, the distribution of {variable.name!r} rests on a shared variable. "
                    "Move that dependence into the comparison."
                )
        picks = itertools.product(*(zip(v.outcomes.probabilities, v.outcomes.values) for v in discrete))
        return [(math.prod(p for p, _ in pick), {v: x for v, (_, x) in zip(discrete, pick)}) for pick in picks]

    def odds(self, k: int, share: Scalar, given: Given) -> tuple[EventStatistic, EventStatistic]:
        """The probabilities that component k fails and holds under this share. Equal cases share one event."""
        key = (self.failures[k], id(share) if isinstance(share, Expr) else round(share, 13), *map(id, given.values()))
        if key not in self._events:
            part = self.system if self.identical else f"{self.system} {self.names[k]}"
            label = f"{part} at {share if isinstance(share, Expr) else format(share, '.4g')} load"
            label += "".join(f", {variable.name} = {value}" for variable, value in given.items())
            event = with_values(self.failures[k], dict([(self.share, share), *given.items()])).named(label)
            self._events[key] = EventStatistic("P", event), EventStatistic("R", event)
        return self._events[key]


class LoadSharing(Chain):
    """States are the number of working components if they are lumped, and otherwise their names joined by "+"."""

    def __init__(
        self,
        owner: Model,
        parts: Members,
        rule: Rule,
        need: int,
        rate: Scalar | None,
        repair: Repair,
        simultaneous: bool,
        static: bool,
    ) -> None:
        self.parts, self.rule, self.need, self.simultaneous, self.static = parts, rule, need, simultaneous, static
        self.name, self.count = parts.system, len(parts.names)
        self.lumped = parts.identical and rule == "equal"
        self._check(rate, repair)
        self.rate = 1.0 if rate is None else scalar(rate, f"The rate of {self.name!r}")
        self.repairs = self._repairs(repair)
        everyone = range(self.count)
        self.sets = [w for size in range(self.count, -1, -1) for w in self._subsets(tuple(everyone), size)]
        self.shares = {working: self._shares(working) for working in self.sets if len(working) >= need}
        self.shared = tuple(variable for variable in parts.shared if not variable.discrete)
        transitions: dict[Move, Scalar] = defaultdict(float)
        for weight, given in parts.outcomes():
            for key, value in self._collapse(given) if static else self._steps(given, rate is None):
                transitions[key] = transitions[key] + weight * value
        states = ["standing", "collapsed"] if static else [self.label(working) for working in self.sets]
        self.failed = states[1:] if static else [self.label(w) for w in self.sets if len(w) < need]
        self.working = [state for state in states if state not in self.failed]
        super().__init__(self.name, owner, states[0], transitions, rate is not None, states)

    def _check(self, rate: Scalar | None, repair: Repair) -> None:
        if not callable(self.rule) and (not isinstance(self.rule, str) or self.rule not in RULES):
            raise unknown("load rule", self.rule, [*RULES, "or a function of the working components"])
        if not isinstance(self.need, Integral) or not 1 <= int(self.need) <= self.count:
            raise ModelError(f"{self.name!r} needs from 1 to {self.count} working components, not need={self.need!r}.")
        require_few_states(self.name, self.count + 1 if self.lumped else 2.0**self.count)
        if self.static and (rate is not None or repair is not None or not self.simultaneous):
            raise ModelError(f"{self.name!r} is static, with one load. Leave out rate=, repair= and simultaneous=.")
        if self.static and self.count > (most := MAX_STATIC_IDENTICAL if self.lumped else MAX_STATIC_DIFFERENT):
            raise ModelError(f"The static system {self.name!r} has {self.count} components, and the limit is {most}.")
        if isinstance(rate, (int, float)) and not 0 < rate < math.inf:
            raise ModelError(f"The loading rate of {self.name!r} must be positive and finite, not {rate}.")

    def _repairs(self, repair: Repair) -> list[Scalar]:
        if isinstance(repair, Mapping) and (self.lumped or set(repair) != set(self.parts.names)):
            raise ModelError(f"The repair of {self.name!r} must be one value, or one for each different component.")
        each = [repair[name] for name in self.parts.names] if isinstance(repair, Mapping) else [repair] * self.count
        return [] if repair is None else [scalar(value, f"The repair of {self.name!r}") for value in each]

    def _subsets(self, working: Working, size: int) -> list[Working]:
        return [working[:size]] if self.lumped else list(itertools.combinations(working, size))

    def label(self, working: Working) -> int | str:
        return len(working) if self.lumped else "+".join(str(self.parts.names[k]) for k in working) or "none"

    def _shares(self, working: Working) -> dict[int, Scalar]:
        if not callable(self.rule):
            return dict(zip(working, RULES[self.rule](working, self.count)))
        names = tuple(self.parts.names[k] for k in working)
        given = self.rule(names)
        shares = [given.get(name) for name in names] if isinstance(given, Mapping) else given
        if not hasattr(shares, "__len__") or len(shares) != len(names) or any(kinds_of(s) & RANDOM for s in shares):
            raise ModelError(f"The rule of {self.name!r} must give one fraction of the load for each of {names}.")
        return {k: scalar(x, f"The share of {name!r} among {names}") for k, name, x in zip(working, names, shares)}

    def _splits(self, working: Working, fails: Chances, holds: Chances) -> Iterator[tuple[Working, Scalar]]:
        """Each set of survivors, with the product of `fails` over the others and `holds` over the survivors."""
        for size in range(len(working), -1, -1):
            for left in self._subsets(working, size):
                lost = len(working) - size
                if self.lumped:
                    yield left, float(math.comb(len(working), size)) * _power(fails[0], lost) * _power(holds[0], size)
                else:
                    yield left, math.prod((holds[k] if k in left else fails[k] for k in working), start=1.0)

    def _odds(self, working: Working, given: dict[RandomVariable, Scalar]) -> tuple[Chances, Chances]:
        pairs = {k: self.parts.odds(k, self.shares[working][k], given) for k in working[: 1 if self.lumped else None]}
        return {k: pair[0] for k, pair in pairs.items()}, {k: pair[1] for k, pair in pairs.items()}

    def _steps(self, given: Given, discrete: bool) -> Iterator[tuple[Move, Scalar]]:
        for working in self.sets:
            quiet: Scalar = 1.0
            for left, chance in self._splits(working, *self._odds(working, given)) if working in self.shares else ():
                if left == working:
                    quiet = chance if discrete else 1.0  # in steps, a repair takes a step in which nothing fails
                elif self.simultaneous or len(left) == len(working) - 1:
                    yield (self.label(working), self.label(left)), self.rate * chance
            for k in (k for k in range(len(self.repairs)) if k not in working):
                yield (self.label(working), self.label(tuple(sorted((*working, k))))), self.repairs[k] * quiet

    def _collapse(self, given: Given) -> Iterator[tuple[Move, Scalar]]:
        """One load, passed on until the failures stop. Strengths stay put, so each stage takes a band of them."""
        stages: dict[Working, dict[Working | None, Scalar]] = defaultdict(lambda: defaultdict(float))
        stages[self.sets[0]][None] = 1.0  # by the working set, then by the one before it
        total: Scalar = 0.0
        for working in self.shares:
            fails, holds = self._odds(working, given)
            for before, weight in stages.pop(working, {}).items():
                earlier = dict.fromkeys(fails, 0.0) if before is None else self._odds(before, given)[0]
                self._require_rising(before, working)
                band = {k: fails[k] - earlier[k] for k in fails}
                splits = zip(self._splits(working, band, dict.fromkeys(band, 1.0)), self._splits(working, band, holds))
                for (left, chance), (_, settled) in splits:
                    if len(left) < self.need:
                        total = total + weight * settled
                    elif left != working:
                        stages[left][working] = stages[left][working] + weight * chance
        yield ("standing", "collapsed"), total

    def _require_rising(self, before: Working | None, working: Working) -> None:
        for k, share in self.shares[working].items() if before else ():
            gain = share - self.shares[before][k]  # type: ignore[index]
            if isinstance(gain, float) and gain < -1e-12:
                raise ModelError(f"In the static system {self.name!r}, no share may fall when another component fails.")

    def first_transitions(self) -> list[Scalar]:
        return [p for _, given in self.parts.outcomes() for p in self._odds(self.sets[0], given)[0].values()]

    def failure(self, *, by: Scalar | None = None) -> Event:
        """The event that too few components have worked at some moment up to that load or time."""
        return self.reaches(self.failed, by=self.horizon(1 if self.static and by is None else by))


def _power(base: Scalar, exponent: int) -> Scalar:
    return base ** float(exponent) if exponent else 1.0
