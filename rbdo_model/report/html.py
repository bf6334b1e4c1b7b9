"""Results as HTML: a fragment for notebooks, and one self-contained page. All text is escaped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

from rbdo_model.report.result import Result
from rbdo_model.report.tables import Grid, headline, result_grids, verdicts

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; border-bottom: 1px solid #d5dae1 }
table { border-collapse: collapse; margin: 1rem 0; display: block; overflow-x: auto }
th, td { text-align: left; padding: .2rem .9rem .2rem 0; border-bottom: 1px solid #e6e9ee; vertical-align: top }
pre { background: #f5f6f8; padding: 1rem; overflow-x: auto; font-size: 13px }
.banner { padding: .6rem 1rem; border-left: 5px solid #b26b00; background: #fff4e0 }
.verified { border-color: #1d7a46; background: #e8f6ee }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 1rem }
figure { margin: 0 } svg { width: 100%; height: auto } footer { margin-top: 2rem; color: #667080; font-size: 13px }
"""


def grid_html(grid: Grid) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    grid = grid.compact()
    # The classes keep a notebook from reading the dollar signs of a name as mathematics.
    rows = [row(grid.headings, "th"), *(row(cells, "td") for cells in grid.rows)]
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def _tables(result: Result) -> str:
    return "\n".join(map(grid_html, [*result_grids(result), Grid(["check", "verdict"], verdicts(result))]))


def result_html(result: Result) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(result))}</b></p>{_tables(result)}</div>'


def page(result: Result, figures: Mapping[str, str], texts: Mapping[str, str]) -> str:
    """`figures` are SVG by title, and `texts` are plain text by title."""
    plots = "".join(f'<figure aria-label="{escape(title)}">{svg}</figure>' for title, svg in figures.items())
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(result.model)}</title><style>{_STYLE}</style>",
        f"<h1>{escape(result.model)}</h1><p>{escape(headline(result))}</p>",
        f'<p class="banner{" verified" * result.verified}">{escape(result.verification.message)}</p>',
        f"<h2>Result</h2>{_tables(result)}",
        f'<h2>Plots</h2><div class="plots">{plots}</div>' * bool(figures),
        *(f"<h2>{escape(title)}</h2><pre>{escape(text)}</pre>" for title, text in texts.items()),
        f"<footer>{escape(versions)}</footer></html>",
    ]
    return "\n".join(parts)
