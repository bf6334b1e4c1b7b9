"""Events with discrete random variables: a weighted sum over their combinations (Gunawan and Papalambros 2007)."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rbdo_model.errors import ModelError
from rbdo_model.language.events import Certain, Event
from rbdo_model.language.values import Values
from rbdo_model.language.variables import RandomVariable
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.first_order import FirstOrder, SearchResults, index_from_masses, modes_of
from rbdo_model.reliability.limit_states.limit_state import Given, LimitState, combination_text
from rbdo_model.reliability.limit_states.reduction import LimitStates

MAX_COMBINATIONS = 5000


def require_few_combinations(event: Event, variables: Sequence[RandomVariable], limit: int, way_out: str) -> None:
    count = math.prod(len(variable.outcomes.values) for variable in variables)
    if count > limit:
        raise ModelError(
            f"'{event}' has {count:,} combinations of its discrete variables {list(variables[:8])}, and the limit is "
            f"{limit:,}. {way_out}"
        )


def weight_of(given: Given) -> float:
    return math.prod(variable.outcomes.probabilities[k] for variable, k in given.items())


def weighted_masses(weights: np.ndarray, betas: np.ndarray) -> tuple[float, float]:
    """The failed and the safe probability, over combinations with these indexes."""
    return float(weights @ special.ndtr(-betas)), float(weights @ special.ndtr(betas))


@dataclass(eq=False)
class Case:
    """The combinations that leave the same event of the continuous variables, and their total probability."""

    label: str
    weight: float
    analysis: FirstOrder


class Mixed(FirstOrder):
    """The full factorial: every combination gets a first-order analysis."""

    may_be_certain = True

    def __init__(
        self,
        event: Event,
        variables: Sequence[RandomVariable],
        modes: LimitStates,
        analysis_of: Callable[[Event], FirstOrder],
    ) -> None:
        require_few_combinations(event, variables, MAX_COMBINATIONS, "Analyze it with method='pfra', or by sampling.")
        self.event = event
        cases: dict[Hashable, Case] = {}
        for picks in itertools.product(*(range(len(variable.outcomes.values)) for variable in variables)):
            given = dict(zip(variables, picks))
            if weight_of(given) > 0:
                reduced = modes.reduce(event, given)
                key = reduced.happens if isinstance(reduced, Certain) else reduced
                if key not in cases:
                    cases[key] = Case(combination_text(given), 0.0, analysis_of(reduced))
                cases[key].weight += weight_of(given)
        self.cases = list(cases.values())
        self.weights = np.array([case.weight for case in self.cases])
        self.modes = modes_of(case.analysis for case in self.cases)

    def indexes(self, searches: SearchResults, values: Values) -> np.ndarray:
        return np.array([case.analysis.beta(searches, values) for case in self.cases])

    def beta(self, searches: SearchResults, values: Values) -> float:
        return index_from_masses(*weighted_masses(self.weights, self.indexes(searches, values)))

    def slopes(self, searches: SearchResults, values: Values) -> dict[LimitState, float]:
        beta = self.beta(searches, values)
        total: dict[LimitState, float] = defaultdict(float)
        for case, own in zip(self.cases, self.indexes(searches, values)) if math.isfinite(beta) else ():
            factor = case.weight * math.exp(min((beta**2 - own**2) / 2, 700))
            for mode, slope in case.analysis.slopes(searches, values).items() if factor > 1e-9 else ():
                total[mode] += factor * slope
        return total

    def shares(self, searches: SearchResults, values: Values) -> tuple[dict[str, float], dict[str, float]]:
        """Of a system: each mode's conditional importance, over all the combinations."""
        masses = self.weights * special.ndtr(-self.indexes(searches, values))
        total: dict[str, float] = defaultdict(float)
        for case, mass in zip(self.cases, masses) if self.event.parts else ():
            if mass > 1e-9 * masses.sum():
                own = case.analysis.shares(searches, values)[1] or {mode.name: 1.0 for mode in case.analysis.modes}
                titles = {mode.name: mode.title for mode in case.analysis.modes}
                for name, share in own.items():
                    total[titles.get(name, name)] += float(share * mass / masses.sum())
        return {name: value / (sum(total.values()) or 1.0) for name, value in total.items()}, dict(total)

    def warnings(self, searches: SearchResults, values: Values) -> list[str]:
        return [note for case in self.cases for note in case.analysis.warnings(searches, values)]

    def annotate(self, estimate: Estimate, searches: SearchResults, values: Values) -> Estimate:
        return dataclasses.replace(estimate, combinations=tuple(case.label for case in self.cases))
