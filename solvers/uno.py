"""Uno, from CasADi's wheel."""

from __future__ import annotations

from rbdo_model.aliases import Option
from rbdo_model.solvers.nlp import NLP
from rbdo_model.solvers.plugin import Plugin


class Uno(Plugin):
    """Uno, by default as a trust-region filter SQP method. Keywords are Uno's own options."""

    name = plugin = "uno"
    optimal = ("Converged with feasible KKT point",)
    time_option = "time_limit"

    def settings(self, nlp: NLP) -> dict[str, Option]:
        defaults = {"logger": "INFO" if self.verbose else "SILENT", "max_iterations": 300}
        return {"uno": defaults | {"primal_tolerance": 1e-8, "dual_tolerance": 1e-7} | self.options}
