"""What the two forms of a limit state in the NLP share: a few design points, and their audit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rbdo_model.formulations.nlp.builder import Record
from rbdo_model.formulations.points.block import Kind, PointBlock
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import SearchResult, StandardPoint
from rbdo_model.reliability.limit_states.limit_state import LimitState

_FOLD = 1e-2  # below this, 1 + β κ says that a point is about to vanish, and its equations to lose their solution

Inspection = Mapping[Hashable, StandardPoint]  # each limit state at the NLP's own points, by the key of the block


@dataclass(frozen=True, eq=False)
class Form(Record):
    mode: LimitState
    kind: Kind  # of its new points
    blocks: tuple[PointBlock, ...]

    @property
    def shape(self) -> Hashable:
        return self.key, *((block.number, block.kind) for block in self.blocks)

    @property
    def reach(self) -> float:
        """The radius within which the audit must look."""
        raise NotImplementedError

    def radius_of(self, block: PointBlock) -> float:
        raise NotImplementedError

    def position(self, block: PointBlock) -> np.ndarray:
        return block.u if block.live else self.radius_of(block) * block.direction

    def starts(self, earlier: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For the audit's searches. `earlier` are what the last one found, and serve a form that has no point."""
        return list(map(self.position, self.blocks)) or list(earlier)

    def with_block(self, block: PointBlock) -> Self:
        """In place of the block of that number, or as one more."""
        return replace(
            self, blocks=tuple(({other.number: other for other in self.blocks} | {block.number: block}).values())
        )

    def new_block(self, kind: Kind) -> PointBlock:
        return PointBlock.new(self.key, 1 + max((block.number for block in self.blocks), default=0), self.mode, kind)

    def placed(self, block: PointBlock, point: StandardPoint, radius: float, values: Values) -> Self:
        return self.with_block(block.placed(point, radius, values))

    def disagreement(self, found: SearchResult) -> float:
        """In β: by how much a search shows the NLP's points to be wrong."""
        raise NotImplementedError

    def repaired(self, found: SearchResult, at: Inspection, values: Values, tolerance: float) -> tuple[Self, str]:
        """After an inspection: the form to solve with next, and what was wrong with this one, if anything."""
        raise NotImplementedError

    def slack_at(self, point: StandardPoint) -> float:
        """In β: how far the limit state could move at its point before that matters."""
        raise NotImplementedError

    def shortfall(self, worst: StandardPoint, moved: Self) -> float:
        """In β: what a new worst point, which gave the form `moved`, shows this one to have missed."""
        raise NotImplementedError

    def _without_folds(self, at: Inspection, direction: Callable[[PointBlock], np.ndarray]) -> tuple[Self, str]:
        """Freeze the live points whose equations may be what holds the design."""
        form = self
        for block in self.blocks:
            if block.live and abs(at[block.key].principal_factors()[0]) < _FOLD:
                form = form.with_block(block.frozen(direction(block)))
        return form, "" if form is self else "had a degenerate design point"
