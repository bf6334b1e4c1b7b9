"""The statements about random inputs: their distributions and their dependence. A refused one changes nothing."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rbdo_model.aliases import Option
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.arrays import is_array
from rbdo_model.language.dependence import dependence
from rbdo_model.language.distributions import nataf
from rbdo_model.language.distributions.copulas import Copula
from rbdo_model.language.distributions.correlation import is_numerical, require_possible, square_matrix
from rbdo_model.language.distributions.derived import Mixture, Picked
from rbdo_model.language.distributions.discrete import Discrete
from rbdo_model.language.distributions.joint import CopulaGroup
from rbdo_model.language.distributions.scipy_laws import as_distribution
from rbdo_model.language.fields import Field
from rbdo_model.language.load_sharing import LoadSharing
from rbdo_model.language.variables import RandomVariable

if TYPE_CHECKING:
    from rbdo_model.language.model import Model


def laws_of(name: str, given: Option) -> np.ndarray:
    """Our own distributions, in an array that has no axis for a single one."""
    if is_array(given):
        if not len(given):
            raise ModelError(f"The random variable {name!r} got an empty list. Give it at least one distribution.")
        own = [laws_of(f"{name}[{k}]", item) for k, item in enumerate(given)]
        if len({item.shape for item in own}) > 1:
            raise ModelError(f"The distributions of {name!r} are in rows of different lengths. Make them equal.")
        return np.stack(own)
    return np.array(as_distribution(f"The random variable {name!r}", given), dtype=object)


def laws_at_points(field: Field, given: Option) -> np.ndarray:
    laws, count = laws_of(field.name, given), len(field.points)
    if laws.shape not in ((), (count,)):
        raise ModelError(
            f"The field {field.name!r} has {count} points, but distributions of the shape {laws.shape}. "
            "Give one distribution, or one for each point."
        )
    for law in (law.simplest() for law in laws.flat):
        if isinstance(law, Discrete) or (isinstance(law, Mixture) and law.needs_pick):
            raise ModelError(
                f"The field {field.name!r} needs a continuous distribution with a quantile, which {law!r} is not."
            )
    return np.broadcast_to(laws, count)


def random_variables(model: Model, laws: dict[str, Option]) -> Iterator[RandomVariable]:
    """One for each name. Before a mixture that needs it comes the discrete variable that picks its component."""
    positions = itertools.count(len(model.random_variables))
    for name, law in laws.items():
        model.require_own(f"The distribution of {name!r}", *law.inputs)
        if isinstance(law := law.simplest(), Mixture) and law.needs_pick:
            outcomes = Discrete(range(len(law.parts)), law.weights)
            yield (pick := RandomVariable(f"{name}.component", model, outcomes, next(positions)))
            law = Picked(law, pick)
        yield RandomVariable(name, model, law, next(positions))


def _members(model: Model, statement: str, items: Sequence[Option]) -> list[RandomVariable]:
    """Continuous variables with a distribution of their own, and in no copula."""
    model.require_own(f"The {statement}", *items)
    for item in items:
        if not isinstance(item, RandomVariable) or item.discrete:
            raise ModelError(f"A {statement} needs continuous random variables, and '{item}' is not one.")
        if item.field:
            raise ModelError(
                f"{item.name!r} is a point of the field {item.field.name!r}, and can be in no {statement} besides. "
                "To tie a field to a variable, use that variable in the parameters of the field's distribution."
            )
        if item.copula:
            raise ModelError(
                f"{item.name!r} is already in the dependent group {item.copula}, and can be in only one. "
                "State the whole group in one m.copula or m.correlate."
            )
    for item in (item for item in items if item.parents):
        ancestors = set(dependence(item.parents).variables)
        if cycle := [other for other in items if other in ancestors]:
            raise ModelError(
                f"The distribution of {item.name!r} already rests on {cycle[0].name!r}, so a {statement} between them "
                "would close a cycle. State their dependence in one way only."
            )
        raise ModelError(
            f"{item.name!r} ~ {item.distribution!r} is conditional on {item.parents}, so it is in a dependent group "
            f"already. Give the {statement} to continuous variables whose parameters are not random."
        )
    return list(items)


def _require_no_chain(model: Model, variables: Sequence[RandomVariable]) -> None:
    """A load-sharing chain has settled which of its variables the components share."""
    for chain in (chain for chain in model.chains.values() if isinstance(chain, LoadSharing)):
        if chain.parts.would_share_more(variables):
            raise ModelError(
                f"Dependence among {list(variables)} changes what the components of {chain.name!r} share. "
                "State it before m.load_sharing."
            )


def add_correlations(model: Model, first: Option, second: Option, rho: float | None, kind: str) -> None:
    if kind not in nataf.KINDS:
        raise unknown("kind of correlation", kind, nataf.KINDS)
    whole = rho is None and is_array(first)
    group = _members(model, "correlation", list(np.ravel(first)) if whole else [first, second])
    matrix = square_matrix(f"{group}", second, len(group)) if whole else None
    pairs = itertools.combinations(enumerate(group), 2)
    stated: dict[Option, Option] = {(x, y): rho if matrix is None else float(matrix[j, i]) for (i, x), (j, y) in pairs}
    normal = {(x, y): nataf.normal_correlation(x, y, value, kind) for (x, y), value in stated.items()}
    for (x, y), value in stated.items():
        for pair in ((x, y), (y, x)):
            if pair in model.correlations and (model.correlations[pair], model.correlation_kinds[pair]) != (
                value,
                kind,
            ):
                raise ModelError(f"{x.name!r} and {y.name!r} already have another correlation. State each pair once.")
        if value:
            _require_no_chain(model, [x, y])
    rows = [[normal.get((x, y), normal.get((y, x), 1.0)) for y in group] for x in group]
    if is_numerical(rows):
        require_possible(f"among {group}", np.array(rows))
    for (x, y), value in stated.items():
        if value:
            model.correlations[x, y], model.correlation_kinds[x, y] = float(value), kind
            x.correlations[y] = y.correlations[x] = normal[x, y]


def add_copula(model: Model, variables: Option, copula: Copula) -> None:
    if not is_array(variables) or not isinstance(copula, Copula):
        raise ModelError(
            "copula needs a list of random variables and one of rb.copulas, as in "
            f"m.copula([X, Y], rb.copulas.Clayton(tau=0.5)), not {variables!r} and {copula!r}."
        )
    members = _members(model, "copula", list(np.ravel(variables)))
    if len(set(members)) < len(members):
        raise ModelError(f"The copula of {members} has a variable twice. List each once.")
    for variable in (variable for variable in members if variable.correlations):
        raise ModelError(
            f"{variable.name!r} is already in a dependent group, correlated with {list(variable.correlations)}, and "
            "can be in only one. State the whole group in one m.copula or m.correlate."
        )
    try:
        copula.require_size(len(members))
    except ModelError as error:
        raise ModelError(f"The copula of {members}: {error}") from None
    _require_no_chain(model, members)
    model.copulas.append(CopulaGroup(members, copula))
    for variable in members:
        variable.copula = model.copulas[-1]
