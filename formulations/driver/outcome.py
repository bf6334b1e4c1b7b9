"""A solved problem in the user's terms."""

from __future__ import annotations

import math
import platform
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import casadi
import numpy as np
import scipy

from rbdo_model.aliases import Numbers, Option
from rbdo_model.assessment import Assessment, Levels, events_in, summaries_of_model
from rbdo_model.context import current_call
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.nlp.rows import risk_budget
from rbdo_model.language.algebra.expression import STATISTIC, Symbol
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.constraints import Constraint, statistic_values, target_index
from rbdo_model.language.events import Event
from rbdo_model.language.fields import field_warnings
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import Conditional, IndexStatistic, Source, Statistic, statistics_in
from rbdo_model.language.summaries import Buffered, Summary, summaries_in
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded, DesignVariable, Parameter, State, nominal_values
from rbdo_model.reliability.estimate import Estimate, Shares, StatisticEstimate, Table, index_of, probability_of
from rbdo_model.reliability.first_order import Component
from rbdo_model.reliability.form import search_warnings, truncation_warnings
from rbdo_model.reliability.limit_states.sensitivity import describe, partial_factors
from rbdo_model.reliability.ranges import guarded_inputs, out_of_range, range_warnings
from rbdo_model.report.result import ConstraintResult, Cycle, Probability, Result, Verdict
from rbdo_model.solvers.nlp import Solver
from rbdo_model.solvers.registry import solver_name
from rbdo_model.summaries.estimates import of_estimate, of_reading
from rbdo_model.summaries.reading import Reading
from rbdo_model.version import __version__

Fields = dict[str, Option]  # of a ConstraintResult

VERSIONS = Table(
    {"rbdo-model": __version__, "python": platform.python_version()}
    | {package.__name__: package.__version__ for package in (casadi, np, scipy)}
)


def by_name(model: Model, values: Values, kind: type[Symbol]) -> Table[Numbers]:
    """The values of one kind of variable under the names declared, vectors as arrays."""

    def value(symbol: Symbol) -> float:
        return float(values[symbol.nominal if isinstance(symbol, State) else symbol]) + 0.0

    found: dict[str, Numbers] = {}
    for name, item in model.variables.items():
        if isinstance(item, kind):
            found[name] = value(item)
        elif isinstance(item, np.ndarray) and isinstance(item[0], kind):
            found[name] = np.array([value(element) for element in item])
    return Table(found)


@dataclass(frozen=True)
class Outcome:
    """Everything known of a design. Each method adds its own part."""

    assessment: Assessment
    status: Verdict
    audit: Verdict
    binding: set[str] = field(default_factory=set)
    costs: Mapping[str, float | None] = field(default_factory=dict)
    active_bounds: Mapping[Bounded, str] = field(default_factory=dict)
    verification: Verdict | None = None
    estimates: Mapping[Event, Estimate] = field(default_factory=dict)
    sampled: Levels = field(default_factory=dict)  # that replace the first-order ones
    readings: Callable[[Summary], Reading] | None = None  # which samples any that the verdict did not need
    verified: Mapping[str, bool] = field(default_factory=dict)
    search: Verdict | None = None
    solver: Solver | None = None  # if not that of the task
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, problem: Problem, status: Verdict, audit: Verdict) -> Outcome:
        """From a problem that has just been reviewed."""
        model, values = problem.outline.model, problem.design.values
        summaries = {summary: term.approximation.value(values) for summary, term in problem.summaries.items()}
        assessment = Assessment(model, values, problem.analyses(), problem.points.searches, summaries)
        binding = problem.binding()
        costs = {aim.target.name: problem.cost(aim) if aim.target.name in binding else 0.0 for aim in problem.aims}
        return cls(assessment, status, audit, binding, costs, problem.design.active_bounds())

    def result(self, task: Task, method: str, evaluations: int, history: Sequence[Cycle]) -> Result:
        model, values, value = task.model, self.assessment.values, self.assessment.value
        general = [c.margin for c in model.constraints.values() if c.limit is None]
        loose = events_in(model.objective, *general)
        loose += self.assessment.sampleable([e for e, a in self.assessment.analyses.items() if a.derived])
        probabilities = {repr(event): self._probability(event) for event in loose if event.has_probability}
        for c in (c for c in model.constraints.values() if c.limit and c.limit.solved_for):
            probabilities |= {repr(e): self._probability(c.limit.event, e) for e in events_in(c.margin)}  # type: ignore[union-attr]
        unchecked = f"not checked: {method} is uncorrected, and may miss its targets. Use method='auto' to verify."
        if not self.assessment.analyses and not summaries_of_model(model):
            unchecked = "not needed: the model has no probability."
        statistics = self._statistics()
        notes = [
            *self.warnings,
            *(note for own in statistics.values() for note in own.warnings),
            *current_call().warnings,
            *field_warnings([model.objective, *(c.margin for c in model.constraints.values())], model.fields.values()),
        ]
        return Result(
            model=model.name,
            method=method,
            solver=solver_name(self.solver or task.solver),
            seed=task.run.seed,
            objective=math.nan if model.objective is None else value(model.objective, self.sampled),
            design=by_name(model, values, DesignVariable),
            active_bounds=Table({variable.name: side for variable, side in self.active_bounds.items()}),
            parameters=by_name(model, values, Parameter),
            states=by_name(model, values, State),
            constraints=Table({name: self._constraint(c) for name, c in model.constraints.items()}),
            probabilities=Table(probabilities),
            status=self.status,
            audit=self.audit,
            verification=Verdict(None, unchecked) if self.verification is None else self.verification,
            evaluations=evaluations,
            history=tuple(history),
            search=self.search,
            warnings=tuple(dict.fromkeys([*self._range_warnings(), *notes, *self._first_order_warnings()])),
            versions=VERSIONS,
            statistics=statistics,
            choices=Table({catalogue.name: catalogue.chosen(values) for catalogue in model.catalogues}),
            labels=Table(model.labels),
            event_labels=Table(model.event_labels),
        )

    def _statistics(self) -> Table[StatisticEstimate]:
        """Each one that the model states, but for plain limits, which have all that in their own entries."""
        model, found = self.assessment.model, dict[str, StatisticEstimate]()
        stated = [c.margin for c in model.constraints.values() if not c.limit or _is_special(c)]
        for statistic in statistics_in([model.objective, *stated], Statistic):
            if statistic.name not in found:
                found[statistic.name] = self._statistic(statistic)
        return Table(found)

    def _statistic(self, statistic: Statistic) -> StatisticEstimate:
        source = self._known(statistic.source)
        side = 1 if isinstance(source, Summary) else source.oriented()[1] * statistic.source.oriented()[1]  # type: ignore[union-attr]
        first = side * self.assessment.level(source)
        if isinstance(source, Summary) and self.readings:
            return of_reading(source, self.readings(source), first)
        if isinstance(statistic, IndexStatistic) and (estimate := self.estimates.get(source)):  # type: ignore[arg-type]
            return replace(of_estimate(statistic, estimate if side > 0 else estimate.complement(), first), warnings=())
        value = float(statistic.from_level(side * self.assessment.level(source, self.sampled)))
        return StatisticEstimate(statistic.name, value, "approximation", None, float(statistic.from_level(first)))

    def _known(self, source: Source) -> Source:
        """A limit may have been analyzed as its complement."""
        if isinstance(source, Summary) or source in self.assessment.analyses:
            return source
        return next(event for event in self.assessment.analyses if event.oriented()[0] == source.oriented()[0])

    def _range_warnings(self) -> list[str]:
        model, values = self.assessment.model, self.assessment.values
        guards = guarded_inputs(
            [0.0 if model.objective is None else model.objective, *(c.margin for c in model.constraints.values())]
        )
        plain = [guard for guard in guards if not guard.kinds & STATISTIC]
        return out_of_range(plain, values, "this design") + range_warnings(self.assessment.searches, values)

    def _first_order_warnings(self) -> list[str]:
        if self.estimates:
            return []
        close = [
            (mode, found) for mode, found in self.assessment.searches.items() if abs(found.beta) < 6 or found.stalled
        ]
        searches, values = self.assessment.searches, self.assessment.values
        notes = [note for analysis in self.assessment.analyses.values() for note in analysis.warnings(searches, values)]
        notes += truncation_warnings(searches)
        return notes + [note for mode, found in close for note in search_warnings(mode, found)]

    def _probability(self, event: Event, stated: Event | None = None) -> Probability:
        """Of the event, or of `stated`, which may be its complement."""
        side, estimate = (
            event.oriented()[1] * (event if stated is None else stated).oriented()[1],
            self.estimates.get(event),
        )
        best, first = (probability_of(side * self.assessment.index(event, known)) for known in (self.sampled, None))
        return Probability(best, first, estimate.complement() if estimate and side < 0 else estimate)

    def _constraint(self, constraint: Constraint) -> ConstraintResult:
        given, assessment, name = constraint.comparison, self.assessment, constraint.name
        common: Fields = {"name": name, "statement": given.definition(), "binds": name in self.binding}
        common["verified"] = self.verified.get(name)
        if constraint.limit is None:
            left, right = (assessment.value(side, self.sampled) for side in (given.left, given.right))
            return ConstraintResult(**common, left=left, right=right, **self._risk_sum(constraint))
        event, target = constraint.limit.event, target_index(constraint, assessment.values)
        best, first = assessment.index(event, self.sampled), assessment.index(event)
        at = statistic_values(given, event, best) | {
            own: self._statistic(own).value for own in summaries_in(given.margin)
        }
        left, right = map(float, evaluate([given.left, given.right], ChainMap(at, assessment.values)))
        return ConstraintResult(
            **common,
            **_probability_fields(float(f"{probability_of(target):.13g}"), target, best, first),
            **self._explanation(event),
            left=left,
            right=right,
            sampled=self.estimates.get(event),
            cost=self.costs.get(name),
        )

    def _risk_sum(self, constraint: Constraint) -> Fields:
        """For a function of probabilities alone that must stay under a probability: the fields of a limit."""
        budget = risk_budget(constraint.margin) if constraint.probabilistic else None
        target = math.nan if budget is None else self.assessment.value(budget)
        best, first = (self.assessment.value(constraint.margin, known) + target for known in (self.sampled, None))
        if not (0 < target < 1 and 0 <= best <= 1 and 0 <= first <= 1):
            return {}
        sampled = self.estimates.get(constraint.comparison)
        return _probability_fields(target, index_of(target), index_of(best), index_of(first)) | {"sampled": sampled}

    def _explanation(self, event: Event) -> Fields:
        analysis, searches, values = self.assessment.analyses[event], self.assessment.searches, self.assessment.values
        shares, conditional = analysis.shares(searches, values)
        fields = {"risk_shares": Table(shares), "conditional_importance": Table(conditional)}
        fields["importance"] = Shares(analysis.importance(searches, values))
        nearest = min(analysis.modes, key=lambda mode: searches[mode].beta) if isinstance(analysis, Component) else None
        if nearest is None or not searches[nearest].points:
            return fields
        points = tuple(describe(nearest, point, values) for point in searches[nearest].points)
        nominal = nominal_values(nearest.space.stated, values)
        means = {variable.name: float(nominal[variable]) for variable in nearest.space.stated}
        return fields | {"design_points": points, "partial_factors": partial_factors(points[0], means)}


def _is_special(constraint: Constraint) -> bool:
    """Whether it limits anything but the probability of a plain event."""
    sources = (statistic.source for statistic in leaves([constraint.margin], Statistic))
    return any(isinstance(source, (Summary, Buffered, Conditional)) for source in sources)


def _probability_fields(target: float, target_beta: float, best: float, first: float) -> Fields:
    fields = {"target": target, "target_beta": target_beta, "pf": probability_of(best), "beta": best}
    return fields | {"first_order_pf": probability_of(first), "first_order_beta": first}
