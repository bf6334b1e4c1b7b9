"""An event at one design, as a function of a block of random numbers."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import Numbers, Scalar
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import RANDOM, Comparison, Expr
from rbdo_model.language.algebra.graph import implicit_nodes, substitute
from rbdo_model.language.algebra.tape import Tape, evaluate
from rbdo_model.language.dependence import comparisons_of, dependence, require_elementary, traits_of
from rbdo_model.language.events import AtLeast, Circuit, Event
from rbdo_model.language.kinks import LONG_UNION, KinkFinder, without_flats
from rbdo_model.language.monotony import Ranges
from rbdo_model.language.values import Values
from rbdo_model.reliability.coupled.states import with_solved_states
from rbdo_model.reliability.limit_states.space import StandardSpace

MOST_ENTRIES = 2_000_000  # in an array for one block of samples
_WORK_PER_ENTRY = 16
_TIE = 1e-200  # decides a margin of exactly zero, and is lost in rounding on any other


def kth_lowest(count: int, parts: list[np.ndarray]) -> np.ndarray:
    if count in (1, len(parts)):
        return functools.reduce(np.minimum if count == 1 else np.maximum, parts)
    ranked = np.partition(parts, (count - 1, len(parts) - 1), axis=0)
    return np.where(np.isnan(ranked[-1]), np.nan, ranked[count - 1])


class EventMargin:
    """The event happens where `margin(u)` is negative. A block `u` has one row for each variable. Picklable."""

    def __init__(
        self, event: Event, values: Values, *, direct: bool = False, extra: Sequence[Expr] = (), as_stated: bool = False
    ) -> None:
        """`extra` are further symbols, whose values follow the variables' rows in a block.

        With `as_stated`, a margin keeps its value, and not only its sign.
        """
        comparisons = comparisons_of(event)
        for leaf in comparisons:
            if not isinstance(leaf, Comparison):
                raise ModelError(f"'{leaf}' cannot be combined with failure events. Analyze it on its own.")
            require_elementary(leaf)
        space, margins = explicit_margins([leaf.margin for leaf in comparisons], values, direct=direct)
        if not as_stated:
            kinks = KinkFinder(Ranges(), RANDOM)
            margins = [without_flats(margin, leaf.strict, kinks) for margin, leaf in zip(margins, comparisons)]
        self.name, self.size = repr(event), len(space.u)
        self.positions = [variable.position for variable in space.variables]  # in the model
        self.discrete = np.array([variable.discrete for variable in space.variables], dtype=bool)
        traits = traits_of(event.expressions())
        self.costly, self.thread_safe = traits.costly, traits.thread_safe
        self._tape = Tape([*space.u, *extra], margins)
        # What one sample holds of its structures. Their work counts too, so that a long job has blocks for each core.
        self.width = self.work = sum(
            node.op.outputs + node.op.work // _WORK_PER_ENTRY for node in implicit_nodes(margins)
        )
        self.width += len(comparisons) * (len(comparisons) > LONG_UNION)
        self._ties = [_TIE if leaf.strict else -_TIE for leaf in comparisons]
        self._weights = [1.0] * len(comparisons)
        self._draws = generators(space, values)
        self._circuit = Circuit(event)

    def draw(self, rng: np.random.Generator, count: int) -> Sequence[np.ndarray]:
        """A block from the variables' own distribution."""
        return [getattr(rng, name)(*shape, size=count) for name, shape in self._draws]

    def _leaves(self, u: Numbers) -> list[np.ndarray]:
        current_call().check_time()
        shape = u.shape[1:] if isinstance(u, np.ndarray) else max((row.shape for row in u), key=len)
        count, length = shape[-1], max(1, MOST_ENTRIES // max(self.width, 1))
        if count > length:
            parts = [self._leaves([row[..., k : k + length] for row in u]) for k in range(0, count, length)]
            return [np.concatenate(own, axis=-1) for own in zip(*parts)]
        return [np.broadcast_to(g, shape) + tie for g, tie in zip(self._tape(u), self._ties)]

    def margin(self, u: Numbers) -> np.ndarray:
        """Negative where the event happens, and NaN where any comparison in it is undefined."""
        found = self._leaves(u)
        if self._circuit.gates:
            found = [g * weight for g, weight in zip(found, self._weights)]
        return self._circuit.evaluate(found, kth_lowest, np.negative)

    def balance(self, u: np.ndarray) -> None:
        """Put the comparisons on one scale, so that levels of the margin approach each of them alike."""
        if self._circuit.gates:
            spreads = [np.diff(np.quantile(np.nan_to_num(g), (0.16, 0.84)))[0] for g in self._leaves(u)]
            self._weights = [1 / spread if 1e-90 < spread < 1e90 else 1.0 for spread in spreads]


class JointMargin(EventMargin):
    """Several events, in the space of all their variables."""

    def __init__(self, events: Sequence[Event], values: Values) -> None:
        union = AtLeast(1, events)
        super().__init__(union, values)
        numbers = {leaf: k for k, leaf in enumerate(union.leaves())}
        self._own = [([numbers[leaf] for leaf in event.leaves()], Circuit(event)) for event in events]
        self.count, self.width = len(events), self.work + max(len(events), len(numbers))

    def each(self, u: np.ndarray) -> np.ndarray:
        """A row of margins for each event."""
        found = self._leaves(u)
        return np.array(
            [circuit.evaluate([found[k] for k in own], kth_lowest, np.negative) for own, circuit in self._own]
        )


def explicit_margins(margins: Sequence[Scalar], values: Values, *, direct: bool) -> tuple[StandardSpace, list[Scalar]]:
    """The margins as functions of the space's symbols alone, with coupled states solved for each outcome."""
    needs = dependence(margins)
    space = StandardSpace(needs.variables, direct=direct)
    return space, substitute(space.expand(with_solved_states(margins, needs)), values)


def generators(space: StandardSpace, values: Values) -> list[tuple[str, list[float]]]:
    """For each variable, the method of NumPy's Generator that draws its symbol, and that method's arguments."""
    laws = [v.distribution if v in space.drawn_directly else None for v in space.variables]
    shapes = [evaluate(law.shape, values) if law and law.generator_takes_shape else [] for law in laws]
    return [(law.generator if law else "standard_normal", shape) for law, shape in zip(laws, shapes)]
