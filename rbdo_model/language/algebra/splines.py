"""Piecewise polynomials as operations, with exact derivatives."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from rbdo_model.aliases import Operand
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import apply
from rbdo_model.language.algebra.operations import Operation, Smoothness


def _by_pieces(starts: np.ndarray, coefficients: np.ndarray, x: Operand) -> Operand:
    """Indicators pick the coefficients of one piece. They have no derivative, so only that piece is differentiated."""
    reached = [1.0, *(apply(ops.LESS_EQUAL, start, x) for start in starts[1:].tolist()), 0.0]
    inside = [this - following for this, following in itertools.pairwise(reached)]
    rows = np.vstack([starts, coefficients]).tolist()
    start, *picked = (sum(value * indicator for value, indicator in zip(row, inside)) for row in rows)
    return functools.reduce(lambda total, coefficient: total * (x - start) + coefficient, picked, 0.0)


def _by_kinks(starts: np.ndarray, coefficients: np.ndarray, x: Operand) -> Operand:
    """A broken line as a maximum of lines plus a minimum of lines, which is how the NLP knows kinks."""
    slopes, values = coefficients
    turns, total = np.diff(slopes), values[0] + slopes[0] * (x - starts[0])
    for op, own in ((ops.MAXIMUM, turns > 0), (ops.MINIMUM, turns < 0)):
        lines = [0.0]
        for turn, knot in zip(turns[own].tolist(), starts[1:][own].tolist()):
            lines.append(lines[-1] + turn * (x - knot))
        total = total + functools.reduce(functools.partial(apply, op), lines)
    return total


def piecewise(name: str, knots: np.ndarray, coefficients: np.ndarray, smoothness: Smoothness) -> Operation:
    """`coefficients` are as in SciPy's PPoly, and each piece must be monotone. The outer two go on for ever."""
    from scipy.interpolate import PPoly

    function = PPoly(coefficients, knots)
    steps = np.diff(function(knots))
    monotony = (1,) if (steps >= 0).all() else (-1,) if (steps <= 0).all() else ()
    form = _by_kinks if smoothness is Smoothness.KINKED else _by_pieces
    formula = functools.partial(form, knots[:-1], coefficients)
    return Operation(name, function, formula=formula, smoothness=smoothness, monotony=monotony)


def continued(knots: np.ndarray, coefficients: np.ndarray, *, flat: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """With a further piece at each end: the tangent there, or with `flat` the last value."""
    from scipy.interpolate import PPoly

    function, ends, width = PPoly(coefficients, knots), knots[[0, -1]], knots[-1] - knots[0]
    lines = np.zeros((len(coefficients), 2))
    lines[-2] = 0.0 if flat else function(ends, 1)
    lines[-1] = function(ends) - [width * lines[-2, 0], 0.0]
    knots = np.concatenate([ends[:1] - width, knots, ends[1:] + width])
    return knots, np.column_stack([lines[:, 0], coefficients, lines[:, 1]])
