"""The NLP that a method solves, for reading and for export."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbdo_model.errors import ModelError
from rbdo_model.formulations.program import Program
from rbdo_model.language.statement import domain_text
from rbdo_model.language.text import expression_text, listing
from rbdo_model.report.notation import Section, section_text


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
    """Named variables and equations. Print it to read the mathematics."""

    def __init__(self, program: Program, method: str) -> None:
        self._program, self._builder, self._nlp = program, program.builder, program.builder.nlp()
        self.model, self.method = program.model.name, method
        self._units = np.ones(len(self._nlp.start))
        self._units[: len(program.design.unknowns)] = program.design.scale.value

    @functools.cached_property
    def variables(self) -> tuple[Variable, ...]:
        names, nlp = [name for block in self._builder.variable_blocks for name in block.names()], self._nlp
        columns = [(values * self._units).tolist() for values in (nlp.lower, nlp.upper, nlp.start)]
        return tuple(map(Variable, _distinct(names), *columns, nlp.integer.tolist()))

    @functools.cached_property
    def equations(self) -> tuple[Equation, ...]:
        rows = [(block.source, name) for block in self._builder.row_blocks for name in block.names()]
        names, bounds = (
            _distinct([f"{s}: {name}" for s, name in rows]),
            (self._nlp.constraint_lower, self._nlp.constraint_upper),
        )
        return tuple(map(Equation, names, [source for source, _ in rows], *(side.tolist() for side in bounds)))

    def to_casadi(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """(problem, arguments), for `casadi.nlpsol("s", "ipopt", problem)(**arguments)`.

        x and g are in the order of `variables` and `equations`. f is scaled, and always minimized.
        """
        self._require_explicit()
        nlp = self._nlp
        x = type(nlp.graph.symbolic["x"]).sym("x", len(nlp.start))
        f, g = nlp.graph.values(x / self._units, nlp.parameters)
        arguments = {
            key: side * self._units for key, side in (("x0", nlp.start), ("lbx", nlp.lower), ("ubx", nlp.upper))
        }
        return {"x": x, "f": f, "g": g}, arguments | {"lbg": nlp.constraint_lower, "ubg": nlp.constraint_upper}

    def _require_explicit(self) -> None:
        if self._builder.callbacks:
            raise ModelError(
                f"The {self.method} formulation has inner searches, and cannot be exported. Use method='kkt'."
            )

    def _objective(self) -> tuple[str, Any]:
        model = self._program.model
        goal = self._program.resolve(self._program.statements.goal)
        return ("maximize", -goal) if model.maximizes else ("minimize", goal)

    def _sections(self, most: int) -> tuple[list[Section], int]:
        makers = self._builder.sections
        return [make() for make in makers[:most]], max(0, len(makers) - most)

    def __repr__(self) -> str:
        sense, objective = self._objective()
        sections, omitted = self._sections(24)
        sizes = f"{len(self._nlp.start)} variables, {len(self._nlp.constraint_lower)} equations"
        lines = [f"{self.method} formulation of {self.model}: {sizes}", "", f"{sense} {expression_text(objective)}"]
        lines += listing(self._program.design.unknowns, lambda v: f"{v.name} in {domain_text(v)}")
        lines += [f"\n{section_text(section)}" for section in sections]
        return "\n".join(lines + [f"\n... {omitted} more blocks ..."] * bool(omitted))


def _distinct(names: list[str]) -> list[str]:
    counts: dict[str, int] = {}
    result = []
    for name in names:
        counts[name] = counts.get(name, 0) + 1
        result.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return result
