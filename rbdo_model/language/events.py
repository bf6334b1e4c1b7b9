"""Events, and their Boolean algebra."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Self, TypeAlias, TypeVar

import numpy as np

from rbdo_model.aliases import Node, Option, Scalar
from rbdo_model.errors import ModelError

if TYPE_CHECKING:
    from rbdo_model.language.model import Model

Truth = TypeVar("Truth")
Condition: TypeAlias = "Event | bool"  # to a checker, comparing a sum() or a `Scalar` may give a bool


def common_owner(items: Iterable[Node]) -> Model | None:
    """The one model that the items belong to, if any."""
    first: Node = None
    for item in items:
        if getattr(item, "owner", None) is None:
            continue
        if first is None:
            first = item
        elif item.owner is not first.owner:
            raise ModelError(
                f"'{first}' belongs to model {first.owner.name!r} and '{item}' to another model, "
                f"{item.owner.name!r}. Declare all the variables of one problem on the same Model."
            )
    return None if first is None else first.owner


class Event:
    """Something that happens or not in each random outcome. Combine events with `|`, `&` and `~`."""

    name: str | None = None
    owner: Model | None = None
    parts: tuple[Event, ...] = ()
    has_probability = True

    @property
    def model(self) -> Model:
        """The owner of an event that is known to have something random in it."""
        assert self.owner
        return self.owner

    def __or__(self, other: Condition) -> Event:
        return any_of([self, other])

    def __and__(self, other: Condition) -> Event:
        return all_of([self, other])

    def __invert__(self) -> Event:
        return Not(self)

    def __bool__(self) -> bool:
        raise ModelError(f"The event '{self}' has no truth value. Write |, & and ~ in place of or, and and not.")

    def __repr__(self) -> str:
        return self.name or self.definition()

    def definition(self) -> str:
        """What the event is made of, whether it has a name or not."""
        raise NotImplementedError

    def expressions(self) -> list[Scalar]:
        """The expressions that decide the event."""
        return [item for leaf in self.leaves() for item in leaf.expressions()] if self.parts else []

    def oriented(self) -> tuple[Hashable, int]:
        """A key that the event shares with its complement, and 1 or -1 to tell the two apart."""
        return self, 1

    def named(self, name: str) -> Self:
        """A copy of the event under this name."""
        event = copy.copy(self)
        event.name = name
        return event

    def leaves(self) -> list[Event]:
        """The distinct elementary events, in order of first appearance."""
        return [event for event in self.walk() if not event.parts]

    def walk(self) -> Iterator[Event]:
        """Every distinct sub-event, parts before wholes."""
        seen: set[Event] = set()
        stack: list[tuple[Event, bool]] = [(self, False)]
        while stack:
            event, expanded = stack.pop()
            if expanded:
                yield event
            elif event not in seen:
                seen.add(event)
                stack.append((event, True))
                stack.extend((part, False) for part in reversed(event.parts))


class Not(Event):
    """The complement of an event."""

    def __init__(self, event: Event) -> None:
        self.parts = (event,)
        self.owner = event.owner

    def __invert__(self) -> Event:
        return self.parts[0]

    def oriented(self) -> tuple[Hashable, int]:
        key, side = self.parts[0].oriented()
        return key, -side

    def definition(self) -> str:
        return "~" + _operand(self.parts[0])


class AtLeast(Event):
    """At least `count` of the parts happen: a union for 1, an intersection for all."""

    def __init__(self, count: int, parts: Iterable[Event]) -> None:
        self.count = count
        self.parts = tuple(parts)
        self.owner = common_owner(self.parts)

    def definition(self) -> str:
        texts = [_operand(part) for part in self.parts[:8]]
        if len(self.parts) > 8:
            texts[-2:] = ["...", _operand(self.parts[-1])]
        if self.count in (1, len(self.parts)):
            return (" | " if self.count == 1 else " & ").join(texts)
        return f"at_least({self.count}, [{', '.join(texts)}])"


class Certain(Event):
    """What is left of an event that no longer depends on anything."""

    def __init__(self, happens: bool) -> None:
        self.happens = happens

    def __invert__(self) -> Event:
        return Certain(not self.happens)

    def definition(self) -> str:
        return "always" if self.happens else "never"


class Circuit:
    """An event as a list of gates over its `leaves`, to be evaluated in any algebra. It holds no event, and pickles."""

    def __init__(self, event: Event) -> None:
        slots = {leaf: k for k, leaf in enumerate(event.leaves())}
        self.gates: list[tuple[int | None, list[int]]] = []  # how many of these must happen, or None for a complement
        for node in (node for node in event.walk() if node.parts):
            slots[node] = len(slots)
            self.gates.append((node.count if isinstance(node, AtLeast) else None, [slots[p] for p in node.parts]))

    def evaluate(
        self, leaves: Iterable[Truth], at_least: Callable[[int, list[Truth]], Truth], negate: Callable[[Truth], Truth]
    ) -> Truth:
        found = list(leaves)
        for count, slots in self.gates:
            found.append(negate(found[slots[0]]) if count is None else at_least(count, [found[k] for k in slots]))
        return found[-1]


def _operand(event: Event) -> str:
    return repr(event) if event.name or isinstance(event, Not) else f"({event!r})"


def is_plainly(item: object, truth: bool) -> bool:
    """Whether it is a comparison of plain numbers that came out so."""
    return isinstance(item, (bool, np.bool_)) and item == truth


def _events(events: Option, caller: str, neutral: bool = False) -> list[Event]:
    """Entries of an array that are plainly `neutral` change nothing, and are left out."""
    if isinstance(events, np.ndarray):
        events = [item for item in events.flat if not is_plainly(item, neutral)] or events.flat
    items = list(events) if isinstance(events, Iterable) else [events]
    if not items:
        raise ModelError(f"{caller} got no events. Pass a list with at least one.")
    for item in items:
        if not isinstance(item, Event):
            raise ModelError(f"{caller} combines events, but got '{item}'. Make one with m.failure(name, comparison).")
    return items


def _flattened(events: list[Event], union: bool) -> list[Event]:
    parts: list[Event] = []
    for event in events:
        alike = isinstance(event, AtLeast) and not event.name and event.count == (1 if union else len(event.parts))
        parts.extend(event.parts if alike else [event])
    return parts


def any_of(events: Iterable[Condition]) -> Event:
    """The event that at least one of several happens: a series system.

    Args:
        events: A list or an array of events.

    Example:
        >>> m = rb.Model()
        >>> rb.any_of(m.failure("link", m.random("F", rb.Normal(mean=10, std=1), size=2) <= 6))
        link[0] | link[1]
    """
    parts = _flattened(_events(events, "any_of"), union=True)
    return parts[0] if len(parts) == 1 else AtLeast(1, parts)


def all_of(events: Iterable[Condition]) -> Event:
    """The event that all of several happen: a parallel system.

    Args:
        events: A list or an array of events.

    Example:
        >>> m = rb.Model()
        >>> rb.all_of(m.failure("rope", m.random("F", rb.Normal(mean=10, std=1), size=2) <= 6))
        rope[0] & rope[1]
    """
    parts = _flattened(_events(events, "all_of", neutral=True), union=False)
    return parts[0] if len(parts) == 1 else AtLeast(len(parts), parts)


def at_least(k: int, events: Iterable[Condition]) -> Event:
    """The event that `k` or more of several happen.

    Args:
        k: How many.
        events: A list or an array of events.

    Example:
        >>> bolts = rb.Model().random("F", rb.Normal(mean=10, std=1), size=4)
        >>> slips = rb.at_least(2, bolts <= 7)
    """
    parts = _events(events, "at_least")
    if not isinstance(k, Integral) or not 1 <= k <= len(parts):
        raise ModelError(
            f"at_least({k!r}, ...) of {len(parts)} events is always true, never true or not a count. "
            f"Give a whole number from 1 to {len(parts)}."
        )
    return parts[0] if len(parts) == 1 else AtLeast(int(k), parts)


def cut_sets(sets: Iterable[Iterable[Condition]]) -> Event:
    """The system fails when every event of any one set happens.

    Args:
        sets: Lists of failure events.

    Example:
        >>> a, b, c = rb.Model().random("F", rb.Normal(mean=10, std=1), size=3) <= 7
        >>> collapse = rb.cut_sets([[a], [b, c]])
    """
    return any_of([all_of(events) for events in sets])


def link_sets(sets: Iterable[Iterable[Condition]]) -> Event:
    """The system works while no event of some one set happens: it fails when each set has a failure.

    Args:
        sets: Lists of failure events, one for each path.

    Example:
        >>> a, b, c = rb.Model().random("F", rb.Normal(mean=10, std=1), size=3) <= 7
        >>> cut_off = rb.link_sets([[a, b], [a, c]])
    """
    return all_of([any_of(events) for events in sets])


def gate(count: int, parts: list[Event]) -> Event:
    """At least `count` of the parts, with the certain ones folded away."""
    count -= sum(part.happens for part in parts if isinstance(part, Certain))
    parts = [part for part in parts if not isinstance(part, Certain)]
    if not 0 < count <= len(parts):
        return Certain(count <= 0)
    return parts[0] if len(parts) == 1 else AtLeast(count, parts)


def replace_leaves(event: Event, replacements: Mapping[Event, Event]) -> Event:
    """The same Boolean function of other elementary events, with its certain parts folded away."""
    return Circuit(event).evaluate((replacements.get(leaf, leaf) for leaf in event.leaves()), gate, operator.invert)


def signs_if_series(event: Event, modes: Sequence[Event]) -> list[float] | None:
    """For each mode of a series system: 1 if its failure fails the system, and -1 if its survival does."""
    members: dict[Event, bool] = {}
    pending = [(event, True)]
    while pending:
        part, fails = pending.pop()
        if isinstance(part, Not):
            pending.append((part.parts[0], not fails))
        elif isinstance(part, AtLeast) and part.count == (1 if fails else len(part.parts)):
            pending.extend((inner, fails) for inner in part.parts)
        elif part.parts or members.setdefault(part, fails) != fails:
            return None
    return [1.0 if members[mode] else -1.0 for mode in modes]
