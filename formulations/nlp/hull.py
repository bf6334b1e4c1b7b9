"""The choice of a catalogue's row in the NLP: shares λ ≥ 0 of its rows that sum to 1.

As whole numbers, they pick one row: p = Σ λₖ pₖ for each column p. Relaxed, they give log p = Σ λₖ log pₖ. That holds
every row whatever their order, and is tight, since the columns of a family of sections are nearly powers of each other.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Record
from rbdo_model.language.catalogues import Choice
from rbdo_model.language.values import Values

_NEAR = 0.1  # in scaled properties: the rows that share a start


@dataclass(frozen=True, eq=False)
class Hull(Record):
    choice: Choice
    whole: bool
    shares: np.ndarray
    most: np.ndarray  # zero for a row that is left out

    @classmethod
    def at(cls, choice: Choice, values: Values, whole: bool) -> Hull:
        distances = np.linalg.norm(choice.places - choice.place(values), axis=1)
        shares = np.exp((distances.min() - distances) / _NEAR)
        return cls(choice, whole, shares / shares.sum(), np.full(len(shares), 1.0 if whole else math.inf))

    @property
    def key(self) -> Hashable:
        return self.choice

    @property
    def rows(self) -> np.ndarray:
        return np.flatnonzero(self.most)

    def only(self, rows: np.ndarray) -> Hull:
        most = np.zeros(len(self.most))
        most[rows] = self.most[rows]
        shares = np.where(most > 0, self.shares + 1e-6, 0.0)
        return replace(self, shares=shares / shares.sum(), most=most)

    def emit(self, builder: Builder) -> None:
        choice = self.choice
        with builder.serving(repr(choice)):
            names = [f"share of {label} in {choice}" for label in choice.catalogue.labels]
            shares = builder.variables(lambda: names, self.slot("shares"), 0.0, self.slot("most"), self.whole)
            builder.rows(lambda: ["one row"], ca.sum1(shares) - 1)
            rows = []
            for variable, column in choice.values.items():
                size = float(np.abs(column).max()) or 1.0
                own, each = (x / size if self.whole else choice.scaled(variable, x) for x in (variable, column))
                rows.append(builder.sx([own]) - ca.dot(ca.DM(each), shares))
            builder.rows(lambda: [f"{variable.name} from the row" for variable in choice.values], ca.vertcat(*rows))
