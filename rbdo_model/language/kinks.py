"""The normal form of a comparison: unions and intersections of comparisons with no minimum, maximum or abs in them.

Where f rises with its argument,

    f(min(a, b)) ≤ 0  ⇔  f(a) ≤ 0 or f(b) ≤ 0,        f(max(a, b)) ≤ 0  ⇔  f(a) ≤ 0 and f(b) ≤ 0,

and where it falls, the two change places. |a| is max(a, -a). A kink under any other f stays where it is.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Hashable, Iterator

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import RANDOM, Comparison, apply, kinds_of
from rbdo_model.language.algebra.functions import sign
from rbdo_model.language.algebra.graph import translate
from rbdo_model.language.dependence import comparisons_of
from rbdo_model.language.events import Certain, Circuit, Event, gate
from rbdo_model.language.monotony import KINKS, Ranges

MAX_BRANCHES = 200  # distinct ones; a comparison with more stays whole
MAX_UNION = 2000  # modes of a series system: their correlations are a dense matrix
LONG_UNION = 20  # with more modes, a series system is taken as a whole, and no longer mode by mode
_STEPS_PER_BRANCH = 10  # a sum of n kinks has 2^n branches
_DEEPEST = 60

Path = tuple[tuple[Node, int], ...]  # from the top down: each node, and which of its arguments comes next


def operands_of(kink: Node) -> list[Scalar]:
    """What it is the greatest or the least of."""
    if kink.op is ops.ABS:
        return [kink.args[0], -kink.args[0]]
    found, pending = [], [kink]
    while pending:
        item = pending.pop()
        if getattr(item, "op", None) is kink.op:
            pending += reversed(item.args)
        else:
            found.append(item)
    return found


class KinkFinder:
    """Of the minima, maxima and absolute values that depend on one of these `kinds`."""

    def __init__(self, ranges: Ranges, kinds: int) -> None:
        self._ranges, self._kinds = ranges, kinds
        self._kinked: dict[Node, bool] = {}

    def is_kink(self, node: Node) -> bool:
        return node.op in KINKS and bool(node.kinds & self._kinds)

    def has_kinks(self, expression: Scalar) -> bool:
        def visit(node: Node, args: list[bool | float]) -> bool:
            return self.is_kink(node) or any(arg is True for arg in args)

        return translate([expression], visit, self._kinked)[0] is True

    def outermost(self, expression: Scalar) -> Iterator[tuple[Node, int, Path]]:
        """Each kink that the expression surely rises or falls with, which of the two as 1 or -1, and the way there."""
        pending: list[tuple[Node, int, Path]] = [(expression, 1, ())] if self.has_kinks(expression) else []
        seen: set[tuple[Node, int]] = set()
        while pending:
            node, way, path = pending.pop()
            if self.is_kink(node):
                yield node, way, path
            elif (node, way) not in seen:
                seen.add((node, way))
                for k, arg in reversed(list(enumerate(node.args))):
                    if type(arg) is not float and self._kinked[arg] and (slope := self._ranges.slope_sign(node, k)):
                        pending.append((arg, way * slope, (*path, (node, k))))


def replaced(path: Path, value: Scalar) -> Scalar:
    """The top of the path, with the value at its end."""
    for node, k in reversed(path):
        value = apply(node.op, *node.args[:k], value, *node.args[k + 1 :])
    return value


class _TooMany(Exception):
    pass


class _Splitting:
    def __init__(self, finder: KinkFinder, relation: str) -> None:
        self._finder, self._relation, self._steps = finder, relation, 0
        self._numbers: dict[Hashable, int] = {}  # of each expression, by what it is made of
        self._numbered: dict[Node, Hashable] = {}
        self._branches: dict[Hashable, Comparison] = {}
        self._most = MAX_BRANCHES
        self.flat = False

    def _branch(self, margin: Scalar) -> Event:
        """One that is written twice, as in two cut sets, is one event."""
        self.flat |= not kinds_of(margin) & RANDOM
        if isinstance(margin, float):
            return Certain(margin < 0 or (margin == 0 and self._relation == "<="))

        def number(node: Node, args: list[Hashable]) -> Hashable:
            return (self._numbers.setdefault((node.op or node, *args), len(self._numbers)),)

        (key,) = translate([margin], number, self._numbered)
        return self._branches.setdefault(key, Comparison(margin, self._relation, 0.0))

    def split(self, margin: Scalar, depth: int = 0) -> Event:
        self._steps += 1
        if self._steps > _STEPS_PER_BRANCH * self._most or depth > _DEEPEST or len(self._branches) > self._most:
            raise _TooMany
        for kink, way, path in self._finder.outermost(margin):
            operands, union = operands_of(kink), (kink.op is ops.MINIMUM) == (way > 0)
            if union and not depth:  # the worst instant of a life, each perhaps in tension or compression
                self._most = max(self._most, min(2 * len(operands), MAX_UNION))
            parts = list(dict.fromkeys(self.split(replaced(path, operand), depth + 1) for operand in operands))
            return gate(1 if union else len(parts), parts)
        return self._branch(margin)


class Branches:
    """`event` is `margin < 0` if `strict`, and otherwise `margin <= 0`, in its normal form."""

    def __init__(self, margin: Scalar, strict: bool, finder: KinkFinder) -> None:
        relation = "<" if strict else "<="
        self.whole: Event = Comparison(margin, relation, 0.0)
        self.event: Event = self.whole
        self.flat = False  # whether the margin is not random over some part of the space
        if finder.has_kinks(margin):
            with contextlib.suppress(_TooMany):
                splitting = _Splitting(finder, relation)
                self.event, self.flat = splitting.split(margin), splitting.flat

    @property
    def only_unions(self) -> bool:
        return all(getattr(part, "count", 1) == 1 for part in self.event.walk())


def without_flats(margin: Scalar, strict: bool, kinks: KinkFinder | None = None) -> Scalar:
    """A margin with the same sign and the same ties. max(x - 4, 0) > 0 becomes x - 4 > 0, which leads somewhere."""
    branches = Branches(margin, strict, kinks or KinkFinder(Ranges(), RANDOM))
    if not branches.flat or isinstance(branches.event, Certain):
        return margin

    def extreme(count: int, parts: list[Scalar]) -> Scalar:
        return functools.reduce(functools.partial(apply, ops.MINIMUM if count == 1 else ops.MAXIMUM), parts)

    margins = (leaf.margin for leaf in comparisons_of(branches.event))
    undefined = sign(margin) - sign(margin)  # NaN where the margin is, even in a branch that was folded away
    return Circuit(branches.event).evaluate(margins, extreme, lambda part: -part) + undefined
