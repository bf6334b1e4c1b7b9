"""Which constraints conflict: the least total violation, and the rows that hold it up."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.problem import Program
from rbdo_model.language.values import Values
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.nlp import NLP, Graph


@dataclass(frozen=True)
class Conflict:
    violation: float
    sources: list[str]
    values: Values


def _elastic_graph(nlp: NLP, stated: list[int]) -> Graph:
    (x, p, _, g), count = nlp.graph.symbolic.values(), len(stated)
    slack = type(x).sym("slack", 2 * count)
    spread = ca.DM(ca.Sparsity.triplet(g.numel(), count, stated, list(range(count))), 1)
    g = g + spread @ (slack[:count] - slack[count:])
    return Graph(ca.vertcat(x, slack), p, ca.sum1(slack), g, second_order=nlp.has_hessian)


def least_violation(program: Program) -> Conflict | None:
    """Let each of the user's constraints give way at a price. The program is left at the point found."""
    builder = program.builder
    nlp = builder.nlp()
    sources = [block.source for block in builder.row_blocks for _ in range(block.span.start, block.span.stop)]
    stated = [block.span.start for block in builder.row_blocks if block.elastic]
    if not stated:
        return None
    count = len(stated)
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
    if not (solution.converged or "Acceptable" in solution.message) or solution.multipliers is None:
        return None
    builder.store(solution.x[: len(nlp.start)], None)
    held = dict.fromkeys(sources[row] for row in stated if abs(solution.multipliers[row]) > 1e-4)
    return Conflict(float(solution.x[len(nlp.start) :].sum()), list(held), program.design.values())


def conflict_message(program: Program, conflict: Conflict, starts: int) -> str:
    model = program.model
    known = model.constraints | {equation.name: equation for equation in model.coupling.equations}
    lines = [
        f"No design of {model.name!r} was found that meets every constraint (from {starts} starts). These conflict:"
    ]
    lines += [f"  {known[name]}  ({known[name].origin})" for name in conflict.sources[:20] if name in known]
    bounds = [
        f"{v.name} at its {side} bound {getattr(program.design.domains[v], side):g}"
        for v, side in program.design.active_bounds().items()
    ]
    if bounds:
        lines.append(f"The least violation has {', '.join(bounds[:20])}.")
    return "\n".join([*lines, "Relax one of them, widen a bound, or reduce the scatter."])
