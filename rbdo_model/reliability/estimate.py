"""What an analysis returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import special

from rbdo_model.aliases import Label, Numbers
from rbdo_model.console import printable
from rbdo_model.language.labels import vector_name

Item = TypeVar("Item")


class Table(Mapping[str, Item]):
    """A read-only mapping by name. An element of a vector is reached as `table["A"][0]` or `table["A[0]"]`."""

    def __init__(self, items: Mapping[str, Item] | Iterable[tuple[str, Item]] = ()) -> None:
        self._items = dict(items)
        for value in self._items.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __getitem__(self, key: Label) -> Item:
        name = key if isinstance(key, str) else getattr(key, "name", key)
        if name in self._items:
            return self._items[name]
        base, _, index = str(name).removesuffix("]").rpartition("[")
        vector = self._items.get(base)
        if isinstance(vector, np.ndarray) and index.isdecimal() and int(index) < len(vector):
            return vector[int(index)].item()
        if isinstance(vector, tuple) and index.isdecimal() and int(index) < len(vector):
            return vector[int(index)]
        raise KeyError(f"{name!r} is not among {list(self._items)[:30]}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return set(self) == set(other) and all(np.array_equal(np.asarray(self[name]), other[name]) for name in self)

    def __hash__(self) -> int:
        return hash(frozenset(self._items))

    @printable
    def __repr__(self) -> str:
        return repr(self._items)


class Shares(Table[float]):
    """Importance factors, summed over each vector and field. An element keeps its own, as in `shares["w[3]"]`."""

    def __init__(self, elements: Mapping[str, float]) -> None:
        self.elements, sums = Table(elements), dict[str, float]()
        for name, share in elements.items():
            sums[vector_name(name)] = sums.get(vector_name(name), 0.0) + share
        super().__init__(sums)

    def __getitem__(self, key: Label) -> float:
        name = key if isinstance(key, str) else getattr(key, "name", key)
        return self.elements[name] if name not in self._items and name in self.elements else super().__getitem__(name)


NO_SHARES = Shares({})


def index_of(pf: float) -> float:
    """The generalized reliability index."""
    return float(-special.ndtri(pf)) + 0.0


def probability_of(beta: float) -> float:
    return float(special.ndtr(-beta))


def undefined_details(probability: float, at_most: float) -> Table[float]:
    """The `details` of an estimate with undefined samples: their probability, and the upper end of its interval."""
    return Table({"undefined_probability": probability, "undefined_at_most": at_most})


@dataclass(frozen=True)
class DesignPoint:
    """A locally most probable failure point, in the variables' own units (`x`) and in standard space (`u`)."""

    beta: float
    x: Mapping[str, float]
    u: Mapping[str, float]
    curvatures: tuple[float, ...] = ()


@dataclass(frozen=True)
class Lesson:
    """After so many calls: the objective, or the probability, and the surrogate's doubt over its tolerance."""

    calls: int
    value: float
    doubt: float


@dataclass(frozen=True)
class Surrogate:
    """What a surrogate learned from. It is no verification, even where it has `converged`.

    `calls` leaves out the points that were `reused` from a store, and the calls of a check. `loo_error` is each
    output's root mean square error on leaving one call out, over its standard deviation, on the scale of its fit.
    """

    converged: bool
    calls: int
    reused: int
    crashes: int
    loo_error: Mapping[str, float]
    history: tuple[Lesson, ...]

    def __str__(self) -> str:
        extras = f", {self.reused:,} stored ones" * bool(self.reused) + f", {self.crashes:,} crashes" * bool(
            self.crashes
        )
        return (
            f"{'converged' if self.converged else 'NOT converged'} after {self.calls:,} calls{extras}; "
            f"largest leave-one-out error {max(self.loo_error.values()):.1%}"
        )


@dataclass(frozen=True)
class Estimate:
    """A failure probability, with how it was found and how far to trust it.

    Attributes:
        pf: The probability.
        beta: -Φ⁻¹(pf).
        method: What found it.
        evaluations: Of the limit state.
        interval: A 95% confidence interval, or None without sampling.
        cov: The coefficient of variation, or None without sampling.
        warnings: Notes to read.
        undefined: How many samples were NaN. They count as failures.
        design_points: The locally likeliest failures.
        importance: Each variable's share of the scatter, summed over a vector or field.
        sensitivities: Derivatives of `beta`, by design variable, parameter, and "variable.parameter".
        details: Figures of the method's own.
        combinations: Those of discrete variables that got a first-order analysis.
        system: The `SystemReliability` behind a system's "form".
        surrogate: What Kriging learned from.

    Example:
        >>> estimate = rb.analyze(breaks, design={"A": 5})
        >>> estimate.interval[0] < estimate.pf < estimate.interval[1]
        True
    """

    pf: float
    beta: float
    method: str
    evaluations: int = 0
    interval: tuple[float, float] | None = None
    cov: float | None = None
    warnings: tuple[str, ...] = ()
    undefined: int = 0
    design_points: tuple[DesignPoint, ...] = ()
    importance: Shares = NO_SHARES
    sensitivities: Mapping[str, float] = Table()
    details: Mapping[str, Numbers] = Table()
    combinations: tuple[str, ...] = ()
    system: Any = dataclasses.field(default=None, compare=False)
    surrogate: Surrogate | None = None

    @property
    def value(self) -> float:
        """`pf`, under the name that every statistic's estimate has."""
        return self.pf

    def noting(self, *warnings: str) -> Estimate:
        return dataclasses.replace(self, warnings=(*self.warnings, *warnings))

    def complement(self) -> Estimate:
        """Of the event that this one does not happen."""
        pf = probability_of(-self.beta)
        interval = self.interval and (1 - self.interval[1], 1 - self.interval[0])
        cov = self.cov * self.pf / pf if self.cov is not None and pf else None
        return dataclasses.replace(self, pf=pf, beta=-self.beta, interval=interval, cov=cov)

    @printable
    def __repr__(self) -> str:
        head = f"pf = {self.pf:.4g}, β = {self.beta:.4f} by {self.method}, {self.evaluations:,} evaluations"
        if self.interval:
            head += f"; 95% interval {self.interval[0]:.4g} to {self.interval[1]:.4g}"
        return "\n".join([head, *_closing_lines(self.surrogate, self.warnings)])


@dataclass(frozen=True)
class StatisticEstimate:
    """The value of a statistic.

    Attributes:
        name: As it was stated.
        value: The best at hand.
        method: What found it.
        interval: A confidence interval of at least 95%, or None without sampling.
        approximation: The value before sampling: by quadrature, or to first order.
        evaluations: Of its expression.
        warnings: Notes to read.
        surrogate: What Kriging learned from.

    Example:
        >>> low, high = rb.analyze(rb.std(model.variables["L"])).interval
    """

    name: str
    value: float
    method: str
    interval: tuple[float, float] | None = None
    approximation: float | None = None
    evaluations: int = 0
    warnings: tuple[str, ...] = ()
    surrogate: Surrogate | None = None

    @printable
    def __repr__(self) -> str:
        head = f"{self.name} = {self.value:.6g} by {self.method}, {self.evaluations:,} evaluations"
        head += f"; 95% interval {self.interval[0]:.6g} to {self.interval[1]:.6g}" if self.interval else ""
        return "\n".join([head, *_closing_lines(self.surrogate, self.warnings)])


def _closing_lines(surrogate: Surrogate | None, warnings: Iterable[str]) -> list[str]:
    return [*[f"surrogate: {surrogate}"] * bool(surrogate), *(f"warning: {warning}" for warning in warnings)]
