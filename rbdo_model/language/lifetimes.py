"""A life of periods, each with its own failure event: the probability that the first failure falls in some of them.

Two cumulative probabilities may each be known to 2%, and their difference hardly at all. So wherever one statement has
several that overlap, it is restated in spans of the life that do not, and each of those is estimated in its own right.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from rbdo_model.aliases import Operand, Option, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import Comparison, Expr
from rbdo_model.language.algebra.functions import ExprArray, expression_array
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.arrays import is_array
from rbdo_model.language.dependence import require_elementary
from rbdo_model.language.events import AtLeast, Event, Not, any_of, common_owner, is_plainly
from rbdo_model.language.statistics import EventStatistic, statistics_in

MAX_PERIODS = 2000  # as many as a series system may have modes


class Life:
    def __init__(self, periods: Sequence[Event]) -> None:
        self.periods, self.owner = tuple(periods), common_owner(periods)
        self.names = [repr(event) if event.name else f"({event!r})" for event in periods]
        self._probabilities: dict[tuple[int, int], SpanProbability] = {}

    def probability(self, start: int, stop: int) -> SpanProbability:
        """One object for each span, so that every statement shares its equations and its sample."""
        if (start, stop) not in self._probabilities:
            self._probabilities[start, stop] = SpanProbability("P", Span(self, start, stop))
        return self._probabilities[start, stop]

    def until(self, stop: int) -> Span:
        return self.probability(0, stop).event


class Span(AtLeast):
    """The first failure falls in `periods[start:stop]`. It is a plain Boolean event, which any sampler can take."""

    def __init__(self, life: Life, start: int, stop: int) -> None:
        self.life, self.start, self.stop, self.owner = life, start, stop, life.owner
        self.count, self.parts = 1, life.periods[start:stop]
        if start:
            self.count, self.parts = 2, (AtLeast(1, self.parts), Not(life.until(start)))
        first, last = life.names[start], life.names[stop - 1]
        within = f"at {last}" if stop == start + 1 else f"from {first} to {last}"
        self.name = f"first failure {within}" if start else f"failure {within}"


class SpanProbability(EventStatistic):
    event: Span

    def __sub__(self, other: Operand) -> Operand:
        """The difference of two cumulative probabilities is one probability, on which a limit can stand."""
        if isinstance(other, SpanProbability) and other.event.life is self.event.life:
            whole, part = self.event, other.event
            if whole.start == part.start and part.stop < whole.stop:
                return whole.life.probability(part.stop, whole.stop)
        return super().__sub__(other)


def without_overlaps(expressions: Sequence[Scalar]) -> list[Scalar]:
    """With the probabilities of each life as sums over spans that have no period in common."""
    lives: dict[Life, list[SpanProbability]] = {}
    for statistic in statistics_in(expressions, SpanProbability):
        lives.setdefault(statistic.event.life, []).append(statistic)
    sums: dict[Expr, Scalar] = {}
    for life, statistics in lives.items():
        cuts = sorted({end for own in statistics for end in (own.event.start, own.event.stop)})
        following, running = dict(itertools.pairwise(cuts)), dict[int, tuple[int, Scalar]]()
        for own in sorted(statistics, key=lambda statistic: statistic.event.stop):
            reached, total = running.get(own.event.start, (own.event.start, 0.0))
            while reached < own.event.stop:
                reached, total = following[reached], total + life.probability(reached, following[reached])
            sums[own], running[own.event.start] = total, (reached, total)
    return substitute(expressions, sums) if sums else list(expressions)


def _period(item: Option) -> Event | None:
    """None if nothing can fail in it."""
    events = [event for event in (np.ravel(item) if is_array(item) else [item]) if not is_plainly(event, False)]
    for event in events:
        if not isinstance(event, Event) or not all(isinstance(leaf, Comparison) for leaf in event.leaves()):
            raise ModelError(
                f"cumulative_probability takes failure events that are made of comparisons, and '{event}' is not one. "
                "For a chain, use rb.probability(chain.in_state(state, at=time))."
            )
        for leaf in event.leaves():
            require_elementary(leaf)  # type: ignore[arg-type]
    return any_of(events) if events else None


def cumulative_probability(events: Iterable[Option]) -> ExprArray[Expr]:
    """An array whose entry k is the probability that any of `events[:k + 1]` happens.

    All the entries come from one computation and one sample. `P[k] - P[k - 1]` is the probability of a first failure
    in period k.

    Args:
        events: For each period, such as a year: one event, or a row of them for its instants or modes.

    Example:
        >>> annual_load = rb.Model().random("L", rb.Gumbel(mean=20, cov=0.2), size=50)
        >>> failed_by = rb.cumulative_probability(annual_load >= 50 - 0.1 * np.arange(50))
        >>> fails_in = np.diff(failed_by, prepend=0)
    """
    listed = list(events) if isinstance(events, Iterable) else []
    if len(listed) > MAX_PERIODS:
        raise ModelError(
            f"cumulative_probability got {len(listed):,} periods, past the limit of {MAX_PERIODS:,}. Take longer ones."
        )
    periods = list(map(_period, listed))
    if all(period is None for period in periods):
        raise ModelError(f"cumulative_probability needs a list of events, one for each period, not {events!r:.80}.")
    life = Life([period for period in periods if period is not None])
    stops = itertools.accumulate(int(period is not None) for period in periods)
    entries: list[Operand] = [life.probability(0, stop) if stop else 0.0 for stop in stops]
    return expression_array(entries)
