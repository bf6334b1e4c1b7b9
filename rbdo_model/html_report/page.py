"""The report's sections, in their order. Every word of the user's is escaped."""

from __future__ import annotations

import datetime
import math
import os
import re
from collections.abc import Iterable, Mapping
from html import escape
from importlib import resources

from rbdo_model.context import calling
from rbdo_model.errors import ModelError, require
from rbdo_model.html_report.assumptions import assumptions
from rbdo_model.html_report.design_points import design_point_grid
from rbdo_model.html_report.equations import equations_html
from rbdo_model.html_report.figures import figures
from rbdo_model.html_report.inputs import input_grids
from rbdo_model.html_report.subject import Subject
from rbdo_model.language.algebra.printing import listing
from rbdo_model.language.model import Model
from rbdo_model.language.model_text import objective_text
from rbdo_model.report import tables
from rbdo_model.report.html import grid_html
from rbdo_model.report.result import Result
from rbdo_model.report.storage import write_atomically
from rbdo_model.report.tables import Grid

_FRONT_ROWS = 30  # of a table in the body; a longer one stands whole in an appendix
_VECTOR_ROWS, _MODE_ROWS = 8, 10
_LONGEST_OBJECTIVE = 120


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _table(grid: Grid) -> str:
    return f'<div class="wide">{grid_html(grid, len(grid.rows))}</div>' if grid.rows else ""


def _bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _section(title: str, *parts: str) -> str:
    return f"<h2>{title}</h2>\n" + "\n".join(filter(None, parts)) if any(parts) else ""


class _Appendix:
    """Takes the tables that are too long for the body, so that the report leaves out no value."""

    def __init__(self) -> None:
        self.tables: list[str] = []

    def shortened(self, whole: Grid, summary: Grid | None = None, order: str = "") -> str:
        rows = (summary or whole).rows[:_FRONT_ROWS]
        if len(rows) == len(whole.rows):
            return _table(whole)
        self.tables.append(_table(whole))
        return _table(Grid(whole.headings, rows)) + _note(f"{order} The appendix has all {len(whole.rows):,} rows.")


def _heading(title: str, facts: Mapping[str, str | None]) -> str:
    listed = "".join(f"<div><dt>{name}</dt><dd>{escape(text)}</dd></div>" for name, text in facts.items() if text)
    return f'<h1>{escape(title)}</h1>\n<dl class="facts">{listed}</dl>'


def _verdict(subject: Subject) -> str:
    result = subject.result
    kind = {True: "passed", False: "failed", None: "open"}[result.verification.passed]
    word = "Verified" if result.verified else "Not verified"
    message = re.sub("^(NOT )?verified: ", "", result.verification.message)
    message = message[:1].upper() + message[1:]
    if subject.is_for_another_model:
        kind, word = "failed", "Not verified for this model"
        message = (
            "The model differs from the one that this result was found for, so the inputs and equations below are not "
            "those behind its numbers. Solve it again, or assess the design with rb.check."
        )
    elif result.status.passed is False:
        kind, message = "failed", f"The solver {result.status.message}. This is its last iterate, and no design."
    warnings = f"<b>Warnings</b>{_bullets(result.warnings)}" if result.warnings else ""
    return f'<div class="banner {kind}"><strong>{word}</strong>{escape(message)}</div>' + warnings


def _design(subject: Subject, appendix: _Appendix) -> str:
    result, goal = subject.result, objective_text(subject.model)
    stated = f" ({escape(goal)})" if len(goal) <= _LONGEST_OBJECTIVE else ""
    objective = "" if math.isnan(result.objective) else f"<p>Objective: <b>{result.objective:.7g}</b>{stated}</p>"
    states = tables.value_grid("state at the means", result.states, result.labels)
    return _section("Design", objective, appendix.shortened(tables.design_grid(result)), appendix.shortened(states))


def _limits(subject: Subject, appendix: _Appendix) -> str:
    result, stated, parts = subject.result, list(subject.result.constraints.values()), []
    for grid in (tables.limit_grid, tables.constraint_grid):
        parts.append(appendix.shortened(grid(stated), grid(subject.by_urgency), "These are the nearest to failing."))
    others = tables.probability_grid(result), tables.statistic_grid(result), tables.event_grid(result)
    return _section("Limits", *parts, *map(appendix.shortened, others))


def _inputs(subject: Subject, appendix: _Appendix) -> str:
    summary, whole = input_grids(subject, _VECTOR_ROWS)
    parameters = tables.value_grid("parameter", subject.result.parameters, subject.result.labels)
    moves = any(not variable.distribution.is_fixed for variable in subject.inputs)
    note = _note("The moments are those at this design, with any variable that they rest on at its mean.") * moves
    return _section("Inputs", appendix.shortened(whole, summary), note, appendix.shortened(parameters))


def _design_points(subject: Subject) -> str:
    grid, lacking = design_point_grid(subject)
    meaning = (
        "The design point is the likeliest failure, and a partial factor is the value there over the mean, not over a "
        "characteristic value. Of many variables, those farthest from their means are shown. "
        "A system or a chain shows the points of its leading modes."
    )
    parts = [_note(meaning), _table(grid)] if grid.rows else []
    parts += [_note(f"No design point is shown for {', '.join(listing(lacking, indent=''))}.")] if lacking else []
    for modes in map(tables.mode_grid, subject.governing):
        more = len(modes.rows) - _MODE_ROWS
        parts += [_table(Grid(modes.headings, modes.rows[:_MODE_ROWS])), _note(f"{more} more have less.") * (more > 0)]
    return _section("Design points and partial factors", *parts)


def _plots(subject: Subject) -> str:
    drawn = "".join(f"<figure>{svg}<figcaption>{escape(text)}</figcaption></figure>" for text, svg in figures(subject))
    return _section("Plots", drawn and f'<div class="plots">{drawn}</div>')


def _repeating(result: Result) -> str:
    call = (
        result.call or f"# method {result.method}, solver {result.solver}, seed {result.seed}; no other option was kept"
    )
    facts = [
        *([name, text] for name, text in tables.verdicts(result) if name != "warning"),
        ["evaluations", f"{result.evaluations:,}"],
        ["versions", ", ".join(f"{name} {version}" for name, version in result.versions.items())],
        ["digest of the model", result.model_digest or "none was kept, so only the names of its parts were compared"],
    ]
    return _section(
        "To repeat the run",
        "<p>With the file that states the model, and the versions below:</p>",
        f"<pre>{escape(call)}</pre>",
        _table(Grid(["record", "of this run"], facts)),
        _table(tables.optimum_grid(result)),
    )


def _signatures(author: str | None) -> str:
    rows = "".join(
        f"<tr><td>{role}</td><td>{escape(name or '')}</td><td></td><td></td></tr>"
        for role, name in (("Prepared by", author), ("Checked by", None))
    )
    table = f"<table><tr><th></th><th>name</th><th>date</th><th>signature</th></tr>{rows}</table>"
    return f'<div class="signatures">{_section("Signatures", table)}</div>'


@calling()
def write_report(
    model: Model,
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    project: str | None = None,
    author: str | None = None,
) -> None:
    """Write a report that a checking engineer can sign, as one HTML page that prints on A4.

    It has the verdict, the design, the limits, the inputs, the design points with their partial factors, the plots
    that apply, the assumptions, how to repeat the run, and the equations. It calls no simulator, and needs the `plot`
    extra.

    Args:
        model: The model that was solved. If it has changed since, the report says that it is not verified.
        result: Of `rb.solve`, `rb.check` or `rb.load_result`.
        path: The file, which is replaced atomically.
        title: The heading. By default it is the model's name.
        project: The project, shown under the heading.
        author: Who prepared it, shown there and among the signatures.

    Example:
        >>> rb.write_report(model, result, "rod.html", title="Tie rod T1", project="Footbridge")
    """
    require("matplotlib", "plot")
    for name, text in (("title", title), ("project", project), ("author", author)):
        if not isinstance(text, str | None):
            raise ModelError(f"The {name} of a report must be text, not {text!r}.")
    subject, appendix, title = Subject(model, result), _Appendix(), title or result.model
    facts = {"Project": project, "Author": author, "Written on": datetime.date.today().isoformat()}
    facts |= {"Model": result.model, "Method": f"{result.method}, seed {result.seed}"}
    folded = (
        f"<details><summary>Show the equations. They print only if shown.</summary>{equations_html(subject)}</details>"
    )
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        f"<style>{resources.files(__package__).joinpath('style.css').read_text(encoding='utf-8')}</style></head><body>",
        _heading(title, facts),
        _verdict(subject),
        _design(subject, appendix),
        _limits(subject, appendix),
        _inputs(subject, appendix),
        _design_points(subject),
        _plots(subject),
        _section("Assumptions", _bullets(assumptions(subject))),
        _repeating(result),
        _signatures(author),
        _section("Appendix: whole tables", *appendix.tables),
        f'<div class="folded">{_section("Appendix: equations", folded)}</div>',
        "</body></html>",
    ]
    write_atomically(path, "\n".join(filter(None, parts)))
