"""Design points that an inner search finds anew at every design that the solver tries.

The search returns constants. By the envelope theorem, G at that fixed point has the same design derivative as the
searched quantity itself, so CasADi gets exact sensitivities without differentiating the search.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rbdo_model.formulations.points.cap import far_radius, levelled
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import StandardPoint, find_design_points, worst_points
from rbdo_model.reliability.limit_states.limit_state import LimitState


class InnerSearch:
    """(design, radius or cap, scale, first β, first direction) → (u, α, direction, β, G, the slope of G in β).

    Each search starts where the last ended, until the NLP gives another first point.
    """

    def __init__(self, mode: LimitState, symbols: Sequence[Symbol], nearest: bool) -> None:
        self._mode, self._symbols, self._nearest = mode, symbols, nearest
        self._first = self._asked = b""
        self._beta, self._direction, self._answer = 0.0, np.empty(0), np.empty(0)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        design, (radius, scale), first = np.split(inputs, [len(self._symbols), len(self._symbols) + 2])
        if first.tobytes() != self._first:
            self._first, self._beta, self._direction = first.tobytes(), first[0], first[1:]
        if inputs.tobytes() != self._asked:
            point, beta, slope = self._search(dict(zip(self._symbols, design.tolist())), float(radius), float(scale))
            if math.isfinite(beta):
                self._beta, self._direction = beta, point.u / (point.beta or 1.0)
            parts = point.u, np.nan_to_num(point.alpha), self._direction, [beta, point.value, slope]
            self._asked, self._answer = inputs.tobytes(), np.concatenate(parts)
        return self._answer

    def _search(self, values: Values, radius: float, scale: float) -> tuple[StandardPoint, float, float]:
        """The worst point at the radius, or the nearest failure within it."""
        if self._nearest:
            start = float(levelled(self._beta, radius)) * self._direction
            (found,) = find_design_points([self._mode], values, hints=[[start]], scan=False)
            if (far := far_radius(self._mode, found, radius)) is None:
                return found.points[0], found.points[0].beta, found.points[0].slope
            radius = far
        (point,) = worst_points([self._mode], [radius], values, [radius * self._direction])
        return point, radius + point.value / scale, scale
