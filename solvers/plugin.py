"""What the solvers in CasADi's wheel share."""

from __future__ import annotations

import contextlib
import io
import math
import re

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, CasadiFunction, Option
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError
from rbdo_model.quiet import captured
from rbdo_model.solvers.nlp import NLP, Ending, NLPSolution
from rbdo_model.solvers.options import Configured, option_file_notes, refusal, trivial_problem

_QUIET: dict[str, Option] = {"print_time": False, "error_on_fail": False, "show_eval_warnings": False}
_GRADIENT_COUNTS = ("n_call_nlp_grad_f", "n_call_nlp_jac_fg")

_ENDINGS = {  # by the raw statuses of IPOPT and Bonmin
    "Solved_To_Acceptable_Level": Ending.ACCEPTABLE,
    "Maximum_Iterations_Exceeded": Ending.TOO_LONG,
    "Invalid_Number_Detected": Ending.UNDEFINED,
    "INFEASIBLE": Ending.INFEASIBLE,
    "Infeasible_Problem_Detected": Ending.INFEASIBLE,
    "USER_INTERRUPT": Ending.INTERRUPTED,
}


class Plugin(Configured):
    """A `casadi.nlpsol` plugin. It is compiled once for each graph and set of options."""

    name: str
    plugin: str
    optimal: tuple[str, ...]  # raw statuses: CasADi's own "success" also covers merely acceptable points
    option_file = ""  # the file that it reads from the working folder, if any
    time_option = ""  # its own limit in seconds, if it has one
    remembers = False  # whether a solve can affect the next, so that each needs a solver of its own

    def settings(self, nlp: NLP) -> dict[str, Option]:
        raise NotImplementedError

    def shared(self, nlp: NLP) -> dict[str, Option]:
        """Settings that hand over functions compiled already."""
        return {}

    def solve(self, nlp: NLP) -> NLPSolution:
        solution = self._solve(nlp)
        failed = not solution.converged and solution.ending is not Ending.INTERRUPTED
        if failed and not self._accepted:
            self._try_options()
        return solution

    def _solve(self, nlp: NLP) -> NLPSolution:
        settings = _QUIET | self.settings(nlp)
        problem, arguments = nlp.to_casadi().values()
        notes = option_file_notes(self.option_file, self.options)
        key = (self.plugin, repr(settings), notes)  # the file is read as the solver is compiled
        with contextlib.ExitStack() as quiet:
            log = io.StringIO() if self.verbose else quiet.enter_context(captured("stdout"))
            errors = quiet.enter_context(captured("stderr"))
            if self.time_option and (seconds := current_call().seconds_left) < math.inf:
                timed = {self.plugin: {self.time_option: max(seconds, 1e-3)} | settings[self.plugin]}
                solver = self._compile(problem, settings | timed | self.shared(nlp), notes, log)
            elif self.remembers or (solver := nlp.graph.compiled.get(key)) is None:
                solver = nlp.graph.compiled[key] = self._compile(problem, settings | self.shared(nlp), notes, log)
            try:
                answer = solver(**arguments)
            except (RuntimeError, SystemError) as error:
                if "KeyboardInterrupt" in f"{error!r} {error.__cause__!r}":
                    raise KeyboardInterrupt from None
                return NLPSolution(nlp.start, False, _reason(error), warnings=notes)
        if "KeyboardInterrupt" in errors.getvalue():
            raise KeyboardInterrupt
        stats = solver.stats()
        status, multipliers = str(stats.get("return_status")), np.array(answer["lam_g"].nonzeros())
        x, steps = np.array(answer["x"].nonzeros()), max(0, stats.get("iter_count", 0))
        duals = multipliers if np.isfinite(multipliers).all() else None
        return NLPSolution(x, status in self.optimal, status, steps, duals, notes, _ENDINGS.get(status, Ending.OTHER))

    def _try_options(self) -> None:
        """Some options are read only as a solve begins. They are at fault if it cannot begin on a trivial problem."""
        nlp, stats = trivial_problem(), {}
        problem, arguments = nlp.to_casadi().values()
        with captured("stdout") as log, captured("stderr"):
            solver = self._compile(problem, _QUIET | self.settings(nlp), (), log)
            try:
                solver(**arguments)
                said = solver.stats()["return_status"]
            except RuntimeError as error:
                said = _reason(error)
            with contextlib.suppress(RuntimeError):  # there are none if it never began
                stats = solver.stats()
        if not any(stats.get(count) for count in _GRADIENT_COUNTS):
            raise refusal(self, said, log.getvalue() or "Pass verbose=True for its log.")
        self._accepted = True

    def _compile(
        self, problem: dict[str, SX], settings: dict[str, Option], notes: tuple[str, ...], log: io.StringIO
    ) -> CasadiFunction:
        if not ca.has_nlpsol(self.plugin):
            raise ModelError(
                f"This build of CasADi lacks the solver {self.name!r}. Install the official wheel with "
                "pip install --upgrade --force-reinstall casadi, or choose solver='slsqp'."
            )
        try:
            return ca.nlpsol(self.name, self.plugin, problem, settings)
        except RuntimeError as error:
            if not self.options and not notes:
                raise
            raise refusal(self, _reason(error), log.getvalue(), *notes) from error


def _reason(error: Exception) -> str:
    """CasADi's message from its innermost place on, without that place."""
    return re.split(r"\S+\.[ch]pp:\d+: ?", str(error))[-1].partition("\n\n")[0].strip()
