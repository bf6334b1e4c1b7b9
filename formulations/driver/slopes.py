"""At a solution: how the NLP takes each index to move with the design, and what each index is worth to it.

Its equations E(z, y) = 0 determine the other variables y from the design z, so that dy/dz = -(∂E/∂y)⁻¹ ∂E/∂z.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy  # which loads each of its parts on first use

from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.language.events import Event

_HOLDS = 1e-5  # a multiplier


class Slopes:
    """Per unit of the design variables and nominal states, in the units of the objective before scaling.

    `rows` are those of the constraints that hold the design. `worth` is the derivative of the Lagrangian in an index.
    """

    def __init__(self, problem: Problem, sampled: Mapping[Event, float]) -> None:
        """Raises RuntimeError if the equations are singular."""
        assert problem.multipliers is not None
        self._problem, self._nlp, equations = problem, problem.nlp(), problem.equations
        self._multipliers = np.zeros(len(problem.multipliers))
        stated = [block.span.start for block in equations.row_blocks if block.elastic]
        self._multipliers[stated] = problem.multipliers[stated]
        jacobian = scipy.sparse.csr_array(self._nlp.jacobian(self._nlp.start))
        self._moves = self._following(jacobian)
        self._row_slopes = jacobian @ self._moves
        coupling = {equation.name for equation in problem.outline.model.coupling.equations}
        holding = (b for b in equations.row_blocks if abs(self._multipliers[b.span.start]) > _HOLDS)
        self.rows = self._row_slopes[[block.span.start for block in holding if block.source not in coupling]]
        self.index: dict[Event, np.ndarray] = {}
        self.worth: dict[Event, float] = {}
        self._add_terms(sampled)
        self._add_fixed_targets()

    def _following(self, jacobian: scipy.sparse.csr_array) -> np.ndarray:
        blocks, scale = self._problem.equations.row_blocks, self._problem.design.scale
        equations = (b.span for b in blocks if not b.elastic and b.lower == b.upper)
        defining = jacobian[[k for span in equations for k in range(span.start, span.stop)]].tocsc()
        others = len(scale) + np.flatnonzero(np.diff(defining.indptr)[len(scale) :])
        if len(others) != defining.shape[0]:
            raise RuntimeError("the equations do not determine the other variables")
        moves = np.eye(jacobian.shape[1], len(scale))
        if len(others):
            moves[others] = -scipy.sparse.linalg.splu(defining[:, others]).solve(defining[:, : len(scale)].toarray())
        return moves / scale

    def _add_terms(self, sampled: Mapping[Event, float]) -> None:
        """Their worth is taken at the sampled indexes, where the next shifts will put them."""
        problem, x = self._problem, self._nlp.start.copy()
        places = {block.value: block.span.start for block in problem.equations.variable_blocks}
        columns = {event: places[t.slot("value")] for event, t in problem.terms.items() if event in sampled}
        for event, column in columns.items():
            x[column] = sampled[event] if np.isfinite(sampled[event]) else x[column]
        worth = (self._nlp.gradient(x) + self._nlp.jacobian(x).T @ self._multipliers) * problem.rows.scales[0]
        for event, column in columns.items():
            if worth[column]:
                self.index[event], self.worth[event] = self._moves[column], float(worth[column])

    def _add_fixed_targets(self) -> None:
        problem = self._problem
        places = {block.value: block.span.start for block in problem.equations.row_blocks}
        for aim in problem.aims:
            forms, event = problem.forms_of(aim), aim.target.event
            rows = [places[block.slot("multiplier")] for form in forms for block in form.blocks]
            cost = sum(form.cost(problem.points.inspection) for form in forms)
            if cost > _HOLDS:
                self.index.setdefault(event, -self._multipliers[rows] @ self._row_slopes[rows] / cost)
                self.worth[event] = self.worth.get(event, 0.0) - cost * problem.rows.scales[0]
