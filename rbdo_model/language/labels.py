"""Units and descriptions. They are text for the reader, and enter no computation."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from rbdo_model.errors import ModelError
from rbdo_model.language.arrays import flattened, is_array

Text: TypeAlias = str | Sequence[str] | None  # for a whole array, or for each of its elements


@dataclass(frozen=True)
class Labels:
    """The unit and the description of a variable, a parameter or a failure event. Either may be empty."""

    unit: str = ""
    description: str = ""

    def __bool__(self) -> bool:
        return bool(self.unit or self.description)

    def __str__(self) -> str:
        return " ".join(filter(None, [self.unit and f"[{self.unit}]", *self.description.split()]))

    def with_unit(self, name: str) -> str:
        return f"{name} [{self.unit}]" if self.unit else name


def vector_name(name: str) -> str:
    """Of the vector or field that an element belongs to. Any other name is its own."""
    return re.sub(r"(?<=.)\[\d+(, \d+)*\]$", "", name)


def labels_of(name: str, table: Mapping[str, Labels]) -> Labels:
    """An element has those of its vector, unless it has its own."""
    return (table.get(name) or table.get(vector_name(name)) or Labels()) if table else Labels()


def _for_each(name: str, key: str, given: object, count: int) -> list[str]:
    items = flattened(given) if is_array(given) else ["" if given is None else given] * count
    mixed = isinstance(given, (list, tuple)) and not all(isinstance(item, str) or is_array(item) for item in given)
    if mixed or len(items) != count or not all(isinstance(item, str) for item in items):
        several = f", or a list of {count} texts" * (count > 1)
        raise ModelError(f"The {key} of {name!r} must be text{several}, not {given!r:.80}.")
    return list(map(str, items))


def stated_labels(name: str, elements: Sequence[str], unit: Text, description: Text) -> dict[str, Labels]:
    """By name: what all the elements have in common, and each element that has more."""
    if unit is None and description is None:
        return {}
    columns = [_for_each(name, *pair, len(elements)) for pair in (("unit", unit), ("description", description))]
    common = Labels(*(column[0] if len(set(column)) == 1 else "" for column in columns))
    own = {element: labels for element, labels in zip(elements, map(Labels, *columns)) if labels != common}
    return ({name: common} if common else {}) | own
