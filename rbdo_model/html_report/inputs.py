"""The table of random inputs, at the design."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rbdo_model.html_report.subject import Subject
from rbdo_model.language.algebra.printing import listing
from rbdo_model.language.distributions.derived import Picked
from rbdo_model.language.labels import Labels, labels_of, vector_name
from rbdo_model.language.model_text import correlation_note, distribution_text
from rbdo_model.language.variables import RandomVariable
from rbdo_model.report.tables import Grid

_MOST_PARTNERS = 4
_MOMENTS = {"mean", "std", "cov"}


@dataclass(frozen=True)
class _Input:
    name: str
    labels: Labels
    distribution: str
    mean: float
    std: float
    dependence: str


def _distribution(variable: RandomVariable) -> str:
    """The family alone, where the mean and the scatter in the next columns say the rest."""
    law = variable.distribution
    by_moments = not variable.discrete and not law.parts and law.parameters and set(law.parameters) <= _MOMENTS
    text = law.label if by_moments and law.is_fixed else distribution_text(variable)
    return text + (f", from {len(law.data):,} values" if law.data is not None and law.candidates else "")


def _dependence(subject: Subject) -> dict[RandomVariable, list[str]]:
    model, notes = subject.model, {variable: list[str]() for variable in subject.model.random_variables}
    for pair, rho in model.correlations.items():
        for own, other in (pair, pair[::-1]):
            notes[own].append(f"ρ = {rho:g}{correlation_note(model, pair)} with {other.name}")
    for variable in subject.inputs:
        notes[variable] = listing(notes[variable], most=_MOST_PARTNERS, indent="")
        notes[variable] += [f"copula {variable.copula!r}"] if variable.copula else []
        notes[variable] += [f"field {variable.field!r}"] if variable.field else []
        hidden = f"{variable.name}.component"  # which picks the part of a mixture
        parents = listing(
            [parent.name for parent in variable.parents if parent.name != hidden], most=_MOST_PARTNERS, indent=""
        )
        notes[variable] += [f"conditional on {', '.join(parents)}"] if parents else []
    return notes


def _inputs(subject: Subject) -> list[_Input]:
    dependence, found = _dependence(subject), []
    picks = {f"{v.name}.component" for v in subject.inputs if isinstance(v.distribution, Picked)}
    for v in (v for v in subject.inputs if v.name not in picks):
        moments = (math.nan,) * 2 if v.categories else subject.moments[v.name]
        labels, related = labels_of(v.name, subject.model.labels), "; ".join(dependence[v]) or "independent"
        found.append(_Input(v.name, labels, _distribution(v), *moments, related))
    return found


def _span(numbers: Sequence[float], form: str) -> str:
    known = [number for number in numbers if not math.isnan(number)]
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(known), max(known)))) if known else ""


def _one_of(texts: Sequence[str]) -> str:
    return texts[0] + (f", and {len(set(texts)) - 1} more" if len(set(texts)) > 1 else "")


def _row(run: Sequence[_Input]) -> list[str]:
    """Of one variable, or of several elements of a vector."""
    name = run[0].name if len(run) == 1 else f"{run[0].name} to {run[-1].name}"
    covs = [own.std / abs(own.mean) if own.mean else math.nan for own in run]
    return [
        name,
        _one_of([own.labels.description for own in run]),
        _one_of([own.distribution for own in run]),
        _span([own.mean for own in run], ".5g"),
        _span([own.std for own in run], ".4g"),
        _span(covs, ".1%"),
        _one_of([own.labels.unit for own in run]),
        _one_of([own.dependence for own in run]),
    ]


def input_grids(subject: Subject, most_rows: int) -> tuple[Grid, Grid]:
    """A summary, and the whole table. In both, a run of like elements is one row.

    In the summary, so is any vector that would take more than `most_rows`.
    """
    summary, whole = [], []
    for _, members in itertools.groupby(_inputs(subject), lambda own: vector_name(own.name)):
        vector = list(members)
        rows = [_row(list(run)) for _, run in itertools.groupby(vector, lambda own: replace(own, name=""))]
        summary += rows if len(rows) <= most_rows else [_row(vector)]
        whole += rows
    headings = ["random variable", "description", "distribution", "mean", "std", "c.o.v.", "unit", "dependence"]
    return Grid(headings, summary), Grid(headings, whole)
