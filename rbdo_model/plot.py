"""Plots, with Matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import special

from rbdo_model.aliases import Axes, Option
from rbdo_model.arguments import design_values
from rbdo_model.context import calling
from rbdo_model.errors import ModelError, require, unknown
from rbdo_model.formulations.landscape import Landscape, landscape
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.empirical import plotting_scores
from rbdo_model.language.events import Event
from rbdo_model.language.labels import Labels, labels_of
from rbdo_model.language.model import Model
from rbdo_model.language.variables import DesignVariable
from rbdo_model.over_time import curve_of
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.report.result import ConstraintResult, Result
from rbdo_model.report.sweep import Sweep
from rbdo_model.sampling.run import whole

__all__ = ["convergence", "design_space", "fit", "importance", "learning", "reliability", "risk_shares", "tradeoff"]

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_MOST_BARS, _MOST_LIMITS, _MOST_CURVES = 12, 6, 5
_MOST_DOTS = 2000  # of data; those in the tails are all kept


def _text(name: object, longest: int = 40) -> str:
    """Matplotlib reads dollar signs as mathematics, and leaves a label with a leading underscore out of a legend."""
    text = " ".join(f"{name}".split())
    text = text if len(text) <= longest else f"{text[: longest - 3]}..."
    return " " * text.startswith("_") + text.replace("$", r"\$")


def _caption(name: str, labels: Labels, longest: int = 50) -> str:
    """As in "b [mm]: width"."""
    unit = f" [{_text(labels.unit).strip()}]" if labels.unit else ""
    return _text(name) + unit + (f": {_text(labels.description, longest)}" if labels.description else "")


def _axes(ax: Axes, title: str, xlabel: str, ylabel: str) -> Axes:
    ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plotted_variables(model: Model, result: Result, names: Sequence[str] | None) -> list[DesignVariable]:
    known = {variable.name: variable for variable in model.design_variables if variable.lower < variable.upper}
    if names is None:
        names = sorted(known, key=lambda name: (name in result.active_bounds, known[name].discrete))[:2]
    for name in names:
        if name not in known:
            raise unknown("design variable", name, known)
    if not 1 <= len(set(names)) == len(names) <= 2:
        raise ModelError(f"A design space is drawn in one or two different variables, not {list(names)}.")
    return [known[name] for name in names]


@calling()
def design_space(
    model: Model, result: Result, *, variables: Sequence[str] | None = None, points: int | None = None, ax: Axes = None
) -> Axes:
    """The reliable and the deterministic boundaries around the design, with the other variables held.

    Args:
        model: The problem. It may have no external.
        result: The design to mark.
        variables: The names of one or two design variables.
        points: How many along each axis. Each point of the grid takes a search for every mode.
        ax: The axes to draw on.

    Example:
        >>> axes = rb.plot.design_space(model, result, points=7)
    """
    require("matplotlib", "plot")
    chosen = _plotted_variables(model, result, variables)
    values = design_values(model, model.design_variables, result, None)
    betas = {name: limit.beta for name, limit in result.constraints.items() if limit.beta is not None}
    found = landscape(model, values, chosen, betas, None if points is None else whole(points, "points", 3))
    point = [values[variable] for variable in chosen]
    captions = [_caption(variable.name, labels_of(variable.name, model.labels)) for variable in chosen]
    ax = _axes(ax, "Design space", *[*captions, "reliability index above its target"][:2])
    if len(chosen) == 1:
        for name in [name for name, c in model.constraints.items() if c.limit][:_MOST_LIMITS]:
            ax.plot(found.axes[0], found.margins[name], label=_text(name))
        ax.axhline(0, color="0.7", linewidth=1)
        ax.axvline(point[0], color="black", linestyle=":", label="design")
    else:
        _boundaries(ax, found, [name for name, c in model.constraints.items() if not c.equality])
        ax.plot(*point, "k*", markersize=13, label="design", clip_on=False)
    ax.legend(fontsize="small", framealpha=0.95)
    return ax


def _boundaries(ax: Axes, found: Landscape, inequalities: list[str]) -> None:
    def crosses(margin: np.ndarray | None) -> bool:
        return margin is not None and bool((margin > 0).any() and (margin < 0).any())

    x, y = found.axes
    if np.isfinite(found.objective).any() and np.nanmax(found.objective) > np.nanmin(found.objective):
        ax.clabel(ax.contour(x, y, found.objective.T, colors="0.7", linewidths=0.6), fontsize=7)
    for name in inequalities:
        if (found.margins[name] < 0).any():
            ax.contourf(x, y, found.margins[name].T, levels=[-np.inf, 0], colors="#eeeeee", zorder=0)
    drawn = [name for name in found.margins if crosses(found.margins[name])]
    for name, colour in zip(drawn[:12], itertools.cycle(_COLOURS)):
        ax.contour(x, y, found.margins[name].T, levels=[0], colors=colour, linewidths=2)
        ax.plot([], [], color=colour, linewidth=2, label=_text(name))
        if crosses(found.margins_at_means.get(name)):
            ax.contour(x, y, found.margins_at_means[name].T, levels=[0], colors=colour, linewidths=1, linestyles="--")
    if any(crosses(found.margins_at_means.get(name)) for name in drawn):
        ax.plot([], [], "--", color="0.3", linewidth=1, label="with no scatter")
    ax.fill([], [], color="#eeeeee", label="infeasible")


def _bars(source: Result | ConstraintResult | Estimate, field: str, title: str, ax: Axes) -> Axes:
    """Grouped bars of the shares in `field`: of each binding limit of a result, or of one limit or estimate."""
    if isinstance(source, Result):
        limits = [limit for limit in source.constraints.values() if getattr(limit, field)]
        groups = {limit.name: getattr(limit, field) for limit in [x for x in limits if x.binds] or limits}
    else:
        groups = {"": getattr(source, field, None) or getattr(getattr(source, "system", None), field, None)}
    shown: dict[str, Mapping[str, float]] = {name: own for name, own in list(groups.items())[:_MOST_LIMITS] if own}
    if not shown:
        raise ModelError(
            f"There are no {title.lower()} to plot. Pass a result with such a limit, or a 'form' estimate."
        )
    names = list(dict.fromkeys(name for shares in shown.values() for name in shares))
    names = sorted(names, key=lambda name: -max(shares.get(name, 0) for shares in shown.values()))[:_MOST_BARS]
    ax, height = _axes(ax, title, "share, %", ""), 0.8 / len(shown)
    for k, ((label, shares), colour) in enumerate(zip(shown.items(), _COLOURS)):
        places = np.arange(len(names)) + (k + 0.5) * height - 0.4
        ax.barh(places, [100 * shares.get(name, 0) for name in names], height, color=colour, label=_text(label))
    labels = getattr(source, "labels" if field == "importance" else "event_labels", {})
    ax.set_yticks(range(len(names)), [_caption(name, labels_of(name, labels), longest=30) for name in names])
    ax.invert_yaxis()
    if any(shown):
        ax.legend(fontsize="small")
    return ax


def importance(source: Result | ConstraintResult | Estimate, *, ax: Axes | None = None) -> Axes:
    """Each random variable's share of the scatter.

    Args:
        source: A result, one of its constraints, or an estimate by "form".
        ax: The axes to draw on.

    Example:
        >>> axes = rb.plot.importance(result)
    """
    return _bars(source, "importance", "Importance factors", ax)


def risk_shares(source: Result | ConstraintResult | Estimate, *, ax: Axes | None = None) -> Axes:
    """Each mode's share of the risk of a system.

    Args:
        source: A result with a limit on a system, that constraint, or an estimate by "form".
        ax: The axes to draw on.

    Example:
        >>> x = rb.Model().random("x", rb.Normal(mean=0, std=1), size=3)
        >>> axes = rb.plot.risk_shares(rb.analyze(rb.any_of(x >= [3.0, 3.2, 3.5]), method="form"))
    """
    return _bars(source, "risk_shares", "Shares of the risk", ax)


def reliability(
    event: Event | Option, times: Iterable[float] | None = None, *, ax: Axes | None = None, **options: Option
) -> Axes:
    """Reliability over time.

    Args:
        event: An event on a chain, or the array from `rb.cumulative_probability`.
        times: As in `rb.reliability_over_time`.
        ax: The axes to draw on.
        **options: Those of `rb.reliability_over_time`. Here `rate`, the default for a life, adds the failure rate on a
            second scale. `pf=True` draws the probability of failure instead, on a logarithmic scale.

    Example:
        >>> part = rb.Model().ctmc("part", start="up", rates={("up", "down"): 0.001})
        >>> axes = rb.plot.reliability(part.reaches("down", by=50), range(1, 51), method="form", pf=True)
    """
    on_chain = isinstance(event, ChainEvent)
    as_pf, with_rate = options.pop("pf", False), options.pop("rate", not on_chain)
    curve = curve_of(event, times, **options)
    timed = event.chain.continuous if isinstance(event, ChainEvent) else times is not None
    unit = "time" if timed else "steps" if on_chain else "periods"
    subject = ": " + _caption(repr(event), labels_of(repr(event), event.model.event_labels), 30) if on_chain else ""
    ax = _axes(ax, f"Reliability over time{subject}", unit, "probability of failure" if as_pf else "reliability")
    if as_pf:
        ax.semilogy(curve.times, np.where(curve.failed > 0, curve.failed, np.nan), color=_COLOURS[0])
    else:
        ax.plot(curve.times, curve.reliability, color=_COLOURS[0])
        ax.ticklabel_format(axis="y", useOffset=False)
    if with_rate and (curve.rate > 0).any():
        other = _second_scale(ax, "failure rate")
        other.semilogy(curve.times, np.where(curve.rate > 0, curve.rate, np.nan), color=_COLOURS[1], linestyle="--")
    return ax


def _second_scale(ax: Axes, label: str) -> Axes:
    ax.yaxis.label.set_color(_COLOURS[0])
    other = ax.twinx()
    other.set_ylabel(label, color=_COLOURS[1])
    other.spines["top"].set_visible(False)
    return other


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """The objective after each solve, filled where that design passed its check of the design points.

    Args:
        result: Of `rb.solve`.
        ax: The axes to draw on.

    Example:
        >>> axes = rb.plot.convergence(rb.solve(model, method="sora"))
    """
    if not result.history:
        raise ModelError(f"This result of {result.method} has no history. Pass one from rb.solve.")
    ax = _axes(ax, f"Convergence of {result.method}", "solve", "objective")
    numbers, objectives = np.arange(1, len(result.history) + 1), np.array([cycle.objective for cycle in result.history])
    short = np.array([cycle.violation > 1e-3 for cycle in result.history])
    ax.plot(numbers, objectives, "o-", color=_COLOURS[0])
    if short.any():
        ax.plot(numbers[short], objectives[short], "o", color=_COLOURS[1], mfc="white", label="misses a limit")
        ax.legend(fontsize="small")
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def learning(result: Result | Estimate, *, ax: Axes | None = None) -> Axes:
    """The surrogate's doubt against the calls made, and on a second scale the objective or probability it gave.

    Args:
        result: A result or an estimate by "kriging".
        ax: The axes to draw on.

    Example:
        >>> x = rb.Model().random("x", rb.Normal(mean=0, std=1))
        >>> axes = rb.plot.learning(rb.analyze(rb.external(np.sinh)(x) >= 5, method="kriging"))
    """
    record = getattr(result, "surrogate", None)
    if record is None or not record.history:
        raise ModelError("This has no learning history. Pass the result of method='kriging'.")
    calls, values, doubts = np.array([(step.calls, step.value, step.doubt) for step in record.history]).T
    ax = _axes(ax, "Learning", "simulator calls", "doubt, over its tolerance")
    ax.set_title(f"Learning\n{record}", fontsize="medium", wrap=True)
    ax.semilogy(calls, np.maximum(doubts, 0.01), "o-", color=_COLOURS[0], markersize=4)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="y", which="minor", labelleft=False)
    ax.axhline(1, color=_COLOURS[0], linestyle=":", linewidth=1)
    ax.locator_params(axis="x", integer=True)
    other = _second_scale(ax, "objective" if isinstance(result, Result) else "probability")
    other.plot(calls, values, "s-", color=_COLOURS[1], markersize=3)
    other.set_yscale("log" if isinstance(result, Estimate) and values.max() > 0 else "linear")
    return ax


def tradeoff(sweep: Sweep, *, ax: Axes | None = None) -> Axes:
    """The optimal objective along a sweep: the cost-reliability curve, if the sweep is over a target.

    Args:
        sweep: What `rb.sweep` gave.
        ax: The axes to draw on.

    Example:
        >>> axes = rb.plot.tradeoff(rb.sweep(model, "safety", [1e-2, 1e-3, 1e-4], method="kkt"))
    """
    ax = _axes(ax, "Optimum along the sweep", _caption(sweep.over, sweep.labels_of(sweep.over)), "objective")
    ax.plot(sweep.values, sweep.objectives, "o-", color=_COLOURS[0])
    if min(sweep.values) > 0 and max(sweep.values) >= 50 * min(sweep.values):
        ax.set_xscale("log")
    return ax


def fit(distribution: Distribution, *, ax: Axes = None) -> Axes:
    """A probability plot: the data, and each plausible curve into the tails.

    Args:
        distribution: What `rb.fit` or `rb.Empirical` gave.
        ax: The axes to draw on.

    Example:
        >>> axes = rb.plot.fit(rb.Empirical(np.random.default_rng(0).gumbel(20, 3, size=60)))
    """
    if not isinstance(distribution, Distribution) or (data := distribution.data) is None:
        raise ModelError(f"plot.fit needs the result of rb.fit or rb.Empirical, not {distribution!r:.80}.")
    fits = distribution.candidates.plausible[:_MOST_CURVES] if distribution.candidates else []
    ax = _axes(ax, "Probability plot", "probability of a lower value", "value")
    scores = plotting_scores(len(data))
    reach = max(scores[-1], -special.ndtri(1e-4))
    spaced = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_DOTS)))
    shown = spaced if len(data) > _MOST_DOTS else np.arange(len(data))
    ax.plot(scores[shown], data[shown], "o", color="black", markersize=3, label=f"{len(data):,} values", zorder=3)
    curves = {f"{own.name}, AIC {own.aic:.1f}": own.distribution for own in fits} or {"Empirical": distribution}
    u = np.linspace(-reach, reach, 201)
    for colour, (label, law) in zip(_COLOURS, curves.items()):
        ax.plot(u, law.from_normal(u), color=colour, label=label)
    levels = [1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999]
    ax.set_xticks(special.ndtri(levels), [f"{level:g}" for level in levels])
    ax.legend(fontsize="small")
    return ax
