"""Which first-order analysis each kind of event takes."""

from __future__ import annotations

from typing import cast

from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.events import AtLeast, Certain, Event, gate, signs_if_series
from rbdo_model.language.kinks import LONG_UNION
from rbdo_model.language.lifetimes import Life, Span
from rbdo_model.language.statistics import Conditional
from rbdo_model.reliability.conditional import Conditioned
from rbdo_model.reliability.first_order import Component, FirstOrder, Sure
from rbdo_model.reliability.limit_states.limit_state import LimitState, discrete_variables
from rbdo_model.reliability.limit_states.reduction import LimitStates
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.reliability.mixed import Mixed
from rbdo_model.reliability.systems.diagram import Diagram
from rbdo_model.reliability.systems.msr import require_uncertain
from rbdo_model.reliability.systems.series import FirstFailure, Series
from rbdo_model.reliability.systems.system import System


def _long_series(reduced: Event, name: str, least: int) -> Series | None:
    """A simulator's modes stay in a plain system, whose plans take no further calls."""
    modes = cast(list[LimitState], reduced.leaves())
    signs = signs_if_series(reduced, modes) if len(modes) > least else None
    return Series(name, modes, signs) if signs and not any(mode.traits.costly for mode in modes) else None


def continuous_analysis(reduced: Event, name: str, bound: str | None, modes: LimitStates) -> FirstOrder:
    if isinstance(reduced, Certain):
        return Sure(reduced)
    if isinstance(reduced, LimitState):
        return Component(reduced)
    if not bound and (series := _long_series(reduced, name, LONG_UNION)):
        return FirstFailure(reduced.named(name), series, slice(0, len(series.modes)), modes.members.get(reduced))
    return System(reduced, bound, name, modes.members.get(reduced))


def _series_of(life: Life, modes: LimitStates) -> tuple[Series, list[int]] | None:
    """If each period is a union of smooth modes: all of them in order, and how many come before each period."""
    whole = life.until(len(life.periods))
    periods = [] if discrete_variables(whole) else [modes.reduce(AtLeast(1, [period])) for period in life.periods]
    if not periods or any(isinstance(period, Certain) and period.happens for period in periods):
        return None
    seen, ends = set[Event](), [0]
    for period in periods:
        seen.update(() if isinstance(period, Certain) else period.leaves())
        ends.append(len(seen))
    series = _long_series(gate(1, periods), repr(whole), 0) if seen else None
    return (series, ends) if series else None


def _span_of_life(event: Span, modes: LimitStates) -> FirstOrder | None:
    if event.life not in modes.lives:
        modes.lives[event.life] = _series_of(event.life, modes)
    if modes.lives[event.life] is None:
        return None
    series, ends = modes.lives[event.life]
    span = slice(ends[event.start], ends[event.stop])
    return FirstFailure(event, series, span) if series.modes[span] else Sure(Certain(False))


def first_order(event: Event, modes: LimitStates, bound: str | None = None) -> FirstOrder:
    """`bound` replaces the probability of each series system with an upper bound."""
    if isinstance(event, ChainEvent):
        return Markov(event, lambda inner: first_order(inner, modes, bound))
    if isinstance(event, Conditional):
        return Conditioned(event, lambda inner: first_order(inner, modes))
    if isinstance(event, Span) and not bound and (analysis := _span_of_life(event, modes)):
        return analysis
    if event.parts and not isinstance(event, Span) and signs_if_series(event, event.leaves()) is None:
        require_uncertain(Diagram(event, event.leaves()))
    if variables := discrete_variables(event):
        return Mixed(event, variables, modes, lambda reduced: continuous_analysis(reduced, repr(event), bound, modes))
    return continuous_analysis(modes.reduce(event), repr(event), bound, modes)
