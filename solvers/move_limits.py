"""SLSQP for simulators. Its first steps are long, and may land where the program collapses or the response waves."""

from __future__ import annotations

import dataclasses

import numpy as np

from rbdo_model.solvers.nlp import NLP, NLPSolution
from rbdo_model.solvers.slsqp import SLSQP

_ITERATIONS, _PER_VARIABLE = 15, 3  # a solve that takes more is lost in the noise of the differences
_FIRST_LIMIT, _LAST_LIMIT = 0.2, 1e-4  # of each variable's size
_GROWTH, _SHRINKAGE = 1.5, 4.0
_MOST_MOVES = 30
_FEASIBLE = 1e-5  # of the scaled rows


def _standing(nlp: NLP, x: np.ndarray) -> tuple[float, float]:
    """The violation, and then the objective. Less is better."""
    rows = nlp.constraints(x)
    violation = float(np.max([nlp.constraint_lower - rows, rows - nlp.constraint_upper], initial=0.0))
    return 0.0 if violation < _FEASIBLE + nlp.noise else np.nan_to_num(violation, nan=np.inf), nlp.objective(x)


def _is_solution(nlp: NLP, found: NLPSolution) -> bool:
    """SLSQP can stand still at a point that is far from feasible."""
    return found.converged and _standing(nlp, found.x)[0] < 10 * _FEASIBLE + nlp.noise


class WithMoveLimits(SLSQP):
    """Where the free solve fails, it solves in a box around the best design so far, which moves or shrinks."""

    def solve(self, nlp: NLP) -> NLPSolution:
        iterations = _ITERATIONS + _PER_VARIABLE * len(nlp.start)
        free = SLSQP(maxiter=2 * iterations).solve(nlp)
        if _is_solution(nlp, free):
            return free
        best, limit, done = dataclasses.replace(free, x=nlp.start), _FIRST_LIMIT, free.iterations
        for _ in range(_MOST_MOVES):
            reach = limit * np.minimum(nlp.upper - nlp.lower, np.maximum(np.abs(best.x), 1.0))
            low, high = np.maximum(nlp.lower, best.x - reach), np.minimum(nlp.upper, best.x + reach)
            found = SLSQP(maxiter=iterations).solve(dataclasses.replace(nlp, start=best.x, lower=low, upper=high))
            done += found.iterations
            if _is_solution(nlp, found) and (np.abs(found.x - best.x) <= 0.999 * reach).all():
                return dataclasses.replace(found, iterations=done)
            moved = (np.abs(found.x - best.x) > 0.1 * reach).any()
            better = _standing(nlp, found.x) < _standing(nlp, best.x)
            best, limit = found if better else best, limit * _GROWTH if better and moved else limit / _SHRINKAGE
            if limit < _LAST_LIMIT:
                if _standing(nlp, best.x)[0] == 0:
                    return NLPSolution(best.x, True, "Stationary within the move limits", done, found.multipliers)
                break
            if not (better or moved) and _standing(nlp, best.x)[0] > 0:
                break  # no step lessens the violation
        return dataclasses.replace(free, x=best.x, converged=False, iterations=done)
