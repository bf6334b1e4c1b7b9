"""The optimum along a parameter or a target."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbdo_model.console import printable
from rbdo_model.language.labels import Labels, labels_of
from rbdo_model.report.html import grid_html
from rbdo_model.report.result import Result
from rbdo_model.report.tables import Grid, cell, elements


@dataclass(frozen=True)
class Sweep:
    """One result for each value. Where a solve failed, the result is None and `errors` has the reason."""

    over: str
    values: tuple[float, ...]
    results: tuple[Result | None, ...]
    errors: tuple[str | None, ...]

    @property
    def objectives(self) -> np.ndarray:
        """As an array, with NaN where a solve failed."""
        return np.array([math.nan if result is None else result.objective for result in self.results])

    def __iter__(self) -> Iterator[Result | None]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def labels_of(self, name: str) -> Labels:
        return labels_of(name, next((result.labels for result in self.results if result), {}))

    def grid(self) -> Grid:
        names = next((list(elements(result.design))[:8] for result in self.results if result), [])
        rows = []
        for value, result, error in zip(self.values, self.results, self.errors):
            design = [cell(result.design[name]) if result else "" for name in names]
            outcome = [cell(result and result.objective, ".7g"), *design, cell(result and result.verification.passed)]
            rows.append([cell(value), *outcome, (error or "").partition("\n")[0][:100]])
        over, *names = (self.labels_of(name).with_unit(name) for name in (self.over, *names))
        return Grid([over, "objective", *names, "verified", "error"], rows)

    def _repr_html_(self) -> str:
        return grid_html(self.grid())

    @printable
    def __repr__(self) -> str:
        return str(self.grid())
