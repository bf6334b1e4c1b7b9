"""Results as tables of text. The HTML report shows the same tables."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Numbers
from rbdo_model.console import for_console
from rbdo_model.language.algebra.printing import listing, shortened
from rbdo_model.language.labels import Labels, labels_of
from rbdo_model.reliability.estimate import Estimate, StatisticEstimate
from rbdo_model.report.result import ConstraintResult, Result

MOST_ROWS = 40
_LONGEST_NAME = 60
_PROBABILITIES = ("P(", "R(", "β(")  # the statistics that the tables of limits and events show


@dataclass(frozen=True)
class Grid:
    """Cells of plain text under headings."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]

    def compact(self, most_rows: int = MOST_ROWS) -> Grid:
        """Without empty columns, and without the middle of a long table."""
        kept = [k for k in range(len(self.headings)) if k < 1 or any(row[k] for row in self.rows)]
        head, omitted, tail = shortened([[row[k] for k in kept] for row in self.rows], most_rows)
        gap = [[f"... {omitted} more", *[""] * (len(kept) - 1)]] if omitted else []
        return Grid([self.headings[k] for k in kept], [*head, *gap, *tail])

    def __str__(self) -> str:
        from rich import box
        from rich.console import Console
        from rich.table import Table
        from rich.text import Text

        grid, table = self.compact(), Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for heading in grid.headings:
            table.add_column(Text(for_console(heading)))
        for row in grid.rows:
            table.add_row(*(Text(for_console(text)) for text in row))
        page = io.StringIO()
        Console(file=page, width=400, color_system=None, force_jupyter=False, legacy_windows=False).print(table)
        return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def elements(table: Mapping[str, Numbers]) -> dict[str, float]:
    """The values with each vector spelled out."""
    flat: dict[str, float] = {}
    for name, value in table.items():
        flat.update({f"{name}[{k}]": float(x) for k, x in enumerate(value)} if np.ndim(value) else {name: value})
    return flat


def cell(value: object, form: str = ".6g") -> str:
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    return format(value, form)


def sampled_text(estimate: Estimate | None) -> str:
    if estimate is None or estimate.interval is None:
        return cell(estimate and estimate.pf, ".3e")
    if estimate.pf < 0.5 and estimate.interval[1] == 1:
        return f"> {estimate.interval[0]:.1e}"
    if estimate.pf == 0 or estimate.interval[1] > 10 * estimate.pf:
        return f"< {estimate.interval[1]:.1e}"
    return f"{estimate.pf:.3e} ± {estimate.interval[1] / estimate.pf - 1:.1%}"


def _limit_row(limit: ConstraintResult) -> list[str]:
    targets = cell(limit.target, ".3e"), cell(limit.target_beta, ".3f")
    found = cell(limit.beta, ".3f"), cell(limit.first_order_pf, ".3e"), sampled_text(limit.sampled)
    cost = cell(limit.cost if limit.binds else None, ".4g")
    return [limit.name, *targets, *found, cell(limit.binds), cell(limit.verified), cost]


def _statistic_row(own: StatisticEstimate) -> list[str]:
    name = own.name if len(own.name) <= _LONGEST_NAME else f"{own.name[: _LONGEST_NAME - 20]} ... {own.name[-15:]}"
    interval = " to ".join(map(cell, own.interval or ()))
    return [name, cell(own.value), interval, cell(own.approximation if own.interval else None)]


def _design_text(design: Mapping[str, Numbers]) -> str:
    return ", ".join(listing([f"{name} = {x:.4g}" for name, x in elements(design).items()], most=6, indent=""))


def _chosen_values(result: Result) -> dict[str, str]:
    """A row of a catalogue shows as its label, in place of its columns."""
    columns = tuple(f"{name}." for name in result.choices)
    own = {name: x for name, x in result.design.items() if not name.startswith(columns)}
    return {name: str(result.choices[name]) if name in result.choices else cell(x) for name, x in elements(own).items()}


def _labelled(name: str, table: Mapping[str, Labels]) -> list[str]:
    labels = labels_of(name, table)
    return [labels.unit, " ".join(labels.description.split())]


def design_grid(result: Result) -> Grid:
    rows = [
        [name, x, *_labelled(name, result.labels), result.active_bounds.get(name, "")]
        for name, x in _chosen_values(result).items()
    ]
    return Grid(["design variable", "value", "unit", "description", "active bound"], rows)


def value_grid(heading: str, values: Mapping[str, Numbers], labels: Mapping[str, Labels]) -> Grid:
    rows = [[name, cell(value), *_labelled(name, labels)] for name, value in elements(values).items()]
    return Grid([heading, "value", "unit", "description"], rows)


def limit_grid(constraints: Sequence[ConstraintResult]) -> Grid:
    headings = ["limit", "target pf", "target β", "β", "first-order pf", "sampled pf", "binds", "verified", "d obj/dβ"]
    return Grid(headings, [_limit_row(item) for item in constraints if item.target is not None])


def constraint_grid(constraints: Sequence[ConstraintResult]) -> Grid:
    rows = [[c.name, *map(cell, (c.left, c.right, c.binds, c.verified))] for c in constraints if c.target is None]
    return Grid(["constraint", "left side", "right side", "binds", "verified"], rows)


def probability_grid(result: Result) -> Grid:
    rows = [[n, cell(p.first_order_pf, ".3e"), sampled_text(p.sampled)] for n, p in result.probabilities.items()]
    return Grid(["event", "first-order pf", "sampled pf"], rows)


def statistic_grid(result: Result) -> Grid:
    rows = [_statistic_row(own) for name, own in result.statistics.items() if not name.startswith(_PROBABILITIES)]
    return Grid(["statistic", "value", "interval", "before sampling"], rows)


def event_grid(result: Result) -> Grid:
    rows = [[name, *_labelled(name, result.event_labels)] for name in result.event_labels]
    return Grid(["failure event", "unit", "description"], rows)


def optimum_grid(result: Result) -> Grid:
    rows = [[cell(o.objective), str(o.starts), cell(o.verified), _design_text(o.design)] for o in result.optima]
    return Grid(["local optimum", "starts", "verified", "design"], rows if len(rows) > 1 else [])


def mode_grid(limit: ConstraintResult) -> Grid:
    ranked = sorted(limit.risk_shares.items(), key=lambda item: -item[1])
    rows = [[mode, cell(x, ".1%"), cell(limit.conditional_importance.get(mode), ".3f")] for mode, x in ranked]
    return Grid([f"mode of {limit.name}", "share of risk", "P(mode | system)"], rows)


def result_grids(result: Result) -> list[Grid]:
    """Of the parameters, it shows those that have labels."""
    constraints = list(result.constraints.values())
    if len(constraints) > MOST_ROWS:
        constraints.sort(key=lambda item: (item.verified is not False, not item.binds))
    parameters = {name: x for name, x in elements(result.parameters).items() if labels_of(name, result.labels)}
    grids = [
        design_grid(result),
        value_grid("state at the means", result.states, result.labels),
        value_grid("parameter", parameters, result.labels),
        limit_grid(constraints),
        constraint_grid(constraints),
        probability_grid(result),
        statistic_grid(result),
        event_grid(result),
        optimum_grid(result),
        *map(mode_grid, constraints[:MOST_ROWS]),
    ]
    return [grid for grid in grids if grid.rows]


def headline(result: Result) -> str:
    objective = "" if math.isnan(result.objective) else f": objective {result.objective:.7g}"
    return f"{result.model}{objective}  (method {result.method}, solver {result.solver}, seed {result.seed})"


def verdicts(result: Result) -> list[tuple[str, str]]:
    checks = {"solver": result.status, "search": result.search, "audit": result.audit}
    later = {"kriging": result.surrogate, "sampling": result.verification}
    made = [(name, check) for name, check in (checks | later).items() if check is not None]
    listed = [(name, getattr(check, "message", None) or str(check)) for name, check in made]
    return listed + [("warning", warning) for warning in result.warnings[:MOST_ROWS]]


def result_text(result: Result) -> str:
    notes = [
        textwrap.fill(message, 118, initial_indent=f"{name + ':':10}", subsequent_indent=" " * 10)
        for name, message in verdicts(result)
    ]
    return "\n\n".join([headline(result), *map(str, result_grids(result)), "\n".join(notes)])
