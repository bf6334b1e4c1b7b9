"""The model: everything that the engineer states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, TypeVar, Unpack, overload

import numpy as np

from rbdo_model.aliases import Label, Scalar
from rbdo_model.console import printable
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import (
    CONTINUOUS,
    DISCRETE,
    STATE,
    STATISTIC,
    Comparison,
    Expr,
    kinds_of,
    scalar,
)
from rbdo_model.language.algebra.functions import Conditions, ExprArray, expression_array
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.operations import Traits
from rbdo_model.language.arrays import by_element, flattened, is_array, undecided
from rbdo_model.language.chains import Chain, Moves
from rbdo_model.language.constraints import Constraint, caller, recognize_limit
from rbdo_model.language.declarations import Declarations, LabelOptions
from rbdo_model.language.dependence import require_elementary, traits_of
from rbdo_model.language.events import Condition, Event
from rbdo_model.language.labels import Labels, Text, stated_labels
from rbdo_model.language.lifetimes import without_overlaps
from rbdo_model.language.load_sharing import Components, LoadSharing, Members, Repair, Rule
from rbdo_model.language.model_text import model_text
from rbdo_model.language.variables import RandomVariable, with_nominal_states

Statement: TypeAlias = "Condition | Conditions"
Built = TypeVar("Built", bound=Chain)


class Model(Declarations):
    """A reliability-based design problem. Solving never changes it."""

    def __init__(self, name: str = "model") -> None:
        super().__init__()
        self.name = str(name)
        self.events: dict[str, Event] = {}
        self.event_labels: dict[str, Labels] = {}
        self.chains: dict[str, Chain] = {}
        self.constraints: dict[str, Constraint] = {}
        self.objective: Scalar | None = None
        self.maximizes = False
        self._systems = 0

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
    def failure(self, name: str, comparison: Condition, **labels: Unpack[LabelOptions]) -> Event: ...
    @overload
    def failure(self, name: str, comparison: Conditions, **labels: Unpack[LabelOptions]) -> ExprArray[Event]: ...
    def failure(
        self, name: str, comparison: object, *, unit: Text = None, description: Text = None
    ) -> Event | ExprArray[Event]:
        """Name the event that the comparison holds. An array of comparisons gives an array of events.

        An entry of the array that is plainly False, as at a support, stays False, and has the probability 0.
        """
        items = np.array(comparison, dtype=object) if is_array(comparison) else None
        if items is not None and not items.size:
            raise ModelError(f"The failure event {name!r} got an empty array. Give it at least one comparison.")
        given = {name: comparison} if items is None else by_element(name, items)
        entries = {own: self._event(own, item) for own, item in undecided(given, False).items()}
        labels = stated_labels(name, list(given), unit, description)
        self.claim("event", name, list(entries))
        self.event_labels.update(labels)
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

    def next_suffix(self) -> str:
        """For the name of a new linear system or eigenvalue problem: nothing for the first, and then 2, 3, ..."""
        self._systems += 1
        return "" if self._systems == 1 else str(self._systems)

    def to_latex(self, *, document: bool = False) -> str:
        """An align* environment, or with `document` a whole file for pdflatex."""
        # The one step down from the language, and only for display.
        from rbdo_model.report.latex import model_sections, sections_latex

        return sections_latex(model_sections(self), document)

    def _repr_latex_(self) -> str:
        return self.to_latex()

    @printable
    def __repr__(self) -> str:
        return model_text(self)
