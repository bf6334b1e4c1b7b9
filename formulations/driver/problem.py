"""A model as one NLP at one design. Nothing here changes in place, and the types fix the order of the steps:

Outline ─Located.at→ Located ─planned→ Problem ─solved→ Problem ─reviewed→ Problem, and its faults
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo_model.assessment import Assessment
from rbdo_model.formulations.driver.outline import Outline, Target
from rbdo_model.formulations.nlp.builder import Builder, Record
from rbdo_model.formulations.nlp.design import Design
from rbdo_model.formulations.nlp.equations import Equations, Graphs, Records
from rbdo_model.formulations.nlp.faults import Fault, Flaw
from rbdo_model.formulations.nlp.pull import Pull
from rbdo_model.formulations.nlp.rows import Rows, conditioned_goal
from rbdo_model.formulations.points import audit
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.points.pma_form import PmaForm
from rbdo_model.formulations.points.point_set import PointSet
from rbdo_model.formulations.rewrites.rewrite import Plan, Situation
from rbdo_model.formulations.rewrites.summary import Adjustment, SummaryTerm
from rbdo_model.formulations.rewrites.term import Term, resolved
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.implicit import SHARP
from rbdo_model.language.events import Event
from rbdo_model.language.summaries import Summary
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded
from rbdo_model.reliability.coupled.states import on_first_branch, with_states
from rbdo_model.reliability.first_order import Component, FirstOrder
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.report.notation import relation
from rbdo_model.solvers.nlp import NLP

_CAP_ABOVE_TARGET = 2.5
_SHARPENING = 3.0  # with more, the last solution lies outside the new corner, where Newton's steps are far too long
_UNROUNDED, _STILL_MET = 5e-5, 1e-6  # what rounding may do to a scaled row at the end, and by how much it may break it
_ANOTHER_CORNER = 0.3  # in β: after a repair this large, the solver must find its corners again
_BINDING = 1e-5  # the slack of a scaled row


@dataclass(frozen=True)
class Corrections:
    """What sampling adds to each index, each summary and the objective, and the failing points that it found."""

    shifts: Mapping[Event, float] = field(default_factory=dict)
    leads: Mapping[Event, Sequence[np.ndarray]] = field(default_factory=dict)
    tilt: Pull | None = None
    adjustments: Mapping[Summary, Adjustment] = field(default_factory=dict)


@dataclass(frozen=True)
class Start:
    """With `integers`, the discrete variables are the solver's to choose. Otherwise they are `fixed`, or relaxed."""

    values: Values
    fixed: Values = field(default_factory=dict)
    corrections: Corrections = Corrections()
    integers: bool = False


@dataclass(frozen=True, eq=False)
class Aim(Record):
    """The numbers of a target."""

    target: Target
    index: float
    radius: float  # less its shift
    multiplier: float = 0.0

    @property
    def key(self) -> Hashable:
        return Aim, self.target.name


def _aimed(
    outline: Outline, terms: Mapping[Event, Term], values: Values, shifts: Mapping[Event, float]
) -> tuple[list[Aim], dict[Event, Term]]:
    indexes = {target: target.index(values) for target in outline.targets}
    aims = [Aim(target, index, index - shifts.get(target.event, 0.0)) for target, index in indexes.items()]
    highest = {aim.target.event: aim.radius for aim in sorted(aims, key=lambda aim: aim.radius) if not aim.target.modes}
    return aims, {
        event: replace(
            term,
            shift=shifts.get(event, 0.0),
            target=None if term.inside_expression else highest.get(event),
            corrections=0,
        )
        for event, term in terms.items()
    }


def _caps(aims: Sequence[Aim], terms: Mapping[Event, Term]) -> Iterator[tuple[LimitState, float]]:
    for aim in (aim for aim in aims if not aim.target.modes):
        yield from ((mode, aim.radius + _CAP_ABOVE_TARGET) for mode in terms[aim.target.event].rewrite.analysis.modes)


@dataclass(frozen=True, eq=False)
class Located:
    """An outline with every design point found at a start."""

    outline: Outline
    start: Start
    design: Design
    aims: Sequence[Aim]
    terms: Mapping[Event, Term]
    points: PointSet
    summaries: Mapping[Summary, SummaryTerm]

    @staticmethod
    def at(outline: Outline, start: Start) -> Located:
        model, style, leads = outline.model, outline.style, start.corrections.leads
        design = Design.at(model, with_states(model, start.values | start.fixed), start.fixed, start.integers)
        aims, terms = _aimed(outline, outline.terms, design.values, start.corrections.shifts)
        rewrites = [term.rewrite for term in terms.values()]
        points = PointSet(style, watched=[mode for rewrite in rewrites for mode in rewrite.watched]).with_new(
            style.new_form(mode, aim.target.name, aim.radius, leads.get(aim.target.event, ()))
            for aim in aims
            for mode in aim.target.modes
        )
        points = points.with_indexes(mode for rewrite in rewrites for mode in rewrite.first_modes)
        summaries = {
            own: SummaryTerm.at(own, source, style, design.values).adjusted(start.corrections.adjustments.get(own))
            for own, source in outline.summaries.items()
        }
        points = points.with_caps(_caps(aims, terms)).located(design.values)
        return Located(outline, start, design, aims, terms, points, summaries)

    @property
    def situation(self) -> Situation:
        return Situation(self.design.values, self.points.searches, self.points.ria, self.start.corrections.shifts)

    def excess_safety(self) -> int:
        """Whether the design is too unsafe (-1) or too safe (1) for the probabilities to guide a solver."""
        at = self.situation
        return min(
            (term.excess_safety(at) for term in self.terms.values() if at.searches and not term.nested), default=0
        )

    def planned(self, graphs: Graphs) -> Problem:
        """With a plan for each term, and each row scaled."""
        return self.drafted(graphs).scaled()

    def drafted(self, graphs: Graphs) -> Problem:
        """With the plans alone, which takes no equations."""
        outline, at = self.outline, self.situation
        plans = {event: term.rewrite.plan(at, term.target) for event, term in self.terms.items()}
        rows = Rows(outline.goal, outline.constraints, np.ones(1 + len(outline.constraints)))
        points = self._points_for(plans)
        return Problem(
            outline, self.start, self.design, self.aims, self.terms, points, self.summaries, plans, rows, graphs
        )

    def _points_for(self, plans: Mapping[Event, Plan]) -> PointSet:
        """With the indexes, caps and floors that the plans ask for. Of several floors, the highest applies."""
        if not plans:
            return self.points
        points = self.points.with_indexes(mode for plan in plans.values() for mode in plan.modes)
        points = points.with_caps(
            [*_caps(self.aims, self.terms), *(cap for plan in plans.values() for cap in plan.caps.items())]
        )
        new = [form for mode, form in points.ria.items() if mode not in self.points.ria]
        points = points.with_indexes_placed(new, self.design.values)
        floors = dict(
            sorted((pair for plan in plans.values() for pair in plan.floors.items()), key=lambda pair: pair[1])
        )
        return points.with_forms(points.ria[mode].with_floor(floor) for mode, floor in floors.items())


@dataclass(frozen=True, eq=False)
class Problem(Located):
    plans: Mapping[Event, Plan]
    rows: Rows
    graphs: Graphs
    multipliers: np.ndarray | None = None  # of all the rows, from the last solve
    damping: Pull | None = None

    @property
    def has_frozen_points(self) -> bool:
        style = self.outline.style
        return style.kind is Kind.FROZEN or style.reduced or any(f.kind is Kind.FROZEN for f in self.points.forms)

    def damped(self, stiffness: float) -> Problem:
        """With springs that tie the next solution to this design. They are slack again once it stands still."""
        anchor, sizes = self.design.chosen, self.design.sizes[: len(self.design.chosen)]
        return replace(self, damping=Pull("damping", anchor, 0 * anchor, stiffness * self.rows.scales[0] / sizes**2))

    @property
    def _pulls(self) -> list[Pull]:
        return [pull for pull in (self.start.corrections.tilt, self.damping) if pull]

    def scaled(self) -> Problem:
        return replace(self, rows=replace(self.rows, scales=self.rows.natural_scales(*self.stated)))

    def emit(self, builder: Builder) -> Equations:
        self.design.emit(builder)
        if self.outline.style.reduced:
            builder.reduce(self.rows.slot("rounding"))
        for form in self.points.ria.values():
            builder.provide(form.mode, form.emit)
        for event, term in self.terms.items():
            builder.provide(event, functools.partial(term.emit, self.plans[event]))
        for summary, own in self.summaries.items():
            builder.provide(summary, own.emit)
        for aim in self.aims:
            with builder.serving(aim.target.name):
                self._emit_target(aim, builder)
        # Inner searches leave the Hessian inexact. At a corner even that is far better than a secant's.
        cornered = any(getattr(op, "has_corners", False) for op in self.outline.model.traits.operations)
        if (self.outline.style.kind is Kind.NESTED and not cornered) or not self.outline.model.traits.second_order:
            builder.forgo_hessian()
        return Equations(builder, *self.rows.emit(builder, functools.partial(resolved, builder), self._pulls))

    def _emit_target(self, aim: Aim, builder: Builder) -> None:
        for form in self.forms_of(aim):
            form.emit(builder)
        if not aim.target.modes:
            index = builder.index(aim.target.event).beta
            builder.requirement("target", builder.known[index], aim.slot("index"), math.inf, aim.slot("multiplier"))
            builder.show("target", lambda: [relation(index, ">=", aim.index)])

    def forms_of(self, aim: Aim) -> list[PmaForm]:
        return [self.points.pma[aim.target.name, mode] for mode in aim.target.modes]

    @functools.cached_property
    def equations(self) -> Equations:
        outline = self.outline  # a sweep's view of a model shares its store of graphs, and has other constraints
        stated = outline.label, outline.style, *outline.model.constraints.values()
        shapes = (
            *(record.key for record in (*self._pulls, *self.design.hulls)),
            *(form.shape for form in self.points.forms),
            *(term.shape for term in self.summaries.values()),
            *((event, plan.shape) for event, plan in self.plans.items()),
        )
        return self.graphs.get(
            (stated, self.design.integers, shapes), lambda: self.emit(Builder(outline.style.written_out))
        )

    @functools.cached_property
    def _records(self) -> Records:
        forms, plans = self.points.forms, (part for plan in self.plans.values() for part in plan.records())
        blocks = (block for form in forms for block in form.blocks)
        records = self.design, self.rows, *self._pulls, *self.aims, *self.terms.values(), *plans, *forms, *blocks
        summaries = (part for term in self.summaries.values() for part in term.records())
        return {record.key: record for record in (*records, *self.design.hulls, *summaries)}

    @functools.cached_property
    def _point(self) -> tuple[np.ndarray, np.ndarray]:
        return self.equations.point(self._records)

    @functools.cached_property
    def stated(self) -> tuple[np.ndarray, np.ndarray]:
        """The value and the largest derivative of the objective and of each plain constraint, before scaling."""
        return self.equations.stated_at(self._point)

    def nlp(self, warm: bool = False) -> NLP:
        # An output is commonly some tens of times its own scatter, which is the scale of its row. The wide differences
        # that rounding calls for have an error of their own.
        noise = self.outline.model.traits.noise
        return self.equations.nlp(self._records, self._point, warm, noise and max(30 * noise, 3e-4))

    def solved(self, x: np.ndarray, multipliers: np.ndarray | None) -> Problem:
        """At a solver's point."""
        take = self.equations.answer(x, self._point[1], multipliers).applied_to
        forms = (replace(form, blocks=tuple(map(take, form.blocks))) for form in self.points.forms)
        terms, points = {event: take(term) for event, term in self.terms.items()}, self.points.with_forms(forms)
        design, aims = replace(take(self.design), hulls=list(map(take, self.design.hulls))), list(map(take, self.aims))
        summaries = {s: replace(take(own), block=own.block and take(own.block)) for s, own in self.summaries.items()}
        moved = replace(self, design=design, aims=aims, terms=terms, points=points, summaries=summaries)
        return replace(moved, multipliers=multipliers)

    def corrected(self, corrections: Corrections) -> Problem:
        """The same solution, as the start for other shifts."""
        aims, terms = _aimed(self.outline, self.terms, self.design.values, corrections.shifts)
        forms = (
            f.aimed(aim.radius, corrections.leads.get(aim.target.event, ())) for aim in aims for f in self.forms_of(aim)
        )
        points = self.points.with_forms(forms).with_caps(_caps(aims, terms))
        start = replace(self.start, corrections=corrections)
        summaries = {s: own.adjusted(corrections.adjustments.get(s)) for s, own in self.summaries.items()}
        return replace(self, start=start, aims=aims, terms=terms, points=points, summaries=summaries, damping=None)

    def _sharpened(self) -> tuple[Problem, list[Fault]]:
        """Corners are rounded widely at first, since a solver cannot turn a sharp one, and then ever less."""
        if self.rows.rounding <= SHARP or not self.equations.has_corners:
            return self, []
        sharp = replace(self, rows=replace(self.rows, rounding=SHARP))
        graph = self.equations.graph
        rounded, exact = (np.vstack([part.full() for part in graph.values(*own._point)])[:, 0] for own in (self, sharp))
        nlp = self.nlp()
        broken = np.maximum(nlp.constraint_lower - exact[1:], exact[1:] - nlp.constraint_upper)
        broken = broken[nlp.constraint_lower < nlp.constraint_upper]
        if (np.abs(rounded - exact) <= _UNROUNDED).all() and (broken <= _STILL_MET).all():
            return self, []
        rows = replace(self.rows, rounding=max(SHARP, self.rows.rounding / _SHARPENING))
        return replace(self, rows=rows), [Fault(Flaw.SCALING, "two eigenvalues were close")]

    def inspected(self) -> tuple[Problem, list[Fault]]:
        """Search for the design points afresh, and review the rows."""
        problem, faults = self, []
        if self.rows.hide_the_design(*self.stated) and (zoomed := self.design.zoomed()):
            problem, faults = replace(self, design=zoomed), [Fault(Flaw.SCALING, "the design was badly scaled")]
        rows, faults = self.rows.reviewed(*problem.stated, faults)
        return replace(problem, rows=rows, points=audit.inspected(self.points, self.design.values)), faults

    def reviewed(self) -> tuple[Problem, list[Fault]]:
        """The whole audit of a solution. With no fault it stands; else the problem is repaired for another solve."""
        problem, model = self, self.outline.model
        if values := on_first_branch(model, self.start.values, self.design.values):
            stated = [self.outline.goal, *(c.margin for c in model.constraints.values())]
            if any(type(leaf) is Bounded for leaf in leaves(stated, Bounded)):
                problem = Located.at(self.outline, replace(self.start, values=values)).planned(self.graphs)
                jumped = Fault(Flaw.POINT, "the states had jumped to another solution")
                return replace(problem, points=replace(problem.points, shortfall=math.inf)), [jumped]
            problem = replace(self, design=self.design.moved_to(values))  # the states only start the searches
        problem = replace(problem, points=problem.points.screened(problem.design.values))
        if shortfall := problem.points.shortfall:
            return problem, [Fault(Flaw.POINT, f"a limit fell short by {shortfall:.2g} in β")]
        problem, faults = problem._sharpened()
        if faults:
            return problem, faults
        problem, faults = problem.inspected()
        points, wrong = audit.repaired(problem.points, problem.design.values)
        if self.equations.has_corners and audit.violation(problem.points) > _ANOTHER_CORNER:
            problem = replace(problem, rows=replace(problem.rows, rounding=Rows.rounding))
        return (replace(problem, points=points), faults + wrong) if faults or wrong else problem._with_terms_reviewed()

    def _with_terms_reviewed(self) -> tuple[Problem, list[Fault]]:
        if changed := {s: new for s, own in self.summaries.items() if (new := own.reviewed(self.design.values))}:
            summaries = {**self.summaries, **{s: term for s, (term, _) in changed.items()}}
            return replace(self, summaries=summaries), [fault for _, fault in changed.values()]
        at, tolerance = self.situation, 3 * self.outline.style.tolerance
        for nested in (True, False):  # an error in an inner term would show in the outer one too
            level = (term for term in self.terms.values() if term.nested == nested)
            revised = [found for term in level if (found := term.reviewed(self.plans[term.event], at, tolerance))]
            if revised:
                terms = {**self.terms, **{term.event: term for term, _, _ in revised}}
                plans = {**self.plans, **{term.event: plan for term, plan, _ in revised}}
                return replace(self, terms=terms, plans=plans, points=self._points_for(plans)), [r[2] for r in revised]
        return self, []

    def relaxed(self) -> Problem | None:
        """After a solve that failed: without the floors, the nodes or the worst points that stood in its way."""
        if moved := {s: new for s, own in self.summaries.items() if (new := own.after_failure(self.design.values))}:
            return replace(self, summaries={**self.summaries, **moved})
        at = self.situation
        changed = {e: new for e, t in self.terms.items() if (new := t.rewrite.relaxed(self.plans[e], at, t.target))}
        plans = {**self.plans, **changed}
        return replace(self, plans=plans, points=self._points_for(plans)) if changed else None

    @property
    def goal(self) -> float:
        """The objective as the NLP has it, signed so that less is better."""
        indexes = {event: term.value for event, term in self.terms.items()}
        levels = {summary: term.value(self.design.chosen) for summary, term in self.summaries.items()}
        at = Assessment(self.outline.model, self.design.values, self.analyses(), {})
        return at.value(self.outline.goal, {**indexes, **levels})

    def analyses(self) -> dict[Event, FirstOrder]:
        whole = {target.event: Component(*target.modes) for target in self.outline.targets if target.modes}
        return whole | {event: term.rewrite.analysis for event, term in self.terms.items()}

    def binding(self, *, steps: bool = True) -> set[str]:
        """After a review: the constraints that hold the design. With `steps`, also limits that a jump would pass."""
        names = {c.name for c, slack in zip(self.rows.constraints, self.rows.slack) if slack < _BINDING}
        for aim in self.aims:
            gaps, held = [-form.disagreement(self.points.searches[form.mode]) for form in self.forms_of(aim)], False
            # At a jump in G a point can hold the design, although no search ends on it.
            gaps += [0.0 for form in self.forms_of(aim) if form.mode.size and form.holds_design]
            if not aim.target.modes:
                term = self.terms[aim.target.event]
                gaps, held = [term.value - aim.index], term.rewrite.holds_design(self.plans[term.event], self.situation)
            if min(gaps) < 20 * self.outline.style.tolerance or (steps and held):
                names.add(aim.target.name)
        return names

    def cost(self, aim: Aim) -> float | None:
        """The derivative of the objective in the target index, from the multipliers."""
        slope = -aim.multiplier + sum(form.cost(self.points.inspection) for form in self.forms_of(aim))
        if math.isnan(slope) or conditioned_goal(self.rows.goal, lambda expression: expression) is not None:
            return None
        return float(slope * self.rows.scales[0]) * (-1 if self.outline.model.maximizes else 1)
