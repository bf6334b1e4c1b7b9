"""The protocol of a rewrite: `plan` decides everything from the design points, and `emit` only writes the plan down."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Record
from rbdo_model.formulations.points.ria_form import RiaForm
from rbdo_model.language.algebra.expression import Scalar
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import FirstOrder, SearchResults
from rbdo_model.reliability.limit_states.limit_state import LimitState

LEAST_MASS = 1e-120  # added to a probability, so that its logarithm has derivatives everywhere
FLOOR_MARGIN = 1.5  # in β: a floor lies so far under what the target implies that it only steers, and never binds


@dataclass(frozen=True)
class Situation:
    """What a plan may rest on: a design, the latest searches there, and the indexes that the NLP already has."""

    values: Values
    searches: SearchResults
    forms: Mapping[Hashable, RiaForm] = field(default_factory=dict)
    shifts: Mapping[Event, float] = field(default_factory=dict)

    def direction(self, mode: LimitState) -> np.ndarray | None:
        if mode in self.forms:
            return self.forms[mode].direction()
        return self.searches[mode].points[0].alpha if self.searches[mode].points else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Record):
    """`modes` need an index in the NLP. `floors` go under those indexes, and `caps` raise their caps."""

    owner: Hashable  # the key of its rewrite
    modes: Sequence[LimitState] = ()
    floors: Mapping[LimitState, float] = field(default_factory=dict)
    caps: Mapping[LimitState, float] = field(default_factory=dict)

    @property
    def key(self) -> Hashable:
        return Plan, self.owner

    @property
    def shape(self) -> Hashable:
        """Whatever `emit` writes differently from one plan to the next. Every other number must be a slot."""
        return None

    @property
    def figures(self) -> object:
        """Its numbers, rounded, to tell whether planning again has changed anything."""
        return dict(self.caps)

    @property
    def slow_if_live(self) -> bool:
        """Whether its derivatives in the directions of the design points cost far more than the rest."""
        return False

    @property
    def holds_correlations(self) -> bool:
        """Whether its gradient may leave out how the correlations between modes move with the design."""
        return self.slow_if_live

    def records(self) -> Iterator[Plan]:
        yield self


Planned = TypeVar("Planned", bound=Plan)


class Rewriter(Protocol):
    """Makes the rewrite of any analysis. With `partial`, only the discrete combinations that matter get equations."""

    @property
    def partial(self) -> bool: ...

    def __call__(self, analysis: FirstOrder, key: Hashable) -> Rewrite: ...


class Rewrite(Generic[Planned]):
    """Turns one event into equations, and gives its reliability index as an expression. It holds no state."""

    is_local = False  # whether a plan is good only near its own design, even inside another rewrite's

    def __init__(self, analysis: FirstOrder, key: Hashable, rewriter: Rewriter) -> None:
        self.analysis, self.key = analysis, key
        self.first_modes: Sequence[LimitState] = analysis.modes  # that have equations from the start
        self.watched: Sequence[LimitState] = ()  # that must be searched, with equations or without

    def plan(self, at: Situation, target: float | None, last: Planned | None = None) -> Planned:
        """`target` is the index that the event must reach, if fixed. `last` is the plan that turned out not to fit."""
        raise NotImplementedError

    def emit(self, plan: Planned, builder: Builder) -> Scalar:
        """Add the equations, and return the index."""
        raise NotImplementedError

    def index_of(self, at: Situation) -> float:
        """The index that the equations stand for, computed accurately."""
        return self.analysis.beta(at.searches, at.values)

    def misleads(self, at: Situation) -> bool:
        """Whether the index here, however large, says nothing of the way to a safe design."""
        return False

    def review(self, plan: Planned, at: Situation, target: float | None) -> tuple[Planned, str] | None:
        """After a solve with true design points: a plan that must replace this one, and why."""
        return None

    def relaxed(self, plan: Planned, at: Situation, target: float | None) -> Planned | None:
        """After a solve that failed: a plan without the floors that stood in its way, if any did."""
        return None

    def guarded(self, at: Situation, target: float | None) -> list[LimitState]:
        """The modes that a safe start should keep from failing."""
        return self.analysis.harmful

    def least_guarded(self, at: Situation, target: float | None) -> list[LimitState]:
        """The same, for a start that explores: only those that this design relies on, if the event is redundant."""
        return self.guarded(at, target)

    def holds_design(self, plan: Planned, at: Situation) -> bool:
        """Whether something other than the event's own index holds the design for it."""
        return False
