"""The user's objective and constraints as scaled rows of the NLP."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.language.algebra.expression import DESIGN, STATISTIC, Comparison, kinds_of
from rbdo_model.language.algebra.functions import arcsinh
from rbdo_model.language.algebra.graph import leaves, substitute
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.chains import MeanTime
from rbdo_model.language.constraints import Constraint, isolate
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import EventStatistic, Statistic
from rbdo_model.language.variables import Parameter
from rbdo_model.report.notation import Section, relation

Resolve = Callable[[Any], Any]  # an expression with each measure in terms of the NLP's variables


def risk_budget(expression: Any) -> Any:
    """Minus the expression when nothing ever fails, if the expression is of probabilities alone; otherwise None."""
    measures = leaves([expression], Statistic)
    if kinds_of(expression) & DESIGN or not all(isinstance(m, EventStatistic) and m.form != "β" for m in measures):
        return None
    budget = -substitute([expression], {m: float(getattr(m, "form", "") == "R") for m in measures})[0]
    declared = {parameter: parameter.value for parameter in leaves([budget], Parameter)}
    return budget if math.isfinite(evaluate([budget], declared)[0]) else None  # a logarithm has no value there


def _conditioned_margin(constraint: Constraint, resolve: Resolve) -> Any:
    """A margin with the same sign. A sum of probabilities is compared with its budget on a logarithmic scale."""
    term, above, bound = isolate(constraint.comparison) if constraint.probabilistic else (None, True, 0.0)
    if isinstance(term, MeanTime) and not (isinstance(bound, float) and bound <= 0):
        return (resolve(EventStatistic("β", term.event)) - term.to_index(bound)) * (1 if above else -1)
    budget = risk_budget(constraint.margin) if constraint.probabilistic else None
    if budget is None or (isinstance(budget, float) and budget == 0):
        return resolve(constraint.margin)
    used = resolve(constraint.margin) + budget
    unit = 1e-6 * abs(budget) + 1e-300
    return arcsinh(used / unit) - arcsinh(budget / unit)


def _conditioned_goal(goal: Any, resolve: Resolve) -> Any:
    """For an objective of probabilities alone, an index or a logarithm with the same optimum; otherwise None."""
    if not kinds_of(goal) & STATISTIC:
        return None
    term, rising, _ = isolate(Comparison(goal, "<=", 0.0))
    if isinstance(term, Statistic):
        return resolve(EventStatistic("β", term.event)) * (-1 if rising == (getattr(term, "form", "") == "P") else 1)
    budget = risk_budget(goal)
    if isinstance(budget, float):
        return arcsinh((resolve(goal) + budget) / (1e-30 + 1e-14 * abs(budget)))
    return None


class Statements:
    """Row 0 is the objective. Each row is divided by its largest derivative in the scaled variables."""

    def __init__(self, model: Model, constraints: list[Constraint]) -> None:
        self._rescalings = 0
        self.goal: Any = 0.0 if model.objective is None else -model.objective if model.maximizes else model.objective
        self._evaluate: Any = None
        self._hold(constraints)

    def _hold(self, constraints: list[Constraint]) -> None:
        self.constraints = constraints
        self.scales, self.slack = Cell(np.ones(1 + len(constraints))), np.zeros(len(constraints))

    def restrict(self, simplify: Resolve, extra: Sequence[Constraint] = ()) -> None:
        """Do without probabilities: simplify the objective, and put `extra` in place of the constraints on them."""
        self.goal = simplify(self.goal)
        self._hold([*(c for c in self.constraints if not c.probabilistic), *extra])

    def build(self, builder: Builder, resolve: Resolve) -> Any:
        """Add the constraints, and return the scaled objective."""
        conditioned = _conditioned_goal(self.goal, resolve)
        self.transformed = conditioned is not None
        goal = conditioned if self.transformed else resolve(self.goal)
        self.raw = builder.sx([goal, *(_conditioned_margin(c, resolve) for c in self.constraints)])
        scaled = (self.raw / builder.constants(self.scales, 1 + len(self.constraints))).nonzeros()
        for constraint, row in zip(self.constraints, scaled[1:]):
            builder.source, given = constraint.name, constraint.comparison
            builder.requirement("as stated", row, 0.0 if constraint.equality else -math.inf, 0.0)
            builder.sections.append(
                lambda name=constraint.name, given=given: Section(  # type: ignore[misc]
                    name, "as stated", [relation(resolve(given.left), given.relation, resolve(given.right))]
                )
            )
        self._evaluate = None
        return scaled[0]

    def measure(self, builder: Builder) -> np.ndarray:
        """Note each constraint's scaled slack at the cells' values, and return each row's natural scale."""
        if self._evaluate is None:
            slopes = ca.jacobian(self.raw, builder.x)
            self._rows = np.array(slopes.sparsity().row(), dtype=int)
            self._evaluate = builder.evaluator(ca.vertcat(self.raw, ca.vec(slopes.nz[:])))
        found = self._evaluate(None)
        self.values, slopes = found[: self.raw.numel()], np.nan_to_num(found[self.raw.numel() :], posinf=0, neginf=0)
        scales = np.zeros(len(self.values))
        np.maximum.at(scales, self._rows, np.abs(slopes))
        sizes = np.nan_to_num(np.abs(self.values), posinf=0)
        scales = np.maximum(scales, 1e-4 * sizes)
        scales[scales == 0] = self.scales.value[scales == 0]
        self.slack = -self.values[1:] / scales[1:]
        return scales

    def review(self, builder: Builder, zoom: Callable[[], bool]) -> list[str]:
        """Rescale what the start scaled so badly that the solver's tolerance meant little."""
        scales, faults = self.measure(builder), []
        for constraint, slack in zip(self.constraints, self.slack):
            if not (abs(slack) if constraint.equality else -slack) < 1e-6:
                faults.append(f"{constraint.name!r} was not met")
        size, used = abs(self.values[0]), self.scales.value[0]
        if self._rescalings < 3 and scales[0] > 100 * size and zoom():
            scales = self.measure(builder)
            faults.append("the design was badly scaled")
        # At an interior optimum the gradient vanishes, so the objective's own size stands in for it.
        scales[0] = max(scales[0], size, 1e-6 * used)
        if self._rescalings < 2 and scales[0] < 1e-3 * used:
            faults.append("the objective was badly scaled")
        if faults:
            self.scales.value, self._rescalings = scales, self._rescalings + 1
        return faults

    def rescale(self, builder: Builder) -> None:
        self.scales.value, self._rescalings = self.measure(builder), 0
