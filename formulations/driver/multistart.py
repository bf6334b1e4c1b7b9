"""The distinct local optima that a space-filling set of starts leads to."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbdo_model.context import Call, calling, current_call
from rbdo_model.errors import Halted, OutOfTime, SolveError
from rbdo_model.formulations.driver.optimizer import Attempt, Optimizer
from rbdo_model.formulations.driver.outcome import by_name
from rbdo_model.formulations.driver.starts import start_within
from rbdo_model.formulations.driver.task import Strategy, Task
from rbdo_model.language.values import Values
from rbdo_model.language.variables import DesignVariable
from rbdo_model.progress import unseen
from rbdo_model.report.result import Optimum, Result
from rbdo_model.sampling.run import in_order

MAX_STARTS = 10_000
_SAME_DESIGN = 2e-3  # of each variable's size
_SAME_GOAL, _SAME_VALLEY = 1e-4, 0.05  # designs with this same an objective may be this far apart
_SHARE_OF_TIME = 0.5  # once there is an optimum: the rest is kept for its verification

Solve = Callable[[Optimizer], Attempt]


@dataclass(frozen=True)
class LocalOptimum:
    """`design` is in the order of the model's variables. `starts` counts those that led to it."""

    goal: float
    design: np.ndarray
    starts: int = 1

    def values(self, task: Task) -> Values:
        return task.values | dict(zip(task.model.design_variables, self.design.tolist()))


def _designs(task: Task) -> list[Values]:
    """The task's own start, and then a scrambled Sobol sequence."""
    from scipy.stats import qmc

    count = task.starts - 1 if task.continuous else 0  # a search of discrete variables alone has no start
    sequence = qmc.Sobol(len(task.model.design_variables), rng=task.run.rng(8))
    return [
        task.values,
        *(start_within(task, row, reach=3.0) for row in sequence.random_base2(count.bit_length())[:count]),
    ]


def _solved(optimizer: Optimizer, solve: Solve) -> LocalOptimum | None:
    try:
        attempt = solve(optimizer)
    except Halted:
        raise
    except SolveError:
        return None
    return LocalOptimum(attempt.problem.goal, np.array([attempt.values[v] for v in optimizer.model.design_variables]))


def _apart(task: Task, method: Strategy, solve: Solve, deadline: float) -> tuple[LocalOptimum | None, int]:
    """In a call of its own, so that it can run in any thread or process. It gives its evaluations too."""
    with calling(Call(workers=1, deadline=deadline)) as call, unseen():
        optimizer = Optimizer(task, method)
        try:
            return _solved(optimizer, solve), call.evaluations
        finally:
            optimizer.graphs.give_back()


def _each(optimizer: Optimizer, solve: Solve, designs: Sequence[Values]) -> Iterator[LocalOptimum | None]:
    """The starts of a simulator take turns, since they share its budget and its finished calls."""
    task, call = optimizer.task, current_call()
    if task.model.traits.costly:
        yield from (
            _solved(optimizer.with_task(values=values, explores=values is not task.values, insists=False), solve)
            for values in designs
        )
        return
    alone = replace(task, insists=False, run=replace(task.run, workers=1, executor=None))
    jobs = (
        (replace(alone, values=values, explores=values is not task.values), optimizer.method, solve, call.deadline)
        for values in designs
    )
    with contextlib.closing(
        in_order(_apart, jobs, task.run, local=not (task.run.workers or task.run.executor))
    ) as found:
        for optimum, evaluations in found:
            call.evaluations += evaluations
            yield optimum


def _is_same(first: LocalOptimum, second: LocalOptimum, sizes: np.ndarray) -> bool:
    distance = (np.abs(first.design - second.design) / np.maximum(sizes, np.abs(first.design))).max()
    return distance < (_SAME_VALLEY if math.isclose(first.goal, second.goal, rel_tol=_SAME_GOAL) else _SAME_DESIGN)


def local_optima(optimizer: Optimizer, solve: Solve) -> tuple[list[LocalOptimum], list[str]]:
    """The best first, and any warnings. There are none if every start failed."""
    task, call, designs = optimizer.task, current_call(), _designs(optimizer.task)
    table = np.array([[values[v] for v in task.model.design_variables] for values in designs])
    sizes, reserve = np.ptp(table, axis=0) / 10 + 1e-300, (1 - _SHARE_OF_TIME) * call.seconds_left
    optima: list[LocalOptimum] = []
    done = 0
    try:
        for done, found in enumerate(_each(optimizer, solve, designs), start=1):
            if found:
                same = functools.partial(_is_same, found, sizes=sizes)
                k = next((k for k, known in enumerate(optima) if same(known)), len(optima))
                optima[k : k + 1] = [replace(optima[k], starts=optima[k].starts + 1) if k < len(optima) else found]
            optimizer.show(f"start {done} of {len(designs)}, {len(optima)} optima")
            if optima and call.seconds_left < reserve:
                break
    except OutOfTime:
        if not optima:
            raise
    notes = [f"The time limit left room for {done} of the {len(designs)} starts."] * (done < len(designs))
    return sorted(optima, key=lambda optimum: optimum.goal), notes


def own_optimum(result: Result, starts: int) -> Optimum:
    return Optimum(result.objective, result.design, starts, result.verification.passed)


def unverified(optimizer: Optimizer, optima: Sequence[LocalOptimum]) -> list[Optimum]:
    """In the user's terms."""
    model, sign = optimizer.model, -1 if optimizer.model.maximizes else 1
    return [Optimum(sign * o.goal, by_name(model, o.values(optimizer.task), DesignVariable), o.starts) for o in optima]
