"""The user's columns of numbers: lists, arrays and pandas columns. No value is dropped."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from numbers import Real

import numpy as np

from rbdo_model.aliases import Option
from rbdo_model.errors import ModelError


def is_number(value: object) -> bool:
    return isinstance(value, (Real, Decimal)) and not isinstance(value, bool)


def named(role: str, data: object) -> str:
    """With the name of a pandas column."""
    name = getattr(data, "name", None)
    return f"{role} (column {name!r})" if isinstance(name, str) else role


def numbers_in(data: Option, role: str) -> np.ndarray:
    """As a new array of finite floats. `role` is a plural subject, such as "The data of fit"."""
    role = named(role, data)
    if isinstance(data, (str, bytes, Mapping, Set)) or not isinstance(data, Iterable):
        raise ModelError(f"{role} must be a list, an array or a column of numbers, not {data!r:.80}.")
    if np.ma.is_masked(data):
        raise ModelError(f"{role} have masked values. If those are to be left out, pass data.compressed().")
    items = np.asarray(data) if hasattr(data, "__array__") else np.array(list(data), dtype=object)
    if items.ndim != 1 and not (items.ndim == 2 and 1 in items.shape):
        raise ModelError(f"{role} have the shape {items.shape}. Pass one column.")
    items = items.ravel()
    if items.dtype.kind in "fiu":
        values = items.astype(float)
    else:
        values = np.array([float(item) if is_number(item) else math.nan for item in items])
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        first = items[wrong[:1]].tolist()[0]
        advice = "Convert the text to numbers" if isinstance(first, str) else "Correct or remove each such value"
        raise ModelError(
            f"{role} have {len(wrong)} value(s) that are no finite number; the first is {first!r}, at position "
            f"{wrong[0]}. {advice}."
        )
    return values


def measurements(data: Option, role: str, least: int) -> np.ndarray:
    """At least so many numbers that scatter, sorted."""
    values = np.sort(numbers_in(data, role))
    if len(values) < least:
        raise ModelError(
            f"{named(role, data)} have {len(values)} value(s), and at least {least} are needed. "
            "With so few, state a distribution by its mean and c.o.v."
        )
    if values[-1] - values[0] <= 8 * np.spacing(abs(values[0])):
        raise ModelError(f"{named(role, data)} have no scatter: every value is {values[0]:g}. Use rb.Constant.")
    return values
