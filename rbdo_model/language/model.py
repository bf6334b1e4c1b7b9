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
from rbdo_model.language.constraints import Constraint, caller, is_unbounded, recognize_limit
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
    """A reliability-based design problem. Solving never changes it. Print it to read what it states.

    Args:
        name: Its name in results and reports.

    Example:
        >>> m = rb.Model("bar")
        >>> area, load = m.design("A", lower=1, upper=9), m.random("L", rb.Normal(mean=20, std=4))
        >>> m.minimize(area)
        >>> m.subject_to(rb.probability(load >= 10 * area) <= 1e-3)
        >>> round(rb.solve(m).objective, 1)
        3.2
    """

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
        """State an equation that the states satisfy in every random outcome. Each state needs one.

        Args:
            equation: A comparison with `==`, or an array of them.
            discipline: The group that it belongs to, for collaborative optimization.

        Example:
            >>> m = rb.Model()
            >>> T, heat = m.state("T", start=350), m.random("heat", rb.Normal(mean=200, std=20))
            >>> m.couple(heat == 4 * (T - 300) + 1e-9 * T**4)
        """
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
        """Name the event that a comparison holds. There is no sign convention: it is true when the part fails.

        Args:
            name: Its name. An unnamed limit on it takes the same one.
            comparison: A comparison or any other event. An array of them gives an array of events, in which an entry
                that is plainly False, as at a support, stays False.
            unit: That of the quantities that are compared. It is a label only.
            description: A few words that show beside the name.

        Example:
            >>> m = rb.Model()
            >>> m.failure("yields", m.random("stress", rb.Normal(mean=200, std=20)) >= 235, unit="MPa")
            yields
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
        """Declare a Markov chain in steps.

        Args:
            name: Its name.
            start: A state, or a mapping from states to probabilities.
            transitions: The probability of each (from, to) pair, as a number or an expression. Staying is implied.

        Example:
            >>> pump = rb.Model().dtmc("pump", start="up", transitions={("up", "down"): 0.01, ("down", "up"): 0.5})
            >>> pump.reaches("down", by=50)
            pump reaches down by 50
        """
        return self._add_chain(Chain(name, self, start, transitions, continuous=False))

    def ctmc(self, name: str, *, start: Label, rates: Moves) -> Chain:
        """Declare a Markov chain in continuous time.

        Args:
            name: Its name.
            start: A state, or a mapping from states to probabilities.
            rates: The rate of each (from, to) pair, as a number or an expression.

        Example:
            >>> pump = rb.Model().ctmc("pump", start="up", rates={("up", "down"): 0.1, ("down", "up"): 0.9})
            >>> round(rb.analyze(pump.steady_state("down"), method="form").pf, 3)
            0.1
        """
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
        """Build the chain of components whose survivors take over a load. Every variable is drawn afresh at each load.

        Args:
            name: Its name.
            components: A function from the load that a component carries to its failure, or a mapping of them by name.
            load: The whole load.
            count: How many identical components one function stands for.
            rule: "equal", "local", or a function from the working names to their fractions.
            need: How many must work.
            rate: Loads per unit of time. Without it, one load is one step.
            repair: A rate, or a probability per step: one value, or one for each name.
            shared: Random variables that all components have in common, besides those in the load.
            simultaneous: Whether one load can break several components.
            static: Whether there is a single load, which is passed on until the failures stop.

        Example:
            >>> m = rb.Model()
            >>> strength = m.random("F", rb.Lognormal(mean=30, cov=0.1))
            >>> wires = m.load_sharing("wires", components=lambda carried: carried >= strength, count=4, load=80)
            >>> collapse = wires.failure(by=100)
        """
        parts = Members(name, self, components, count, load, shared)
        return self._add_chain(LoadSharing(self, parts, rule, need, rate, repair, simultaneous, static))

    def _add_chain(self, chain: Built) -> Built:
        self.claim("chain", chain.name)
        self.chains[chain.name] = chain
        return chain

    def minimize(self, objective: Scalar | np.ndarray) -> None:
        """Set the objective to minimize, in place of any earlier one.

        Args:
            objective: An expression of design variables, parameters and statistics.

        Example:
            >>> m = rb.Model()
            >>> m.minimize(sum(m.design("A", size=3, lower=1, upper=9)))
        """
        self._set_objective(objective, maximizes=False)

    def maximize(self, objective: Scalar | np.ndarray) -> None:
        """Set the objective to maximize, in place of any earlier one.

        Args:
            objective: An expression of design variables, parameters and statistics.

        Example:
            >>> m = rb.Model()
            >>> m.maximize(m.design("payload", lower=0, upper=40))
        """
        self._set_objective(objective, maximizes=True)

    def subject_to(self, comparison: Statement, *, name: str | None = None, discipline: str | None = None) -> None:
        """Add a constraint, or an array of them.

        Args:
            comparison: Of design variables, parameters and statistics. A random variable may not stand loose in it.
                One with an infinite bound always holds, and is left out.
            name: Its name in results. An unnamed limit takes the name of its event.
            discipline: The group that it belongs to, for collaborative optimization.

        Example:
            >>> m = rb.Model()
            >>> b, h = m.design("size", size=2, lower=1, upper=9)
            >>> m.subject_to(h <= 3 * b, name="slenderness")
        """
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
            if is_unbounded(item, title):
                continue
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
        """The model as an align* environment of amsmath.

        Args:
            document: Whether to give a whole file, for pdflatex.

        Example:
            >>> latex = model.to_latex(document=True)
        """
        # The one step down from the language, and only for display.
        from rbdo_model.report.latex import model_sections, sections_latex

        return sections_latex(model_sections(self), document)

    def _repr_latex_(self) -> str:
        return self.to_latex()

    @printable
    def __repr__(self) -> str:
        return model_text(self)
