"""The one-page report of a solve."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import warnings
from collections.abc import Callable

import numpy as np

from rbdo_model import api, plot
from rbdo_model.aliases import Axes
from rbdo_model.errors import ModelError, require
from rbdo_model.formulations.methods.registry import METHODS
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.model import Model
from rbdo_model.report.html import page
from rbdo_model.report.result import Result
from rbdo_model.report.storage import write_atomically


def _svg(draw: Callable[..., Axes], salt: str) -> str:
    figure, text = require("matplotlib.figure", "plot").Figure(figsize=(5.6, 4.2), layout="constrained"), io.StringIO()
    # Text stays text, so the browser's fonts show every script.
    with (
        require("matplotlib", "plot").rc_context({"svg.fonttype": "none", "svg.hashsalt": salt}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        draw(ax=figure.subplots())
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _drawings(model: Model, result: Result) -> dict[str, Callable[..., Axes]]:
    drawings: dict[str, Callable[..., Axes]] = {
        "Importance factors": functools.partial(plot.importance, result),
        "Shares of the risk": functools.partial(plot.risk_shares, result),
    }
    if len(model.constraints) <= 50:
        drawings = {"Design space": functools.partial(plot.design_space, model, result), **drawings}
    for name, constraint in list(model.constraints.items())[:50]:
        event = constraint.limit and constraint.limit.event
        if isinstance(event, ChainEvent) and isinstance(event.time, float) and event.time > 1:
            times = np.linspace(0, event.time, 41)
            times = times if event.chain.continuous else np.unique(times.round())
            method = "auto" if result.verified else "form"
            curve = functools.partial(plot.reliability, event, times, design=result, method=method)
            drawings[f"Reliability of {name}"] = curve
    if len(result.history) > 1:
        drawings["Convergence"] = functools.partial(plot.convergence, result)
    if result.surrogate:
        drawings["Learning"] = functools.partial(plot.learning, result)
    return drawings


def write_report(model: Model, result: Result, path: str | os.PathLike[str]) -> None:
    """Write one self-contained HTML page with the verdicts, the plots that apply, the model and its formulation."""
    require("matplotlib", "plot")
    figures, texts = {}, {"Model": str(model)}
    for title, draw in _drawings(model, result).items():
        with contextlib.suppress(ModelError):  # this plot does not apply to this model
            figures[title] = _svg(draw, title)
    if result.method in METHODS:
        with contextlib.suppress(ModelError):
            formulation = api.formulate(model, method=result.method, parameters=result.parameters, start=result)
            texts["Formulation"] = str(formulation)
    write_atomically(path, page(result, figures, texts))
