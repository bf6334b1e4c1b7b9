"""A model as one NLP: its rewrites, their assembly, and the review of a solution."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbdo_model.errors import ModelError
from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.formulations.nlp.design import Design
from rbdo_model.formulations.nlp.rows import Statements
from rbdo_model.formulations.points.audit import DesignPoints
from rbdo_model.formulations.points.pma_form import Performance
from rbdo_model.formulations.rewrites.rewrite import Rewrite
from rbdo_model.formulations.rewrites.term import REWRITES, Term
from rbdo_model.language.algebra.expression import STATISTIC, Comparison, kinds_of
from rbdo_model.language.algebra.graph import leaves, substitute
from rbdo_model.language.constraints import Constraint, target_index
from rbdo_model.language.events import Event
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import Statistic
from rbdo_model.language.values import Values, with_states
from rbdo_model.language.variables import at_mean
from rbdo_model.reliability.first_order import Component, FirstOrder
from rbdo_model.reliability.limit_states.limit_state import LimitStates
from rbdo_model.reliability.structure import first_order
from rbdo_model.report.notation import Section, relation

Shifts = defaultdict[Event, Cell]  # what sampling adds to each event's first-order index


@dataclass(eq=False)
class Target:
    """A limit in the NLP: performance measures at the radius (index - shift), or a bound on a term."""

    constraint: Constraint
    event: Event
    shift: Cell
    index: Cell = field(default_factory=Cell)
    radius: Cell = field(default_factory=Cell)
    multiplier: Cell = field(default_factory=Cell)
    performances: list[Performance] = field(default_factory=list)
    term: Term | None = None


def plain_constraints(model: Model) -> list[Constraint]:
    """The constraints that are no fixed limit, and the coupling equations at the means."""
    coupling = [
        Constraint(
            c.name,
            Comparison(at_mean(c.comparison.left), "==", at_mean(c.comparison.right)),
            c.origin,
            None,
            c.discipline,
        )
        for c in model.coupling.equations
    ]
    return [*(c for c in model.constraints.values() if c.limit is None), *coupling]


def row_noise(model: Model) -> float:
    """The error of a scaled row. An output is commonly some tens of times its own scatter, which is the scale."""
    noise = model.traits.noise
    return noise and max(30 * noise, 3e-4)  # the wide differences have an error of their own


class Program:
    """`options` are those of the method, for the rewrites that have any."""

    def __init__(
        self,
        model: Model,
        points: DesignPoints,
        options: Any,
        values: Values,
        shifts: Shifts | None = None,
        integers: bool = False,
    ) -> None:
        self.model, self.points, self.options = model, points, options
        self.shifts = defaultdict(Cell) if shifts is None else shifts
        self.modes = LimitStates(model.compiled)
        self.design = Design(model, integers)
        self.terms: dict[Event, Term] = {}
        self.targets: list[Target] = []
        self.statements = Statements(model, plain_constraints(model))
        self.source = "objective"
        self._shape: Any = None
        self._declare(values)

    def _declare(self, values: Values) -> None:
        self.want([self.model.objective])
        for constraint in self.model.constraints.values():
            self.source = constraint.name
            if constraint.limit is None:
                self.want([constraint.margin])
                continue
            target = Target(constraint, constraint.limit.event, self.shifts[constraint.limit.event])
            on_sphere = target_index(constraint, values) > 0.1 and self.points.measures_performance
            branches = self.modes.branches(target.event, self.points.splits_unions) if on_sphere else None
            if branches:
                target.performances = [self.points.performance(mode, target.radius) for mode in branches]
            else:
                target.term = self.term(target.event)
                target.term.targets.append(target.index)
            self.targets.append(target)

    def want(self, expressions: list[Any]) -> None:
        """Make terms for the measures in the expressions."""
        for measure in leaves([e for e in expressions if kinds_of(e) & STATISTIC], Statistic):
            term = self.term(measure.event)
            term.inside_expression = True
            if getattr(measure, "form", "β") == "β" or self.source == "objective":
                term.wants_accuracy_to = 35.0

    def term(self, event: Event) -> Term:
        if event not in self.terms:
            rewrite = self.rewrite(first_order(event, self.modes, self.options.bound))
            self.terms[event] = Term(event, rewrite, self.source, self.shifts[event])
        return self.terms[event]

    def rewrite(self, analysis: FirstOrder) -> Rewrite:
        return REWRITES[type(analysis)](analysis, self)

    def resolve(self, expression: Any) -> Any:
        """The expression with each measure in terms of the NLP's variables."""
        if not kinds_of(expression) & STATISTIC:
            return expression
        indexes = {m: self.terms[m.event].symbol(self.builder) for m in leaves([expression], Statistic)}
        return substitute([expression], {m: m.from_index(index) for m, index in indexes.items()})[0]

    def excess_safety(self) -> float:
        """Whether the located design is too unsafe (-1) or too safe (1) for the probabilities to guide a solver."""
        values = self.design.values()
        found = [term.excess_safety(values) for term in self.terms.values() if not term.nested]
        return min(found) if found and self.points.searches else 0.0

    def aim(self, values: Values) -> None:
        """Bring the radii in line with the targets and shifts."""
        for target in self.targets:
            target.index.value = target_index(target.constraint, values)
            target.radius.value = target.index.value - target.shift.value
            for index in target.term.rewrite.mode_indexes() if target.term else ():
                index.cap.value = max(index.cap.value, target.radius.value + 2.5)

    def start_at(self, values: Values, fixed: Values | None = None) -> None:
        """Start every variable from a design."""
        self.locate(values, fixed)
        self.prepare()

    def locate(self, values: Values, fixed: Values | None = None) -> None:
        self.design.load(with_states(self.model, values | (fixed or {})), fixed or {})
        values = self.design.values()
        self.aim(values)
        self.points.locate(values)

    def prepare(self) -> None:
        values = self.design.values()
        for term in self.terms.values():
            term.offset.value, term.corrections = 0.0, 0
            term.rewrite.plan(values, term.target)
        self.assemble()
        self.statements.rescale(self.builder)

    def retarget(self, values: Values) -> None:
        """Keep the solution as the start for other parameters or shifts."""
        radii = [target.radius.value for target in self.targets]
        self.design.parameters.value = np.array([values[parameter] for parameter in self.model.parameters])
        self.aim(values)
        for term in self.terms.values():
            term.corrections = 0
        for target, before in zip(self.targets, radii):
            for block in (block for performance in target.performances for block in performance.blocks):
                block.u.value = block.u.value * (target.radius.value / before if before else 1.0)
        self.assemble()

    def shape(self) -> Any:
        return self.points.shape(), [term.rewrite.shape() for term in self.terms.values()]

    def assemble(self) -> None:
        """Rebuild the graph if a rewrite changed its shape, and complete the start."""
        if self._shape != self.shape():
            self._shape, self.builder = self.shape(), Builder()
            self.design.build(self.builder)
            self._build_limits()
            objective = self.statements.build(self.builder, self.resolve)
            self.builder.finish(objective, self.points.second_order and not self.model.traits.costly)
        self.builder.complete_start()

    def _build_limits(self) -> None:
        for target in self.targets:
            self._build_target(target)

    def _build_target(self, target: Target) -> None:
        builder = self.builder
        builder.source = name = target.constraint.name
        for performance in target.performances:
            performance.build(builder)
        if target.term:
            index = target.term.symbol(builder)
            builder.requirement("target", builder.known[index], target.index, math.inf, target.multiplier)
            builder.sections.append(lambda: Section(name, "target", [relation(index, ">=", float(target.index.value))]))

    def review(self) -> list[str]:
        """Audit the stored solution, and repair what is wrong. Returns the faults; none means that it stands."""
        values = self.design.values()
        self.points.inspect(values)
        faults = self.statements.review(self.builder, self.design.zoom) + self.points.repair(values)
        return faults or self.review_terms(values)

    def review_terms(self, values: Values) -> list[str]:
        for nested in (True, False):  # an error in an inner term would show in the outer one too
            terms = [term for term in self.terms.values() if term.nested == nested]
            faults = [fault for term in terms for fault in term.review(values, 3 * self.points.tolerance)]
            if faults:
                return faults
        return []

    def analyses(self) -> dict[Event, FirstOrder]:
        whole = {t.event: Component(*(p.mode for p in t.performances)) for t in self.targets if t.performances}
        return whole | {event: term.rewrite.analysis for event, term in self.terms.items()}

    def with_fixed_targets_only(self, method: str) -> Program:
        for term in self.terms.values():
            raise ModelError(
                f"{method} cannot take P({term.event}) in {term.source!r}: it handles only a fixed, small limit on one "
                "comparison of continuous variables. Use method='kkt' or 'auto', which take any probability."
            )
        return self

    def binding(self, *, steps: bool = True) -> set[str]:
        """The constraints that hold the design. With `steps`, also limits that it would pass by a jump."""
        names = {c.name for c, slack in zip(self.statements.constraints, self.statements.slack) if slack < 1e-5}
        for target in self.targets:
            gaps = [-p.shortfall(self.points.searches[p.mode]) for p in target.performances]
            gaps += [float(np.sum(target.term.value.value)) - target.index.value] if target.term else []
            if min(gaps, default=1.0) < 20 * self.points.tolerance or (
                steps and target.term and target.term.rewrite.held()
            ):
                names.add(target.constraint.name)
        return names

    def cost(self, target: Target) -> float | None:
        """The derivative of the objective in the target index, from the multipliers."""
        slope = -float(np.sum(target.multiplier.value)) + sum(p.cost(self.points.current) for p in target.performances)
        if math.isnan(slope) or self.statements.transformed:
            return None
        return float(slope * self.statements.scales.value[0]) * (-1 if self.model.maximizes else 1)
