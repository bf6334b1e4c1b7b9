"""Branch and bound over the rows of catalogues, and over any other discrete variables beside them.

A node is the NLP with each choice relaxed to the hull of the rows that it still allows. A branch splits those rows in
the order of one column, at the relaxed value of it. The bounds are true ones wherever the NLP is convex. The
tree starts with the design that exchanges lead to from the relaxed one.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from rbdo_model.errors import Halted, InfeasibleError, SolveError
from rbdo_model.formulations.driver.assignments import count_of, ruled_out, solution_with
from rbdo_model.formulations.driver.exchanges import exchanged
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer, Trouble
from rbdo_model.formulations.driver.problem import Problem, Start
from rbdo_model.formulations.driver.starts import optimize
from rbdo_model.formulations.nlp.design import Design
from rbdo_model.formulations.nlp.hull import Hull
from rbdo_model.language.dependence import reachable
from rbdo_model.language.values import Values
from rbdo_model.language.variables import Bounded, DesignVariable
from rbdo_model.progress import progress
from rbdo_model.report.result import Verdict
from rbdo_model.solvers.nlp import Ending

_PROVABLE = 1e6  # assignments: with more, a tree seldom ends in good time, and serves only for its bound
_ITERATIONS, _ITERATIONS_FOR_A_BOUND = 6000, 150  # of the solver, in all the nodes
_TYPICAL = 10  # iterations, for a solver that does not count them
_TIE = 1e-6  # of the objective: a node that can gain no more is dropped
_ON_A_ROW = 1e-5  # a distance in scaled properties


@dataclass(frozen=True)
class _Split:
    """One choice or variable: its nearest allowed value, how far that is, and its parts, the nearer first."""

    nearest: Values
    distance: float
    parts: list[Design]


def _split_rows(design: Design, hull: Hull) -> _Split:
    """By the column in which the rows that are mixed differ most."""
    rows, here = hull.rows, hull.choice.place(design.values)
    offsets = hull.choice.places[rows] - here
    distances = np.linalg.norm(offsets, axis=1)
    nearest = hull.choice.assignment(int(rows[distances.argmin()]))
    if not (differs := np.ptp(offsets, axis=0) > 0).any():
        return _Split(nearest, 0.0, [])
    column = offsets[:, np.where(differs, np.abs(hull.shares[rows]) @ offsets**2, -1.0).argmax()]
    lower = (column <= max(0.0, column.min())) & (column < column.max())
    sides = [lower, ~lower] if lower[distances.argmin()] else [~lower, lower]
    return _Split(nearest, float(distances.min()), [design.with_hull(hull.only(rows[side])) for side in sides])


def _split_values(design: Design, variable: Bounded) -> _Split:
    domain, (low, high), value = design.domains[variable], design.range_of(variable), design.values[variable]
    nearest = domain.nearest(value)
    if low == high:
        return _Split({variable: low}, 0.0, [])
    if domain.choices:
        below = max(x for x in domain.choices if x <= value and x < high)
        above = min(x for x in domain.choices if x > below)
    else:
        below = min(math.floor(value), high - 1)
        above = below + 1
    parts = [design.within(variable, low, below), design.within(variable, above, high)]
    distance = abs(nearest - value) / max(abs(below), abs(above))
    return _Split({variable: nearest}, distance, parts if nearest <= below else parts[::-1])


def _splits(design: Design) -> list[_Split]:
    plain = (variable for variable in design.domains if variable.discrete and not variable.choice)
    return [*(_split_rows(design, hull) for hull in design.hulls), *(_split_values(design, own) for own in plain)]


def _rounded(design: Design) -> Values:
    return design.values | {variable: x for split in _splits(design) for variable, x in split.nearest.items()}


def _without_hopeless_rows(optimizer: Optimizer, start: Start, design: Design) -> Design | None:
    """A constraint that reads one choice alone rules its rows out one by one. None if it leaves none."""
    readers: dict[frozenset[object], list] = {}
    for constraint in optimizer.model.constraints.values():
        read = (node.choice or node for node in reachable([constraint.margin]) if isinstance(node, DesignVariable))
        readers.setdefault(frozenset(read), []).append(constraint)
    for hull in (hull for hull in design.hulls if frozenset([hull.choice]) in readers):
        own = readers[frozenset([hull.choice])]
        rows = [k for k in hull.rows if not ruled_out(optimizer, replace(start, fixed=hull.choice.assignment(k)), own)]
        if not rows:
            return None
        design = design.with_hull(hull.only(np.array(rows)))
    return design


class _Tree:
    def __init__(self, optimizer: Optimizer, start: Start) -> None:
        self._optimizer, self._start = optimizer, start
        self.best: Attempt | None = None
        self.nodes = self.undecided = self._iterations = 0
        self._open: list[tuple[float, int, Problem]] = []  # each after its parent's bound
        self._numbers, self._tried = itertools.count(), set[tuple[float, ...]]()

    @property
    def _cutoff(self) -> float:
        return self.best.problem.goal - _TIE * abs(self.best.problem.goal) if self.best else math.inf

    @property
    def bound(self) -> float | None:
        """The least that an open node could reach, if any is left."""
        return min((bound for bound, _, _ in self._open if bound < self._cutoff), default=None)

    def solve(self, values: Values) -> Attempt | None:
        """With the discrete variables held at these values, unless they were tried before."""
        fixed: Values = {v: values[v] for v in self._optimizer.model.design_variables if v.discrete}
        if (key := tuple(fixed.values())) in self._tried:
            return None
        self._tried.add(key)
        try:
            found = solution_with(self._optimizer, replace(self._start, values=values, fixed=fixed))
        except Halted:
            raise
        except SolveError as error:
            self.undecided += not isinstance(error, InfeasibleError)
            return None
        if found and found.problem.goal < self._cutoff:
            self.best = found
        return found

    def _children(self, bound: float, problem: Problem) -> tuple[float, list[Problem]]:
        """Its points stay as they are until it lands on an assignment. Too few only make its bound lower."""
        self.nodes += 1
        attempt = self._optimizer.solve(problem, warm=False)
        self._iterations += max(attempt.iterations, _TYPICAL)
        if not attempt.solved and attempt.trouble and attempt.trouble.ending is Ending.INFEASIBLE:
            return bound, []
        if attempt.solved:
            problem, bound = attempt.problem, max(bound, attempt.problem.goal)
        if bound >= self._cutoff:
            return bound, []
        widest = max(_splits(problem.design), key=lambda split: (bool(split.parts), split.distance))
        if widest.distance < _ON_A_ROW:
            self.solve(_rounded(problem.design))
            if attempt.solved and bound < self._cutoff:
                problem = problem.reviewed()[0]
        return bound, [replace(problem, design=design) for design in widest.parts]

    def grow(self, root: Problem, iterations: int) -> None:
        """It dives to the nearer side. Then it goes on from the last branch, or once it has a design from the best."""
        bound, diving = -math.inf, root
        with progress(f"searching the catalogues of {self._optimizer.model.name}") as show:
            while self._iterations < (iterations if self.best else _ITERATIONS):
                show(self._iterations / _ITERATIONS)
                bound, children = self._children(bound, diving)
                self._open += [(bound, next(self._numbers), child) for child in reversed(children)]
                self._open = [node for node in self._open if node[0] < self._cutoff]
                if not self._open:
                    return
                k = -1 if children or not self.best else min(range(len(self._open)), key=lambda k: self._open[k][:2])
                bound, _, diving = self._open.pop(k)
            self._open.append((bound, next(self._numbers), diving))


def branch_on_rows(optimizer: Optimizer, start: Start, near: Values | None) -> Attempt:
    """`near` is the design that an earlier search found, with other corrections."""
    root, tree = optimize(optimizer, start).problem, _Tree(optimizer, start)
    if design := _without_hopeless_rows(optimizer, start, root.design):
        exchanged(optimizer, replace(start, values=near or _rounded(design)), tree.solve)
        small = count_of([v for v in optimizer.model.design_variables if v.discrete], start.values) <= _PROVABLE
        tree.grow(replace(root, design=design), _ITERATIONS if small else _ITERATIONS_FOR_A_BOUND)
    if tree.best is None:
        names = [catalogue.name for catalogue in optimizer.model.catalogues]
        if tree.bound is not None or tree.undecided:
            raise optimizer.error(
                Trouble(f"no rows of {names} that meet the constraints turned up in {tree.nodes} nodes")
            )
        message = f"The model is feasible only between the rows of {names}. Add rows, or relax a constraint."
        raise InfeasibleError(
            message, optimizer.last_iterate(Trouble("no rows meet the constraints"), root.design.values)
        )
    done = f"exchanges of rows, then branch and bound over {tree.nodes} node(s)"
    if tree.bound is not None:
        verdict = Verdict(
            False, f"{done}: incomplete, as only gains over {tree.best.problem.goal - tree.bound:.3g} are ruled out"
        )
    elif tree.undecided:
        verdict = Verdict(False, f"{done}: incomplete, as {tree.undecided} design(s) were neither solved nor ruled out")
    else:
        verdict = Verdict(None, f"{done}, which ran to its end; it is complete only if the relaxation is convex")
    return replace(tree.best, search=verdict)
