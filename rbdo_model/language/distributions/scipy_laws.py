"""SciPy's distributions as ours."""

from __future__ import annotations

import functools
from typing import Protocol

import numpy as np

from rbdo_model.aliases import Formula, Numbers, Operand, ScipyObject
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import apply
from rbdo_model.language.algebra.operations import Operation
from rbdo_model.language.distributions.discrete import Discrete
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.language.distributions.special import by_tail

MAX_OUTCOMES = 10_000


class Frozen(Protocol):
    """A SciPy distribution with its parameters set."""

    def ppf(self, q: Numbers, /) -> Numbers: ...


class ScipyLaw(Distribution):
    """A continuous SciPy distribution, known through its quantile functions."""

    positional = True

    def __init__(self, label: str, lower: Formula, upper: Formula, mean: float, std: float) -> None:
        self._given()
        self._text, self.mean, self.std = label, mean, std
        self._quantile = Operation("quantile", functools.partial(by_tail, lower=lower, upper=upper), absolute=(0,))

    def standard(self, v: Operand) -> Operand:
        return apply(self._quantile, v)

    def __repr__(self) -> str:
        return self._text


def as_distribution(name: str, candidate: ScipyObject) -> Distribution:
    """Our own distribution as it is, or a frozen SciPy one wrapped."""
    if isinstance(candidate, Distribution):
        return candidate
    if not (hasattr(candidate, "dist") and hasattr(candidate, "ppf")):
        raise ModelError(
            f"The random variable {name!r} needs a distribution such as rb.Normal(mean=1, std=0.1), "
            f"or a frozen one such as scipy.stats.norm(1, 0.1), not {candidate!r}."
        )
    shown = [*map(str, candidate.args), *(f"{key}={value}" for key, value in candidate.kwds.items())]
    label = f"scipy.stats.{candidate.dist.name}({', '.join(shown)})"
    with np.errstate(all="ignore"):
        median = candidate.median()
    if np.ndim(median) or not np.isfinite(median):
        raise ModelError(f"The random variable {name!r} has invalid or array parameters in {label}. Correct them.")
    if not hasattr(candidate.dist, "pmf"):
        return ScipyLaw(label, candidate.ppf, candidate.isf, float(candidate.mean()), float(candidate.std()))
    low, high = candidate.ppf(1e-15), candidate.isf(1e-15)
    if not high - low < MAX_OUTCOMES:
        raise ModelError(f"{name!r}, {label}, has over {MAX_OUTCOMES} outcomes. Use a continuous distribution.")
    values = np.arange(low, high + 1)
    return Discrete(values, candidate.pmf(values))
