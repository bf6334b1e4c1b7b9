"""A copy of a model in which predictions stand for the simulators. All else in it stays exact."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence

import numpy as np

from rbdo_model.aliases import Node, Scalar
from rbdo_model.assessment import events_in, events_of_model
from rbdo_model.errors import ModelError
from rbdo_model.kriging.emulator import Emulator
from rbdo_model.kriging.operation import Prediction
from rbdo_model.kriging.reading import InStandardSpace
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import COSTLY, DESIGN, IMPLICIT, Comparison, Expr, apply, kinds_of
from rbdo_model.language.algebra.functions import maximum, minimum
from rbdo_model.language.algebra.graph import ordered, substitute
from rbdo_model.language.dependence import reachable
from rbdo_model.language.events import Event, Not, replace_leaves
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import Source
from rbdo_model.language.summaries import Buffered, Summary, sampled_sources
from rbdo_model.language.values import Values
from rbdo_model.reliability.coupled.states import with_states

_OUTCOMES, _WIDE = 500, 4.0  # in which a collapse is tried, and their standard deviation


def stated_in(model: Model) -> list[Scalar | None]:
    return [model.objective, *(constraint.margin for constraint in model.constraints.values())]


def elementary(events: Sequence[Event]) -> list[Event]:
    """The events, with each one on a chain replaced by those in its transitions."""
    found: dict[Event, None] = {}
    for event in events:
        chains = [leaf for leaf in event.leaves() if not isinstance(leaf, Comparison)]
        inner = events_in(*(expression for leaf in chains for expression in leaf.expressions()))
        found.update(dict.fromkeys(elementary(inner) if chains else [event]))
    return list(found)


def _sides(event: Event) -> dict[Event, int]:
    """For each part: 1 if the event needs it to happen, and -1 if not to."""
    sides = {event: 1}
    for part in reversed(list(event.walk())):
        for inner in part.parts:
            sides.setdefault(inner, -sides[part] if isinstance(part, Not) else sides[part])
    return sides


class Twin:
    """Of a whole model, or of one `event` or summary in it. `model`, `events` and `summaries` are the copies."""

    def __init__(
        self, model: Model, event: Source | None, emulators: Mapping[ops.Operation, Emulator], values: Values
    ) -> None:
        limits = (item for c in model.constraints.values() if c.limit for item in c.limit.event.expressions())
        nodes = reachable([*stated_in(model), *limits] if event is None else event.expressions())
        names = {node: node.name for node in [*nodes, event] if isinstance(node, Summary)}
        # Each node gets its place before any is filled, so that a long sum needs no deep recursion.
        inner = {node: Expr(node.op, (), node.kinds, None) for node in nodes if node.op}
        memo: dict[int, Node] = {id(op): op for op in (*emulators, *(node.op for node in inner))}
        memo |= {id(node): shell for node, shell in inner.items()}
        self.model, copied = copy.deepcopy((model, event), memo)
        for summary, name in names.items():  # which a prediction would print otherwise
            copy.deepcopy(summary, memo).name = name
        self._symbols = {symbol: copy.deepcopy(symbol, memo) for symbol in _symbols_of(model)}
        self._real: dict[Expr, Scalar] = {}  # for each predicted output
        self._calls: dict[Expr, Scalar] = {}
        self._edges: dict[tuple[Expr, Prediction], Expr] = {}  # for each call
        self._cliffs: dict[Expr, list[tuple[Expr, float]]] = {}  # for each output: edges, and its value past them
        for node, shell in inner.items():
            shell.args, shell.owner = copy.deepcopy((node.args, node.owner), memo)
            shell.kinds = node.kinds & ~COSTLY | IMPLICIT if node.kinds & COSTLY else node.kinds
        for shell in inner.values():
            if shell.op is ops.OUTPUT and shell.args[0].op in emulators:
                self._predict(shell, emulators[shell.args[0].op])
        self.stated: Sequence[Source] = events_of_model(self.model) if copied is None else [copied]
        self.events = elementary([source for source in self.stated if isinstance(source, Event)])
        sources = sampled_sources(stated_in(self.model)) if copied is None else self.stated
        buffered = [
            source for source in self.stated if isinstance(source, Buffered)
        ]  # a limit may be on its complement
        self.summaries: list[Summary | Buffered] = [
            *(source for source in sources if isinstance(source, Summary)),
            *buffered,
        ]
        for source in self.summaries:
            for _, sound, _ in self._cliffs_in(source.loss.expression):
                raise ModelError(
                    f"kriging cannot learn '{source}', which needs a smooth output in every outcome: it has had to "
                    f"learn {sound.args[0].op.name!r}. Have the simulator return a response there, or limit an event."
                )
        self._margins: dict[Event, Scalar] = {}  # of the comparisons that a cliff decides, as they were stated
        self.added: list[str] = []  # the constraints that keep the design off a cliff
        self._add_cliffs(self.values(values), whole=event is None)

    def _predict(self, output: Expr, emulator: Emulator) -> None:
        call, number = output.args
        inputs = [call.args[k] for k in np.flatnonzero(emulator.varies)]
        self._real[output] = apply(ops.OUTPUT, self._calls.setdefault(call, apply(call.op, *call.args)), number)
        output.args = (_node(emulator.predictions[int(number)], inputs, output), 0.0)
        crashes = (emulator.finishes, math.nan) if emulator.finishes else None
        for op, value in filter(None, [emulator.collapses.get(int(number)), crashes]):
            own = self._edges.setdefault((call, op), apply(ops.OUTPUT, _node(op, inputs, output), 0.0))
            self._cliffs.setdefault(output, []).append((own, value))

    def _cliffs_in(self, expression: Scalar | None) -> list[tuple[Expr, Expr, float]]:
        """One output for each edge."""
        read = ((node, *cliff) for node in ordered([expression]) for cliff in self._cliffs.get(node, ()))
        return list({cliff[1]: cliff for cliff in read}.values())

    def _add_cliffs(self, values: Values, *, whole: bool) -> None:
        """Past an edge, a comparison comes out as the constant makes it, or after a crash on the side of failure.

        The design itself must stay off every cliff that the objective or a plain constraint reads.
        """
        for event in self.events if self._cliffs else ():
            for leaf, side in _sides(event).items():
                if isinstance(leaf, Comparison) and leaf not in self._margins:
                    stated = self._margins[leaf] = leaf.margin
                    for output, sound, value in self._cliffs_in(stated):
                        past = -float(side) if math.isnan(value) else substitute([stated], {output: value})[0]
                        leaf.margin = self._joined(leaf.margin, sound, past, values)
        plain = (sound for item in stated_in(self.model) if whole for _, sound, _ in self._cliffs_in(item))
        for k, sound in enumerate(dict.fromkeys(plain)):
            self.added.append(f"{sound.args[0].op.name} ({k + 1})")
            self.model.subject_to(sound >= 0, name=self.added[-1])

    def _joined(self, margin: Scalar, sound: Expr, past: Scalar, values: Values) -> Scalar:
        """With the sign of `margin` where `sound` is positive, and elsewhere of `past`, which seldom has two."""
        space = InStandardSpace([past])
        u = _WIDE * np.random.default_rng(0).standard_normal((space.size, _OUTCOMES))
        holds = space.rows(space.tape(space.expressions), with_states(self.model, values), u) <= 0
        if not kinds_of(past) & (DESIGN | IMPLICIT) and holds.all() == holds.any():
            return minimum(margin, sound) if holds.all() else maximum(margin, -sound)
        return minimum(maximum(margin, -sound), maximum(past, sound))

    def real(self, event: Event) -> Event:
        """The same event of the copy's variables, with the simulators back in their places."""
        leaves = [leaf for leaf in event.leaves() if isinstance(leaf, Comparison)]
        margins = self.real_expressions([self._margins.get(leaf, leaf.margin) for leaf in leaves])
        real = {leaf: Comparison(g, "<" if leaf.strict else "<=", 0.0) for leaf, g in zip(leaves, margins)}
        return replace_leaves(event, real).named(repr(event))  # type: ignore[arg-type]

    def real_expressions(self, expressions: Sequence[Scalar]) -> list[Scalar]:
        return substitute(expressions, self._real)

    def original(self, values: Values) -> Values:
        return {symbol: values[own] for symbol, own in self._symbols.items() if own in values}

    def values(self, values: Values) -> Values:
        """From those of the original, or of another twin."""
        by_name = {(type(symbol), symbol.name): value for symbol, value in values.items()}
        keys = {own: (type(own), own.name) for own in self._symbols.values()}
        return {own: by_name[key] for own, key in keys.items() if key in by_name}


def _symbols_of(model: Model) -> list[Node]:
    return [*model.design_variables, *model.parameters, *(state.nominal for state in model.coupling.states)]


def _node(op: Prediction, inputs: Sequence[Scalar], like: Expr) -> Expr:
    return Expr(op, tuple(inputs), like.kinds, like.owner)
