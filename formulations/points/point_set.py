"""All the design points of one NLP, and their starts, each searched for in one batch."""

from __future__ import annotations

import enum
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo_model.formulations.points import working_set
from rbdo_model.formulations.points.block import Kind, PointBlock
from rbdo_model.formulations.points.cap import DEFAULT_CAP, far_radius
from rbdo_model.formulations.points.form import Form, Inspection
from rbdo_model.formulations.points.pma_form import PmaForm
from rbdo_model.formulations.points.ria_form import RiaForm
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import SearchResults
from rbdo_model.reliability.limit_states.design_points import StandardPoint, find_design_points, worst_points
from rbdo_model.reliability.limit_states.limit_state import LimitState


class First(enum.Enum):
    """Where the point of a fixed target starts."""

    WORST = enum.auto()  # searched for
    GRADIENT = enum.auto()  # along the gradient at the origin
    ORIGIN = enum.auto()  # as in the deterministic problem


@dataclass(frozen=True)
class Style:
    """How a method holds its design points."""

    kind: Kind = Kind.LIVE
    first: First = First.WORST
    tolerance: float = 1e-4  # of the audit, in β
    most_points: int = 8  # for one limit state under a fixed target
    measures_performance: bool = True  # whether a fixed target takes the performance-measure form
    splits_unions: bool = True  # whether each branch of a minimum gets a point of its own
    screens: bool = True  # whether, in reduced space, only the limits near binding have points
    reduced: bool = False  # set for each task, by its size
    written_out: bool = False  # whether the equations are for reading or export

    def kind_of(self, mode: LimitState) -> Kind:
        solved = self.reduced and (mode.reading or mode.states) and not (self.kind is Kind.NESTED and mode.size)
        if solved:
            return Kind.REDUCED
        return Kind.FROZEN if self.kind is Kind.LIVE and mode.dense and not self.written_out else self.kind

    def new_form(self, mode: LimitState, limit: str, radius: float, leads: Sequence[np.ndarray]) -> PmaForm:
        screened = self.screens and self.kind_of(mode) is Kind.REDUCED and mode.size > 0
        return PmaForm(
            mode, self.kind_of(mode), (), limit, radius, self.most_points, leads, screened, np.zeros(mode.size)
        )


FROZEN = Style(Kind.FROZEN)
_RETREATS = (0.9, 0.75, 0.6, 0.4, 0.2)  # of a radius

Placing = tuple[Form, PointBlock, float]  # with a radius


@dataclass(frozen=True, eq=False)
class PointSet:
    """`searches` are the latest of each limit state, and `inspection` is from the latest audit."""

    style: Style
    pma: Mapping[Hashable, PmaForm] = field(default_factory=dict)
    ria: Mapping[Hashable, RiaForm] = field(default_factory=dict)
    watched: Sequence[LimitState] = ()  # searched, whether they have equations or not
    searches: SearchResults = field(default_factory=dict)
    inspection: Inspection = field(default_factory=dict)
    shortfall: float | None = None  # in β, if the latest review ended at the screening

    @property
    def forms(self) -> list[Form]:
        return [*self.pma.values(), *self.ria.values()]

    def with_forms(self, forms: Iterable[Form]) -> PointSet:
        """In place of those with the same keys, or as further ones."""
        pma, ria = dict(self.pma), dict(self.ria)
        for form in forms:
            (pma if isinstance(form, PmaForm) else ria)[form.key] = form  # type: ignore[assignment]
        return replace(self, pma=pma, ria=ria)

    def with_new(self, forms: Iterable[Form]) -> PointSet:
        """A screened form waits for its first point."""
        return self.with_forms(f if getattr(f, "screened", False) else f.with_block(f.new_block(f.kind)) for f in forms)

    def with_indexes(self, modes: Iterable[LimitState]) -> PointSet:
        return self.with_new(RiaForm(mode, self.style.kind_of(mode), ()) for mode in modes if mode not in self.ria)

    def with_caps(self, caps: Iterable[tuple[LimitState, float]]) -> PointSet:
        """No cap ever falls."""
        raised: dict[LimitState, float] = {}
        for mode, cap in caps:
            if mode in self.ria and cap > raised.get(mode, self.ria[mode].cap):
                raised[mode] = cap
        return self.with_forms(replace(self.ria[mode], cap=cap) for mode, cap in raised.items()) if raised else self

    def searched(self, forms: Iterable[Form], values: Values, *, warm: bool) -> PointSet:
        """With fresh searches of these forms' limit states and the watched ones."""
        starts: dict[LimitState, list[np.ndarray]] = {mode: [] for mode in self.watched}
        focus = dict.fromkeys(self.watched, DEFAULT_CAP)
        for form in forms:
            known = self.searches[form.mode].points if form.mode in self.searches else []
            starts.setdefault(form.mode, []).extend(form.starts([point.u for point in known]) if warm else [])
            focus[form.mode] = max(focus.get(form.mode, 0.0), form.reach)
        found = find_design_points(list(starts), values, hints=list(starts.values()), focus=list(focus.values()))
        return replace(self, searches={**self.searches, **dict(zip(starts, found))})

    @property
    def _screened(self) -> list[PmaForm]:
        return [form for form in self.pma.values() if form.screened]

    def screened(self, values: Values) -> PointSet:
        """After a solve. With a `shortfall`, it must be solved again before an audit is worth its cost."""
        forms, shortfall = working_set.next_set(self._screened, values, self.style.tolerance / 2)
        return replace(self.with_forms(forms), shortfall=shortfall * (shortfall > self.style.tolerance / 2))

    def located(self, values: Values) -> PointSet:
        """With each point where it belongs at this design."""
        points = self.searched(self.ria.values(), values, warm=False)
        first: list[Placing] = [(form, form.blocks[0], form.radius) for form in self.pma.values() if not form.screened]
        points = points.with_forms(working_set.first_set(self._screened, values))
        if self.style.first is First.WORST:
            return points.with_indexes_placed(self.ria.values(), values, first)
        # One gradient at the origin gives the scale, and the first direction.
        placed = []
        for (form, block, _), point in zip(
            first, evaluated([(block, 0.0, 0 * block.u) for _, block, _ in first], values)
        ):
            block = block.placed(point, 0.0, values)
            placed.append(form.with_block(block if self.style.first is First.GRADIENT else block.frozen(0 * block.u)))
        return points.with_forms(placed).with_indexes_placed(self.ria.values(), values)

    def with_indexes_placed(self, forms: Iterable[RiaForm], values: Values, also: Sequence[Placing] = ()) -> PointSet:
        """Each from its latest search. `also` are further points that go to the worst place at their radius."""
        far, near = list(also), []
        for form in forms:
            found = self.searches[form.mode]
            if (radius := far_radius(form.mode, found, form.cap)) is None:
                near.append(form.placed(form.blocks[0], found.points[0], found.points[0].beta, values))
            else:
                far.append((form, form.blocks[0], radius))
        return self.with_forms([*near, *at_worst(far, values, warm=False)[0]])

    def first_blocks(self) -> list[Placing]:
        """Of the limit states with any scatter, each at its present radius."""
        return [(form, form.blocks[0], form.radius_of(form.blocks[0])) for form in self.forms if form.mode.size]


def evaluated(wanted: Sequence[tuple[PointBlock, float, np.ndarray]], values: Values) -> list[StandardPoint]:
    """Each block's limit state at the given radius and point."""
    modes, radii, starts = [b.mode for b, _, _ in wanted], [r for _, r, _ in wanted], [u for _, _, u in wanted]
    return worst_points(modes, radii, values, starts, search=False)


def at_worst(wanted: Sequence[Placing], values: Values, *, warm: bool) -> tuple[list[Form], list[StandardPoint]]:
    """Each form with its block at the worst point of its radius, and those points."""
    starts = [radius * block.direction for _, block, radius in wanted] if warm else None
    found = worst_points([form.mode for form, _, _ in wanted], [radius for _, _, radius in wanted], values, starts)
    found = [_short_of_cliff(form.mode, point, radius, values) for (form, _, radius), point in zip(wanted, found)]
    return [form.placed(block, point, radius, values) for (form, block, radius), point in zip(wanted, found)], found


def _short_of_cliff(mode: LimitState, point: StandardPoint, radius: float, values: Values) -> StandardPoint:
    """Where a simulator crashes or collapses, it shows no way back. A worst point nearer the origin still does."""
    for share in _RETREATS if mode.traits.costly and mode.size and radius > 0 else ():
        if point.value > 0 or point.slope > 0:
            break
        (point,) = worst_points([mode], [share * radius], values, [point.u])
    return point
