"""The plots that have something to say about a result, as SVG."""

from __future__ import annotations

import contextlib
import functools
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import numpy as np

from rbdo_model import plot
from rbdo_model.aliases import Axes, Option
from rbdo_model.errors import RBDOError, require
from rbdo_model.html_report.subject import Subject
from rbdo_model.language.algebra.expression import IMPLICIT, STATE, Comparison, kinds_of
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.lifetimes import Span
from rbdo_model.language.statistics import IndexStatistic
from rbdo_model.language.summaries import Summary

Drawing: TypeAlias = tuple[str, Callable[..., Axes]]  # its caption, and what draws it on `ax`

_LEAST_POINTS = 3  # of a line that shows a trend
_LEAST_CHANGE = 0.005  # of the objective, for a solve to count as another point of it
_MOST_CURVES, _MOST_TIMES = 4, 25
_MOST_PERIODS = 12  # on the curve of a life, where each is a series system of its own
_MOST_MODES = 6  # of a model whose design space is drawn: each is searched at every point of the grid
_GRID_POINTS = 9  # along each axis of it
_FIRST_ORDER = "The curve is first order."


def _svg(draw: Callable[..., Axes], salt: str) -> str:
    figure, text = require("matplotlib.figure", "plot").Figure(figsize=(5.2, 3.6), layout="constrained"), io.StringIO()
    # Text stays text, so the browser's fonts show every script.
    with (
        require("matplotlib", "plot").rc_context({"svg.fonttype": "none", "svg.hashsalt": salt}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        draw(ax=figure.subplots())
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _curve(subject: Subject, source: Option, times: np.ndarray, marks: Mapping[str, float], ax: Axes) -> Axes:
    """`marks` are the limits on it, each with its time."""
    design = {"design": subject.result.design, "parameters": subject.parameters}
    plot.reliability(source, times, **design, method="form", pf=True, rate=False, ax=ax)
    if not isinstance(source, ChainEvent):
        ax.set_xlabel("period")
    limits = [subject.result.constraints[name] for name in marks]
    if limits:
        ax.plot(list(marks.values()), [own.target for own in limits], "k_", markersize=14, label="target")
        if subject.result.verification.passed is not None:
            ax.plot(list(marks.values()), [own.pf for own in limits], "ko", markersize=4, label="sampled")
        ax.legend(fontsize="small", loc="lower right")
    return ax


def _over_time(subject: Subject) -> Iterator[Drawing]:
    """One for each life, and one for each timed event on a chain."""
    limits = {name: c.limit.event for name, c in subject.model.constraints.items() if c.limit}
    events = [*limits.values(), *(node.event for node in subject.nodes if isinstance(node, IndexStatistic))]
    for life in list(dict.fromkeys(event.life for event in events if isinstance(event, Span)))[:_MOST_CURVES]:
        stops = np.unique(np.linspace(1, len(life.periods), _MOST_PERIODS).round()).astype(int)
        marks = {n: e.stop for n, e in limits.items() if isinstance(e, Span) and e.life is life and not e.start}
        if len(stops) >= _LEAST_POINTS:
            draw = functools.partial(_curve, subject, [life.probability(0, int(stop)) for stop in stops], stops, marks)
            yield f"The probability of a failure by the end of each period of the life. {_FIRST_ORDER}", draw
    timed = {e.oriented()[0]: e for e in reversed(events) if isinstance(e, ChainEvent) and e.time is not None}
    for event in list(timed.values())[:_MOST_CURVES]:
        end = float(evaluate([event.time], subject.values)[0])  # type: ignore[list-item]
        times = np.linspace(0, end, _MOST_TIMES + 1)[1:]
        times = times if event.chain.continuous else np.unique(np.ceil(times))
        if len(set(times)) >= _LEAST_POINTS:
            draw = functools.partial(_curve, subject, event, times, {n: end for n, e in limits.items() if e is event})
            yield f"The probability of {event} over time. {_FIRST_ORDER}", draw


def _has_cheap_design_space(subject: Subject) -> bool:
    """A slice through many variables says little, and a search through a solve at every point is dear."""
    free = [v for v in subject.model.design_variables if v.lower < v.upper]
    if not 1 <= len(free) <= 2 or any(variable.discrete for variable in free) or not subject.model.constraints:
        return False
    events = [node.event for node in subject.nodes if isinstance(node, IndexStatistic)]
    modes = {leaf for event in events for leaf in event.leaves() if isinstance(leaf, Comparison)}
    costly = any(kinds_of(node) & (IMPLICIT | STATE) or isinstance(node, Summary) for node in subject.nodes)
    return len(modes) <= _MOST_MODES and not costly and not subject.model.fields


def _shows_a_trend(objectives: list[float]) -> bool:
    changes = np.abs(np.diff(objectives)) > _LEAST_CHANGE * np.abs(objectives[1:])
    return bool(changes.sum() + 1 >= _LEAST_POINTS)


def _drawings(subject: Subject) -> Iterator[Drawing]:
    model, result = subject.model, subject.result
    if subject.can_be_evaluated:
        yield from _over_time(subject)
    if any(len(limit.risk_shares) > 1 for limit in result.constraints.values()):
        yield "Each mode's share of the risk, to first order.", functools.partial(plot.risk_shares, result)
    if any(len(limit.importance) > 1 for limit in subject.governing):
        yield "Each variable's share of the scatter of the margin.", functools.partial(plot.importance, result)
    sound = result.verification.passed is not False and result.status.passed is not False
    if sound and subject.can_be_evaluated and _has_cheap_design_space(subject):
        caption = "First-order boundaries, each shifted to agree with the result at the design."
        yield caption, functools.partial(plot.design_space, model, result, points=_GRID_POINTS)
    if result.surrogate:
        if len(result.surrogate.history) >= _LEAST_POINTS:
            yield "The surrogate is done once its doubt is under 1.", functools.partial(plot.learning, result)
    elif _shows_a_trend([cycle.objective for cycle in result.history]):
        yield "The objective after each solve.", functools.partial(plot.convergence, result)


def figures(subject: Subject) -> list[tuple[str, str]]:
    """The caption and the SVG of each."""
    drawn = []
    for k, (caption, draw) in enumerate(_drawings(subject)):
        with contextlib.suppress(RBDOError):  # first order has no answer there
            drawn.append((caption, _svg(draw, f"figure {k}")))
    return drawn
