"""Our NLPs as Pyomo models, and Pyomo's solvers as ours."""

from __future__ import annotations

import contextlib
import importlib
import logging
from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import CasadiFunction, Option, PyomoObject
from rbdo_model.errors import ModelError, require
from rbdo_model.interop.replay import Dialect, replay
from rbdo_model.language.algebra.operations import ELEMENTARY
from rbdo_model.solvers.nlp import NLP, NLPSolution
from rbdo_model.solvers.option_file import option_file_notes

Row = tuple[str, PyomoObject, float, float]  # a constraint's group, its index there and its bounds


def add_named(block: PyomoObject, name: str, component: PyomoObject) -> PyomoObject:
    """Add under the user's name, or next to it where Pyomo or another component has taken that."""
    while hasattr(block, name):
        name += "_"
    block.add_component(name, component)
    return component


def _dialect(block: PyomoObject) -> Dialect:
    pyo = require("pyomo.environ", "pyomo")
    shared = add_named(block, "subexpression", pyo.Expression(pyo.Any))

    def where(a: PyomoObject, b: PyomoObject, strict: bool, then: PyomoObject, otherwise: PyomoObject) -> PyomoObject:
        test = a < b if strict else a <= b
        if isinstance(test, bool):
            return then if test else otherwise
        return pyo.Expr_if(IF=test, THEN=then, ELSE=otherwise)

    def share(node: PyomoObject) -> PyomoObject:
        """Without a name, Pyomo would write a shared node out at each use."""
        return node if isinstance(node, (int, float)) else shared.add(len(shared), node)

    return Dialect({name: getattr(pyo, op.pyomo) for name, op in ELEMENTARY.items() if op.pyomo}, where, share)


def configure(variable: PyomoObject, lower: float, upper: float, start: float, integer: bool) -> None:
    variable.setlb(float(lower) if np.isfinite(lower) else None)
    variable.setub(float(upper) if np.isfinite(upper) else None)
    if integer:
        variable.domain = require("pyomo.environ", "pyomo").Integers
    variable.set_value(float(start), skip_validation=True)


def write_equations(
    block: PyomoObject, function: CasadiFunction, variables: Sequence[PyomoObject], rows: Sequence[Row], maximize: bool
) -> list[PyomoObject]:
    """Add and return the constraints. `function` gives the objective, then each row (group, key, lower, upper)."""
    pyo = require("pyomo.environ", "pyomo")
    objective, *bodies = replay(function, variables, _dialect(block))
    add_named(block, "objective", pyo.Objective(expr=objective, sense=pyo.maximize if maximize else pyo.minimize))
    groups: dict[str, PyomoObject] = {}
    made = []
    for body, (group, key, lower, upper) in zip(bodies, rows):
        if group not in groups:
            groups[group] = add_named(block, group, pyo.Constraint(pyo.Any))
        body = body + 0 * variables[0] if isinstance(body, (int, float)) else body
        low, high = (float(side) if np.isfinite(side) else None for side in (lower, upper))
        made.append(groups[group].add(key, (body, low) if low == high and low is not None else (low, body, high)))
    return made


def _find(name: str) -> PyomoObject:
    pyo = require("pyomo.environ", "pyomo")
    if name not in pyo.SolverFactory and name.isidentifier():
        with contextlib.suppress(ImportError):
            importlib.import_module(f"pyomo_{name}")  # a plug-in package registers its solver on import
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        solver = pyo.SolverFactory(name)
        available = solver.available(exception_flag=False)
    finally:
        logger.setLevel(level)
    if not available:
        raise ModelError(
            f"Pyomo cannot find the solver {name!r}. Install it and put it on the PATH, or use solver='ipopt'."
        )
    return solver


class Pyomo:
    """Any solver that Pyomo can call, by name or as an object. Keywords are that solver's options.

    Pass `integers=True` for one that takes integer variables.
    """

    takes_expressions = True  # so the equations must be explicit

    def __init__(self, solver: str | PyomoObject, *, integers: bool = False, **options: Option) -> None:
        self._solver = _find(solver) if isinstance(solver, str) else solver
        self.name = f"pyomo:{solver if isinstance(solver, str) else type(solver).__name__}"
        self.handles_integers, self.options = integers, options

    def solve(self, nlp: NLP) -> NLPSolution:
        pyo = require("pyomo.environ", "pyomo")
        block = pyo.ConcreteModel()
        block.x, block.dual = pyo.Var(range(len(nlp.start))), pyo.Suffix(direction=pyo.Suffix.IMPORT)
        variables = list(block.x.values())
        for settings in zip(variables, nlp.lower, nlp.upper, nlp.start, nlp.integer):
            configure(*settings)
        rows = [("row", k, *bounds) for k, bounds in enumerate(zip(nlp.constraint_lower, nlp.constraint_upper))]
        constraints = write_equations(block, nlp.written_out(), variables, rows, maximize=False)
        answer = self._solver.solve(block, load_solutions=False, **({"options": self.options} if self.options else {}))
        status = answer.solver.termination_condition
        # A solver's executable looks in the working folder too, under the solver's name.
        notes = option_file_notes(f"{getattr(self._solver, 'name', '')}.opt", self.options)
        # Pyomo also calls a merely acceptable point optimal.
        if not pyo.check_optimal_termination(answer) or "cceptable" in str(answer.solver.message):
            return NLPSolution(nlp.start, False, str(status), warnings=notes)
        block.solutions.load_from(answer)
        duals = -np.array([block.dual.get(row, 0.0) for row in constraints]) if len(block.dual) else None
        return NLPSolution(np.array([variable.value for variable in variables]), True, str(status), 0, duals, notes)
