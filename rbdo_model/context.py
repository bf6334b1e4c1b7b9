"""The simulator calls of one solve or analysis: their budget, their count, and where they run."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from rbdo_model.errors import Halted


@dataclass
class Calls:
    limit: int | None = None
    workers: int | None = None  # a simulator may not be safe in threads, so it runs in them only on request
    executor: Executor | None = None
    made: int = 0
    needed: set[Any] = field(default_factory=set)  # the distinct points asked for, stored ones included
    closed: bool = False  # once set, a point that is not known yet gives NaN
    verifying: bool = False  # whether a verdict will rest on the outputs
    rechecked: set[Any] = field(default_factory=set)  # the externals whose earlier calls need no more doubt

    def spend(self, count: int, name: str) -> None:
        if self.limit is not None and self.made + count > self.limit:
            raise Halted(
                f"max_evaluations={self.limit} is used up: {name!r} needs {count} more call(s) after {self.made}. "
                "Raise it and run again; finished calls are not repeated."
            )
        self.made += count

    def run(self, function: Callable[..., Any], jobs: Sequence[Sequence[Any]]) -> Iterator[tuple[int, Any, Any]]:
        """(position, value, exception) as each job ends. After an exception, only jobs that are running go on."""
        if self.executor is None and (self.workers or 1) == 1:
            for k, arguments in enumerate(jobs):
                try:
                    value = function(*arguments)
                except Exception as error:
                    yield k, None, error
                    return
                yield k, value, None
            return
        with contextlib.ExitStack() as stack:
            executor = self.executor or stack.enter_context(ThreadPoolExecutor(self.workers))
            futures = {executor.submit(function, *arguments): k for k, arguments in enumerate(jobs)}
            stack.callback(lambda: [future.cancel() for future in futures])
            for future in as_completed(futures):
                if not future.cancelled():
                    raised = future.exception()
                    yield futures[future], None if raised else future.result(), raised
                    for other in futures if raised else ():
                        other.cancel()


_current: ContextVar[Calls | None] = ContextVar("calls", default=None)


def current_calls() -> Calls:
    return _current.get() or Calls()


@contextlib.contextmanager
def counting(calls: Calls) -> Iterator[Calls]:
    token = _current.set(calls)
    try:
        yield calls
    finally:
        _current.reset(token)
