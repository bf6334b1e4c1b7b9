"""The analytical methods: mean value, FORM and SORM."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca

from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, SolveError, unknown
from rbdo_model.language.events import Event
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import Estimate, Shares, Table, probability_of
from rbdo_model.reliability.first_order import Component, FirstOrder, SearchResults
from rbdo_model.reliability.limit_states.design_points import SearchResult, StandardPoint, find_design_points
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.reliability.limit_states.sensitivity import describe
from rbdo_model.reliability.ranges import range_warnings
from rbdo_model.reliability.second_order import FORMULAS, mean_value_index, second_order_index
from rbdo_model.reliability.structure import first_order


def checked_searches(modes: list[LimitState], values: Values) -> dict[LimitState, SearchResult]:
    """SearchResults that first-order analysis can rest on."""
    searches = dict(zip(modes, find_design_points(modes, values)))
    for mode, found in searches.items():
        if math.isnan(found.origin):
            raise SolveError(
                f"{mode.name!r} is NaN with every variable at its median, so no search can start. Check the "
                "expression at this design, or sample with method='auto' to see how often it is undefined."
            )
        if found.stalled and not found.points:
            raise SolveError(_stalled_message(mode))
        if found.irregular:
            raise SolveError(
                f"{mode.name!r} has no smooth design point: it changes sign at a jump, a kink or a pole, at a distance "
                f"of about {abs(found.beta):.3g}. Use method='auto', or state it as smooth events joined by & and |."
            )
    return searches


def _stalled_message(mode: LimitState) -> str:
    return (
        f"The simulator in {mode.name!r} is too flat or too noisy for the search, so first order says nothing. "
        "Sample it with samples=, have it return a smooth margin, or give rb.external a larger step=."
    )


def search_warnings(mode: LimitState, found: SearchResult, may_be_certain: bool = False) -> list[str]:
    if found.stalled and not found.points:
        return [_stalled_message(mode)]
    if found.irregular:
        return [
            f"{mode.name!r} is nearest to failure at a kink or a jump, where first order may be far off. Sample it."
        ]
    if not found.points and mode.size and not may_be_certain:
        fate = "never" if found.safe else "always"
        return [f"{mode.name!r} has no design point: as far as the search could see, it {fate} happens."]
    rivals = [p.beta for p in found.points[1:] if probability_of(abs(p.beta)) > 0.01 * probability_of(abs(found.beta))]
    if rivals:
        return [
            f"{mode.name!r} has several design points: the nearest, at β = {found.beta:.4g}, and others at "
            f"{', '.join(f'{beta:.4g}' for beta in rivals[:6])}. Only the nearest is counted; sample to include all."
        ]
    if found.points and found.points[0].much_curved:
        return [f"{mode.name!r} is so curved at its design point that first order may be off by over a factor of 2."]
    return []


def truncation_warnings(modes: Iterable[LimitState]) -> list[str]:
    losses = {law.field: law.loss for mode in modes for law in mode.space.fields if law.loss}
    return [
        f"This first-order value keeps {field.terms} terms of the field {field.name!r}, and leaves out "
        f"{100 * field.loss:.2g}% of its variance ({100 * loss:.2g}% at the worst point), so it may be too safe. "
        "Sampling, as by 'auto', takes the whole field."
        for field, loss in losses.items()
    ]


def summarize(analysis: FirstOrder, searches: SearchResults, values: Values, method: str) -> Estimate:
    analysis.require_valid(searches, values)
    beta = analysis.beta(searches, values)
    shares = analysis.importance(searches, values)
    owners = [variable.owner for mode in analysis.modes[:1] for variable in mode.space.variables[:1]]
    unused = {variable.name: 0.0 for model in owners for variable in model.random_variables if shares}
    single = isinstance(analysis, Component)
    points = [describe(m, p, values) for m in analysis.modes for p in searches[m].points[: None if single else 1]]
    warnings = [w for mode in analysis.modes for w in search_warnings(mode, searches[mode], analysis.may_be_certain)]
    estimate = Estimate(
        probability_of(beta),
        beta,
        method,
        current_call().evaluations,
        warnings=tuple(warnings[:12]),
        design_points=tuple(points),
        importance=Shares(unused | shares),
        sensitivities=Table(analysis.sensitivities(searches, values)),
    )
    notes = (*range_warnings(searches, values), *analysis.warnings(searches, values), *truncation_warnings(searches))
    return analysis.annotate(estimate.noting(*notes), searches, values)


def form(event: Event, values: Values) -> Estimate:
    analysis = first_order(event, LimitStates(event.model.compiled, values))
    return summarize(analysis, checked_searches(analysis.modes, values), values, "form")


@dataclass(frozen=True, kw_only=True)
class SORM:
    """Second-order analysis with exact curvatures, for `rb.analyze`.

    Args:
        formula: "hohenbichler" or "breitung".

    Example:
        >>> round(rb.analyze(breaks, design=result, method=rb.SORM(formula="breitung")).beta, 1)
        3.1
    """

    formula: str = "hohenbichler"

    def __post_init__(self) -> None:
        if self.formula not in FORMULAS:
            raise unknown("SORM formula", self.formula, FORMULAS)

    def estimate(self, event: Event, values: Values, run: object) -> Estimate:
        return _sorm(event, values, self)


def _corrected(mode: LimitState, found: SearchResult, formula: str) -> SearchResult:
    """The result with the second-order index at its nearest point."""
    if not mode.traits.second_order:
        raise ModelError(f"sorm needs curvatures, which the external in {mode.name!r} lacks. Use 'form' or sample.")
    if not found.points:
        return found
    index = second_order_index(mode.name, found.points[0], formula)
    nearest: StandardPoint = dataclasses.replace(found.points[0], beta=index)
    return SearchResult(found.origin, nearest.beta > 0, [nearest])


def second_order_searches(searches: SearchResults, formula: str, up_to: float = math.inf) -> SearchResults:
    """The searches with second-order indexes, where the first-order one is within `up_to`."""
    return {m: _corrected(m, found, formula) if abs(found.beta) <= up_to else found for m, found in searches.items()}


def _sorm(event: Event, values: Values, options: SORM) -> Estimate:
    analysis = first_order(event, LimitStates(event.model.compiled, values))
    searches = checked_searches(analysis.modes, values)
    first = summarize(analysis, searches, values, "sorm")
    betas = {}
    for formula in FORMULAS:
        try:
            betas[formula] = analysis.beta(second_order_searches(searches, formula), values)
        except SolveError:
            if formula == options.formula:
                raise
    details = {**first.details, "form": first.pf} | {formula: probability_of(beta) for formula, beta in betas.items()}
    beta = betas[options.formula]
    return dataclasses.replace(first, pf=probability_of(beta), beta=beta, details=Table(details))


def single_mode(event: Event, modes: LimitStates, method: str) -> LimitState:
    analysis = first_order(event, modes)
    if not isinstance(analysis, Component):
        raise ModelError(f"{method} takes one comparison of continuous variables, which '{event}' is not. Use 'form'.")
    return analysis.modes[0]


class MeanValue:
    """g(μ)/σ, with σ from the gradient at the means."""

    def estimate(self, event: Event, values: Values, run: object) -> Estimate:
        modes = LimitStates(event.model.compiled, values)
        known = {symbol: ca.SX(value) for symbol, value in values.items()}
        moments = ca.Function("moments", [], list(mean_value_index(single_mode(event, modes, "mean_value"), known)))
        centre, spread = map(float, moments.call([]))
        current_call().raise_pending()
        if not (spread > 0 and math.isfinite(centre)):
            raise SolveError(f"'{event}' is flat or undefined at the means, so mean_value says nothing. Use 'auto'.")
        return Estimate(probability_of(centre / spread), centre / spread, "mean_value", 1)
