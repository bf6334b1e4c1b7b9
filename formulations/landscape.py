"""The objective and every boundary over a slice of the design space, for plotting."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo_model.assessment import Assessment, events_of
from rbdo_model.errors import ModelError, RBDOError
from rbdo_model.formulations.methods.deterministic import comparisons_to_avoid
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.constraints import Constraint, target_index
from rbdo_model.language.events import Event
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values, with_limits_at
from rbdo_model.language.variables import DesignVariable, at_mean
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.reliability.first_order import Component


@dataclass(frozen=True)
class Landscape:
    """Arrays over the grid of `axes`. A margin is positive where its constraint is met."""

    axes: list[np.ndarray]
    objective: np.ndarray
    margins: dict[str, np.ndarray]
    margins_at_means: dict[str, np.ndarray]


def _window(
    variable: DesignVariable, centre: Assessment, limits: list[tuple[Constraint, Event]], count: int
) -> np.ndarray:
    """As wide as possible, while no index falls far under its target."""
    domain = variable.domain(centre.values)
    value, width = centre.values[variable], domain.upper - domain.lower
    reach = min(0.4 * abs(value) or (width / 4 if math.isfinite(width) else 1.0), width / 2)
    for _ in range(8):
        ends = max(domain.lower, value - reach), min(domain.upper, value + reach)
        trials = [centre.moved_to(with_states(centre.model, centre.values | {variable: end})) for end in ends]
        if not any(at.index(event) < target_index(c, at.values) - 12 for at in trials for c, event in limits):
            break
        reach /= 2
    return np.linspace(*ends, count)


def landscape(
    model: Model, values: Values, variables: Sequence[DesignVariable], betas: dict[str, float], points: int | None
) -> Landscape:
    """First-order boundaries around `values`, each shifted to agree with its limit's index in `betas` there."""
    if model.traits.costly:
        raise ModelError(
            f"A plot of the design space would call the external of {model.name!r} thousands of times. "
            "Fit a response surface."
        )
    model = with_limits_at(model, values)
    centre = Assessment.search(model, values)
    limits = [(c, c.limit.event) for c in model.constraints.values() if c.limit]
    shifts = {
        c.name: np.nan_to_num(betas.get(c.name, math.nan) - centre.index(e), posinf=0, neginf=0) for c, e in limits
    }
    simple = all(isinstance(analysis, Component) for analysis in centre.analyses.values())
    points = points or (21 if simple or len(variables) == 1 else 13)
    axes = [_window(variable, centre, limits, points) for variable in variables]
    at_means = {
        c.name: [at_mean(leaf.margin) for leaf, harmful in comparisons_to_avoid(events_of(c)).items() if harmful]
        for c, event in limits
        if not centre.analyses[event].inner
    }
    shape = [len(axis) for axis in axes]
    objective = np.full(shape, np.nan)
    margins = {name: objective.copy() for name in model.constraints}
    plain: dict[str, np.ndarray] = defaultdict(lambda: np.full(shape, np.nan))
    for cell in itertools.product(*map(range, shape)):
        here = with_states(model, values | {v: float(axis[k]) for v, axis, k in zip(variables, axes, cell)})
        try:
            found = centre.moved_to(here)
            objective[cell] = math.nan if model.objective is None else found.value(model.objective)
            for name, c in model.constraints.items():
                gap = (
                    found.index(c.limit.event) + shifts[name] - target_index(c, here)
                    if c.limit
                    else -found.value(c.margin)
                )
                margins[name][cell] = np.clip(gap, -10, 10) if c.limit else gap
        except RBDOError:
            continue  # the model is undefined there, and the plot stays blank
        for name, expressions in at_means.items():
            plain[name][cell] = min(evaluate(expressions, here), default=math.nan)
    return Landscape(axes, objective, margins, dict(plain))
