"""The weighted nodes that stand for a random expression in the NLP, over only the variables that it reads.

Discrete variables are summed exactly. A smooth expression of a few continuous ones takes a product of Gauss rules. Any
other, and every tail, takes quasi-random nodes from a proposal, which is fitted again when the design has left it.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from rbdo_model.context import current_call
from rbdo_model.errors import SolveError
from rbdo_model.language.dependence import dependence
from rbdo_model.language.summaries import Loss
from rbdo_model.language.values import Values
from rbdo_model.language.variables import RandomVariable
from rbdo_model.sampling.adaptive.hints import outcome_centre
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.run import Run
from rbdo_model.summaries.functionals import Functional, Ranked
from rbdo_model.summaries.outcomes import Outcomes
from rbdo_model.summaries.proposals import is_smooth, proposal_for

MAX_EXACT = 20_000  # nodes of a product rule
_GAUSS = {0: 1, 1: 15, 2: 11, 3: 7, 4: 5}  # nodes for each variable, by their number
_LEAST_WEIGHT = 1e-12  # of a Gauss node: the corners of a product lie where an expression is seldom defined
_MOST, _LEAST, _WORK = 4096, 256, 2_000_000  # quasi-random nodes, and their count times the numbers in one's solves
_KEPT, _NEEDED = 200.0, 10.0  # times the tail: the largest values that enter the NLP, and that must be among them
_THINNED, _RESCALED = 0.3, 4.0  # of the effective count of nodes, and of the spread: past either, they are made again
_EARLIER, _MOST_COMPONENTS = 0.4, 200  # the share of the last proposal in the next, so that no region is forgotten


@dataclass(frozen=True, eq=False)
class Nodes:
    """`kept` marks those that enter the NLP. `found`, `spread` and `effective` are as at the design in `values`."""

    loss: Loss
    u: np.ndarray
    weights: np.ndarray
    kept: np.ndarray
    description: str
    values: Values
    found: np.ndarray
    spread: float
    effective: float
    proposal: Mixture | None

    def at(self, values: Values) -> np.ndarray:
        return Outcomes(self.loss.expression, values)(self.u)

    def suit(self, functional: Functional, values: Values) -> bool:
        found = self.at(values)
        if np.array_equal(found, self.found):
            return True
        if not np.isfinite(found[self.kept]).all():
            return False
        found = np.nan_to_num(found, nan=found[self.kept].min())
        if functional.tail and not self.kept[_largest(found, self.weights, _NEEDED * functional.tail)].all():
            return False
        spread, effective = _quality(functional, found, self.weights)
        alike = self.spread / _RESCALED <= spread <= _RESCALED * self.spread
        return alike and (self.proposal is None or effective >= _THINNED * self.effective)


def _largest(found: np.ndarray, weights: np.ndarray, mass: float) -> np.ndarray:
    return found >= Ranked(found, weights).quantile(mass)


def _quality(functional: Functional, found: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The spread, and the effective count of nodes."""
    fit = functional.fit(found, weights)
    terms = np.abs(weights * fit.terms(found))
    terms /= terms.max() or 1.0
    return fit.spread, float(terms.sum() ** 2 / (terms @ terms or 1.0))


def _rule_of(variable: RandomVariable, count: int) -> tuple[np.ndarray, np.ndarray]:
    if variable.discrete:
        possible = np.flatnonzero(variable.outcomes.probabilities)
        centres = [outcome_centre(variable, k) for k in possible.tolist()]
        return np.array(centres), np.take(variable.outcomes.probabilities, possible)
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def product_rule(loss: Loss, *, exact: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Nodes by column, and weights. None if the variables do not allow it, or if it would not be `exact` as asked."""
    variables = dependence([loss.expression]).dimensions
    continuous = sum(not variable.discrete for variable in variables)
    if continuous not in _GAUSS or (continuous and (exact or not is_smooth(loss))):
        return None
    if math.prod(len(v.outcomes.values) if v.discrete else _GAUSS[continuous] for v in variables) > MAX_EXACT:
        return None
    rules = [_rule_of(variable, _GAUSS[continuous]) for variable in variables]
    u = np.array(list(itertools.product(*(nodes for nodes, _ in rules)))).T
    weights = functools.reduce(np.multiply.outer, (own for _, own in rules)).ravel()
    kept = weights > _LEAST_WEIGHT * bool(continuous)
    return u[:, kept], weights[kept]


def _made(loss: Loss, functional: Functional, order: int, values: Values, earlier: Nodes | None) -> Nodes:
    outcomes, proposal, tail = Outcomes(loss.expression, values), None, functional.tail
    if rule := product_rule(loss, exact=tail is not None):
        (u, weights), kind = rule, "outcomes" if outcomes.problem.discrete.all() else "Gauss nodes"
    else:
        proposal, kind = proposal_for(loss, outcomes, functional, order, Run()), "quasi-random nodes"
        if earlier and earlier.proposal and len(earlier.proposal) < _MOST_COMPONENTS:
            proposal = Mixture.blend((1 - _EARLIER, proposal), (_EARLIER, earlier.proposal))
        count = 2 ** int(math.log2(min(max(_WORK / (1 + outcomes.problem.width), _LEAST), _MOST)))
        weights = proposal.weights(u := proposal.quasi_random(count)) / count
    found = outcomes(u)
    defined = np.isfinite(found) & (weights > 0)
    if not defined.any():
        raise SolveError(
            f"'{loss.expression}' is NaN in every outcome at this design. Bound the design to where it is not."
        )
    u, weights, found = u[:, defined], weights[defined], found[defined]
    kept = np.full(len(found), True)
    if tail is not None and proposal is not None and _KEPT * tail < 1:
        kept = _largest(found, weights, _KEPT * tail) | (weights < tail)  # a light node lies in some design's tail
    description = f"{len(found):,} {kind}" if kept.all() else f"the {kept.sum():,} of {len(found):,} {kind} in tails"
    spread, effective = _quality(functional, found, weights)
    return Nodes(loss, u, weights, kept, description, dict(values), found, spread, effective, proposal)


def nodes_for(loss: Loss, functional: Functional, order: int, values: Values) -> Nodes:
    """The call's latest for this summary, if they still suit the design. They depend on no seed."""
    latest: dict[Functional, Nodes] = current_call().own((Nodes, loss), dict)
    if not (functional in latest and latest[functional].suit(functional, values)):
        latest[functional] = _made(loss, functional, order, values, latest.get(functional))
    return latest[functional]
