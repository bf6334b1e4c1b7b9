"""The NLP that a method solves, for reading and for export."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, CasadiFunction, PyomoObject, SympyObject
from rbdo_model.console import printable
from rbdo_model.errors import ModelError, require
from rbdo_model.formulations.driver.problem import Problem
from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.rewrites.term import resolved
from rbdo_model.interop.pyomo_export import add_named, configure, write_equations
from rbdo_model.interop.sympy_export import sympy_system
from rbdo_model.language.algebra.expression import Scalar, Symbol
from rbdo_model.language.algebra.printing import expression_text, listing
from rbdo_model.language.model_text import domain_text
from rbdo_model.language.variables import Bounded
from rbdo_model.reliability.estimate import Table
from rbdo_model.report.latex import objective_section, sections_latex
from rbdo_model.report.notation import Line, Section, section_text

if TYPE_CHECKING:
    from scipy.sparse import spmatrix

_MOST_BLOCKS = 24  # that are printed


@dataclass(frozen=True)
class Variable:
    """An unknown of the NLP. Design variables are in the user's units."""

    name: str
    lower: float
    upper: float
    start: float
    integer: bool = False

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Equation:
    """A scaled row of the NLP, between its bounds. `source` names the constraint that it came from."""

    name: str
    source: str
    lower: float
    upper: float

    def __str__(self) -> str:
        return self.name


class Formulation:
    """The named variables and equations that `rb.formulate` gives. Print it to read the mathematics.

    Attributes:
        model: The name of the model.
        method: That of the method.

    Example:
        >>> [variable.name for variable in rb.formulate(model).variables]
        ['A', 'u[breaks, F]', 'u[breaks, L]']
    """

    def __init__(self, program: Problem, method: str) -> None:
        self._problem, self._builder, self._nlp = program, Builder(written_out=True), program.nlp()
        self._equations, self._unknowns = program.emit(self._builder), list(program.design.domains)
        self._model, self.model, self.method = program.outline.model, program.outline.model.name, method
        self._units = np.ones(len(self._nlp.start))
        self._units[: len(self._unknowns)] = program.design.scale

    @functools.cached_property
    def variables(self) -> tuple[Variable, ...]:
        """Each with its `name`, `lower`, `upper`, `start` and `integer`."""
        names, nlp = [name for block in self._equations.variable_blocks for name in block.names()], self._nlp
        columns = [(values * self._units).tolist() for values in (nlp.lower, nlp.upper, nlp.start)]
        return tuple(map(Variable, _distinct(names), *columns, nlp.integer.tolist()))

    @functools.cached_property
    def equations(self) -> tuple[Equation, ...]:
        """Each with its `name`, its `lower` and `upper` bound, and the constraint that is its `source`."""
        rows = [(block.source, name) for block in self._equations.row_blocks for name in block.names()]
        names, bounds = (
            _distinct([f"{s}: {name}" for s, name in rows]),
            (self._nlp.constraint_lower, self._nlp.constraint_upper),
        )
        return tuple(map(Equation, names, [source for source, _ in rows], *(side.tolist() for side in bounds)))

    def to_casadi(self) -> tuple[dict[str, SX], dict[str, np.ndarray]]:
        """(problem, arguments), for `casadi.nlpsol("s", "ipopt", problem)(**arguments)`.

        x and g are in the order of `variables` and `equations`. f is scaled, and always minimized.

        Example:
            >>> problem, arguments = rb.formulate(model).to_casadi()
        """
        self._require_explicit()
        nlp = self._nlp
        x = type(nlp.graph.symbolic["x"]).sym("x", len(nlp.start))
        f, g = nlp.graph.values(x / self._units, nlp.parameters)
        arguments = {
            key: side * self._units for key, side in (("x0", nlp.start), ("lbx", nlp.lower), ("ubx", nlp.upper))
        }
        x.model = self._model  # its operations keep their callbacks alive
        return {"x": x, "f": f, "g": g}, arguments | {"lbg": nlp.constraint_lower, "ubg": nlp.constraint_upper}

    @property
    def sizes(self) -> Mapping[str, int]:
        """The numbers of variables and equations, and of the entries in the Jacobian and the Hessian's lower half."""
        nonzeros = {f"{name}_nonzeros": int(pattern.nnz) for name, pattern in self.sparsity.items()}
        return Table({"variables": len(self._nlp.start), "equations": len(self._nlp.constraint_lower), **nonzeros})

    @functools.cached_property
    def sparsity(self) -> Mapping[str, spmatrix]:
        """The patterns of the "jacobian" and, if the method uses one, the "hessian", as SciPy sparse matrices."""
        graph = self._nlp.graph
        patterns = {"jacobian": graph.jacobian.sparsity_out(1)}
        patterns |= {"hessian": graph.hessian.sparsity_out(0).T} if graph.second_order else {}
        return Table({name: ca.DM(pattern, 1).sparse() for name, pattern in patterns.items()})

    def _written_out(self) -> CasadiFunction:
        """In the user's units, with the objective as the user stated it wherever that is the NLP's."""
        self._require_explicit()
        factor = float(self._problem.rows.scales[0]) * (-1 if self._model.maximizes else 1)
        return self._nlp.written_out(self._units, factor)

    def to_pyomo(self) -> PyomoObject:
        """A ConcreteModel. Design variables keep their names, the rest are in `auxiliary`, and rows go by source.

        Example:
            >>> rb.formulate(model).to_pyomo().A.bounds
            (1.0, 10.0)
        """
        pyo, function = require("pyomo.environ", "pyomo"), self._written_out()
        block = pyo.ConcreteModel(name=self.model)
        own: dict[Symbol, PyomoObject] = {}
        for name, item in self._model.variables.items():
            members = [getattr(member, "nominal", member) for member in ([item] if isinstance(item, Symbol) else item)]
            if isinstance(members[0], Bounded):
                component = add_named(
                    block, name, pyo.Var() if isinstance(item, Symbol) else pyo.Var(range(len(members)))
                )
                own.update(zip(members, component.values()))
        unknowns = self._unknowns
        auxiliary = add_named(
            block, "auxiliary", pyo.Var([variable.name for variable in self.variables[len(unknowns) :]])
        )
        variables = [*(own[unknown] for unknown in unknowns), *auxiliary.values()]
        for target, v in zip(variables, self.variables):
            configure(target, v.lower, v.upper, v.start, v.integer)
        rows = [(e.source, e.name.removeprefix(f"{e.source}: "), e.lower, e.upper) for e in self.equations]
        write_equations(block, function, variables, rows, self._model.maximizes)
        return block

    def to_sympy(self) -> tuple[SympyObject, Mapping[str, SympyObject]]:
        """The objective, and each equation by name as a SymPy relation, with every derivative written out.

        A large part that is used more than once becomes a symbol, defined by one more relation under its own name.

        Example:
            >>> objective, relations = rb.formulate(model).to_sympy()
        """
        rows = [(e.name, e.lower, e.upper) for e in self.equations]
        return sympy_system(self._written_out(), [variable.name for variable in self.variables], rows)

    def to_latex(self, *, document: bool = False) -> str:
        """The equations as an align* environment of amsmath.

        Args:
            document: Whether to give a whole file, for pdflatex.

        Example:
            >>> latex = rb.formulate(model).to_latex(document=True)
        """
        return sections_latex(self.sections(_MOST_BLOCKS), document)

    def sections(self, most: int) -> list[Section]:
        sections, omitted = self._blocks(most)
        first = objective_section(f"{self.method} formulation of {self.model}", *self._objective(), self._unknowns)
        return [first, *sections, *[Section("", f"{omitted} more blocks", [])] * bool(omitted)]

    def _repr_latex_(self) -> str:
        return self.to_latex()

    def _require_explicit(self) -> None:
        if self._builder.searches:
            raise ModelError(
                f"The {self.method} formulation has inner searches, or a statistic of solved unknowns, and cannot be "
                "exported. For the first, use method='kkt'."
            )

    def _objective(self) -> tuple[str, Scalar]:
        model = self._model
        goal = resolved(self._builder, self._problem.rows.goal)
        return ("maximize", -goal) if model.maximizes else ("minimize", goal)

    def _blocks(self, most: int) -> tuple[list[Section], int]:
        makers = self._builder.sections
        return [*self._waiting(), *(make() for make in makers[:most])], max(0, len(makers) - most)

    def _waiting(self) -> list[Section]:
        """The limits on a large structure that have no equations at this start."""
        problem = self._problem
        waiting = (aim for aim in problem.aims if aim.target.modes and not any(f.blocks for f in problem.forms_of(aim)))
        names = [aim.target.name for aim in waiting]
        line = Line("{}", "{}", (", ".join(listing(names, most=8, indent="")),))
        return [Section("screening", f"{len(names)} limits wait until they come near binding", [line])] if names else []

    @printable
    def __repr__(self) -> str:
        sense, objective = self._objective()
        sections, omitted = self._blocks(_MOST_BLOCKS)
        sizes = f"{len(self._nlp.start)} variables, {len(self._nlp.constraint_lower)} equations"
        lines = [f"{self.method} formulation of {self.model}: {sizes}", "", f"{sense} {expression_text(objective)}"]
        lines += listing(self._unknowns, lambda v: f"{v.name} in {domain_text(v)}")
        lines += [f"\n{section_text(section)}" for section in sections]
        return "\n".join(lines + [f"\n... {omitted} more blocks ..."] * bool(omitted))


def _distinct(names: list[str]) -> list[str]:
    counts: dict[str, int] = {}
    result = []
    for name in names:
        counts[name] = counts.get(name, 0) + 1
        result.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return result
