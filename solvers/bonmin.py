"""Bonmin, from CasADi's wheel."""

from __future__ import annotations

from typing import Any

from rbdo_model.solvers.nlp import NLP
from rbdo_model.solvers.plugin import Plugin


class Bonmin(Plugin):
    """Branch and bound over IPOPT, for integer and catalogue variables. Keywords are Bonmin's own options."""

    name = plugin = "bonmin"
    optimal = ("SUCCESS",)
    handles_integers = True

    def settings(self, nlp: NLP) -> dict[str, Any]:
        options = {"algorithm": "B-BB", "print_level": 0, "sb": "yes", "max_iter": 300, "node_limit": 20_000}
        options |= {"variable_selection": "most-fractional", "integer_tolerance": 1e-7, "bound_relax_factor": 0.0}
        if not nlp.has_hessian:
            options["hessian_approximation"] = "limited-memory"
        return {"bonmin": options | self.options, "discrete": nlp.integer.tolist(), "calc_lam_p": False}
