"""What belongs to one call of a public function: its counts, its budgets of calls and time, and an error in waiting.

Nothing of it outlives the call, and a model keeps none of it. So a call gives the same answer whatever ran before.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from rbdo_model.aliases import Cache, Numbers
from rbdo_model.errors import Halted, OutOfTime
from rbdo_model.quiet import released

Kept = TypeVar("Kept")


@dataclass
class Call:
    limit: int | None = None  # of simulator calls
    workers: int | None = None  # a simulator may not be safe in threads, so it runs in them only on request
    executor: Executor | None = None
    deadline: float = math.inf  # by time.time(), which other processes share
    verifying: bool = False  # whether a verdict will rest on a simulator's outputs
    evaluations: int = 0  # of limit states, with or without their derivatives
    made: int = 0  # simulator calls
    needed: set[int] = field(default_factory=set)  # the distinct points asked of simulators, remembered ones included
    closed: bool = False  # while it is set, a point that is not known yet gives NaN
    halting: bool = False  # whether a job of the latest `run` has failed
    crashes: set[int] = field(default_factory=set)  # those of the needed points whose runs count as failures
    pending: BaseException | None = None  # raised inside CasADi, which would print it and go on
    _kept: Cache = field(default_factory=dict)

    def own(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Something that is made at its first use in this call, and dropped at its end."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.time()

    def check_time(self) -> None:
        if self.deadline < math.inf and self.seconds_left <= 0:
            raise OutOfTime("The time limit has passed.")

    def lift_deadline(self) -> None:
        """So that what is known can still be reported."""
        self.deadline = math.inf

    def raise_pending(self) -> None:
        error, self.pending = self.pending, None
        if error is not None:
            raise error

    @contextlib.contextmanager
    def uncounted(self) -> Iterator[None]:
        """Leave the evaluations of limit states in the block out of the count."""
        before = self.evaluations
        yield
        self.evaluations = before

    @contextlib.contextmanager
    def without_simulators(self) -> Iterator[None]:
        self.closed = True
        try:
            yield
        finally:
            self.closed = False

    @property
    def warnings(self) -> tuple[str, ...]:
        text = (
            f"{len(self.crashes):,} of {len(self.needed):,} simulator runs crashed, and count as failures. "
            "The external's `crashes` lists their inputs and errors."
        )
        return (text,) if self.crashes else ()

    def spend(self, count: int, name: str) -> None:
        self.check_time()
        if self.limit is not None and self.made + count > self.limit:
            raise Halted(
                f"max_evaluations={self.limit} is used up: {name!r} needs {count} more call(s) after {self.made}. "
                "Raise it and run again; finished calls are not repeated."
            )
        self.made += count

    def run(
        self, function: Callable[..., Kept], jobs: Sequence[Sequence[Numbers]]
    ) -> Iterator[tuple[int, Kept | None, BaseException | None]]:
        """(position, value, exception) as each job ends.

        Once the reader sets `halting`, only the jobs that are running go on.
        """
        self.halting = False
        if self.executor is None and (self.workers or 1) == 1:
            for k, arguments in enumerate(jobs):
                self.check_time()
                try:
                    with released():
                        value, raised = function(*arguments), None
                except Exception as error:
                    value, raised = None, error
                yield k, value, raised
                if self.halting:
                    return
            return
        with contextlib.ExitStack() as stack:
            executor = self.executor or stack.enter_context(ThreadPoolExecutor(self.workers))
            futures = {executor.submit(function, *arguments): k for k, arguments in enumerate(jobs)}
            stack.callback(lambda: [future.cancel() for future in futures])
            for future in as_completed(futures):
                if not future.cancelled():
                    failure = future.exception()
                    yield futures[future], None if failure else future.result(), failure
                    for other in futures if self.halting or self.seconds_left <= 0 else ():
                        other.cancel()
            if any(future.cancelled() for future in futures):
                self.check_time()


_current: ContextVar[Call | None] = ContextVar("call", default=None)


def in_call() -> bool:
    return _current.get() is not None


def current_call() -> Call:
    """Outside any call, as when a user calls an external with numbers, it is one with no limits that nobody reads."""
    return _current.get() or Call()


@contextlib.contextmanager
def calling(call: Call | None = None) -> Iterator[Call]:
    """Make the block, or the function that this decorates, one call."""
    token = _current.set(call or Call())
    try:
        yield current_call()
    finally:
        _current.reset(token)
