"""Solvers by name."""

from __future__ import annotations

from collections.abc import Callable

from rbdo_model.errors import unknown
from rbdo_model.solvers.bonmin import Bonmin
from rbdo_model.solvers.cyipopt import CyIpopt
from rbdo_model.solvers.ipopt import Ipopt
from rbdo_model.solvers.nlp import Solver
from rbdo_model.solvers.slsqp import SLSQP
from rbdo_model.solvers.sqp import SQP
from rbdo_model.solvers.uno import Uno

SOLVERS: dict[str, Callable[[], Solver]] = {
    "ipopt": Ipopt,
    "cyipopt": CyIpopt,
    "uno": Uno,
    "sqp": SQP,
    "slsqp": SLSQP,
    "bonmin": Bonmin,
}


def find_solver(solver: object) -> Solver:
    if isinstance(solver, str) and solver in SOLVERS:
        return SOLVERS[solver]()
    if isinstance(solver, type) or not isinstance(solver, Solver):
        raise unknown("solver", solver, [*SOLVERS, "or an object with a solve(nlp) method"])
    return solver


def solver_name(solver: Solver) -> str:
    return str(getattr(solver, "name", type(solver).__name__))
