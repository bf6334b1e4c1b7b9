"""CasADi's own SQP method."""

from __future__ import annotations

from rbdo_model.aliases import Option
from rbdo_model.solvers.nlp import NLP
from rbdo_model.solvers.plugin import Plugin


class SQP(Plugin):
    """CasADi's line-search SQP with a quasi-Newton Hessian, for small problems.

    Args:
        verbose: Whether to show its log.
        **options: Those of CasADi's `sqpmethod`. One that it refuses is a `ModelError`.

    Example:
        >>> rb.solve(model, solver=rb.SQP(max_iter=100)).verified
        True
    """

    name, plugin = "sqp", "sqpmethod"
    optimal = ("Solve_Succeeded",)
    remembers = True  # qpOASES starts from its last active set

    def settings(self, nlp: NLP) -> dict[str, Option]:
        return {
            "qpsol": "qpoases",
            "qpsol_options": {"printLevel": "none", "error_on_fail": False},
            "hessian_approximation": "limited-memory",
            "lbfgs_memory": 200,
            "max_iter": 300,
            "max_iter_ls": 20,
            "tol_pr": 1e-8,
            "tol_du": 1e-6,
            "min_step_size": 1e-14,
        } | self.options
