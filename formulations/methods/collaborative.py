"""Collaborative optimization (Braun and Kroo 1997) of one deterministic step.

The system level minimizes the objective over targets z, subject to J(z) ≤ ε for each discipline. J is the squared
distance from z to the nearest point that meets the discipline's own rows, so its gradient is 2 (z - that point).
"""

from __future__ import annotations

import dataclasses
import functools

import casadi as ca
import numpy as np

from rbdo_model.errors import ModelError
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.solvers.nlp import NLP, Graph, NLPSolution, Solver

_TOLERANCES = (1e-3, 1e-5, 1e-7)  # J ≤ 0 has no multipliers, so ε shrinks in stages


class Discipline:
    """Its rows, and its own copies of the variables in them. Those of the first `coordinated` match the targets."""

    def __init__(self, nlp: NLP, rows: list[int], coordinated: int) -> None:
        x, p, _, _ = nlp.graph.symbolic.values()
        pattern = nlp.graph.jacobian.sparsity_out(1)
        self.columns = np.array(sorted({c for r, c in zip(*pattern.get_triplet()) if r in set(rows)}), dtype=int)
        self.matched = self.columns[self.columns < coordinated]
        own, targets = type(x).sym("own", len(self.columns)), type(x).sym("targets", len(self.matched))
        spread = ca.DM(
            ca.Sparsity.triplet(x.numel(), len(self.columns), self.columns.tolist(), list(range(len(self.columns)))), 1
        )
        g = nlp.graph.values(ca.densify(spread @ own), p)[1][rows]
        graph = Graph(
            own,
            ca.vertcat(p, targets),
            1e3 * ca.sumsqr(own[: len(self.matched)] - targets),
            g,
            second_order=nlp.has_hessian,
        )
        bounds = (nlp.start, nlp.lower, nlp.upper)
        self._nlp = NLP(
            graph,
            nlp.parameters,
            *(b[self.columns] for b in bounds),
            nlp.constraint_lower[rows],
            nlp.constraint_upper[rows],
            nlp.integer[self.columns],
        )  # type: ignore[call-arg]
        self.point, self.solved = self._nlp.start, True
        self.warnings: tuple[str, ...] = ()

    def nearest(self, z: np.ndarray, solver: Solver) -> np.ndarray:
        """The offset of the targets from the discipline's nearest point."""
        parameters = np.concatenate([self._nlp.parameters, z[self.matched]])
        found = solver.solve(dataclasses.replace(self._nlp, parameters=parameters, start=self.point))
        self.point, self.solved, offset = found.x, found.converged, np.zeros(len(z))
        self.warnings = found.warnings
        offset[self.matched] = z[self.matched] - found.x[: len(self.matched)]
        return offset


class Collaborative:
    """A solver for one problem. Rows with no discipline form one of their own."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        model, self._solver = problem.outline.model, solver
        owners = {c.name: c.discipline for c in (*model.constraints.values(), *model.coupling.equations)}
        if len(set(owners.values()) - {None}) < 2 or problem.terms or problem.design.integers:
            raise ModelError(
                "Collaborative optimization needs fixed limits, continuous variables and two or more disciplines. "
                "Name them with discipline= in m.couple and m.subject_to, or use step='all_at_once'."
            )
        self._rows: dict[str | None, list[int]] = {}
        for block in problem.equations.row_blocks:
            self._rows.setdefault(owners.get(block.source), []).extend(range(block.span.start, block.span.stop))
        self._count = len(problem.design.domains)

    def solve(self, nlp: NLP) -> NLPSolution:
        from scipy.optimize import Bounds, minimize

        disciplines = [Discipline(nlp, rows, self._count) for rows in self._rows.values()]
        x, count, iterations = nlp.start.copy(), self._count, 0

        @functools.lru_cache(maxsize=1)
        def offsets(z: tuple[float, ...]) -> np.ndarray:
            return np.array([discipline.nearest(np.array(z), self._solver) for discipline in disciplines])

        for epsilon in _TOLERANCES:
            root = epsilon**0.5
            compatible = {
                "type": "ineq",
                "fun": lambda z, root=root: (root**2 - (offsets(tuple(z)) ** 2).sum(axis=1)) / root,
                "jac": lambda z, root=root: -2 * offsets(tuple(z)) / root,
            }
            found = minimize(
                lambda z: nlp.objective(np.concatenate([z, x[count:]])),
                x[:count],
                jac=lambda z: nlp.gradient(np.concatenate([z, x[count:]]))[:count],
                bounds=Bounds(nlp.lower[:count], nlp.upper[:count]),
                constraints=compatible,
                method="SLSQP",
                options={"maxiter": 200, "ftol": 1e-8},
            )
            x[:count], iterations = found.x, iterations + found.nit
        for _ in range(200):  # pass the design from one discipline to the next until all of them accept it
            moved = 0.0
            for discipline in disciplines:
                moved = max(moved, np.abs(discipline.nearest(x[:count], self._solver)).max())
                x[discipline.columns] = discipline.point
            if moved < 1e-7:
                break
        solved = bool(found.success) and all(discipline.solved for discipline in disciplines)
        return NLPSolution(
            x, solved, f"collaborative optimization: {found.message}", iterations, None, disciplines[0].warnings
        )
