"""What a solve returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, TypeAlias

from rbdo_model.aliases import Label, Numbers
from rbdo_model.console import printable
from rbdo_model.language.labels import Labels
from rbdo_model.reliability.estimate import (
    NO_SHARES,
    DesignPoint,
    Estimate,
    Shares,
    StatisticEstimate,
    Surrogate,
    Table,
)

Chosen: TypeAlias = Annotated[Label, "label"]  # text or a number, or a tuple of either for a catalogue with a size


@dataclass(frozen=True)
class ConstraintResult:
    """One constraint at the solution. The fields from `target` on are None or empty without a probability limit.

    `pf` and `beta` are the best values at hand: sampled where sampling saw failures, and otherwise the method's own.
    `cost` is the derivative of the objective in the target index.
    """

    name: str
    statement: str
    left: float
    right: float
    binds: bool
    verified: bool | None = None
    target: float | None = None
    target_beta: float | None = None
    pf: float | None = None
    beta: float | None = None
    first_order_pf: float | None = None
    first_order_beta: float | None = None
    sampled: Estimate | None = None
    cost: float | None = None
    design_points: tuple[DesignPoint, ...] = ()
    importance: Shares = NO_SHARES
    partial_factors: Mapping[str, float] = Table()
    risk_shares: Mapping[str, float] = Table()
    conditional_importance: Mapping[str, float] = Table()

    @property
    def sampled_pf(self) -> float | None:
        return None if self.sampled is None else self.sampled.pf

    @printable
    def __str__(self) -> str:
        return repr(self)


@dataclass(frozen=True)
class Probability:
    """The probability of an event that sits inside a larger expression."""

    pf: float
    first_order_pf: float
    sampled: Estimate | None = None


@dataclass(frozen=True)
class Verdict:
    """The outcome of one check. `passed` is None if the check was not made."""

    passed: bool | None
    message: str

    def __bool__(self) -> bool:
        return bool(self.passed)

    def __format__(self, form: str) -> str:
        return format(self.message, form)  # one message quotes another, and must not depend on the console

    @printable
    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Cycle:
    """One solve of an iterative method. `violation` is the worst shortfall of a limit after it, in units of β."""

    objective: float
    design: Mapping[Label, Numbers]
    violation: float
    evaluations: int
    note: str = ""


@dataclass(frozen=True)
class Optimum:
    """A local optimum, and how many starts led to it. If `verified` is None, it is the method's own, unsampled."""

    objective: float
    design: Mapping[Label, Numbers]
    starts: int
    verified: bool | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """A design, and three separate verdicts on it. Results are immutable.

    Attributes:
        model: The name of the model.
        method: That of the method.
        solver: That of the solver.
        seed: Of all sampling.
        objective: Its value, with sampled statistics where there are any. It is NaN if the model has none.
        design: A float, or an array for a vector, by name.
        active_bounds: "lower" or "upper", for each variable that is at one.
        parameters: Their values in this solve.
        states: Their values with the random variables at their means.
        constraints: A `ConstraintResult` by name.
        probabilities: Of each event that sits inside a larger expression.
        status: The solver's verdict.
        audit: The verdict on the design points.
        verification: The verdict of sampling.
        evaluations: Of the limit states, or the distinct calls of a simulator.
        history: Each solve on the way.
        search: The verdict on the search over discrete design variables.
        warnings: Notes to read.
        versions: Of Python and the libraries.
        optima: The distinct local ones, this result's own first.
        surrogate: What Kriging learned from.
        choices: The label of each catalogue's row.
        statistics: A `StatisticEstimate` by name, or by the statistic itself.
        labels: The `unit` and `description` of each variable and parameter that has any.
        event_labels: The same for failure events.
        call: The Python that repeats the run.
        model_digest: It tells a report whether the model has changed since.

    Example:
        >>> limit = result.constraints["safety"]
        >>> result.verified, limit.binds, round(limit.beta, 1)
        (True, True, 3.1)
    """

    model: str
    method: str
    solver: str
    seed: int
    objective: float
    design: Mapping[Label, Numbers]
    active_bounds: Mapping[str, str]
    parameters: Mapping[Label, Numbers]
    states: Mapping[Label, Numbers]
    constraints: Mapping[str, ConstraintResult]
    probabilities: Mapping[str, Probability]
    status: Verdict
    audit: Verdict
    verification: Verdict
    evaluations: int
    history: tuple[Cycle, ...] = ()
    search: Verdict | None = None
    warnings: tuple[str, ...] = ()
    versions: Mapping[str, str] = Table()
    optima: tuple[Optimum, ...] = ()
    surrogate: Surrogate | None = None
    choices: Mapping[str, Chosen] = Table()
    statistics: Mapping[str, StatisticEstimate] = Table()
    labels: Mapping[str, Labels] = Table()
    event_labels: Mapping[str, Labels] = Table()
    call: str = ""
    model_digest: str = ""

    @property
    def verified(self) -> bool:
        """Whether sampling confirmed every constraint on a probability or another statistic."""
        return bool(self.verification)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as versioned JSON, which `rb.load_result` reads back.

        Args:
            path: The file. It is replaced atomically, and keeps its mode.

        Example:
            >>> result.save("rod.json")
        """
        from rbdo_model.report.storage import result_json, write_atomically

        write_atomically(path, result_json(self))

    def __eq__(self, other: object) -> bool:
        """As saved, so that NaN equals NaN. How the same answer was asked for makes no difference."""
        from rbdo_model.report.storage import encode

        if not isinstance(other, Result):
            return NotImplemented
        return encode(replace(self, call="", model_digest="")) == encode(replace(other, call="", model_digest=""))

    def __hash__(self) -> int:
        return hash((self.model, self.method, self.solver, self.seed))

    def _repr_html_(self) -> str:
        from rbdo_model.report.html import result_html

        return result_html(self)

    @printable
    def __repr__(self) -> str:
        from rbdo_model.report.tables import result_text

        return result_text(self)
