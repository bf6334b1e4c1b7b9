"""Analyses that visit every discrete combination cheaply: the exact sum, and the partial factorial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.aliases import Numbers, Scalar
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, SolveError
from rbdo_model.language.algebra.expression import Comparison, Symbol
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.dependence import comparisons_of, dependence, require_elementary
from rbdo_model.language.distributions.discrete import Discrete
from rbdo_model.language.events import Circuit, Event
from rbdo_model.language.values import Values
from rbdo_model.language.variables import RandomVariable
from rbdo_model.reliability.coupled.states import with_solved_states
from rbdo_model.reliability.estimate import Estimate, Table, undefined_details
from rbdo_model.reliability.first_order import index_from_masses, modes_of
from rbdo_model.reliability.form import checked_searches, form
from rbdo_model.reliability.limit_states.limit_state import combination_text
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.reliability.mixed import MAX_COMBINATIONS, require_few_combinations, weighted_masses
from rbdo_model.reliability.structure import continuous_analysis

MAX_SUMMED = 2_000_000


@dataclass(frozen=True, kw_only=True)
class PFRA:
    """The partial factorial of Gunawan and Papalambros (2007), for `rb.analyze`. The defaults are theirs.

    Args:
        spread: The assumed scatter of the limit state, in its own units.
        coverage: FORM runs on the most important combinations of the discrete variables, up to this share.
        least_share: It skips those under this share.
        negligible: It runs on none if all the importances sum to this or less.

    Example:
        >>> m = rb.Model()
        >>> t, load = m.random("t", rb.Discrete([9, 10], [0.3, 0.7])), m.random("L", rb.Normal(mean=7, std=1))
        >>> round(rb.analyze(t <= load, method=rb.PFRA(spread=2)).pf, 3)
        0.008
    """

    spread: float = 0.1
    coverage: float = 0.95
    least_share: float = 0.001
    negligible: float = 0.001

    def __post_init__(self) -> None:
        if not (0 < self.spread < math.inf and 0 < self.coverage <= 1 and self.least_share >= 0 <= self.negligible):
            raise ModelError(f"{self} needs spread > 0, 0 < coverage <= 1, and no negative setting.")

    def estimate(self, event: Event, values: Values, run: object) -> Estimate:
        return _partial_factorial(event, values, LimitStates(event.model.compiled, values), self)

    def select(self, importance: np.ndarray) -> np.ndarray:
        """The positions of the combinations that deserve FORM, most important first."""
        if importance.sum() <= self.negligible:
            return np.empty(0, dtype=int)
        order = np.argsort(-importance, kind="stable")
        shares = importance[order] / importance.sum()
        return order[(np.cumsum(shares) - shares < self.coverage) & (shares > self.least_share)]


def joint_weights(variables: Sequence[RandomVariable]) -> np.ndarray:
    weights = np.ones(1)
    for variable in variables:
        weights = np.multiply.outer(weights, variable.outcomes.probabilities).ravel()
    return weights


def margins_at_means(margins: list[Scalar], discrete: Sequence[RandomVariable], values: Values) -> list[np.ndarray]:
    """Each margin for every combination, with the continuous variables at their means."""
    needs, shape = dependence(margins), [len(variable.outcomes.values) for variable in discrete]
    known: dict[Symbol, Numbers] = dict(values)
    for variable in needs.variables:
        law = variable.distribution
        if isinstance(law, Discrete):
            axis = [size if other is variable else 1 for other, size in zip(discrete, shape)]
            picks = np.arange(len(law.values)).reshape(axis)
            known[variable] = sum(np.where(picks == k, x, 0.0) for k, x in enumerate(evaluate(law.values, known)))
        else:
            known[variable] = evaluate([law.mean], known)[0]
    margins = with_solved_states(margins, needs)
    return [np.broadcast_to(found, shape).ravel() for found in evaluate(margins, known)]


def is_summable(event: Event) -> bool:
    """Whether only discrete variables decide the event, and in few enough combinations."""
    if not all(isinstance(leaf, Comparison) for leaf in event.leaves()):
        return False
    variables = dependence(event.expressions()).variables
    counts = [len(variable.outcomes.values) if variable.discrete else math.inf for variable in variables]
    return bool(counts) and math.prod(counts) <= MAX_SUMMED


def exact_sum(event: Event, values: Values) -> Estimate:
    comparisons, variables = comparisons_of(event), dependence(event.expressions()).variables
    for leaf in comparisons:
        require_elementary(leaf)
    margins = margins_at_means([leaf.margin for leaf in comparisons], variables, values)
    weights = joint_weights(variables)
    holds = (g < 0 if leaf.strict else g <= 0 for leaf, g in zip(comparisons, margins))
    happens = Circuit(event).evaluate(holds, lambda count, parts: np.sum(parts, axis=0) >= count, np.logical_not)
    undefined = np.isnan(margins).any(axis=0) & (weights > 0)
    failed = happens | undefined
    pf, safe = min(1.0, math.fsum(weights[failed])), math.fsum(weights[~failed])
    note = f"The limit state is NaN in {undefined.sum()} combinations. They count as failures."
    notes = (note,) * bool(undefined.any())
    lost = math.fsum(weights[undefined])
    details = undefined_details(lost, lost) if lost else Table()
    beta, nans = index_from_masses(pf, safe), int(undefined.sum())
    return Estimate(pf, beta, "exact", len(weights), warnings=notes, undefined=nans, details=details)


class FirstOrderEstimator:
    """FORM for any event, or the exact sum where only discrete variables decide it."""

    def estimate(self, event: Event, values: Values, run: object) -> Estimate:
        return exact_sum(event, values) if is_summable(event) else form(event, values)


def _partial_factorial(event: Event, values: Values, modes: LimitStates, options: PFRA) -> Estimate:
    leaf = event.parts[0] if len(event.parts) == 1 else event
    if not isinstance(leaf, Comparison):
        raise ModelError(f"pfra takes one comparison, which '{event}' is not. Use 'form' or 'auto'.")
    variables = [variable for variable in dependence([leaf.margin]).variables if variable.discrete]
    require_few_combinations(event, variables, MAX_SUMMED, "Analyze it by sampling, with method='auto'.")
    (margin,), weights = margins_at_means([leaf.margin], variables, values), joint_weights(variables)
    if np.isnan(margin).any():
        raise SolveError(
            f"'{event}' is NaN at the means for some combinations. Sample with method='auto' to see how often."
        )
    betas = margin / options.spread * (1 if leaf is event else -1)
    importance = weights * special.ndtr(-np.abs(betas))
    chosen = options.select(importance)
    if len(chosen) > MAX_COMBINATIONS:
        raise ModelError(
            f"pfra chose {len(chosen):,} combinations, past the limit of {MAX_COMBINATIONS:,}. Use 'auto'."
        )
    shape = [len(variable.outcomes.values) for variable in variables]
    givens = [dict(zip(variables, map(int, np.unravel_index(k, shape)))) for k in chosen]
    analyses = [continuous_analysis(modes.reduce(event, given), repr(event), None, modes) for given in givens]
    searches = checked_searches(modes_of(analyses), values)
    betas[chosen] = [analysis.beta(searches, values) for analysis in analyses]
    pf, safe = weighted_masses(weights, betas)
    bound = float(np.delete(weights, chosen).sum() / 2)
    note = (
        f"The combinations without FORM rest on an assumed scatter of {options.spread:g}, and may shift pf by up to "
        f"{bound:.2g}. Scale the limit state or set spread= to match, and check with 'form' or 'auto'."
    )
    return Estimate(
        pf,
        index_from_masses(pf, safe),
        "pfra",
        len(weights) + current_call().evaluations,
        warnings=(note,) * (bound > min(pf, safe) / 2),
        details=Table({"importance_sum": float(importance.sum()), "error_bound": bound}),
        combinations=tuple(map(combination_text, givens)),
    )
