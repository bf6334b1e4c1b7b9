"""Tabulated curves."""

from __future__ import annotations

import functools
import itertools
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from rbdo_model.aliases import Operand, Option, Scalar, Scalars
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.algebra.expression import Expr, apply, scalar
from rbdo_model.language.algebra.functions import elementwise, maximum, minimum, where
from rbdo_model.language.algebra.operations import Operation, Smoothness, WithinRange
from rbdo_model.language.algebra.splines import continued, piecewise
from rbdo_model.language.data import numbers_in

MAX_POINTS = 5000  # each adds a few operations to every limit state that reads the table
KINDS = ("linear", "cubic")
OUTSIDE = {"hold": "keeps its last value", "extend": "goes on along its last slope"}

Column = tuple[float, ...]


@functools.lru_cache(maxsize=256)  # limit states that read equal tables then share a kernel
def _curve(xs: Column, ys: Column, kind: str, outside: str) -> Operation:
    from scipy.interpolate import PchipInterpolator

    x, y = np.array(xs), np.array(ys)
    pieces = np.array([np.diff(y) / np.diff(x), y[:-1]]) if kind == "linear" else PchipInterpolator(x, y).c
    smoothness = Smoothness.KINKED if kind == "linear" else Smoothness.SMOOTH
    return piecewise("interp", *continued(x, pieces, flat=outside == "hold"), smoothness)


@functools.lru_cache(maxsize=256)
def _guard(low: float, high: float, outside: str) -> WithinRange:
    return WithinRange(f"of its table, past which the curve {OUTSIDE[outside]}. Extend the table.", None, low, high)


def _through_expressions(x: Scalar, xs: Column, ys: list[Scalar], outside: str) -> Scalar:
    """The first value, and the part of each step that x has passed."""
    total = ys[0]
    for k, (left, right) in enumerate(itertools.pairwise(xs)):
        share = (x - left) / (right - left)
        share = maximum(share, 0.0) if k or outside == "hold" else share
        share = minimum(share, 1.0) if k < len(xs) - 2 or outside == "hold" else share
        total = total + share * (ys[k + 1] - ys[k])
    return total


def _abscissas(xs: Option, count: int) -> Column:
    x = numbers_in(xs, "The xs of interp")
    if len(x) != count or not 2 <= count <= MAX_POINTS:
        raise ModelError(
            f"The table of interp has {len(x):,} xs and {count:,} ys. "
            f"Give one y for each x, at 2 to {MAX_POINTS:,} points."
        )
    if len(wrong := np.flatnonzero(np.diff(x) <= 0)):
        k = wrong[0]
        raise ModelError(
            f"The xs of interp must be strictly increasing, but xs[{k + 1}] = {x[k + 1]:g} follows xs[{k}] = {x[k]:g}. "
            "Sort the table by x, and give each x once."
        )
    return tuple(x.tolist())


@overload
def interp(x: Expr, xs: ArrayLike, ys: ArrayLike | Scalars, *, kind: str = ..., outside: str = ...) -> Expr: ...
@overload
def interp(x: Operand, xs: ArrayLike, ys: ArrayLike | Scalars, *, kind: str = ..., outside: str = ...) -> Operand: ...
def interp(x: Operand, xs: Option, ys: Option, *, kind: str = "linear", outside: str = "hold") -> Operand:
    """The curve through the points of a table.

    Args:
        x: Where to read it: a number, an expression or an array of them.
        xs: Strictly increasing numbers.
        ys: The value at each. In a linear table, they may be expressions.
        kind: "linear", or "cubic" for SciPy's monotone cubic, which has no kink and never overshoots the table.
        outside: Past the table, the curve can "hold" its last value, as np.interp does, or "extend" along its slope.

    Example:
        >>> rb.interp(15.0, [10, 20], [100, 300])
        200.0
    """
    if kind not in KINDS:
        raise unknown("kind of interp", kind, KINDS)
    if outside not in list(OUTSIDE):
        raise unknown("outside option", outside, OUTSIDE)
    symbolic = isinstance(ys, (list, tuple, np.ndarray)) and any(isinstance(y, Expr) for y in ys)
    if symbolic and kind != "linear":
        raise ModelError("A cubic table needs numbers as its ys. For expressions, use kind='linear'.")
    values = [scalar(y, "Each y of interp") for y in ys] if symbolic else numbers_in(ys, "The ys of interp").tolist()
    knots = _abscissas(xs, len(values))

    def at(point: Operand) -> Operand:
        point = apply(_guard(knots[0], knots[-1], outside), point)
        if symbolic:
            return _through_expressions(point, knots, values, outside)
        return apply(_curve(knots, tuple(values), kind, outside), point)

    if hasattr(x, "__array__") and (x := np.asarray(x)).dtype != object and not symbolic:
        return at(x.astype(float))
    return elementwise(lambda item: at(scalar(item, "The x of interp")), x)


def numpy_interp(
    x: Operand, xp: Option, fp: Option, left: Option = None, right: Option = None, period: Option = None
) -> Operand:
    if period is not None:
        raise ModelError("np.interp cannot take period= on expressions. Repeat the table over the range that matters.")
    found, ends = interp(x, xp, fp), np.asarray(xp)[[0, -1]]
    found = found if left is None else where(x < ends[0], left, found)
    return found if right is None else where(x > ends[1], right, found)
