"""What an NLP is made of, before any design is chosen: its rows, its targets, and a term for each probability."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from rbdo_model.assessment import analysis_of
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.formulations.rewrites.component import ACCURATE_INDEX
from rbdo_model.formulations.rewrites.registry import Registered
from rbdo_model.formulations.rewrites.term import Term
from rbdo_model.language.algebra.expression import Comparison, Scalar
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.constraints import Constraint, target_index
from rbdo_model.language.events import Event
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import EventStatistic, IndexStatistic, Statistic, statistics_in
from rbdo_model.language.summaries import Summary, summaries_in
from rbdo_model.language.values import Values
from rbdo_model.language.variables import at_mean
from rbdo_model.reliability.first_order import FirstOrder
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.reduction import LimitStates

_LEAST_RADIUS = 0.1  # a sphere that is smaller has no useful worst point


@dataclass(frozen=True, eq=False)
class Target:
    """A limit: performance measures of its `modes` at the radius (index - shift), or with none, a bound on its term."""

    name: str
    event: Event
    index: Callable[[Values], float]
    modes: Sequence[LimitState] = ()


@dataclass(frozen=True, eq=False)
class Outline:
    """`label` tells apart the outlines of one model that differ in more than their points and plans."""

    label: Hashable
    model: Model
    style: Style
    goal: Scalar  # to be minimized
    constraints: Sequence[Constraint]
    targets: Sequence[Target] = ()
    terms: Mapping[Event, Term] = field(default_factory=dict)
    summaries: Mapping[Summary, str] = field(default_factory=dict)  # each with the constraint that it first stands in


def _goal(model: Model) -> Scalar:
    return 0.0 if model.objective is None else -model.objective if model.maximizes else model.objective


def _plain_constraints(model: Model) -> list[Constraint]:
    """The constraints that are no fixed limit, and the coupling equations at the means."""
    coupling = [
        replace(c, comparison=Comparison(at_mean(c.comparison.left), "==", at_mean(c.comparison.right)))
        for c in model.coupling.equations
    ]
    return [*(c for c in model.constraints.values() if c.limit is None), *coupling]


def target_of(constraint: Constraint, modes: Sequence[LimitState] = ()) -> Target:
    assert constraint.limit
    return Target(constraint.name, constraint.limit.event, functools.partial(target_index, constraint), modes)


def full_outline(
    model: Model,
    style: Style,
    values: Values,
    bound: str | None = None,
    partial: bool = False,
    joint: frozenset[Event] = frozenset(),
) -> Outline:
    """The model as it is stated. `bound` and `partial` are the options for systems and for discrete variables."""
    limit_states, rewriter = LimitStates(model.compiled, values, for_design=True), Registered(partial)
    terms: dict[Event, Term] = {}
    summaries: dict[Summary, str] = {}
    targets = []

    def add_term(event: Event, source: str, analysis: FirstOrder | None = None) -> Term:
        if event not in terms:
            analysis = analysis or analysis_of(event, limit_states, bound)
            for inner, own in analysis.inner.items():
                terms[inner] = replace(add_term(inner, source, own), inside_expression=True, nested=True)
            terms[event] = Term(event, rewriter(analysis, event), source)
        return terms[event]

    def add_terms_in(expression: Scalar | None, source: str, always_exact: bool) -> None:
        summaries.update({own: source for own in summaries_in(expression) if own not in summaries})
        for statistic in statistics_in([expression], IndexStatistic):
            term = replace(add_term(statistic.event, source), inside_expression=True)
            bounded = isinstance(statistic, EventStatistic) and statistic.form != "β"
            terms[statistic.event] = term if bounded and not always_exact else replace(term, accurate_to=ACCURATE_INDEX)

    add_terms_in(model.objective, "objective", always_exact=True)
    for constraint in model.constraints.values():
        if constraint.limit is None:
            add_terms_in(constraint.margin, constraint.name, always_exact=False)
            continue
        on_sphere = style.measures_performance and target_index(constraint, values) > _LEAST_RADIUS
        modes = (
            limit_states.branches(constraint.limit.event, style.splits_unions)
            if on_sphere and constraint.limit.event not in joint
            else None
        )
        if not modes:
            add_term(constraint.limit.event, constraint.name)
        targets.append(target_of(constraint, modes or ()))
    return Outline(
        (bound, partial, joint), model, style, _goal(model), _plain_constraints(model), targets, terms, summaries
    )


def without_scatter(expression: Scalar) -> Scalar:
    """With every event as good as impossible, and every summary that of its expression at the means."""
    statistics = statistics_in([expression], Statistic)
    sure = {
        s: s.without_scatter(at_mean(s.expression)) if isinstance(s, Summary) else s.from_level(8.0) for s in statistics
    }
    return substitute([expression], sure)[0] if statistics else expression


def riskless_outline(label: str, model: Model, style: Style, extra: Sequence[Constraint] = ()) -> Outline:
    """With no statistic. `extra` replace the constraints that have any."""
    plain = (c for c in _plain_constraints(model) if not c.probabilistic)
    return Outline(label, model, style, without_scatter(_goal(model)), [*plain, *extra])
