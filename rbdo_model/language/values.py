"""Numbers for a model's design variables and parameters, read from the user and checked."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from rbdo_model.aliases import Label, Numbers, Scalar
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.algebra.expression import Symbol, finite
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.model import Model
from rbdo_model.language.variables import DesignVariable, Parameter, at_mean

Values: TypeAlias = dict[Symbol, float]  # for each design variable, parameter and nominal state
Assignments: TypeAlias = Mapping[Label, Numbers]  # as the user gives them: by name or by symbol


def read(model: Model, given: Assignments | None, kind: type[Symbol]) -> Values:
    """The values that the user gave by name, for scalars, whole vectors or their elements. A row sets its columns."""
    role = "parameter" if kind is Parameter else "design variable"
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(f"Give each {role} by name, in a mapping such as {{'b': 2.5}}, not {given!r}.")
    vectors = {name: [item] if isinstance(item, Symbol) else list(item) for name, item in model.variables.items()}
    declared = {name: vector for name, vector in vectors.items() if isinstance(vector[0], kind)}
    elements = {element.name: element for vector in declared.values() for element in vector}
    values: Values = {}
    for key, value in given.items():
        name = key.name if isinstance(key, Symbol) else key
        if name not in declared and name not in elements:
            raise unknown(role, name, declared)
        symbols = declared[name] if name in declared else [elements[name]]
        numbers = np.asarray(value, dtype=object)
        if numbers.ndim and numbers.size != len(symbols):
            raise ModelError(f"The {role} {name!r} has {len(symbols)} element(s), but got {numbers.size} values.")
        for symbol, item in zip(symbols, np.broadcast_to(numbers.ravel(), len(symbols))):
            if (choice := getattr(symbol, "choice", None)) and symbol is choice.row:
                item = choice.catalogue.value_of(item)
            values[symbol] = finite(item, f"The value of {symbol.name!r}")
    for choice in (choice for catalogue in model.catalogues for choice in catalogue if choice.row in values):
        values = choice.assignment(choice.position(values)) | values
    return values


def parameter_values(model: Model, given: Assignments | None) -> Values:
    return {parameter: parameter.value for parameter in model.parameters} | read(model, given, Parameter)


def start_values(model: Model, given: Assignments | None, parameters: Values) -> Values:
    """The parameters, and for each design variable the allowed value nearest to its given or declared start."""
    chosen = read(model, given, DesignVariable)
    return {v: v.domain(parameters).nearest(chosen.get(v, v.start)) for v in model.design_variables} | parameters


def nominal_residuals(model: Model) -> list[Scalar]:
    return [at_mean(equation.margin) for equation in model.coupling.equations]


def with_limits_at(model: Model, values: Values) -> Model:
    """A view of the model, if with these parameters some function of a probability is no longer a limit on it."""
    indexes = {name: c.limit.index for name, c in model.constraints.items() if c.limit and c.limit.solved_for}
    undefined = [name for name, index in indexes.items() if math.isnan(evaluate([index], values)[0])]
    lost = {name: dataclasses.replace(model.constraints[name], limit=None) for name in undefined}
    if not lost:
        return model
    view = copy.copy(model)
    view.constraints = model.constraints | lost
    return view
