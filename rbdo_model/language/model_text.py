"""A model as plain text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra.expression import RANDOM, Symbol
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.implicit import is_structure
from rbdo_model.language.algebra.printing import expression_text, listing, number_text
from rbdo_model.language.chains import Chain
from rbdo_model.language.dependence import reachable
from rbdo_model.language.labels import Labels, labels_of
from rbdo_model.language.variables import Bounded, RandomVariable, State

if TYPE_CHECKING:
    from rbdo_model.language.model import Model


def domain_text(variable: Bounded) -> str:
    if variable.choice and variable is variable.choice.row:
        return "{" + ", ".join(listing(variable.choice.catalogue.labels, most=8, indent="")) + "}"
    if variable.choice:
        return f"the row of {variable.choice}"
    catalogue = variable.offered if variable.follows_parameters else variable.choices
    listed = "{" + ", ".join(listing(catalogue or (), number_text, most=8, indent="")) + "}"
    if variable.follows_parameters:
        interval = f"[{', '.join(map(expression_text, variable.bounds))}]"
        return f"{listed} within {interval}" if catalogue else interval + ", integer" * variable.integer
    return listed if catalogue else f"[{variable.lower:g}, {variable.upper:g}]" + ", integer" * variable.integer


def distribution_text(variable: RandomVariable) -> str:
    if variable.categories is None:
        return repr(variable.distribution)
    pairs = zip(variable.categories, variable.outcomes.probabilities)
    return f"Categorical({', '.join(f'{category}: {p:g}' for category, p in pairs)})"


def shown_variables(model: Model) -> list[RandomVariable]:
    """Of a field, the first and the last point stand for all."""
    return [v for v in model.random_variables if not v.field or v is v.field.variables[0] or v is v.field.variables[-1]]


def correlation_note(model: Model, pair: tuple[RandomVariable, RandomVariable]) -> str:
    kind = model.correlation_kinds[pair]
    return "" if kind == "pearson" else f" ({kind})"


def _correlation_text(model: Model, pair: tuple[RandomVariable, RandomVariable]) -> str:
    return f"ρ{pair} = {model.correlations[pair]:g}{correlation_note(model, pair)}"


def objective_text(model: Model) -> str:
    if model.objective is None:
        return "no objective"
    return f"{'maximize' if model.maximizes else 'minimize'} {expression_text(model.objective)}"


def _chain_lines(chain: Chain) -> list[str]:
    def entry(item: tuple[tuple[int, int], Scalar]) -> str:
        (i, j), value = item
        return f"{chain.states[i]} → {chain.states[j]}: {expression_text(value)}"

    head = f"  {chain.name}: {'rates' if chain.continuous else 'probabilities'} between {len(chain.states)} states"
    return [head, *listing(list(chain.transitions.items()), entry, most=12, indent="    ")]


def structures_of(model: Model) -> list[Node]:
    """One node for each linear solve and eigenvalue problem, as it was stated."""
    stated = [c.margin for c in (*model.constraints.values(), *model.coupling.equations)]
    roots = [*(item for event in model.events.values() for item in event.expressions()), model.objective, *stated]
    nodes = (node for node in reachable(roots) if is_structure(node.op))
    return list({node.op: node for node in sorted(nodes, key=lambda node: bool(node.kinds & RANDOM))}.values())


def _structure_text(node: Node) -> str:
    used = ", ".join(listing(leaves(node.args, Symbol), most=8, indent=""))
    return f"{node.op.equation.format(*node.op.symbols)}, in {node.op.size} unknowns, from {used}"


def _with_labels(line: str, labels: Labels) -> str:
    return f"{line}    {labels}" if labels else line


def labelled_states(model: Model) -> list[State]:
    """The others show only in their equations."""
    return [state for state in model.coupling.states if labels_of(state.name, model.labels)]


def model_text(model: Model) -> str:
    def variables(items: Sequence[Node], rest: Callable[[Node], str]) -> list[str]:
        return listing(items, lambda v: _with_labels(v.name + rest(v), labels_of(v.name, model.labels)))

    def event_line(event: Node) -> str:
        return _with_labels(f"{event.name}: {event.definition()}", labels_of(event.name, model.event_labels))

    sections = {
        "subject to": listing(list(model.constraints.values())),
        "failure events": listing(list(model.events.values()), event_line),
        "linear algebra": listing(structures_of(model), _structure_text),
        "chains": [line for chain in model.chains.values() for line in _chain_lines(chain)],
        "coupled states": listing(model.coupling.equations, lambda e: e.comparison.definition())
        + variables(labelled_states(model), lambda _: ""),
        "design variables": variables(model.design_variables, lambda v: f" in {domain_text(v)}"),
        "parameters": variables(model.parameters, lambda p: f" = {number_text(p.value)}"),
        "random variables": variables(shown_variables(model), lambda v: f" ~ {distribution_text(v)}"),
        "fields": [f"  {line}" for field in model.fields.values() for line in (field, *field.warnings)],
        "correlations": listing(list(model.correlations), lambda pair: _correlation_text(model, pair)),
        "copulas": listing(model.copulas),
    }
    lines = [f"Model {model.name}", objective_text(model)]
    for title, body in sections.items():
        lines += [title, *body] if body else []
    return "\n".join(lines)
