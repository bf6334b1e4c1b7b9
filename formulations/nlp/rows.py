"""The user's objective and plain constraints as scaled rows of the NLP."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rbdo_model.aliases import SX, Operand
from rbdo_model.formulations.nlp.builder import Builder, Record
from rbdo_model.formulations.nlp.epigraph import Epigraph
from rbdo_model.formulations.nlp.faults import Fault, Flaw
from rbdo_model.formulations.nlp.pull import Pull
from rbdo_model.language.algebra.expression import DESIGN, STATISTIC, Comparison, Scalar, kinds_of
from rbdo_model.language.algebra.functions import arcsinh, maximum
from rbdo_model.language.algebra.graph import implicit_nodes, leaves, substitute
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.chains import MeanTime
from rbdo_model.language.constraints import Constraint, isolate
from rbdo_model.language.statistics import EventStatistic, IndexStatistic, Statistic
from rbdo_model.language.variables import Parameter
from rbdo_model.report.notation import Line, relation
from rbdo_model.report.structures import implicit_lines

Resolve = Callable[[Operand], Operand]  # an expression with each statistic in terms of the NLP's variables

_MET = 1e-6  # of a scaled row
_RESOLVED = 1e-6  # of a budget of risk: the logarithmic scale turns linear below it
_LEAST_SLOPE = 1e-4  # of a row's own size, for one that is flat where it is measured


def risk_budget(expression: Scalar) -> Scalar | None:
    """Minus the expression when nothing ever fails, if the expression is of probabilities alone; otherwise None."""
    statistics = leaves([expression], Statistic)
    if kinds_of(expression) & DESIGN or not all(isinstance(m, EventStatistic) and m.form != "β" for m in statistics):
        return None
    budget = -substitute([expression], {m: float(getattr(m, "form", "") == "R") for m in statistics})[0]
    declared = {parameter: parameter.value for parameter in leaves([budget], Parameter)}
    return budget if math.isfinite(evaluate([budget], declared)[0]) else None  # a logarithm has no value there


def _conditioned_margin(constraint: Constraint, resolve: Resolve) -> Scalar:
    """A margin with the same sign. A sum of probabilities is compared with its budget on a logarithmic scale."""
    term, above, bound = isolate(constraint.comparison) if constraint.probabilistic else (None, True, 0.0)
    if isinstance(term, MeanTime) and not (isinstance(bound, float) and bound <= 0):
        return (resolve(EventStatistic("β", term.event)) - term.to_index(bound)) * (1 if above else -1)
    budget = risk_budget(constraint.margin) if constraint.probabilistic else None
    if budget is None or (isinstance(budget, float) and budget == 0):
        return resolve(constraint.margin)
    used = resolve(constraint.margin) + budget
    unit = _RESOLVED * maximum(budget, -budget) + 1e-300
    return arcsinh(used / unit) - arcsinh(budget / unit)


def conditioned_goal(goal: Scalar, resolve: Resolve) -> Scalar | None:
    """For an objective of probabilities alone, an index or a logarithm with the same optimum; otherwise None."""
    if not kinds_of(goal) & STATISTIC:
        return None
    term, rising, _ = isolate(Comparison(goal, "<=", 0.0))
    if isinstance(term, IndexStatistic):
        return resolve(EventStatistic("β", term.event)) * (-1 if rising == (getattr(term, "form", "") == "P") else 1)
    budget = risk_budget(goal)
    if isinstance(budget, float):
        return arcsinh((resolve(goal) + budget) / (1e-30 + 1e-14 * abs(budget)))
    return None


@dataclass(frozen=True, eq=False)
class Rows(Record):
    """Row 0 is the objective. Each row is divided by its largest derivative in the scaled variables."""

    goal: Scalar
    constraints: Sequence[Constraint]
    scales: np.ndarray
    slack: np.ndarray = field(default_factory=lambda: np.empty(0))  # scaled, at the last review
    rescalings: int = 0
    rounding: float = 1e-2  # of the corners where eigenvalues meet, as a share of their size

    def emit(self, builder: Builder, resolve: Resolve, pulls: Sequence[Pull]) -> tuple[SX, SX]:
        """Add the constraints. Returns the scaled objective, and all the rows before scaling."""
        goal = conditioned_goal(self.goal, resolve)
        margins = [_conditioned_margin(constraint, resolve) for constraint in self.constraints]
        smooth = Epigraph(builder)
        rows = [margin if c.equality else smooth(margin) for c, margin in zip(self.constraints, margins)]
        stated = builder.sx([smooth(resolve(self.goal) if goal is None else goal), *rows])
        if nodes := implicit_nodes([self.goal]):
            builder.show("in the objective", functools.partial(implicit_lines, nodes))
        scales = builder.constants(self.slot("scales"))
        objective, *scaled = (stated / scales).nonzeros()
        for pull in pulls:
            objective += pull.emit(builder) / scales[0]
        for constraint, row in zip(self.constraints, scaled):
            with builder.serving(constraint.name):
                builder.requirement("as stated", row, 0.0 if constraint.equality else -math.inf, 0.0)
                builder.show("as stated", functools.partial(_as_stated, constraint.comparison, resolve))
        return objective, stated

    def natural_scales(self, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        scales = np.maximum(slopes, _LEAST_SLOPE * np.nan_to_num(np.abs(values), posinf=0))
        return np.where(scales == 0, self.scales, scales)

    def hide_the_design(self, values: np.ndarray, slopes: np.ndarray) -> bool:
        """Whether the objective is so far under its slope that some variable must be far under its scale."""
        return self.rescalings < 3 and self.natural_scales(values, slopes)[0] > 100 * abs(values[0])

    def reviewed(self, values: np.ndarray, slopes: np.ndarray, faults: list[Fault]) -> tuple[Rows, list[Fault]]:
        """Rescale what the start scaled so badly that the solver's tolerance meant little."""
        scales = self.natural_scales(values, slopes)
        slack = -values[1:] / scales[1:]
        unmet = [c for c, gap in zip(self.constraints, slack) if not (abs(gap) if c.equality else -gap) < _MET]
        faults = [*(Fault(Flaw.UNMET, f"{c.name!r} was not met") for c in unmet), *faults]
        # At an interior optimum the gradient vanishes, so the objective's own size stands in for it.
        scales[0] = max(scales[0], abs(values[0]), 1e-6 * self.scales[0])
        if self.rescalings < 2 and scales[0] < 1e-3 * self.scales[0]:
            faults.append(Fault(Flaw.SCALING, "the objective was badly scaled"))
        if faults:
            return replace(self, slack=slack, scales=scales, rescalings=self.rescalings + 1), faults
        return replace(self, slack=slack), faults


def _as_stated(given: Comparison, resolve: Resolve) -> list[Line]:
    return [
        *implicit_lines(implicit_nodes([given.margin])),
        relation(resolve(given.left), given.relation, resolve(given.right)),
    ]
