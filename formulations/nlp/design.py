"""The design variables, nominal states and parameters in the NLP, each variable scaled to about 1."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded, DesignVariable


def _catalogue(variable: DesignVariable) -> tuple[float, ...]:
    """Every choice that some value of the parameters may allow."""
    return (variable.offered if variable.follows_parameters else variable.choices) or ()


class Design:
    """x = scale · z. With `integers`, a catalogue variable is a smooth rising function of its whole-number rank."""

    def __init__(self, model: Model, integers: bool) -> None:
        self.model, self.integers = model, integers
        self.unknowns: list[Bounded] = [*model.design_variables, *(state.nominal for state in model.coupling.states)]
        self.z, self.scale, self.lower, self.upper, self.parameters = Cell(), Cell(), Cell(), Cell(), Cell()
        self._whole = np.array([v.integer for v in self.unknowns], dtype=bool)
        self._catalogue = {v: Cell() for v in model.design_variables if len(_catalogue(v)) > 1 and integers}

    def load(self, values: Values, fixed: Values) -> None:
        """Start from `values`, with the variables in `fixed` held."""
        self.fixed = fixed
        x = np.array([fixed.get(v, values[v]) for v in self.unknowns])
        self.domains = {v: v.domain(values) for v in self.unknowns}
        low = np.array([fixed.get(v, domain.lower) for v, domain in self.domains.items()])
        high = np.array([fixed.get(v, domain.upper) for v, domain in self.domains.items()])
        x = np.clip(np.where(np.isnan(x), [v.start for v in self.unknowns], x), low, high)
        width = np.where(high > low, high - low, np.inf)
        # A start that is about zero says nothing of the variable's size.
        size = np.maximum(np.abs(x), np.where(np.isfinite(width), np.minimum(width, 1.0) / 50, 0.0))
        scale = np.minimum(width, np.where(x != 0, size, np.where(np.isfinite(width), np.minimum(width / 2, 1e3), 1.0)))
        self.scale.value = scale = np.where(self._whole, 1.0, np.exp2(np.round(np.log2(scale))))  # exact in binary
        self.z.value, self.lower.value, self.upper.value = x / scale, low / scale, high / scale
        self.parameters.value = np.array([values[parameter] for parameter in self.model.parameters])
        for variable, picks in self._catalogue.items():
            picks.value = np.interp(values[variable], _catalogue(variable), range(len(_catalogue(variable))))

    def values(self) -> Values:
        x = np.clip(self.z.value, self.lower.value, self.upper.value) * self.scale.value
        found: Values = dict(
            zip([*self.unknowns, *self.model.parameters], [*x.tolist(), *self.parameters.value.tolist()])
        )
        if self.integers:
            found.update({v: self.domains[v].nearest(found[v]) for v in self.model.design_variables if v.discrete})
        return found

    def zoom(self) -> bool:
        """Shrink the scale of variables that turned out far smaller than their start. Returns whether any did."""
        small = (np.abs(self.z.value) < 0.01) & ~self._whole
        factor = np.where(small, np.exp2(np.round(np.log2(np.maximum(np.abs(self.z.value), 1e-4)))), 1.0)
        self.scale.value = self.scale.value * factor
        for cell in (self.z, self.lower, self.upper):
            cell.value = cell.value / factor
        return bool(small.any())

    def active_bounds(self) -> dict[Any, str]:
        x, scale = self.z.value * self.scale.value, self.scale.value
        gaps = {
            side: np.abs(x - [getattr(d, side) for d in self.domains.values()]) / scale for side in ("upper", "lower")
        }
        return {self.unknowns[k]: side for side, gap in gaps.items() for k in (gap < 1e-5).nonzero()[0]}

    def build(self, builder: Builder) -> None:
        size, parameters = len(self.unknowns), self.model.parameters
        whole = Cell(self._whole & self.integers)
        self.sx = builder.variables(
            lambda: [v.name for v in self.unknowns], size, self.z, self.lower, self.upper, whole
        )
        builder.design_symbols = [*self.unknowns, *parameters]
        scale = builder.constants(self.scale, size)
        builder.known.update(zip(self.unknowns, (scale * self.sx).nonzeros()))
        builder.known.update(zip(parameters, builder.constants(self.parameters, len(parameters)).nonzeros()))
        for variable, picks in self._catalogue.items():
            self._pick_one(builder, variable, picks)

    def _pick_one(self, builder: Builder, variable: DesignVariable, cell: Cell) -> None:
        """Branching on the rank splits the catalogue in two, where a binary for each choice would only drop one."""
        from scipy.interpolate import PchipInterpolator

        choices, builder.source = np.array(_catalogue(variable)), variable.name
        rank = builder.variables(lambda: [f"rank of {variable.name}"], 1, cell, 0, len(choices) - 1, True)
        value = float(choices[0])
        for k, cubic in enumerate(PchipInterpolator(range(len(choices)), choices).c.T):
            along = ca.fmin(ca.fmax(rank - k, 0 if k else -1), 1 if k < len(choices) - 2 else 2)
            value = value + along * ca.polyval(ca.SX(cubic[:3]), along)
        builder.rows(lambda: ["from the catalogue"], (builder.known[variable] - value) / np.abs(choices).max())
