"""The protocol between formulations and solvers."""

from __future__ import annotations

import enum
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, Cache, CasadiFunction, CasadiObject, Numbers
from rbdo_model.context import current_call


class Graph:
    """The symbolic part of an NLP, shared by all its solves: f(x, p) and g(x, p), and what solvers compile of them."""

    def __init__(self, x: SX, p: SX, f: SX, g: SX, *, second_order: bool = True) -> None:
        self.symbolic = {"x": x, "p": p, "f": f, "g": g}
        self.second_order = second_order
        self.compiled: Cache = {}
        self.callbacks: Sequence[CasadiFunction] = ()  # in f and g; CasADi holds no reference to them

    def explicit(self) -> Sequence[SX]:
        """x, p, f and g in plain SX."""
        return list(self.symbolic.values())

    @functools.cached_property
    def values(self) -> CasadiFunction:
        x, p, f, g = self.symbolic.values()
        return ca.Function("values", [x, p], [f, g])

    @functools.cached_property
    def gradient(self) -> CasadiFunction:
        x, p, f, _ = self.symbolic.values()
        return ca.Function("gradient", [x, p], [ca.densify(ca.gradient(f, x))])

    @functools.cached_property
    def jacobian(self) -> CasadiFunction:
        """(x, p) → (g, its Jacobian)."""
        x, p, _, g = self.symbolic.values()
        return ca.Function("jacobian", [x, p], [g, ca.jacobian(g, x)])

    @functools.cached_property
    def hessian(self) -> CasadiFunction:
        """(x, p, weight, multipliers) → the upper triangle of the Lagrangian's Hessian."""
        x, p, f, g = self.symbolic.values()
        weight, multipliers = type(x).sym("weight"), type(x).sym("multipliers", g.numel())
        whole = ca.hessian(weight * f + ca.dot(multipliers, g), x)[0]
        return ca.Function("hessian", [x, p, weight, multipliers], [ca.triu(whole)])


@dataclass(frozen=True, eq=False)
class NLP:
    """What a solver gets: minimize objective(x) within the bounds on x and on constraints(x).

    The problem is scaled already. Matrices are SciPy sparse ones whose pattern never changes.

    Attributes:
        graph: The symbolic part, in CasADi.
        parameters: The numbers that it is evaluated with.
        start: The first x.
        lower: The bounds of x from below.
        upper: Those from above.
        constraint_lower: The bounds of the constraints from below.
        constraint_upper: Those from above.
        integer: Which of x are whole numbers.
        warm: Whether the start is the solution of a nearby problem.
        noise: About how wrong a value of a row may be, where a simulator rounds its outputs.

    Example:
        >>> class Counting:
        ...     def solve(self, nlp: rb.NLP) -> rb.NLPSolution:
        ...         self.size = len(nlp.start), len(nlp.constraints(nlp.start))
        ...         return rb.Ipopt().solve(nlp)
        >>> rb.solve(model, solver=Counting()).verified
        True
    """

    graph: Graph
    parameters: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    constraint_lower: np.ndarray
    constraint_upper: np.ndarray
    integer: np.ndarray
    warm: bool = False
    noise: float = 0.0

    @property
    def has_hessian(self) -> bool:
        return self.graph.second_order

    def objective(self, x: np.ndarray) -> float:
        current_call().check_time()  # which stops any solver that asks from Python
        return float(self.graph.values(x, self.parameters)[0])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.graph.values(x, self.parameters)[1].full().ravel()

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.graph.gradient(x, self.parameters).full().ravel()

    def jacobian(self, x: np.ndarray) -> CasadiObject:
        return self.graph.jacobian(x, self.parameters)[1].sparse()

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, weight: float = 1.0) -> CasadiObject:
        """The lower triangle of the Hessian of weight · objective + multipliers · constraints."""
        return self.graph.hessian(x, self.parameters, weight, multipliers).T.sparse()

    def written_out(self, units: Numbers = 1.0, objective_factor: float = 1.0) -> SX:
        """x · units → (objective, constraints...), as a CasADi function of scalar operations alone."""
        (x, p, f, g), own = self.graph.explicit(), ca.SX.sym("x", len(self.start))
        outputs = ca.Function("all", [x, p], [ca.vertcat(f, g)])(own / units, self.parameters)
        outputs[0] = outputs[0] * objective_factor
        return ca.Function("written_out", [own], [ca.cse(ca.densify(outputs))])

    def to_casadi(self) -> dict[str, SX]:
        """The arguments of `casadi.nlpsol` under "problem", and those of its call under "arguments"."""
        arguments = {"x0": self.start, "p": self.parameters, "lbx": self.lower, "ubx": self.upper}
        arguments |= {"lbg": self.constraint_lower, "ubg": self.constraint_upper}
        return {"problem": dict(self.graph.symbolic), "arguments": arguments}


class Ending(enum.Enum):
    """Why a solver stopped short of an optimum, where that decides what to try next."""

    OTHER = enum.auto()
    ACCEPTABLE = enum.auto()  # near an optimum, by looser tolerances
    INFEASIBLE = enum.auto()
    UNDEFINED = enum.auto()  # it met NaN or infinity
    TOO_LONG = enum.auto()  # it reached its limit of iterations
    INTERRUPTED = enum.auto()


@dataclass(frozen=True, eq=False)
class NLPSolution:
    """What a solver returns.

    Args:
        x: Its last point.
        converged: Whether that is locally optimal. The caller checks feasibility for itself.
        message: Its own words for how it ended.
        iterations: How many it took.
        multipliers: Those of the constraints, in objective + multipliers · constraints.
        warnings: They go into the result.
        ending: Why it stopped short, where that decides what to try next.

    Example:
        >>> solution = rb.NLPSolution(np.array([0.4, 1.2]), converged=True, message="optimal", iterations=7)
    """

    x: np.ndarray
    converged: bool
    message: str = ""
    iterations: int = 0
    multipliers: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    ending: Ending = Ending.OTHER


@runtime_checkable
class Solver(Protocol):
    """Any object with this method can be passed as `solver=`. Give it `handles_integers = True` if it does."""

    def solve(self, nlp: NLP) -> NLPSolution: ...
