"""IPOPT, from CasADi's wheel."""

from __future__ import annotations

from rbdo_model.aliases import Option
from rbdo_model.solvers.nlp import NLP
from rbdo_model.solvers.plugin import Plugin

ERRORS_ONLY = 1  # the print level at which IPOPT says why it refuses an option


def ipopt_options(nlp: NLP, verbose: bool) -> dict[str, Option]:
    """Our defaults, for every way of reaching IPOPT."""
    push = 1e-6 if nlp.warm else 1e-3
    # New targets leave a warm start infeasible, and slacks that start on their bounds would jam its steps.
    warm = {"slack_bound_push": 1e-2, "slack_bound_frac": 1e-2, "bound_mult_init_val": 0.1} if nlp.warm else {}
    return warm | {
        "print_level": 5 if verbose else 0,
        "sb": "yes",
        "tol": 1e-8 if nlp.has_hessian else 1e-6,
        "max_iter": 300,
        "mu_init": 1e-6 if nlp.warm else 1e-2,
        "bound_push": push,
        "bound_frac": push,
        "bound_relax_factor": 0.0,  # a limit state may be undefined just outside a bound
        "hessian_approximation": "exact" if nlp.has_hessian else "limited-memory",
    }


class Ipopt(Plugin):
    """The interior-point solver IPOPT, from CasADi's wheel. It is sparse, and uses the exact Hessian.

    Args:
        verbose: Whether to show its log.
        **options: IPOPT's own. One that it refuses is a `ModelError`.

    Example:
        >>> rb.solve(model, solver=rb.Ipopt(tol=1e-9)).verified
        True
    """

    name = plugin = "ipopt"
    optimal = ("Solve_Succeeded",)
    option_file, time_option = "ipopt.opt", "max_wall_time"

    def settings(self, nlp: NLP) -> dict[str, Option]:
        level = {} if self.verbose else {"print_level": ERRORS_ONLY}
        return {
            "ipopt": ipopt_options(nlp, self.verbose) | level | self.options,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }

    def shared(self, nlp: NLP) -> dict[str, Option]:
        """The graph's own derivatives, so that cold and warm starts differentiate it only once between them."""
        exact = nlp.has_hessian and "hessian_approximation" not in self.options
        return {"jac_g": nlp.graph.jacobian} | ({"hess_lag": nlp.graph.hessian} if exact else {})
