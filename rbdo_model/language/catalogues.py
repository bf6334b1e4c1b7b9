"""Tables of products, from which the optimizer picks rows.

Each column that the model reads is a discrete design variable, and a `Choice` ties those of one pick to a single row.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, overload

import numpy as np

from rbdo_model.aliases import Columns, Label, Operand
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.algebra.expression import Expr, Symbol
from rbdo_model.language.data import is_number
from rbdo_model.language.labels import Text, stated_labels
from rbdo_model.language.variables import DesignVariable

if TYPE_CHECKING:
    from rbdo_model.language.model import Model

MAX_ROWS = 2000


def _rows_of(name: str, table: Columns) -> dict[Label, Mapping[Label, object]]:
    if hasattr(table, "columns") and hasattr(table, "index"):
        for role, names in (("row", table.index), ("column", table.columns)):
            if not names.is_unique:
                twice = names[names.duplicated()][0]
                raise ModelError(f"The catalogue {name!r} has the {role} {twice!r} twice. Give each its own label.")
        table = table.to_dict("index")
    if not isinstance(table, Mapping) or not table or not all(isinstance(row, Mapping) for row in table.values()):
        raise ModelError(
            f"The catalogue {name!r} needs a DataFrame, or a mapping from each label to its row, as in "
            f"{{'IPE 200': {{'mass': 22.4, 'W': 221}}}}, not {table!r:.80}."
        )
    if len(table) > MAX_ROWS:
        raise ModelError(f"The catalogue {name!r} has {len(table):,} rows, past the limit of {MAX_ROWS:,}. Filter it.")
    for column in dict.fromkeys(column for row in table.values() for column in row):
        for label, row in table.items():
            if (value := row.get(column)) is None or str(value) == "<NA>" or (is_number(value) and math.isnan(value)):
                raise ModelError(
                    f"The row {label!r} of the catalogue {name!r} lacks the column {column!r}. "
                    "Give it a value, or leave the row or the column out."
                )
    numbered = all(map(is_number, table))
    return {_storable(label, numbered): dict(row) for label, row in table.items()}


def _storable(label: Label, numbered: bool) -> str | int | float:
    return str(label) if not numbered else int(label) if isinstance(label, Integral) else float(label)


class Choice:
    """One pick from a catalogue. `values` has, for each of its variables, the value in each row.

    The first variable is the row itself: its label if those are numbers, and otherwise its position.
    """

    def __init__(self, catalogue: Catalogue, number: int) -> None:
        self.catalogue, self._number = catalogue, number
        self.values: dict[DesignVariable, np.ndarray] = {}

    def __getitem__(self, column: str) -> Expr:
        return self.catalogue.column(column)[self._number]

    @property
    def row(self) -> DesignVariable:
        return next(iter(self.values))

    def assignment(self, k: int) -> dict[Symbol, float]:
        return {variable: float(column[k]) for variable, column in self.values.items()}

    def position(self, values: Mapping[Symbol, float]) -> int:
        """Of the row that the values name."""
        return int(np.abs(self.values[self.row] - values[self.row]).argmin())

    def scaled(self, variable: DesignVariable, value: Operand) -> Operand:
        """A positive column by its logarithm, in which the power laws of a family of sections are straight."""
        column = self.values[variable]
        return np.log(value) if column.min() > 0 and variable is not self.row else value / (np.ptp(column) or 1.0)

    def place(self, values: Mapping[Symbol, Operand]) -> np.ndarray:
        """The scaled properties, along the last axis."""
        own = list(self.values)[1:] or [self.row]
        return np.array([self.scaled(variable, values[variable]) for variable in own]).T

    @property
    def places(self) -> np.ndarray:
        return self.place(dict(self.values.items()))

    def __repr__(self) -> str:
        return self.row.name


class Catalogue:
    """`catalogue["W"]` is that column of the chosen row. With a size it is an array, and `catalogue[k]` is one pick."""

    def __init__(
        self,
        name: str,
        owner: Model,
        table: Columns,
        size: int | None,
        unit: Text | Mapping[str, str],
        description: Text,
    ) -> None:
        self.name, self._owner, self.size, self._rows = name, owner, size, _rows_of(name, table)
        if size is not None and not (isinstance(size, Integral) and size >= 1):
            raise ModelError(f"The size of {name!r} must be a positive whole number, not {size!r}.")
        self.labels = tuple(self._rows)
        self.choices = [Choice(self, k) for k in range(size or 1)]
        self._columns: dict[str, list[DesignVariable]] = {}
        self._units = dict(unit) if isinstance(unit, Mapping) else {}
        for column, own in self._units.items():
            self._require_column(column)
            stated_labels(f"{name}.{column}", [name], own, None)
        rows = self.labels if all(map(is_number, self.labels)) else range(len(self.labels))
        self._declared(name, rows, None if isinstance(unit, Mapping) else unit, description)

    def _require_column(self, name: str) -> None:
        if name not in (known := self._rows[self.labels[0]]):
            raise unknown(f"column of the catalogue {self.name!r}:", name, known)

    def _declared(
        self, name: str, values: Sequence[Label], unit: Text, description: Text = None
    ) -> list[DesignVariable]:
        column = np.array(values, dtype=float)
        names = [name] if self.size is None else [f"{name}[{k}]" for k in range(self.size)]
        bounds, start = (column.min(), column.max()), column[len(column) // 2]
        variables = [DesignVariable(own, self._owner, *bounds, start, False, column) for own in names]
        self._owner.declare(name, variables, self.size, self._owner.design_variables, (unit, description))
        for choice, variable in zip(self.choices, variables):
            choice.values[variable], variable.choice = column, choice
        return variables

    def column(self, name: str) -> list[DesignVariable]:
        self._require_column(name)
        if name not in self._columns:
            for label, row in self._rows.items():
                if not is_number(row[name]) or math.isinf(row[name]):  # type: ignore[arg-type]
                    raise ModelError(
                        f"In the catalogue {self.name!r}, {name!r} of the row {label!r} is {row[name]!r}. "
                        "A column in an expression must hold finite numbers."
                    )
            values = [row[name] for row in self._rows.values()]
            self._columns[name] = self._declared(f"{self.name}.{name}", values, self._units.get(name))
        return self._columns[name]

    @overload
    def __getitem__(self, key: str) -> Operand: ...
    @overload
    def __getitem__(self, key: int) -> Choice: ...
    def __getitem__(self, key: Label) -> Operand:
        if self.size is not None and isinstance(key, Integral):
            return self.choices[int(key)]
        self.column(key)
        found = self._owner.variables[f"{self.name}.{key}"]
        return found if isinstance(found, Expr) else found.copy()

    def __iter__(self) -> Iterator[Choice]:
        return iter(self.choices)

    def __len__(self) -> int:
        return len(self.choices)

    def value_of(self, label: object) -> float:
        """Of the row's variable, from a label. A position stays as it is."""
        if is_number(label):
            return float(label)  # type: ignore[arg-type]
        if str(label) not in self.labels:
            raise unknown(f"row of the catalogue {self.name!r}:", label, self.labels)
        return float(self.labels.index(str(label)))

    def chosen(self, values: Mapping[Symbol, float]) -> Label:
        """The label, or with a size a tuple of them."""
        labels = tuple(self.labels[choice.position(values)] for choice in self.choices)
        return labels[0] if self.size is None else labels

    def __repr__(self) -> str:
        return self.name
