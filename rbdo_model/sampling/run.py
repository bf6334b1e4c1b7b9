"""How a sampling job is seeded, split into blocks, run in parallel and stopped.

Each block has its own random stream, and the stopping rule sees the blocks in order. An estimate therefore depends
on the seed alone, and not on where or in which order its blocks ran.
"""

from __future__ import annotations

import contextlib
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeVar

import numpy as np

from rbdo_model.aliases import Numbers, Option, Pool
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError
from rbdo_model.progress import progress
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.sampling.intervals import RISK
from rbdo_model.threads import default_workers, thread_pool

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Run:
    """The settings of one job: stop at `cov`, or at `budget` evaluations. Each end of an interval carries `risk`."""

    seed: int = 0
    stream: tuple[int, ...] = ()
    cov: float = 0.01
    budget: int = 10_000_000
    workers: int | None = None
    executor: Executor | None = None
    risk: float = RISK
    budget_given: bool = False  # if not, a sampler whose evaluations are of another size may choose its own

    def branch(self, *key: int) -> Run:
        """The same settings with random numbers of their own."""
        return replace(self, stream=(*self.stream, *key))

    def after(self, evaluations: int) -> Run:
        return replace(self, budget=max(1, self.budget - evaluations))

    def entropy(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(*self.stream, *key))

    def rng(self, *key: int) -> np.random.Generator:
        return generator(self.entropy(*key))

    def satisfied(self, estimate: Estimate) -> bool:
        return estimate.cov is not None and 0 < self.cov >= estimate.cov

    def fixed(self, size: float, risk: float = RISK) -> Run:
        """For a sample of exactly this size."""
        return replace(self, cov=0.0, budget=max(1, int(size)), risk=risk, budget_given=True)

    def blocks(self, first: int, largest: int) -> Iterator[tuple[np.random.SeedSequence, int]]:
        """Seeds and sizes that grow by a third at a time, so that a job overshoots its need by little."""
        used, k = 0, 0
        while used < self.budget:
            size = min(max(first, used // 3), largest, self.budget - used)
            yield self.entropy(k), size
            used, k = used + size, k + 1


def generator(entropy: np.random.SeedSequence) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(entropy))


def in_order(task: Callable[..., Outcome], arguments: Iterable[tuple], run: Run, local: bool) -> Generator[Outcome]:
    """`task` of each tuple of arguments, in order, working ahead in parallel. Closing it cancels the rest."""
    arguments, workers, started = iter(arguments), run.workers or default_workers(), time.monotonic()
    if run.executor is None or local:
        for item in arguments:
            yield task(*item)
            if workers > 1 and not local and time.monotonic() - started > 0.01:
                break  # threads only pay for jobs that last
        else:
            return
    pending: deque[Future[Outcome]] = deque()
    with contextlib.ExitStack() as stack:
        executor = run.executor or stack.enter_context(thread_pool(workers))
        try:
            for item in arguments:
                current_call().check_time()
                pending.append(executor.submit(task, *item))
                if len(pending) > (workers if run.executor is None else run.workers or 16):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def accumulate(
    name: str,
    task: Callable[..., np.ndarray],
    arguments: Iterable[tuple[object, ...]],
    summarize: Callable[[np.ndarray], Estimate],
    run: Run,
    *,
    local: bool = False,
) -> Estimate:
    """Add up the blocks' sums until the estimate from them is good enough, or the blocks run out."""
    total: Numbers = 0.0
    with progress(f"sampling {name}") as show, contextlib.closing(in_order(task, arguments, run, local)) as results:
        for sums in results:
            total = total + sums
            estimate = summarize(total)
            if run.satisfied(estimate):
                break
            show(max(estimate.evaluations / run.budget, (run.cov / estimate.cov) ** 2 if estimate.cov else 0.0))
    return estimate


def with_warnings(estimate: Estimate, run: Run) -> Estimate:
    """The estimate with a warning for each way in which it falls short."""
    warnings = []
    if estimate.undefined:
        mass = estimate.details.get("undefined_probability")
        warnings.append(
            f"The limit state was NaN, or its coupling equations had no solution, in {estimate.undefined:,} samples"
            + (f", with a probability of about {mass:.2g}" if mass else "")
            + ". They count as failures."
        )
    if estimate.pf == 0 and estimate.interval and estimate.interval[1] > 0:
        warnings.append(f"No failure was observed: only the upper bound {estimate.interval[1]:.2g} is known.")
    elif run.cov > 0 and estimate.cov and not run.satisfied(estimate):
        warnings.append(
            f"The budget ran out after {estimate.evaluations:,} evaluations, at a c.o.v. of {estimate.cov:.1%} and not "
            f"{run.cov:.1%}. Raise samples=."
        )
    return estimate.noting(*warnings)


def whole(value: Option, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < 2**128 or value % 1:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def make_run(seed: object, samples: object, workers: object, executor: Pool, cov: float = 0.01) -> Run:
    if executor is not None and not isinstance(executor, Executor):
        if not hasattr(executor, "get_executor"):
            raise ModelError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
        executor = executor.get_executor(pure=False)
    return Run(
        seed=whole(seed, "seed", 0),
        cov=cov,
        budget=Run.budget if samples is None else whole(samples, "samples", 1),
        workers=None if workers is None else whole(workers, "workers", 1),
        executor=executor,
        budget_given=samples is not None,
    )
