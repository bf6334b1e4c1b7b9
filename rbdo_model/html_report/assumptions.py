"""What a result rests on and does not check, in the words that a checking engineer needs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from rbdo_model.html_report.subject import Subject
from rbdo_model.language.algebra.implicit import is_structure
from rbdo_model.language.algebra.operations import WithinRange
from rbdo_model.language.algebra.printing import listing
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.labels import vector_name
from rbdo_model.language.lifetimes import Span
from rbdo_model.language.statistics import IndexStatistic
from rbdo_model.language.summaries import Summary


def _named(names: Iterable[str]) -> str:
    return ", ".join(listing(list(dict.fromkeys(map(vector_name, names))), most=8, indent=""))


def _of_the_method(subject: Subject) -> Iterator[str]:
    result = subject.result
    if result.verification.passed is not None:
        yield (
            "A limit is verified if the upper end of its 95% interval is at most 1.02 times its target, in samples "
            "that the design was not fitted to. A small, isolated region of failure can escape any finite sample."
        )
    elif result.surrogate:
        yield "The probabilities are those of a Kriging surrogate, which knows no region that no call touched."
    elif result.method == "deterministic":
        yield "The design ignores all scatter."
    elif subject.inputs:
        yield "No sample has checked the probabilities. First order can be wrong by a factor of two or more."
    if result.method != "check":
        starts = sum(optimum.starts for optimum in result.optima) or 1
        yield f"The optimum is local, and the best that {starts} start(s) led to. A cheaper design may exist."


def _of_the_inputs(subject: Subject) -> Iterator[str]:
    inputs = subject.inputs
    if inputs:
        yield "The distributions hold far into their tails. The table of inputs shows all their dependence."
    if names := _named(v.name for v in inputs if v.correlations):
        yield f"The correlations of {names} follow Nataf's model, in which extremes grow independent as they get rarer."
    if names := _named(v.name for v in inputs if v.distribution.data is not None):
        yield f"The distributions of {names} come from data, and their own sampling error is in no probability."
    for field in dict.fromkeys(v.field for v in inputs if v.field):
        yield f"The field {field.name} exists only at its {len(field.points):,} points. A peak between them is missed."
    used = set(inputs)
    if names := _named(v.name for v in subject.model.random_variables if v not in used):
        yield f"These random variables are declared, but enter no constraint and not the objective: {names}."


def _of_the_model(subject: Subject) -> Iterator[str]:
    nodes, model = subject.nodes, subject.model
    events = [leaf for node in nodes if isinstance(node, IndexStatistic) for leaf in (node.event, *node.event.parts)]
    if names := _named(event.chain.name for event in events if isinstance(event, ChainEvent)):
        yield f"In the Markov chain {names}, every random variable is drawn afresh at each load, even a strength."
    if any(isinstance(event, Span) for event in events):
        yield "Over the life, each random variable keeps its value, and nothing is repaired."
    if any(isinstance(node, Summary) for node in nodes):
        yield "A mean, a scatter or a quantile counts as met within an allowance of about 0.5%, or 2% of its tail."
    if names := _named(node.op.equation.format(*node.op.symbols) for node in nodes if is_structure(node.op)):
        yield f"The response is that of {names}. The error of any mesh behind those matrices is not assessed."
    if model.coupling.states:
        yield "Where the coupling equations have several solutions, the one nearest to the stated start is taken."
    if names := _named(node.op.name for node in nodes if node.op and node.op.costly):
        yield f"The simulator {names} is taken as exact. Its code and its files are no part of this report."
    if any(isinstance(node.op, WithinRange) for node in nodes):
        yield "A table or a fitted surface stands for the real response, and says nothing outside its range."
    if model.labels or model.event_labels:
        yield "Units are labels. Nothing was converted, and no equation was checked for its dimensions."


def assumptions(subject: Subject) -> list[str]:
    first = "The results are those of the model as it is stated. A failure mode that it lacks is in no probability."
    return [first, *_of_the_method(subject), *_of_the_inputs(subject), *_of_the_model(subject)]
