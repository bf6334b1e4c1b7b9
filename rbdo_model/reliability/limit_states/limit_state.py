"""Limit states in standard space, and the reduction of events to them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from rbdo_model.aliases import Cache, Node, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import DISCRETE, IMPLICIT, RANDOM, STATE, Comparison, Expr, apply, kinds_of
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.dependence import Dependence, dependence, require_elementary
from rbdo_model.language.events import AtLeast, Certain, Event, Not, all_of, any_of, replace_leaves
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded, RandomVariable
from rbdo_model.reliability.coupled.states import with_solved_states
from rbdo_model.reliability.limit_states.kernel import Kernel, kernel_for
from rbdo_model.reliability.limit_states.reading import Reading, reading_of
from rbdo_model.reliability.limit_states.space import StandardSpace
from rbdo_model.reliability.lowering.shapes import shape_of

MAX_BRANCHES = 64

Given = Mapping[RandomVariable, int]


class LimitState(Event):
    """The event G(u) ≤ 0, over only the continuous variables that it depends on."""

    name: str

    def __init__(self, title: str, margin: Scalar, strict: bool, needs: Dependence, given: Given, cache: Cache) -> None:
        """Its `name` is the `title` of its comparison, with the discrete outcomes that are given."""
        self.title, self.margin, self.strict, self.given = title, margin, strict, given
        self.name = title + (f" given {combination_text(given)}" if given else "")
        self.states, self.coupling, self._needs, self._cache = needs.states, needs.residuals, needs, cache
        self.space = StandardSpace(needs.variables, given)
        self.size = len(self.space.u)
        (self.standard,) = self.space.expand([margin])

    @functools.cached_property
    def residuals(self) -> list[Scalar]:
        """Of the coupling equations, in u and the states."""
        return self.space.expand(self.coupling)

    @functools.cached_property
    def solved(self) -> Scalar:
        """G as a function of u alone, with the states solved for."""
        return self.space.expand(with_solved_states([self.margin], self._needs))[0] if self.states else self.standard

    @functools.cached_property
    def _solved_states(self) -> list[Scalar]:
        return self.space.expand(with_solved_states(self.states, self._needs))

    def states_at(self, u: np.ndarray, values: Values) -> np.ndarray:
        return np.array(evaluate(self._solved_states, values | dict(zip(self.space.u, u))) if self.states else [])

    @functools.cached_property
    def reading(self) -> Reading | None:
        """How G depends on implicit operations, if it does."""
        return reading_of(self.solved, self.space.u, self._cache) if kinds_of(self.solved) & IMPLICIT else None

    @functools.cached_property
    def _shape(self) -> tuple[Kernel, list[Scalar]]:
        shape, coefficients = shape_of([self.solved], self.reading.unknowns if self.reading else self.space.u)
        return kernel_for(shape, self._cache), coefficients

    @property
    def kernel(self) -> Kernel:
        return self._shape[0]

    @property
    def coefficients(self) -> list[Scalar]:
        return self._shape[1]

    @functools.cached_property
    def region(self) -> Hashable:
        """The variables that stand in G outside its structure."""
        direct = [self.space.variables[k] for k in self.reading.direct] if self.reading else []
        return frozenset([*direct, *leaves(self.coefficients, Bounded)])

    @functools.cached_property
    def traits(self) -> ops.Traits:
        inner = self.reading.structure.traits.operations if self.reading else None
        return ops.Traits(self.kernel.traits.operations | inner) if inner else self.kernel.traits

    @property
    def linear(self) -> bool:
        """Whether G is known to be a plane in u."""
        return not self.reading and self.kernel.linear


def _branches(margin: Node, sign: int, depth: int = 0) -> Node:
    """Pull minimum, maximum and abs out of sign · margin: a leaf, or (is a union, left, right)."""
    if not kinds_of(margin) & RANDOM or margin.op is None or depth > 40:
        return margin
    op, args = margin.op, margin.args
    if op in (ops.MINIMUM, ops.MAXIMUM, ops.ABS):
        left, right = (args[0], -args[0]) if op is ops.ABS else args
        return (op is ops.MINIMUM) == (sign > 0), _branches(left, sign, depth + 1), _branches(right, sign, depth + 1)
    for k, arg in enumerate(args):
        slope = _slope_sign(op, args, k)
        tree = _branches(arg, sign * slope, depth + 1) if slope else None
        if isinstance(tree, tuple):
            return _mapped(tree, lambda x, k=k: _branches(apply(op, *args[:k], x, *args[k + 1 :]), sign, depth + 8))
    return margin


def _slope_sign(op: ops.Operation, args: tuple[Scalar, ...], k: int) -> int:
    """+1 or -1 where the operation is known to rise or fall with its argument k, and 0 otherwise."""
    if op.monotony:
        return op.monotony[k]
    if op is ops.MULTIPLY or (op is ops.DIVIDE and k == 0):
        other = args[1 - k]
        if isinstance(other, float):
            return 1 if other > 0 else -1
        return int(isinstance(other, Bounded) and other.lower > 0 and isinstance(other.bounds[0], float))
    return 0


def _mapped(tree: Node, function: Callable[..., Node]) -> Node:
    return (tree[0], _mapped(tree[1], function), _mapped(tree[2], function)) if type(tree) is tuple else function(tree)


def _count(tree: Node) -> int:
    return _count(tree[1]) + _count(tree[2]) if type(tree) is tuple else 1


def _only_unions(tree: Node) -> bool:
    return type(tree) is not tuple or (tree[0] and _only_unions(tree[1]) and _only_unions(tree[2]))


class LimitStates:
    """Makes each limit state once, however many events and combinations share it.

    A comparison that stands under two names takes the first that this object meets, whatever earlier calls met.
    """

    def __init__(self, cache: Cache) -> None:
        self._cache = cache.setdefault("kernels", {})
        self._made: Cache = cache.setdefault("limit states", {})
        self._titles: dict[tuple[Expr, bool], str] = {}

    def reduce(self, event: Event, given: Given | None = None) -> Event:
        """The event as a Boolean function of limit states, with the discrete outcomes `given`."""
        if isinstance(event, Not) and isinstance(event.parts[0], Comparison):
            return self._elementary(event.parts[0], -1, given or {}, split_unions=False)
        replacements = {leaf: self._elementary(leaf, 1, given or {}, split_unions=False) for leaf in event.leaves()}
        return replace_leaves(event, replacements)

    def branches(self, event: Event, split_unions: bool) -> list[LimitState] | None:
        """The smooth limit states whose union is this one comparison, or None if it is anything more."""
        leaf, sign = (event.parts[0], -1) if isinstance(event, Not) else (event, 1)
        if not isinstance(leaf, Comparison) or discrete_variables(leaf):
            return None
        reduced = self._elementary(leaf, sign, {}, split_unions)
        parts = reduced.parts if isinstance(reduced, AtLeast) and reduced.count == 1 else [reduced]
        return list(parts) if all(isinstance(part, LimitState) for part in parts) else None  # type: ignore[arg-type]

    def _elementary(self, leaf: Event, sign: int, given: Given, split_unions: bool) -> Event:
        """One comparison or its complement. The design point of an intersection sits on a kink, so that is split."""
        if not isinstance(leaf, Comparison):
            raise ModelError(f"'{leaf}' cannot be combined with failure events. Limit its probability on its own.")
        if ("tree", leaf.margin, sign) not in self._made:
            require_elementary(leaf)
            margin = leaf.margin if sign > 0 else -leaf.margin
            tree = _branches(margin, 1)
            self._made["tree", leaf.margin, sign] = margin, (tree if _count(tree) <= MAX_BRANCHES else margin)
        margin, tree = self._made["tree", leaf.margin, sign]
        name, strict = ("" if sign > 0 else "~") + repr(leaf), leaf.strict == (sign > 0)
        if type(tree) is not tuple or (_only_unions(tree) and not split_unions):
            return self._limit_state(name, margin, strict, given)
        numbers = iter(range(1, MAX_BRANCHES + 1))

        def build(node: Node) -> Event:
            if type(node) is tuple:
                return (any_of if node[0] else all_of)([build(node[1]), build(node[2])])
            return self._limit_state(f"{name} (branch {next(numbers)})", node, strict, given)

        return replace_leaves(build(tree), {})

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
        return self._made[key]


def outcome_text(variable: RandomVariable, k: int) -> str:
    value = variable.categories[k] if variable.categories else variable.outcomes.values[k]
    return f"{variable.name} = {value:g}" if isinstance(value, float) else f"{variable.name} = {value}"


def discrete_variables(event: Event) -> list[RandomVariable]:
    margins = [leaf.margin for leaf in event.leaves() if isinstance(leaf, Comparison)]
    if not any(kinds_of(margin) & (DISCRETE | STATE) for margin in margins):
        return []
    return [variable for variable in dependence(margins).variables if variable.discrete]


def combination_text(given: Given) -> str:
    return ", ".join(outcome_text(variable, k) for variable, k in given.items())
