"""A model's variables: those that are chosen, those that are given, and those that are random."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from rbdo_model.aliases import Cache, Columns, Label, Option, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language import inputs
from rbdo_model.language.algebra.expression import (
    Expr,
    Symbol,
)
from rbdo_model.language.algebra.functions import ExprArray, expression_array
from rbdo_model.language.arrays import by_element, is_array, spread
from rbdo_model.language.catalogues import Catalogue
from rbdo_model.language.coupling import Coupling
from rbdo_model.language.distributions.copulas import Copula
from rbdo_model.language.distributions.discrete import Categorical, Discrete
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.joint import CopulaGroup
from rbdo_model.language.distributions.scipy_laws import Frozen
from rbdo_model.language.fields import Correlation, Field
from rbdo_model.language.labels import Labels, Text, stated_labels
from rbdo_model.language.names import Names
from rbdo_model.language.variables import DesignVariable, Parameter, RandomVariable, State

if TYPE_CHECKING:
    from rbdo_model.language.model import Model

Bound: TypeAlias = Expr | float | Sequence[Scalar] | np.ndarray | None
Start: TypeAlias = float | Sequence[float] | np.ndarray | None
Law: TypeAlias = Distribution | Frozen
Laws: TypeAlias = Sequence[Law] | np.ndarray


class LabelOptions(TypedDict, total=False):
    unit: Text
    description: Text


class _StateOptions(LabelOptions, total=False):
    lower: Bound
    upper: Bound
    start: Start


class _DesignOptions(_StateOptions, total=False):
    integer: bool
    choices: Iterable[float] | None


class Declarations:
    """The part of a `Model` that declares variables."""

    def __init__(self) -> None:
        self.design_variables: list[DesignVariable] = []
        self.catalogues: list[Catalogue] = []
        self.parameters: list[Parameter] = []
        self.random_variables: list[RandomVariable] = []
        self.correlations: dict[tuple[RandomVariable, RandomVariable], float] = {}
        self.correlation_kinds: dict[tuple[RandomVariable, RandomVariable], str] = {}
        self.copulas: list[CopulaGroup] = []
        self.fields: dict[str, Field] = {}
        self.coupling = Coupling()
        self.variables: dict[str, Symbol | ExprArray[Symbol]] = {}
        self.labels: dict[str, Labels] = {}
        self.compiled: Cache = {}  # pure functions of the model; every new statement empties it
        self._names = Names()

    @property
    def _model(self) -> Model:
        return cast("Model", self)

    @overload
    def design(self, name: str, *, size: None = None, **options: Unpack[_DesignOptions]) -> Expr: ...
    @overload
    def design(self, name: str, *, size: int, **options: Unpack[_DesignOptions]) -> ExprArray[Expr]: ...
    def design(
        self,
        name: str,
        *,
        lower: Bound = None,
        upper: Bound = None,
        start: Start = None,
        integer: bool = False,
        choices: Iterable[float] | None = None,
        size: int | None = None,
        unit: Text = None,
        description: Text = None,
    ) -> Expr | ExprArray[Expr]:
        """Declare a design variable, or a vector of `size` of them. Bounds and starts may be given per element.

        A bound is a number, or an expression of parameters.
        """
        choices = list(choices) if isinstance(choices, Iterable) else choices
        elements = spread(name, size, lower=lower, upper=upper, start=start)
        variables = [
            DesignVariable(own, self._model, low, high, x0, integer, choices) for own, low, high, x0 in elements
        ]
        return self.declare(name, variables, size, self.design_variables, (unit, description))

    def catalogue(
        self,
        name: str,
        table: Columns,
        *,
        size: int | None = None,
        unit: Text | Mapping[str, str] = None,
        description: Text = None,
    ) -> Catalogue:
        """Declare the choice of one row of a table, or `size` such choices. `section["W"]` is then an expression.

        The table is a DataFrame, or a mapping such as {"IPE 200": {"mass": 22.4, "W": 221}, ...}.
        """
        self.catalogues.append(Catalogue(name, self._model, table, size, unit, description))
        return self.catalogues[-1]

    @overload
    def parameter(self, name: str, value: float, **labels: Unpack[LabelOptions]) -> Expr: ...
    @overload
    def parameter(
        self, name: str, value: Sequence[float] | np.ndarray, **labels: Unpack[LabelOptions]
    ) -> ExprArray[Expr]: ...
    def parameter(
        self, name: str, value: object, *, unit: Text = None, description: Text = None
    ) -> Expr | ExprArray[Expr]:
        """Declare a constant, or a vector of them, that `rb.solve(m, parameters=...)` can change."""
        size = len(value) if is_array(value) else None
        parameters = [Parameter(own, self._model, item) for own, item in spread(name, size, value=value)]
        return self.declare(name, parameters, size, self.parameters, (unit, description))

    @overload
    def random(self, name: str, distribution: Law, *, size: None = None, **labels: Unpack[LabelOptions]) -> Expr: ...
    @overload
    def random(self, name: str, distribution: Law, *, size: int, **labels: Unpack[LabelOptions]) -> ExprArray[Expr]: ...
    @overload
    def random(
        self, name: str, distribution: Laws, *, size: int | None = None, **labels: Unpack[LabelOptions]
    ) -> ExprArray[Expr]: ...
    def random(
        self, name: str, distribution: object, *, size: int | None = None, unit: Text = None, description: Text = None
    ) -> Expr | ExprArray[Expr]:
        """Declare a random variable, or an array of independent ones: `size` alike, or one for each distribution.

        A parameter may be an expression of other random variables. The distribution is then conditional on them.
        """
        laws = inputs.laws_of(name, distribution)
        if size is not None:
            laws = np.array([law for _, law in spread(name, size, distribution=laws[()])], dtype=object)
        names = by_element(name, laws) if laws.ndim else {name: laws[()]}
        made = list(inputs.random_variables(self._model, names))
        labels = stated_labels(name, list(names), unit, description)
        self.claim("variable", name, [variable.name for variable in made])
        self.labels.update(labels)
        self.random_variables.extend(made)
        own: Option = expression_array([variable for variable in made if variable.name in names]).reshape(laws.shape)
        self.variables[name] = own.copy() if laws.ndim else made[-1]
        return own if laws.ndim else made[-1]

    def field(
        self,
        name: str,
        distribution: Law | Laws,
        *,
        at: ArrayLike,
        correlation: Correlation = "exponential",
        length: float | Sequence[float] | None = None,
        smoothness: float | None = None,
        variance: float = 0.999,
        unit: Text = None,
        description: Text = None,
    ) -> ExprArray[Expr]:
        """Declare a random field or process: an array with a variable for each of the points `at`.

        `correlation` is that of the normal scores: "exponential", "squared_exponential", "matern" with a `smoothness`,
        or a function of the distance over `length`. Searches keep the share `variance`, and sampling keeps all.
        """
        field = Field(name, at, correlation, length, smoothness, variance)
        values = self.random(name, inputs.laws_at_points(field, distribution), unit=unit, description=description)
        field.variables, self.fields[name] = cast(list[RandomVariable], list(values)), field
        for variable in field.variables:
            variable.field = field
        return values

    def categorical(
        self, name: str, probabilities: Mapping[Label, float], *, unit: Text = None, description: Text = None
    ) -> Categorical:
        """Declare a random category from the probability of each."""
        if not isinstance(probabilities, Mapping):
            raise ModelError(f"{name!r} needs a mapping from each category to its probability.")
        try:
            outcomes = Discrete(range(len(probabilities)), probabilities.values())
        except ModelError as error:
            raise ModelError(f"Categorical {name!r}: {error}") from None
        variable = cast(RandomVariable, self.random(name, outcomes, unit=unit, description=description))
        variable.categories = tuple(probabilities)
        return Categorical(name, probabilities, variable)

    def correlate(
        self, first: Expr | Iterable[Expr], second: Expr | ArrayLike, rho: float | None = None, *, kind: str = "pearson"
    ) -> None:
        """Set correlations in Nataf's model: `correlate(X, Y, rho)`, or `correlate([X, Y, ...], matrix)`.

        `kind` is "pearson", the rank correlation of "spearman" or "kendall", or "normal" for that of the normal scores.
        """
        inputs.add_correlations(self._model, first, second, rho, kind)
        self.compiled.clear()

    def copula(self, variables: Sequence[Expr] | np.ndarray, copula: Copula) -> None:
        """Join random variables by one of `rb.copulas`. First-order indexes depend on their order in the list."""
        inputs.add_copula(self._model, variables, copula)
        self.compiled.clear()

    @overload
    def state(self, name: str, *, size: None = None, **options: Unpack[_StateOptions]) -> Expr: ...
    @overload
    def state(self, name: str, *, size: int, **options: Unpack[_StateOptions]) -> ExprArray[Expr]: ...
    def state(
        self,
        name: str,
        *,
        start: Start = None,
        lower: Bound = None,
        upper: Bound = None,
        size: int | None = None,
        unit: Text = None,
        description: Text = None,
    ) -> Expr | ExprArray[Expr]:
        """Declare an unknown of the coupling equations. Its bounds hold with the random variables at their means."""
        elements = spread(name, size, lower=lower, upper=upper, start=start)
        states = [State(own, self._model, low, high, x0) for own, low, high, x0 in elements]
        return self.declare(name, states, size, self.coupling.states, (unit, description))

    def claim(self, kind: str, name: str | None, elements: Sequence[str | None] = ()) -> None:
        self._names.claim(kind, name, elements)
        self.compiled.clear()

    def declare(
        self, name: str, elements: Sequence[Symbol], size: int | None, registry: list, labels: tuple[Text, Text]
    ) -> Expr | ExprArray:
        names = [element.name for element in elements]
        stated = stated_labels(name, names, *labels)
        self.claim("variable", name, names)
        registry.extend(elements)
        self.labels.update(stated)
        self.variables[name] = elements[0] if size is None else expression_array(elements)
        return elements[0] if size is None else expression_array(elements)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "compiled": {}, "partners": [v.correlations for v in self.random_variables]}

    def __setstate__(self, state: dict[str, Option]) -> None:
        self.__dict__.update(state)
        for variable, partners in zip(self.random_variables, self.__dict__.pop("partners")):
            variable.correlations = partners
