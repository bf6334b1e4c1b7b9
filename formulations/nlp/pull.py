"""A term that a solve adds to the objective for its own ends, and that no result shows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX
from rbdo_model.formulations.nlp.builder import Builder, Record


@dataclass(frozen=True, eq=False)
class Pull(Record):
    """Σ slope (d - anchor) + spring (d - anchor)²/2 over the design variables d, in the objective's units."""

    purpose: str
    anchor: np.ndarray
    slopes: np.ndarray
    springs: np.ndarray

    @property
    def key(self) -> Hashable:
        return Pull, self.purpose

    def gradient(self, design: np.ndarray) -> np.ndarray:
        return self.slopes + self.springs * (design - self.anchor)

    def emit(self, builder: Builder) -> SX:
        anchor, slopes, springs = (builder.constants(self.slot(name)) for name in ("anchor", "slopes", "springs"))
        offsets = builder.sx(builder.design_symbols[: len(self.anchor)]) - anchor
        return ca.dot(slopes + springs * offsets / 2, offsets)
