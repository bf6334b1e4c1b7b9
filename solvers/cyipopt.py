"""IPOPT through cyipopt, fed with CasADi's sparse derivatives."""

from __future__ import annotations

import numpy as np

from rbdo_model.aliases import CasadiObject, Option
from rbdo_model.errors import require
from rbdo_model.solvers.ipopt import Ipopt, ipopt_options
from rbdo_model.solvers.nlp import NLP, NLPSolution
from rbdo_model.solvers.options import Configured, option_file_notes, refusal

_INVALID_OPTION = -12  # among IPOPT's return codes


def _pattern(matrix: CasadiObject) -> tuple[np.ndarray, np.ndarray]:
    entries = matrix.tocoo()
    return entries.row, entries.col


class _Callbacks:
    """The NLP under the names that cyipopt calls."""

    def __init__(self, nlp: NLP) -> None:
        self.objective, self.gradient, self.constraints = nlp.objective, nlp.gradient, nlp.constraints
        self.jacobian = lambda x: nlp.jacobian(x).data
        self.jacobianstructure = lambda: _pattern(nlp.jacobian(nlp.start))
        self.iterations = 0
        at_start = nlp.start, np.zeros(len(nlp.constraint_lower))
        pattern = _pattern(nlp.hessian(*at_start)) if nlp.has_hessian else (np.zeros(0), np.zeros(0))
        if len(pattern[0]):
            self.hessian = lambda x, multipliers, weight: nlp.hessian(x, multipliers, weight).data
            self.hessianstructure = lambda: pattern

    def intermediate(self, mode: int, iteration: int, *progress: float) -> None:
        self.iterations = iteration


class CyIpopt(Configured):
    """The IPOPT that cyipopt was built against, which may have other linear solvers.

    Args:
        verbose: Whether to show its log.
        **options: IPOPT's own. One that it refuses is a `ModelError`.

    Example:
        >>> rb.solve(model, solver=rb.CyIpopt(max_iter=500)).verified
        True
    """

    name = "cyipopt"

    def __init__(self, *, verbose: bool = False, **options: Option) -> None:
        super().__init__(verbose=verbose, **options)
        require("cyipopt", "cyipopt", "It needs a system IPOPT; with conda, use conda install -c conda-forge cyipopt.")

    def solve(self, nlp: NLP) -> NLPSolution:
        callbacks = _Callbacks(nlp)
        bounds = nlp.lower, nlp.upper, nlp.constraint_lower, nlp.constraint_upper
        problem = require("cyipopt", "cyipopt").Problem(len(nlp.start), len(bounds[2]), callbacks, *bounds)
        options = ipopt_options(nlp, self.verbose) | self.options
        if not hasattr(callbacks, "hessian"):
            options["hessian_approximation"] = "limited-memory"
        for key, value in options.items():
            try:
                problem.add_option(key, value)
            except TypeError as error:
                raise refusal(self, f"{error}: {key}={value!r}") from error
        x, info = problem.solve(nlp.start)
        message, notes = info["status_msg"].decode(), option_file_notes(Ipopt.option_file, self.options)
        if info["status"] == _INVALID_OPTION:
            raise refusal(self, message, *notes)
        return NLPSolution(x, info["status"] == 0, message, callbacks.iterations, info["mult_g"], notes)
