"""Several methods on one model, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rbdo_model.console import printable
from rbdo_model.reliability.estimate import Estimate, Table
from rbdo_model.report.html import grid_html
from rbdo_model.report.result import Result
from rbdo_model.report.tables import Grid, cell, sampled_text


@dataclass(frozen=True)
class MethodRow:
    """One method's result, or its error. `sampled` holds an independent estimate for each limit at its design."""

    method: str
    seconds: float
    result: Result | None = None
    error: str | None = None
    sampled: Mapping[str, Estimate] = Table()
    meets_targets: bool | None = None

    @property
    def objective(self) -> float | None:
        return None if self.result is None else self.result.objective

    @property
    def evaluations(self) -> int | None:
        return None if self.result is None else self.result.evaluations

    def worst_limit(self) -> str | None:
        """The limit whose sampled probability is largest against its target."""
        if self.result is None:
            return None
        limits = self.result.constraints
        return max(self.sampled, key=lambda name: self.sampled[name].pf / (limits[name].target or 1.0), default=None)


@dataclass(frozen=True)
class MethodTable:
    """What `rb.compare` gives: a `MethodRow` for each method, by position or by name."""

    rows: tuple[MethodRow, ...]

    def __iter__(self) -> Iterator[MethodRow]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: int | str) -> MethodRow:
        return {row.method: row for row in self.rows}[key] if isinstance(key, str) else self.rows[key]

    def grid(self) -> Grid:
        rows = []
        for row in self.rows:
            worst = row.worst_limit()
            target = row.result.constraints[worst].target if row.result and worst else None
            sampled = sampled_text(row.sampled.get(worst or ""))
            limit = [worst or "", cell(target, ".3e"), sampled, cell(row.meets_targets)]
            outcome = [cell(row.objective, ".7g") or "failed", cell(row.evaluations, ","), f"{row.seconds:.2f}"]
            rows.append([row.method, *outcome, *limit])
        headings = ["method", "objective", "evaluations", "seconds"]
        headings += ["worst limit", "target pf", "sampled pf", "meets targets"]
        return Grid(headings, rows)

    def _repr_html_(self) -> str:
        return grid_html(self.grid())

    @printable
    def __repr__(self) -> str:
        return "\n".join([str(self.grid()), *(f"{row.method}: {row.error}" for row in self.rows if row.error)])
