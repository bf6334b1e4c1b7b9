"""Pyomo's solvers as ours, through its classic interface or that of `pyomo.contrib.solver`."""

from __future__ import annotations

import contextlib
import importlib
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Option, PyomoObject
from rbdo_model.errors import ModelError, require
from rbdo_model.interop.pyomo_export import configure, write_equations
from rbdo_model.solvers.nlp import NLP, NLPSolution
from rbdo_model.solvers.options import Configured, option_file_notes, refusal, trivial_problem

_COMPLAINT = re.compile(r"error|unknown|invalid|illegal|unrecognized|not (a )?valid", re.IGNORECASE)


@dataclass(frozen=True)
class _Answer:
    """An optimal one has left its solution in the model's variables. `broke` is an error of the solver itself."""

    status: str
    optimal: bool = False
    broke: bool = False
    duals: Mapping[PyomoObject, float] | None = None


@contextlib.contextmanager
def _without_pyomos_log() -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _find(name: str) -> PyomoObject:
    pyo = require("pyomo.environ", "pyomo")
    if name not in pyo.SolverFactory and name.isidentifier():
        with contextlib.suppress(ImportError):
            importlib.import_module(f"pyomo_{name}")  # a plug-in package registers its solver on import
    with _without_pyomos_log():
        solver = pyo.SolverFactory(name)
        available = solver.available(exception_flag=False)
    if not available:
        raise ModelError(
            f"Pyomo cannot find the solver {name!r}. Install it and put it on the PATH, or use solver='ipopt'."
        )
    return solver


def _ancestors(solver: PyomoObject) -> set[str]:
    """By name, since these classes move between the releases of Pyomo."""
    return {kind.__name__ for kind in type(solver).__mro__}


def _by_classic_interface(solver: PyomoObject, block: PyomoObject, options: Option, tee: bool, duals: bool) -> _Answer:
    pyo = require("pyomo.environ", "pyomo")
    if duals:
        block.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    settings = ({"options": options} if options else {}) | ({"tee": True} if tee else {})
    answer = solver.solve(block, load_solutions=False, **settings)
    status = str(answer.solver.termination_condition)
    # Pyomo also calls a merely acceptable point optimal.
    if not pyo.check_optimal_termination(answer) or "cceptable" in str(answer.solver.message):
        return _Answer(status, broke=status == "error")
    block.solutions.load_from(answer)
    return _Answer(status, optimal=True, duals=block.dual if duals else None)


def _by_new_interface(solver: PyomoObject, block: PyomoObject, options: Option, tee: bool, duals: bool) -> _Answer:
    settings = {"solver_options": options} if options else {}
    answer = solver.solve(block, tee=tee, load_solutions=False, raise_exception_on_nonoptimal_result=False, **settings)
    status, message = answer.termination_condition.name, str(getattr(answer.extra_info, "solver_message", None) or "")
    if status != "convergenceCriteriaSatisfied" or "cceptable" in message:
        return _Answer(message or status, broke=status == "error")
    answer.solution_loader.load_vars()
    found = None
    with contextlib.suppress(NotImplementedError, require("pyomo.common.errors", "pyomo").PyomoException):
        found = answer.solution_loader.get_duals() if duals else None  # not every solver has them
    return _Answer(status, optimal=True, duals=found)


class Pyomo(Configured):
    """Any solver that Pyomo can call.

    Args:
        solver: Its name, or an object from the SolverFactory of `pyomo.environ` or of `pyomo.contrib.solver`.
        integers: Whether it takes integer variables.
        verbose: Whether to show its log.
        **options: The solver's own.

    Example:
        >>> rb.solve(model, solver=rb.Pyomo("pounce", tol=1e-9)).verified
        True
    """

    takes_expressions = True  # so the equations must be explicit

    def __init__(
        self, solver: str | PyomoObject, *, integers: bool = False, verbose: bool = False, **options: Option
    ) -> None:
        super().__init__(verbose=verbose, **options)
        self._solver = _find(solver) if isinstance(solver, str) else solver
        self.name = f"pyomo:{solver if isinstance(solver, str) else type(solver).__name__}"
        self.handles_integers = integers
        ancestors = _ancestors(self._solver)
        bare_appsi = ".appsi.solvers." in type(solver).__module__  # which takes no keywords
        if bare_appsi or not hasattr(self._solver, "solve"):
            raise ModelError(
                f"rb.Pyomo cannot call {solver!r}. Pass a name, such as 'ipopt' or 'appsi_highs', or an object from "
                "the SolverFactory of pyomo.environ or of pyomo.contrib.solver."
            )
        is_new = "SolverBase" in ancestors and "LegacySolverWrapper" not in ancestors
        self._interface = _by_new_interface if is_new else _by_classic_interface

    def solve(self, nlp: NLP) -> NLPSolution:
        if not self._accepted:
            self._try_options()
        answer, x, duals = self._run(nlp, self.verbose)
        # A solver's executable looks in the working folder too, under the solver's name.
        notes = option_file_notes(f"{getattr(self._solver, 'name', '')}.opt", self.options)
        return NLPSolution(x if answer.optimal else nlp.start, answer.optimal, answer.status, 0, duals, notes)

    def _run(self, nlp: NLP, tee: bool) -> tuple[_Answer, np.ndarray, np.ndarray | None]:
        """The answer, the point and the multipliers. An integer problem has none of those."""
        pyo, errors = require("pyomo.environ", "pyomo"), require("pyomo.common.errors", "pyomo")
        block = pyo.ConcreteModel()
        block.x = pyo.Var(range(len(nlp.start)))
        variables = list(block.x.values())
        for settings in zip(variables, nlp.lower, nlp.upper, nlp.start, nlp.integer):
            configure(*settings)
        rows = [("row", k, *bounds) for k, bounds in enumerate(zip(nlp.constraint_lower, nlp.constraint_upper))]
        constraints = write_equations(block, nlp.written_out(), variables, rows, maximize=False)
        try:
            with _without_pyomos_log():
                answer = self._interface(self._solver, block, self.options, tee, bool(rows) and not nlp.integer.any())
        except errors.ApplicationError as error:
            answer = _Answer(str(error), broke=True)
        except errors.PyomoException as error:
            raise ModelError(
                f"{self!r} cannot take this problem ({error!s:.300}). Choose a solver for nonlinear problems."
            ) from error
        duals = -np.array([answer.duals.get(row, 0.0) for row in constraints]) if answer.duals else None
        return answer, np.array([variable.value for variable in variables]), duals

    def _try_options(self) -> None:
        """On a trivial problem. One solver stops at a bad option, and another only complains in its log."""
        with require("pyomo.common.tee", "pyomo").capture_output() as log:
            try:
                answer = self._run(trivial_problem(), tee=True)[0]
            except (AttributeError, RuntimeError, TypeError, ValueError) as error:  # from a solver's Python interface
                answer = _Answer(str(error), broke=True)
        named = re.compile(rf"\b({'|'.join(map(re.escape, self.options))})\b")
        complaints = [
            line
            for line in log.getvalue().splitlines()
            if named.search(line) and _COMPLAINT.search(named.sub("", line))
        ]
        if answer.broke or complaints:
            raise refusal(self, *([log.getvalue(), answer.status] if answer.broke else complaints))
        self._accepted = True

    def _arguments(self) -> list[str]:
        return [
            repr(self.name.removeprefix("pyomo:")),
            *["integers=True"] * self.handles_integers,
            *super()._arguments(),
        ]
