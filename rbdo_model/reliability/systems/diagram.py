"""A Boolean event as a reduced decision diagram (Bryant 1986): the event vector without its 2^n entries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rbdo_model.errors import ModelError
from rbdo_model.language.events import Certain, Circuit, Event

MAX_MODES = 400
MAX_NODES = 200_000
NEVER, ALWAYS = 0, 1

Literals = tuple[tuple[int, bool], ...]  # (level, whether that mode fails)


class Diagram:
    """Node k tests the mode at `level[k]`, and leads to `safe[k]` or `failed[k]`. Children come before parents."""

    def __init__(self, event: Event, order: Sequence[Event]) -> None:
        self.name, self.size = repr(event), len(order)
        if self.size > MAX_MODES:
            raise ModelError(self._too_large(f"has {self.size} modes, and the limit is {MAX_MODES}"))
        self.level, self.safe, self.failed = [self.size] * 2, [NEVER, ALWAYS], [NEVER, ALWAYS]
        self._unique: dict[tuple[int, int, int], int] = {}
        self._choices: dict[tuple[int, int, int], int] = {}
        self._modes = {mode: self.variable(level) for level, mode in enumerate(order)}
        self.root = self.node_of(event)

    def node_of(self, event: Event) -> int:
        leaves = (int(leaf.happens) if isinstance(leaf, Certain) else self._modes[leaf] for leaf in event.leaves())
        return Circuit(event).evaluate(leaves, self._at_least, self.complement)

    def _too_large(self, reason: str) -> str:
        return f"The system '{self.name}' {reason}. Split it into smaller systems, or analyze it by sampling."

    def _node(self, level: int, safe: int, failed: int) -> int:
        if safe == failed:
            return safe
        if (level, safe, failed) not in self._unique:
            if len(self.level) > MAX_NODES:
                raise ModelError(self._too_large(f"needs a decision diagram past the limit of {MAX_NODES:,} nodes"))
            self._unique[level, safe, failed] = len(self.level)
            self.level.append(level)
            self.safe.append(safe)
            self.failed.append(failed)
        return self._unique[level, safe, failed]

    def variable(self, level: int) -> int:
        return self._node(level, NEVER, ALWAYS)

    def complement(self, node: int) -> int:
        return self.choose(node, NEVER, ALWAYS)

    def choose(self, condition: int, then: int, otherwise: int) -> int:
        if condition <= ALWAYS or then == otherwise:
            return then if condition else otherwise
        key = (condition, then, otherwise)
        if key not in self._choices:
            top = min(self.level[node] for node in key)
            safe = self.choose(*[self.safe[node] if self.level[node] == top else node for node in key])
            failed = self.choose(*[self.failed[node] if self.level[node] == top else node for node in key])
            self._choices[key] = self._node(top, safe, failed)
        return self._choices[key]

    def _at_least(self, count: int, parts: list[int]) -> int:
        reached = [ALWAYS] + [NEVER] * count  # reached[k]: at least k of the parts so far
        for done, part in enumerate(sorted(parts, key=lambda node: -self.level[node]), start=1):
            for k in range(min(count, done), max(0, count - (len(parts) - done) - 1), -1):
                reached[k] = self.choose(part, reached[k - 1], reached[k])
        return reached[count]

    def below(self, root: int) -> list[int]:
        """The inner nodes under the root, children first."""
        seen, pending = set(), [root]
        while pending:
            node = pending.pop()
            if node > ALWAYS and node not in seen:
                seen.add(node)
                pending += [self.safe[node], self.failed[node]]
        return sorted(seen)

    def exits(self, node: int, stop: int) -> Iterator[tuple[Literals, int]]:
        """The disjoint ways from the node to the first node at level `stop` or beyond, except to NEVER."""
        pending: list[tuple[Literals, int]] = [((), node)]
        while pending:
            literals, node = pending.pop()
            level = self.level[node]
            if level < stop:
                pending += [
                    ((*literals, (level, False)), self.safe[node]),
                    ((*literals, (level, True)), self.failed[node]),
                ]
            elif node != NEVER:
                yield literals, node

    def path_count(self, root: int) -> int:
        counts = {NEVER: 0, ALWAYS: 1}
        for node in self.below(root):
            counts[node] = counts[self.safe[node]] + counts[self.failed[node]]
        return counts[root]

    def holds(self, root: int, failed: Sequence[bool]) -> bool:
        """Whether the event happens when the modes at these levels fail."""
        while root > ALWAYS:
            root = (self.failed if failed[self.level[root]] else self.safe)[root]
        return root == ALWAYS

    def restricted(self, root: int, level: int, fails: bool) -> int:
        """The event, given the outcome of one mode."""
        done = {NEVER: NEVER, ALWAYS: ALWAYS}
        for node in self.below(root):
            safe, failed = done[self.safe[node]], done[self.failed[node]]
            own = self.level[node]
            done[node] = (failed if fails else safe) if own == level else self._node(own, safe, failed)
        return done[root]
