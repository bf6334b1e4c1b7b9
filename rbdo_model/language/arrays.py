"""Statements that take one item, or an array of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TypeGuard, TypeVar

import numpy as np

from rbdo_model.aliases import Option
from rbdo_model.errors import ModelError
from rbdo_model.language.events import is_plainly

Key = TypeVar("Key")


def is_array(value: Option) -> TypeGuard[Sequence[Option]]:
    """A list, a NumPy array or a pandas column."""
    return isinstance(value, (list, tuple, range)) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def flattened(value: object) -> list[Option]:
    return list(np.ravel(value)) if is_array(value) else [value]


def by_element(name: str, items: np.ndarray) -> dict[str, Option]:
    return {f"{name}{list(index)}": items[index] for index in np.ndindex(items.shape)}


def undecided(items: Mapping[Key, Option], harmless: bool) -> Mapping[Key, Option]:
    """Without the comparisons of plain numbers that came out as `harmless`, unless those are all that there is."""
    return {key: item for key, item in items.items() if not is_plainly(item, harmless)} or items


def spread(name: str, size: int | None, **options: Option) -> list[tuple[Option, ...]]:
    """For a scalar or each element of a vector: its name, then its own value of each option."""
    if size is None:
        return [(name, *options.values())]
    if not isinstance(size, Integral) or size < 1:
        raise ModelError(f"The size of {name!r} must be a positive whole number, not {size!r}.")
    for key, value in options.items():
        if is_array(value) and len(value) != size:
            raise ModelError(f"{name!r} has size {size}, but its {key} has {len(value)} entries. Give one or {size}.")
    columns = [list(value) if is_array(value) else [value] * size for value in options.values()]
    return [(f"{name}[{k}]", *own) for k, own in enumerate(zip(*columns))]
