"""Bonmin, from CasADi's wheel."""

from __future__ import annotations

import signal
import threading

from rbdo_model.aliases import Option
from rbdo_model.solvers.ipopt import ERRORS_ONLY
from rbdo_model.solvers.nlp import NLP, Ending, NLPSolution
from rbdo_model.solvers.plugin import Plugin


class Bonmin(Plugin):
    """Branch and bound over IPOPT, for integer and catalogue variables.

    Args:
        verbose: Whether to show its log.
        **options: Bonmin's own, and IPOPT's. One that it refuses is a `ModelError`.

    Example:
        >>> rb.solve(model, solver=rb.Bonmin(node_limit=500)).verified
        True
    """

    name = plugin = "bonmin"
    optimal = ("SUCCESS",)
    option_file, time_option = "bonmin.opt", "time_limit"
    handles_integers = True
    _interrupted = False  # Bonmin notes Ctrl-C in globals of its own, which stop every later solve

    def solve(self, nlp: NLP) -> NLPSolution:
        """Bonmin takes over Ctrl-C for good, so the handler is put back."""
        if Bonmin._interrupted:
            return NLPSolution(nlp.start, False, "Bonmin cannot run again after Ctrl-C; restart Python")
        handler = signal.getsignal(signal.SIGINT)
        try:
            solution = super().solve(nlp)
        finally:
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, handler)
        if solution.ending is Ending.INTERRUPTED:
            Bonmin._interrupted = True
            raise KeyboardInterrupt
        return solution

    def settings(self, nlp: NLP) -> dict[str, Option]:
        options = {"algorithm": "B-BB", "print_level": ERRORS_ONLY, "sb": "yes", "max_iter": 300, "node_limit": 20_000}
        options |= {"variable_selection": "most-fractional", "integer_tolerance": 1e-7, "bound_relax_factor": 0.0}
        if not nlp.has_hessian:
            options["hessian_approximation"] = "limited-memory"
        return {"bonmin": options | self.options, "discrete": nlp.integer.tolist(), "calc_lam_p": False}
