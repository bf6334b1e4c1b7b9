"""P(A given B) = P(A ∩ B) / (P(A ∩ B) + P(Ā ∩ B)), which stays a probability however its two terms err."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from rbdo_model.aliases import Operand
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.functions import exp, log1p, log_ndtr, ndtri_exp, where
from rbdo_model.language.events import Event
from rbdo_model.language.statistics import SURE_INDEX, Conditional
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import FirstOrder, SearchResults, modes_of
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.systems.diagram import NEVER, Diagram


def conditional_index(both: Operand, other: Operand) -> Operand:
    """From the indexes of A ∩ B and Ā ∩ B, by the logarithm of their odds, so that a rare condition loses nothing."""
    log_odds = log_ndtr(-both) - log_ndtr(-other)
    side = where(log_odds < 0, -1.0, 1.0)
    return side * ndtri_exp(-side * log_odds - log1p(exp(-side * log_odds)))


class Conditioned(FirstOrder):
    derived = True

    def __init__(self, event: Conditional, analysis_of: Callable[[Event], FirstOrder]) -> None:
        self.event, self._analysis_of = event, analysis_of
        if Diagram(event.given, event.given.leaves()).root == NEVER:
            raise self._never("whatever its modes do. Check its |, & and ~")
        self.inner = {side.event: analysis_of(side.event) for side in event.sides}
        self.modes = modes_of(self.inner.values())

    def _never(self, how: str) -> ModelError:
        return ModelError(f"In P({self.event}), the condition '{self.event.given!r}' never holds, {how}.")

    @property
    def harmful(self) -> list[LimitState]:
        """Those of the event. A design need not avoid the condition."""
        own = set(self.modes)
        return [mode for mode in self._analysis_of(self.event.event).harmful if mode in own]

    def combine(self, indexes: Mapping[Event, float], values: Values) -> float:
        """Where the condition never holds, the event counts as certain."""
        both, other = (indexes[event] for event in self.inner)
        return -math.inf if both == other == math.inf else float(conditional_index(float(both), float(other)))

    def beta(self, searches: SearchResults, values: Values) -> float:
        return self.combine(self.inner_indexes(searches, values), values)

    def slopes(self, searches: SearchResults, values: Values) -> dict[LimitState, float]:
        indexes = self.inner_indexes(searches, values)
        return self.through_inner(lambda at: self.combine(at, values), indexes, searches, values)

    def require_possible(self, indexes: Mapping[Event, float]) -> None:
        if min(indexes.values()) >= SURE_INDEX:
            raise self._never("as far as could be seen at this design. Check it, or bound the design so that it can")

    def require_valid(self, searches: SearchResults, values: Values) -> None:
        self.require_possible(self.inner_indexes(searches, values))

    def warnings(self, searches: SearchResults, values: Values) -> list[str]:
        return [note for analysis in self.inner.values() for note in analysis.warnings(searches, values)]
