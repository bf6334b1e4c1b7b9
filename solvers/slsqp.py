"""SciPy's SLSQP."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from rbdo_model.aliases import Option
from rbdo_model.errors import ModelError
from rbdo_model.solvers.nlp import NLP, NLPSolution
from rbdo_model.solvers.options import Configured, refusal

MAX_VARIABLES = 2000
_STILL = 1e-8  # of a scaled variable: far less than the finite differences of a simulator can resolve


class _Stalled(Exception):
    """Carries the last iterate and the number of iterations."""


def _stall_watch(noise: float) -> Callable[[np.ndarray], None]:
    """With noisy rows, SLSQP's own test may never pass. Iterates that stand still are then as good as it gets."""
    path: list[np.ndarray] = []

    def watch(x: np.ndarray) -> None:
        path.append(x.copy())
        if len(path) > 3 and np.ptp(path[-4:], axis=0).max() < noise:
            raise _Stalled(path[-1], len(path))

    return watch


class SLSQP(Configured):
    """SciPy's dense quasi-Newton SQP. It is frugal with evaluations, and takes 2,000 variables at most.

    Args:
        verbose: Whether to show its log.
        **options: SciPy's for it. One that it refuses is a `ModelError`.

    Example:
        >>> rb.solve(model, solver=rb.SLSQP(maxiter=100)).verified
        True
    """

    name = "slsqp"

    def solve(self, nlp: NLP) -> NLPSolution:
        if not self._accepted:
            self._try_options()
        try:
            return self._minimize(nlp)
        except _Stalled as stall:
            return NLPSolution(stall.args[0], True, "Stationary within the noise", stall.args[1])

    def _try_options(self) -> None:
        """On a trivial problem, where any error is theirs. SciPy only warns of an unknown name."""
        from scipy.optimize import OptimizeWarning, minimize

        with warnings.catch_warnings(action="error", category=OptimizeWarning):
            try:
                minimize(lambda x: x @ x, [0.0], method="SLSQP", options=self.options | {"disp": False})
            except (OptimizeWarning, TypeError, ValueError) as error:
                raise refusal(self, str(error)) from error
        self._accepted = True

    def _minimize(self, nlp: NLP) -> NLPSolution:
        from scipy.optimize import Bounds, minimize

        if len(nlp.start) > MAX_VARIABLES:
            raise ModelError(f"slsqp is dense, and takes {MAX_VARIABLES} variables, not {len(nlp.start)}. Use ipopt.")
        low, high = nlp.constraint_lower, nlp.constraint_upper
        equal = (low == high).nonzero()[0]
        above, below = ((np.isfinite(bound) & (low != high)).nonzero()[0] for bound in (low, high))
        rows = np.concatenate([equal, above, below])
        signs = np.concatenate([np.ones(len(equal) + len(above)), -np.ones(len(below))])
        bounds = np.concatenate([low[equal], low[above], high[below]])

        def constraint(kind: str, part: slice) -> dict[str, Option]:
            return {
                "type": kind,
                "fun": lambda x: (signs * (nlp.constraints(x)[rows] - bounds))[part],
                "jac": lambda x: (signs[:, None] * nlp.jacobian(x).toarray()[rows])[part],
            }

        parts = {"eq": slice(0, len(equal)), "ineq": slice(len(equal), None)}
        options = {"maxiter": 300, "ftol": 1e-11 if nlp.has_hessian else max(1e-7, nlp.noise)}
        options |= {"disp": True, "iprint": 2} if self.verbose else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                nlp.objective,
                nlp.start,
                jac=nlp.gradient,
                bounds=Bounds(nlp.lower, nlp.upper),
                constraints=[constraint(kind, part) for kind, part in parts.items() if len(rows[part])],
                method="SLSQP",
                callback=None if nlp.has_hessian and not nlp.noise else _stall_watch(nlp.noise or _STILL),
                options=options | self.options,
            )
        multipliers = None
        if "multipliers" in found:  # not if the bounds fix every variable
            multipliers = np.bincount(rows, -signs * found.multipliers[: len(rows)], minlength=len(low))
        return NLPSolution(found.x, bool(found.success), found.message, found.get("nit", 0), multipliers)
