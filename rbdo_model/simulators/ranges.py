"""The ranges that the bounds of the design give to a simulator's inputs. No step of ours leaves them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Node, Numbers, Scalar
from rbdo_model.context import current_call
from rbdo_model.language.algebra.expression import COSTLY, DESIGN, PARAMETER, kinds_of
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.operations import Operation
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded

_MOST_VARIABLES = 10  # in one input: each doubles the corners
_OVERSHOOT = 1e-7  # a solver may pass a bound by about 1e-8 of its size


@dataclass(frozen=True)
class Ranges:
    low: Numbers = -math.inf
    high: Numbers = math.inf

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (points >= self.low) & (points <= self.high)

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """With the inputs that are past an end by a rounding error put on it."""
        inside = np.clip(points, self.low, self.high)
        sizes = np.maximum(np.abs(inside), np.nan_to_num(np.subtract(self.high, self.low), posinf=1.0))
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(points - inside) <= _OVERSHOOT * sizes, inside, points)

    def stepped(self, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A row for each step. One that would leave the range ends at its edge."""
        ahead = point + steps
        return np.where(self.holds(point), np.clip(ahead, self.low, self.high), ahead)


def _range(argument: Scalar, values: Values) -> tuple[float, float]:
    """From the corners of the bounds, which is exact for an input that rises or falls with each variable."""
    variables = leaves([argument], Bounded)
    if kinds_of(argument) & ~PARAMETER != DESIGN or len(variables) > _MOST_VARIABLES:
        return -math.inf, math.inf
    domains = [variable.domain(values) for variable in variables]
    corners = np.array(list(itertools.product(*((domain.lower, domain.upper) for domain in domains))))
    found = evaluate([argument], values | dict(zip(variables, corners.T)))[0]
    return (found.min(), found.max()) if found.min() < found.max() else (-math.inf, math.inf)


def note_ranges(nodes: Iterable[Node], values: Values) -> None:
    """For the rest of the call. A simulator that is used in several places has the ranges that cover them all."""
    ends: dict[Operation, list[list[tuple[float, float]]]] = {}
    for node in (node for node in nodes if node.kinds & COSTLY and node.op and node.op.costly):
        ends.setdefault(node.op, []).append([_range(argument, values) for argument in node.args])
    for op, uses in ends.items():
        low, high = np.moveaxis(np.array(uses), 2, 0)
        _noted()[op] = Ranges(low.min(axis=0), high.max(axis=0))


def ranges_of(op: Operation) -> Ranges:
    return _noted().get(op, Ranges())


def _noted() -> dict[Operation, Ranges]:
    return current_call().own(Ranges, dict)
