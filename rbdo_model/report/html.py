"""Results as HTML, for notebooks. All text is escaped."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from rbdo_model.report.result import Result
from rbdo_model.report.tables import MOST_ROWS, Grid, headline, result_grids, verdicts


def grid_html(grid: Grid, most_rows: int = MOST_ROWS) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    grid = grid.compact(most_rows)
    # The classes keep a notebook from reading the dollar signs of a name as mathematics.
    head, body = row(grid.headings, "th"), "".join(row(cells, "td") for cells in grid.rows)
    return f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _tables(result: Result) -> str:
    return "\n".join(map(grid_html, [*result_grids(result), Grid(["check", "verdict"], verdicts(result))]))


def result_html(result: Result) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(result))}</b></p>{_tables(result)}</div>'
