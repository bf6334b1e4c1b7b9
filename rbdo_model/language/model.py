"""The model: everything that the engineer states."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, TypedDict, TypeVar, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from rbdo_model.aliases import Cache, Columns, Label, Option, Scalar
from rbdo_model.console import printable
from rbdo_model.errors import ModelError
from rbdo_model.language import inputs
from rbdo_model.language.algebra.expression import (
    CONTINUOUS,
    DISCRETE,
    STATE,
    STATISTIC,
    Comparison,
    Expr,
    Symbol,
    kinds_of,
    scalar,
)
from rbdo_model.language.algebra.functions import Conditions, ExprArray, expression_array
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.operations import Traits
from rbdo_model.language.arrays import by_element, flattened, is_array, spread, undecided
from rbdo_model.language.catalogues import Catalogue
from rbdo_model.language.chains import Chain, Moves
from rbdo_model.language.constraints import Constraint, caller, recognize_limit
from rbdo_model.language.coupling import Coupling
from rbdo_model.language.dependence import require_elementary, traits_of
from rbdo_model.language.distributions.copulas import Copula
from rbdo_model.language.distributions.discrete import Categorical, Discrete
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.joint import CopulaGroup
from rbdo_model.language.distributions.scipy_laws import Frozen
from rbdo_model.language.events import Condition, Event
from rbdo_model.language.fields import Correlation, Field
from rbdo_model.language.lifetimes import without_overlaps
from rbdo_model.language.load_sharing import Components, LoadSharing, Members, Repair, Rule
from rbdo_model.language.model_text import model_text
from rbdo_model.language.names import Names
from rbdo_model.language.variables import DesignVariable, Parameter, RandomVariable, State, with_nominal_states

Bound: TypeAlias = Expr | float | Sequence[Scalar] | np.ndarray | None
Start: TypeAlias = float | Sequence[float] | np.ndarray | None
Law: TypeAlias = Distribution | Frozen
Laws: TypeAlias = Sequence[Law] | np.ndarray
Statement: TypeAlias = "Condition | Conditions"
Built = TypeVar("Built", bound=Chain)


class _StateOptions(TypedDict, total=False):
    lower: Bound
    upper: Bound
    start: Start


class _DesignOptions(_StateOptions, total=False):
    integer: bool
    choices: Iterable[float] | None


class Model:
    """A reliability-based design problem. Solving never changes it."""

    def __init__(self, name: str = "model") -> None:
        self.name = str(name)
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
        self.events: dict[str, Event] = {}
        self.chains: dict[str, Chain] = {}
        self.constraints: dict[str, Constraint] = {}
        self.objective: Scalar | None = None
        self.maximizes = False
        self.compiled: Cache = {}  # pure functions of the model; every new statement empties it
        self._names = Names()
        self._systems = 0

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
    ) -> Expr | ExprArray[Expr]:
        """Declare a design variable, or a vector of `size` of them. Bounds and starts may be given per element.

        A bound is a number, or an expression of parameters.
        """
        choices = list(choices) if isinstance(choices, Iterable) else choices
        elements = spread(name, size, lower=lower, upper=upper, start=start)
        variables = [DesignVariable(own, self, low, high, x0, integer, choices) for own, low, high, x0 in elements]
        return self.declare(name, variables, size, self.design_variables)

    def catalogue(self, name: str, table: Columns, *, size: int | None = None) -> Catalogue:
        """Declare the choice of one row of a table, or `size` such choices. `section["W"]` is then an expression.

        The table is a DataFrame, or a mapping such as {"IPE 200": {"mass": 22.4, "W": 221}, ...}.
        """
        self.catalogues.append(Catalogue(name, self, table, size))
        return self.catalogues[-1]

    @overload
    def parameter(self, name: str, value: float) -> Expr: ...
    @overload
    def parameter(self, name: str, value: Sequence[float] | np.ndarray) -> ExprArray[Expr]: ...
    def parameter(self, name: str, value: object) -> Expr | ExprArray[Expr]:
        """Declare a constant, or a vector of them, that `rb.solve(m, parameters=...)` can change."""
        size = len(value) if is_array(value) else None
        parameters = [Parameter(own, self, item) for own, item in spread(name, size, value=value)]
        return self.declare(name, parameters, size, self.parameters)

    @overload
    def random(self, name: str, distribution: Law, *, size: None = None) -> Expr: ...
    @overload
    def random(self, name: str, distribution: Law, *, size: int) -> ExprArray[Expr]: ...
    @overload
    def random(self, name: str, distribution: Laws, *, size: int | None = None) -> ExprArray[Expr]: ...
    def random(self, name: str, distribution: object, *, size: int | None = None) -> Expr | ExprArray[Expr]:
        """Declare a random variable, or an array of independent ones: `size` alike, or one for each distribution.

        A parameter may be an expression of other random variables. The distribution is then conditional on them.
        """
        laws = inputs.laws_of(name, distribution)
        if size is not None:
            laws = np.array([law for _, law in spread(name, size, distribution=laws[()])], dtype=object)
        names = by_element(name, laws) if laws.ndim else {name: laws[()]}
        made = list(inputs.random_variables(self, names))
        self.claim("variable", name, [variable.name for variable in made])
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
    ) -> ExprArray[Expr]:
        """Declare a random field or process: an array with a variable for each of the points `at`.

        `correlation` is that of the normal scores: "exponential", "squared_exponential", "matern" with a `smoothness`,
        or a function of the distance over `length`. Searches keep the share `variance`, and sampling keeps all.
        """
        field = Field(name, at, correlation, length, smoothness, variance)
        values = self.random(name, inputs.laws_at_points(field, distribution))
        field.variables, self.fields[name] = cast(list[RandomVariable], list(values)), field
        for variable in field.variables:
            variable.field = field
        return values

    def categorical(self, name: str, probabilities: Mapping[Label, float]) -> Categorical:
        """Declare a random category from the probability of each."""
        if not isinstance(probabilities, Mapping):
            raise ModelError(f"{name!r} needs a mapping from each category to its probability.")
        try:
            outcomes = Discrete(range(len(probabilities)), probabilities.values())
        except ModelError as error:
            raise ModelError(f"Categorical {name!r}: {error}") from None
        variable = cast(RandomVariable, self.random(name, outcomes))
        variable.categories = tuple(probabilities)
        return Categorical(name, probabilities, variable)

    def correlate(
        self, first: Expr | Iterable[Expr], second: Expr | ArrayLike, rho: float | None = None, *, kind: str = "pearson"
    ) -> None:
        """Set correlations in Nataf's model: `correlate(X, Y, rho)`, or `correlate([X, Y, ...], matrix)`.

        `kind` is "pearson", the rank correlation of "spearman" or "kendall", or "normal" for that of the normal scores.
        """
        inputs.add_correlations(self, first, second, rho, kind)
        self.compiled.clear()

    def copula(self, variables: Sequence[Expr] | np.ndarray, copula: Copula) -> None:
        """Join random variables by one of `rb.copulas`. First-order indexes depend on their order in the list."""
        inputs.add_copula(self, variables, copula)
        self.compiled.clear()

    @overload
    def state(self, name: str, *, size: None = None, **options: Unpack[_StateOptions]) -> Expr: ...
    @overload
    def state(self, name: str, *, size: int, **options: Unpack[_StateOptions]) -> ExprArray[Expr]: ...
    def state(
        self, name: str, *, start: Start = None, lower: Bound = None, upper: Bound = None, size: int | None = None
    ) -> Expr | ExprArray[Expr]:
        """Declare an unknown of the coupling equations. Its bounds hold with the random variables at their means."""
        elements = spread(name, size, lower=lower, upper=upper, start=start)
        states = [State(own, self, low, high, x0) for own, low, high, x0 in elements]
        return self.declare(name, states, size, self.coupling.states)

    def couple(self, equation: Statement, *, discipline: str | None = None) -> None:
        """State an equation, or an array of them, that the states satisfy in every random outcome."""
        items = flattened(equation)
        for item in items:
            kinds = kinds_of(item.margin) if isinstance(item, Comparison) and item.relation == "==" else 0
            if not kinds & STATE or kinds & STATISTIC:
                raise ModelError(
                    f"couple needs an equation in states, such as y == 2*x, with no probability: '{item}'."
                )
            self.require_own("The coupling equation", item)
        for item in items:
            name = f"coupling_{len(self.coupling.equations) + 1}"
            self.coupling.equations.append(Constraint(name, item, caller(), discipline=discipline))
        self.compiled.clear()

    @overload
    def failure(self, name: str, comparison: Condition) -> Event: ...
    @overload
    def failure(self, name: str, comparison: Conditions) -> ExprArray[Event]: ...
    def failure(self, name: str, comparison: object) -> Event | ExprArray[Event]:
        """Name the event that the comparison holds. An array of comparisons gives an array of events.

        An entry of the array that is plainly False, as at a support, stays False, and has the probability 0.
        """
        items = np.array(comparison, dtype=object) if is_array(comparison) else None
        if items is not None and not items.size:
            raise ModelError(f"The failure event {name!r} got an empty array. Give it at least one comparison.")
        given = {name: comparison} if items is None else by_element(name, items)
        entries = {own: self._event(own, item) for own, item in undecided(given, False).items()}
        self.claim("event", name, list(entries))
        self.events.update(entries)
        if items is None:
            return entries[name]
        return expression_array([entries.get(own, False) for own in given]).reshape(items.shape)  # type: ignore[return-value]

    def _event(self, name: str, item: object) -> Event:
        if not isinstance(item, Event):
            raise ModelError(
                f"The failure event {name!r} needs a comparison with something random in it, "
                f"such as stress >= strength, not '{item}'."
            )
        self.require_own(f"The failure event {name!r}", item)
        event = item.named(name)
        for leaf in event.leaves():
            if isinstance(leaf, Comparison):
                require_elementary(leaf)
        return event

    def dtmc(self, name: str, *, start: Label, transitions: Moves) -> Chain:
        """Declare a Markov chain in steps. `start` is a state, or a mapping from states to probabilities."""
        return self._add_chain(Chain(name, self, start, transitions, continuous=False))

    def ctmc(self, name: str, *, start: Label, rates: Moves) -> Chain:
        """Declare a Markov chain in continuous time, from the rate of each (from, to) transition."""
        return self._add_chain(Chain(name, self, start, rates, continuous=True))

    def load_sharing(
        self,
        name: str,
        *,
        components: Components,
        load: Scalar,
        count: int | None = None,
        rule: Rule = "equal",
        need: int = 1,
        rate: Scalar | None = None,
        repair: Repair = None,
        shared: Sequence[Expr] = (),
        simultaneous: bool = True,
        static: bool = False,
    ) -> LoadSharing:
        """Build the chain of components that share a load, of which `need` must work.

        A component is a function from the load that it carries to its failure. Give one with `count`, or a mapping by
        name. Loads come in steps, or at a `rate`, or once if `static`. Every variable is drawn afresh at each load.
        """
        parts = Members(name, self, components, count, load, shared)
        return self._add_chain(LoadSharing(self, parts, rule, need, rate, repair, simultaneous, static))

    def _add_chain(self, chain: Built) -> Built:
        self.claim("chain", chain.name)
        self.chains[chain.name] = chain
        return chain

    def minimize(self, objective: Scalar | np.ndarray) -> None:
        """Set the objective to minimize, in place of any earlier one."""
        self._set_objective(objective, maximizes=False)

    def maximize(self, objective: Scalar | np.ndarray) -> None:
        """Set the objective to maximize, in place of any earlier one."""
        self._set_objective(objective, maximizes=True)

    def subject_to(self, comparison: Statement, *, name: str | None = None, discipline: str | None = None) -> None:
        """Add a constraint, or an array of them. An unnamed limit takes the name of its event."""
        several, items = is_array(comparison), flattened(comparison)
        names = [f"{name}[{k}]" if several and name is not None else name for k in range(len(items))]
        origin = caller()
        added: dict[str, Constraint] = {}
        for k, item in undecided(dict(enumerate(items)), True).items():
            own = names[k]
            if not isinstance(item, Comparison):
                hint = f"rb.probability({item}) <= 1e-3" if isinstance(item, Event) else "h <= 2*b"
                raise ModelError(f"subject_to needs a comparison of the model's variables, as in {hint}, not '{item}'.")
            title = f"The constraint {own!r}" if own else "The constraint"
            sides = [self.deterministic(side, f"{title} ({item.definition()})") for side in (item.left, item.right)]
            left, right = without_overlaps(sides)
            item = Comparison(left, item.relation, right)
            limit = recognize_limit(item)
            if own is None:
                preferred = limit.event.name if limit and not limit.solved_for else None
                own = self._names.for_constraint(preferred, len(self.constraints) + len(added), added)
            added[own] = Constraint(own, item, origin, limit, discipline)
        self.claim("constraint", name, list(added))
        self.constraints.update(added)

    def _set_objective(self, objective: object, maximizes: bool) -> None:
        (self.objective,) = without_overlaps([self.deterministic(scalar(objective, "The objective"), "The objective")])
        self.maximizes = maximizes
        self.compiled.clear()

    @property
    def traits(self) -> Traits:
        """Of all the operations that a solve rests on."""
        if "traits" not in self.compiled:
            stated = (*self.constraints.values(), *self.coupling.equations)
            self.compiled["traits"] = traits_of([self.objective, *(c.margin for c in stated)])
        return self.compiled["traits"]

    def deterministic(self, expression: Scalar, title: str) -> Scalar:
        """The expression with states at their nominal values. Random variables in it are refused."""
        self.require_own(title, expression)
        if kinds_of(expression) & (CONTINUOUS | DISCRETE):
            raise ModelError(
                f"{title} contains the random variable {leaves([expression], RandomVariable)[0].name!r}. Use "
                "rb.mean(...) for an expected value, rb.at_mean(...) for a nominal one, or limit an rb.probability."
            )
        return with_nominal_states(expression, self.coupling.states)

    def require_own(self, title: str, *items: object) -> None:
        """Refuse expressions and events of another model."""
        for item in items:
            if isinstance(item, (Expr, Event)) and item.owner and item.owner is not self:
                raise ModelError(
                    f"{title} uses '{item}' of another model, {item.owner.name!r}. "
                    f"Declare its variables on {self.name!r}."
                )

    def claim(self, kind: str, name: str | None, elements: Sequence[str | None] = ()) -> None:
        self._names.claim(kind, name, elements)
        self.compiled.clear()

    def next_suffix(self) -> str:
        """For the name of a new linear system or eigenvalue problem: nothing for the first, and then 2, 3, ..."""
        self._systems += 1
        return "" if self._systems == 1 else str(self._systems)

    def declare(self, name: str, elements: Sequence[Symbol], size: int | None, registry: list) -> Expr | ExprArray:
        self.claim("variable", name, [element.name for element in elements])
        registry.extend(elements)
        self.variables[name] = elements[0] if size is None else expression_array(elements)
        return elements[0] if size is None else expression_array(elements)

    def to_latex(self, *, document: bool = False) -> str:
        """An align* environment, or with `document` a whole file for pdflatex."""
        from rbdo_model.report.latex import model_latex  # the one step down from the language, and only for display

        return model_latex(self, document)

    def _repr_latex_(self) -> str:
        return self.to_latex()

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "compiled": {}, "partners": [v.correlations for v in self.random_variables]}

    def __setstate__(self, state: dict[str, Option]) -> None:
        self.__dict__.update(state)
        for variable, partners in zip(self.random_variables, self.__dict__.pop("partners")):
            variable.correlations = partners

    @printable
    def __repr__(self) -> str:
        return model_text(self)
