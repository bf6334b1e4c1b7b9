"""The design variables, nominal states and parameters in the NLP, each variable scaled to about 1."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX
from rbdo_model.formulations.nlp.builder import Builder, Names, Record
from rbdo_model.formulations.nlp.hull import Hull
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded, Domain

_SMALL, _SMALLEST = 0.01, 1e-4  # a scaled variable that is worth scaling again, and by how much at once
_AT_BOUND = 1e-5
_SLACK = 0.05  # of a bound that other rows imply, and that would leave the solver no interior


def _listed(variable: Bounded) -> tuple[float, ...]:
    """Every value in its own list of choices that the parameters may allow."""
    if variable.choice:
        return ()
    return (variable.offered if variable.follows_parameters else variable.choices) or ()


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    """The nearest, so that scaling is exact."""
    return np.exp2(np.round(np.log2(sizes)))


@dataclass(frozen=True, eq=False)
class Design(Record):
    """x = scale · z. With `integers`, a variable with choices is a smooth rising function of its whole-number rank."""

    model: Model
    domains: Mapping[Bounded, Domain]  # of the design variables, and then of the nominal states
    integers: bool
    z: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    whole: np.ndarray
    parameters: np.ndarray
    ranks: np.ndarray
    last_ranks: np.ndarray
    hulls: Sequence[Hull]  # of the catalogues whose row is still to be chosen

    @classmethod
    def at(cls, model: Model, values: Values, fixed: Values, integers: bool) -> Design:
        """Start from `values`, with the variables in `fixed` held."""
        domains = {v: v.domain(values) for v in (*model.design_variables, *(s.nominal for s in model.coupling.states))}
        x = np.array([fixed.get(v, values[v]) for v in domains])
        low = np.array([fixed.get(v, domain.lower) for v, domain in domains.items()])
        high = np.array([fixed.get(v, domain.upper) for v, domain in domains.items()])
        x = np.clip(np.where(np.isnan(x), [v.start for v in domains], x), low, high)
        width, whole = np.where(high > low, high - low, np.inf), np.array([v.integer for v in domains], dtype=bool)
        # A start that is about zero says nothing of the variable's size.
        size = np.maximum(np.abs(x), np.where(np.isfinite(width), np.minimum(width, 1.0) / 50, 0.0))
        scale = np.minimum(width, np.where(x != 0, size, np.where(np.isfinite(width), np.minimum(width / 2, 1e3), 1.0)))
        scale = np.where(whole, 1.0, _power_of_two(scale))
        ranked = {v: _listed(v) for v in domains if integers and len(_listed(v)) > 1}
        choices = [choice for catalogue in model.catalogues for choice in catalogue if choice.row not in fixed]
        tied = np.array([bool(v.choice) and v not in fixed for v in domains])  # their rows keep them within bounds
        for bound, way in ((low, -1), (high, 1)):
            bound[tied] += way * _SLACK * (np.abs(bound[tied]) + (bound[tied] == 0))
        return cls(
            model,
            domains,
            integers,
            z=x / scale,
            scale=scale,
            lower=low / scale,
            upper=high / scale,
            whole=whole & integers,
            parameters=np.array([values[parameter] for parameter in model.parameters]),
            ranks=np.array([np.interp(values[v], choices, range(len(choices))) for v, choices in ranked.items()]),
            last_ranks=np.array([len(choices) - 1.0 for choices in ranked.values()]),
            hulls=[Hull.at(choice, dict(zip(domains, x)), integers) for choice in choices],
        )

    @functools.cached_property
    def values(self) -> Values:
        x = np.clip(self.z, self.lower, self.upper) * self.scale
        found: Values = dict(zip([*self.domains, *self.model.parameters], [*x.tolist(), *self.parameters.tolist()]))
        return found | {
            v: domain.nearest(found[v]) for v, domain in self.domains.items() if self.integers and v.discrete
        }

    @property
    def chosen(self) -> np.ndarray:
        """The design variables alone."""
        return (self.z * self.scale)[: len(self.model.design_variables)]

    @property
    def sizes(self) -> np.ndarray:
        """What a change in each variable is measured against."""
        widths = np.where(self.upper > self.lower, self.upper - self.lower, np.inf)
        return np.minimum(np.maximum(np.abs(self.z), 0.1), widths) * self.scale

    def moved_to(self, values: Values) -> Design:
        return replace(self, z=np.array([values[unknown] for unknown in self.domains]) / self.scale)

    def within(self, variable: Bounded, lower: float, upper: float) -> Design:
        """With narrower bounds on one variable."""
        own = np.array([unknown is variable for unknown in self.domains])
        return replace(
            self,
            lower=np.where(own, lower / self.scale, self.lower),
            upper=np.where(own, upper / self.scale, self.upper),
        )

    def range_of(self, variable: Bounded) -> tuple[float, float]:
        k = next(k for k, unknown in enumerate(self.domains) if unknown is variable)
        return float(self.lower[k] * self.scale[k]), float(self.upper[k] * self.scale[k])

    def with_hull(self, hull: Hull) -> Design:
        return replace(self, hulls=[hull if other.choice is hull.choice else other for other in self.hulls])

    def zoomed(self) -> Design | None:
        """With a smaller scale for the variables that turned out far smaller than their start, if any did."""
        small = (np.abs(self.z) < _SMALL) & ~np.array([v.integer for v in self.domains])
        if not small.any():
            return None
        by = np.where(small, _power_of_two(np.maximum(np.abs(self.z), _SMALLEST)), 1.0)
        return replace(self, z=self.z / by, scale=self.scale * by, lower=self.lower / by, upper=self.upper / by)

    def active_bounds(self) -> dict[Bounded, str]:
        x, unknowns = self.z * self.scale, list(self.domains)
        gaps = {side: np.abs(x - [getattr(d, side) for d in self.domains.values()]) for side in ("upper", "lower")}
        at = {unknowns[k]: side for side, gap in gaps.items() for k in (gap < _AT_BOUND * self.scale).nonzero()[0]}
        return {variable: side for variable, side in at.items() if not variable.choice}

    def emit(self, builder: Builder) -> None:
        unknowns, parameters = list(self.domains), self.model.parameters
        z = builder.variables(lambda: [v.name for v in unknowns], *map(self.slot, ("z", "lower", "upper", "whole")))
        builder.design_symbols = [*unknowns, *parameters]
        builder.known.update(zip(unknowns, (builder.constants(self.slot("scale")) * z).nonzeros()))
        builder.known.update(zip(parameters, builder.constants(self.slot("parameters")).nonzeros()))
        for hull in self.hulls:
            hull.emit(builder)
        if len(self.ranks):
            ranked = [v for v in unknowns if len(_listed(v)) > 1]
            names: Names = functools.partial(list, [f"rank of {v.name}" for v in ranked])
            ranks = builder.variables(names, self.slot("ranks"), 0.0, self.slot("last_ranks"), True)
            for variable, rank in zip(ranked, ranks.nonzeros()):
                with builder.serving(variable.name):
                    _pick_one(builder, variable, rank)


def _pick_one(builder: Builder, variable: Bounded, rank: SX) -> None:
    """Branching on the rank splits the catalogue in two, where a binary for each choice would only drop one."""
    from scipy.interpolate import PchipInterpolator

    choices = np.array(_listed(variable))
    value = float(choices[0])
    for k, cubic in enumerate(PchipInterpolator(range(len(choices)), choices).c.T):
        along = ca.fmin(ca.fmax(rank - k, 0 if k else -1), 1 if k < len(choices) - 2 else 2)
        value = value + along * ca.polyval(ca.SX(cubic[:3]), along)
    builder.rows(lambda: ["from the catalogue"], (builder.known[variable] - value) / np.abs(choices).max())
