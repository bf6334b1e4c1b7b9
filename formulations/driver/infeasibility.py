"""Which constraints conflict: the least total violation, and the rows that hold it up."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rbdo_model.context import current_call
from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.problem import Located, Problem, Start
from rbdo_model.formulations.nlp.design import Design
from rbdo_model.formulations.points.point_set import FROZEN
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.nlp import NLP, Ending, Graph

_CYCLES = 3  # of frozen points, each from the last one's design
_HOLDING = 1e-4  # a multiplier


@dataclass(frozen=True)
class Conflict:
    violation: float
    sources: list[str]
    design: Design

    def message(self, starts: int) -> str:
        model, domains = self.design.model, self.design.domains
        known = model.constraints | {equation.name: equation for equation in model.coupling.equations}
        lines = [
            f"No design of {model.name!r} was found that meets every constraint (from {starts} starts). These conflict:"
        ]
        lines += [f"  {known[name]}  ({known[name].origin})" for name in self.sources[:20] if name in known]
        active = self.design.active_bounds().items()
        if bounds := [f"{v.name} at its {side} bound {getattr(domains[v], side):g}" for v, side in active]:
            lines.append(f"The least violation has {', '.join(bounds[:20])}.")
        return "\n".join([*lines, "Relax one of them, widen a bound, or reduce the scatter."])


def least_violation(optimizer: Optimizer, start: Start) -> Conflict | None:
    conflict = None
    for _ in range(_CYCLES):
        found = elastic_solve(Located.at(optimizer.outline(FROZEN), start).planned(optimizer.graphs))
        current_call().raise_pending()
        if found is None:
            break
        conflict, start = found, replace(start, values=found.design.values)
    return conflict


def _elastic_graph(nlp: NLP, stated: list[int]) -> Graph:
    (x, p, _, g), count = nlp.graph.symbolic.values(), len(stated)
    slack = type(x).sym("slack", 2 * count)
    spread = ca.DM(ca.Sparsity.triplet(g.numel(), count, stated, list(range(count))), 1)
    g = g + spread @ (slack[:count] - slack[count:])
    return Graph(ca.vertcat(x, slack), p, ca.sum1(slack), g, second_order=nlp.has_hessian)


def elastic_solve(problem: Problem) -> Conflict | None:
    """Let each of the user's constraints give way at a price."""
    nlp = problem.nlp()
    sources = {block.span.start: block.source for block in problem.equations.row_blocks if block.elastic}
    stated, count = list(sources), len(sources)
    if not stated:
        return None
    if "elastic" not in nlp.graph.compiled:
        nlp.graph.compiled["elastic"] = _elastic_graph(nlp, stated)
    graph = nlp.graph.compiled["elastic"]
    rows = np.nan_to_num(nlp.constraints(nlp.start))[stated]
    gaps = np.maximum(0, np.concatenate([nlp.constraint_lower[stated] - rows, rows - nlp.constraint_upper[stated]]))
    start, lower, upper, integer = (
        np.concatenate([own, np.broadcast_to(extra, 2 * count)])
        for own, extra in ((nlp.start, gaps), (nlp.lower, 0.0), (nlp.upper, np.inf), (nlp.integer, False))
    )
    elastic = NLP(graph, nlp.parameters, start, lower, upper, nlp.constraint_lower, nlp.constraint_upper, integer)
    solution = Ipopt(tol=1e-7 if nlp.has_hessian else 1e-4, option_file_name="").solve(elastic)
    if not (solution.converged or solution.ending is Ending.ACCEPTABLE) or solution.multipliers is None:
        return None
    x, slack = np.split(solution.x, [len(nlp.start)])
    held = dict.fromkeys(source for row, source in sources.items() if abs(solution.multipliers[row]) > _HOLDING)
    return Conflict(float(slack.sum()), list(held), problem.solved(x, None).design)
