"""IPOPT through cyipopt, fed with CasADi's sparse derivatives."""

from __future__ import annotations

import numpy as np

from rbdo_model.aliases import CasadiObject, Option
from rbdo_model.errors import ModelError, require
from rbdo_model.solvers.ipopt import Ipopt, ipopt_options
from rbdo_model.solvers.nlp import NLP, NLPSolution
from rbdo_model.solvers.option_file import option_file_notes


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


class CyIpopt:
    """The IPOPT that cyipopt was built against, which may have other linear solvers. Keywords are IPOPT's options."""

    name = "cyipopt"

    def __init__(self, *, verbose: bool = False, **options: Option) -> None:
        self.verbose, self.options = verbose, options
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
                raise ModelError(f"IPOPT refused the option {key}={value!r}. Check its name and type.") from error
        x, info = problem.solve(nlp.start)
        message, notes = info["status_msg"].decode(), option_file_notes(Ipopt.option_file, self.options)
        return NLPSolution(x, info["status"] == 0, message, callbacks.iterations, info["mult_g"], notes)
