"""All the design points of one formulation: their starts, and their audit, each searched for in one batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rbdo_model.formulations.nlp.builder import Cell
from rbdo_model.formulations.points.block import PointBlock
from rbdo_model.formulations.points.pma_form import Performance
from rbdo_model.formulations.points.ria_form import DEFAULT_CAP, ModeIndex
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import (
    SearchResult,
    StandardPoint,
    find_design_points,
    worst_points,
)
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.report.result import Verdict


class DesignPoints:
    """With `frozen`, every direction is a constant that the caller or the audit updates between solves."""

    second_order = True
    tolerance = 1e-4  # in units of β
    measures_performance = True  # whether a fixed target takes the performance-measure form
    splits_unions = True  # whether each branch of a minimum gets a point of its own
    index_kind: type[ModeIndex] = ModeIndex

    def __init__(self, frozen: bool = False) -> None:
        self.frozen = frozen
        self.performances: list[Performance] = []
        self.indexes: dict[LimitState, ModeIndex] = {}
        self.watched: dict[LimitState, None] = {}  # surveyed, whether they have equations or not
        self.searches: dict[LimitState, SearchResult] = {}
        self.current: dict[PointBlock, StandardPoint] = {}
        self.leads: dict[LimitState, list[np.ndarray]] = {}  # failing points that sampling found

    def new_block(self, mode: LimitState, number: int, frozen: bool = False) -> PointBlock:
        return PointBlock(mode, self.frozen or frozen, number)

    def performance(self, mode: LimitState, radius: Cell) -> Performance:
        self.performances.append(Performance(mode, radius, self.new_block))
        return self.performances[-1]

    def index(self, mode: LimitState) -> ModeIndex:
        if mode not in self.indexes:
            self.indexes[mode] = self.index_kind(mode, self.new_block)
        return self.indexes[mode]

    def watch(self, modes: Sequence[LimitState]) -> None:
        self.watched.update(dict.fromkeys(modes))

    @property
    def owners(self) -> list[Performance | ModeIndex]:
        return [*self.performances, *self.indexes.values()]

    def shape(self) -> tuple[Any, ...]:
        return tuple(owner.shape() for owner in self.owners)

    def locate(self, values: Values) -> None:
        """Start each point where it belongs at this design."""
        self._survey(list(self.indexes.values()), values, warm=False)
        for index in self.indexes.values():
            index.misses, index.was_stranded = 0, False
        self.place_indexes(list(self.indexes.values()), values, self._first_points(values))

    def _first_points(self, values: Values) -> list[Any]:
        """The performance measures whose worst point is still to be searched for."""
        return [(p, p.blocks[0], p.radius.value) for p in self.performances]

    def evaluate(self, wanted: Sequence[tuple[PointBlock, float, np.ndarray]], values: Values) -> list[StandardPoint]:
        """Each block's limit state at the given radius and point."""
        modes, radii, starts = [b.mode for b, _, _ in wanted], [r for _, r, _ in wanted], [u for _, _, u in wanted]
        return worst_points(modes, radii, values, starts, search=False)

    def place_indexes(self, indexes: Sequence[ModeIndex], values: Values, also: Sequence[Any] = ()) -> None:
        """Start each index from its latest search."""
        far = list(also)
        for index in indexes:
            radius = index.far_radius(self.searches[index.mode])
            if radius is None:
                index.place(index.blocks[0], self.searches[index.mode].points[0], values)
            else:
                far.append((index, index.blocks[0], radius))
        self.place_worst(far, values, warm=False)

    def place_worst(
        self, wanted: Sequence[tuple[Any, PointBlock, float]], values: Values, warm: bool
    ) -> list[StandardPoint]:
        """Move each block to the worst point at its radius."""
        starts = [radius * block.direction.value for _, block, radius in wanted] if warm else None
        found = worst_points([b.mode for _, b, _ in wanted], [r for _, _, r in wanted], values, starts)
        for (owner, block, radius), point in zip(wanted, found):
            if isinstance(owner, ModeIndex):
                owner.place(block, point, values)
            else:
                block.place(point, radius, values)
        return found

    def _survey(self, owners: Sequence[Performance | ModeIndex], values: Values, warm: bool) -> None:
        hints: dict[LimitState, list[np.ndarray]] = {mode: [] for mode in self.watched}
        focus = dict.fromkeys(self.watched, DEFAULT_CAP)
        for owner in owners:
            mode = owner.mode
            positions = [owner.position(block) for block in owner.blocks] if warm else []
            hints.setdefault(mode, list(self.leads.get(mode, []))).extend(positions)
            reach = abs(owner.radius.value) + 0.5 if isinstance(owner, Performance) else owner.cap.value
            focus[mode] = max(focus.get(mode, 0.0), reach)
        found = find_design_points(list(hints), values, hints=list(hints.values()), focus=list(focus.values()))
        self.searches.update(zip(hints, found))

    def inspect(self, values: Values) -> None:
        """Search every limit state afresh at a solution, and evaluate it at the NLP's own points."""
        self._survey(self.owners, values, warm=True)
        placed = [(owner, block) for owner in self.owners for block in owner.blocks if block.mode.size]
        radii = [o.radius.value if isinstance(o, Performance) else o.radius(b) for o, b in placed]
        found = self.evaluate([(b, radius, o.position(b)) for (o, b), radius in zip(placed, radii)], values)
        self.current = dict(zip((block for _, block in placed), found))
        for (_, block), point in zip(placed, found):
            self.searches[block.mode].witness(point, self.tolerance)

    def violation(self) -> float:
        """The largest disagreement between the NLP's points and the last inspection, in units of β."""
        gaps = [p.shortfall(self.searches[p.mode]) for p in self.performances]
        gaps += [index.error(self.searches[mode]) for mode, index in self.indexes.items()]
        return math.inf if any(map(math.isnan, gaps)) else max([0.0, *gaps])

    def verdict(self, repairs: int) -> Verdict:
        """What the last inspection did, and whether it confirms the points."""
        if not self.owners:
            return Verdict(True, "no design points")
        blind = [repr(mode.name) for mode, found in self.searches.items() if found.stalled and not found.points]
        if blind:
            return Verdict(False, f"the search stalled on {', '.join(blind[:10])}, so first order says nothing there")
        searches, rays = (
            sum(getattr(found, count) for found in self.searches.values()) for count in ("starts", "rays")
        )
        done = f"{len(self.searches)} limit state(s) show no nearer failure in {searches} local search(es)"
        done += f" and along {rays} rays" * bool(rays) + f", after {repairs} repair(s)" * bool(repairs)
        costly = any(mode.kernel.traits.costly for mode in self.searches)
        return Verdict(True, done + "; a simulator is too costly to scan, so it may fail elsewhere too" * costly)

    def repair(self, values: Values) -> list[str]:
        """Act on the last inspection. Returns what was wrong; if nothing was, the points are the true ones."""
        faults = []
        for owner in self.owners:
            found, name = self.searches[owner.mode], owner.mode.name
            if math.isnan(found.origin):
                faults.append(f"{name!r} is NaN at the medians")
            elif isinstance(owner, ModeIndex) and owner.stranded(self.current):
                self.place_worst([(owner, owner.blocks[0], math.copysign(2.5, owner.beta))], values, warm=False)
                faults.append(f"{name!r} sat at the end of a bounded range")
            elif isinstance(owner, Performance) and owner.shortfall(found) > self.tolerance:
                owner.repair(found, self.current, values)
                faults.append(f"{name!r} had a nearer design point, at β = {found.beta:.4g}")
            elif isinstance(owner, ModeIndex) and owner.error(found) > self.tolerance:
                self._repair_index(owner, found, values)
                faults.append(f"{name!r} had another design point, at β = {found.beta:.4g}")
            elif owner.freeze_folds(self.current):
                faults.append(f"{name!r} had a degenerate design point")
        return faults

    def _repair_index(self, index: ModeIndex, found: SearchResult, values: Values) -> None:
        radius = None if found.irregular else index.far_radius(found)
        if radius is None:
            index.repair(found, self.current, values)
        else:
            self.place_worst([(index, block, radius) for block in index.blocks], values, warm=False)
