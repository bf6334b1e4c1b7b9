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
        """Declare a quantity that the optimizer chooses.

        Args:
            name: Its name in results. No other variable or parameter may have it.
            lower: Its least value: a number, or an expression of parameters.
            upper: Its greatest value, likewise.
            start: Where the solver starts. By default, in the middle of the bounds.
            integer: Whether it must be a whole number.
            choices: The only values that it may take.
            size: Makes it a NumPy array. Bounds, starts and labels may then be given for each element.
            unit: A label for tables, plots and the report. Nothing is converted.
            description: A few words that show beside the name.

        Example:
            >>> m = rb.Model()
            >>> m.design("b", lower=10, upper=80, unit="mm") * m.design("h", choices=[100, 120, 140])
            b*h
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
        """Declare the choice of one row of a table. Each column of that row is then an expression.

        Args:
            name: Its name, under which `result.choices` has the chosen row.
            table: A DataFrame, or a mapping from each label to its row.
            size: How many such choices there are. A column is then an array.
            unit: The unit of each column, by its name. They are labels only.
            description: A few words that show beside the name.

        Example:
            >>> rows = {"IPE 200": {"mass": 22.4, "W": 221}, "IPE 220": {"mass": 26.2, "W": 285}}
            >>> rb.Model().catalogue("joist", rows, unit={"W": "cm³"})["W"]
            joist.W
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
        """Declare a constant that `rb.solve(model, parameters=...)` and `rb.sweep` can change without a rebuild.

        Args:
            name: Its name.
            value: A number, or a list of them for a vector.
            unit: A label for tables, plots and the report. Nothing is converted.
            description: A few words that show beside the name.

        Example:
            >>> 2 * rb.Model().parameter("span", 7.2, unit="m")
            2*span
        """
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
        """Declare a random variable, or an array of independent ones.

        Args:
            name: Its name.
            distribution: One of ours or of SciPy's, or a list with one for each element. Its parameters may read the
                design. If they read other random variables, it is conditional on those.
            size: How many alike there are.
            unit: A label for tables, plots and the report. Nothing is converted.
            description: A few words that show beside the name.

        Example:
            >>> rb.Model().random("load", rb.Gumbel(mean=20, cov=0.2), size=50, unit="kN")[3]
            load[3]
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
        """Declare a random field or process: an array with a variable at each point.

        Args:
            name: Its name.
            distribution: Any continuous one. A parameter may be an array with a value for each point.
            at: The times, or the points with 1, 2 or 3 coordinates each.
            correlation: That of the normal scores: "exponential", "squared_exponential", "matern", or a function of
                the distance over `length`.
            length: The correlation length, or one for each axis.
            smoothness: Matérn's ν, by default 3/2.
            variance: The share that the searches for design points keep. Sampling keeps all.
            unit: A label for tables, plots and the report. Nothing is converted.
            description: A few words that show beside the name.

        Example:
            >>> rb.Model().field("E", rb.Lognormal(mean=30, cov=0.1), at=np.linspace(0, 6, 25), length=2).shape
            (25,)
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
        """Declare a random category, such as a grade of steel. Its `lookup` turns it into numbers.

        Args:
            name: Its name.
            probabilities: That of each category. They sum to 1.
            unit: A label for tables, plots and the report. Nothing is converted.
            description: A few words that show beside the name.

        Example:
            >>> steel = rb.Model().categorical("steel", {"S235": 0.3, "S275": 0.7})
            >>> strength = steel.lookup({"S235": 235, "S275": 275})
        """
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
        """Set correlations in Nataf's model, for a pair or for a whole list.

        Args:
            first: A random variable, or a list of them.
            second: The other variable. After a list: their matrix, or one number for all pairs.
            rho: The correlation of a pair.
            kind: "pearson", the rank correlation "spearman" or "kendall", or "normal" for that of the normal scores.

        Example:
            >>> m = rb.Model()
            >>> wind, waves = m.random("load", rb.Gumbel(mean=20, cov=0.2), size=2)
            >>> m.correlate(wind, waves, 0.6, kind="spearman")
        """
        inputs.add_correlations(self._model, first, second, rho, kind)
        self.compiled.clear()

    def copula(self, variables: Sequence[Expr] | np.ndarray, copula: Copula) -> None:
        """Join random variables by a copula.

        Args:
            variables: Continuous ones. First-order indexes depend on their order, so put the most important first.
            copula: One of `rb.copulas`.

        Example:
            >>> m = rb.Model()
            >>> m.copula(m.random("load", rb.Gumbel(mean=20, cov=0.2), size=2), rb.copulas.Gumbel(tau=0.5))
        """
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
        """Declare an unknown of the coupling equations, which is solved anew in each random outcome.

        Args:
            name: Its name.
            start: A value near the solution. It picks the branch where there are several.
            lower: Its least value, with the random variables at their means.
            upper: Its greatest value, likewise.
            size: Makes it an array.
            unit: A label for tables, plots and the report. Nothing is converted.
            description: A few words that show beside the name.

        Example:
            >>> rb.Model().state("T", start=350, unit="K") - 300
            T - 300
        """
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
