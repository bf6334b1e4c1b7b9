"""The cores that a call may use. BLAS has threads of its own, which only fight ours for them."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def default_workers() -> int:
    return min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


@functools.cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """It knows the libraries that were loaded when it was made, and SciPy brings a BLAS of its own."""
    return ThreadpoolController()


class _OneBlasThread:
    """The setting belongs to the process, so the first to enter changes it and the last to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._inside, self._held = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._held.enter_context(_controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *raised: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._held.close()


one_blas_thread = _OneBlasThread()


@contextlib.contextmanager
def thread_pool(workers: int) -> Iterator[Executor]:
    with one_blas_thread, ThreadPoolExecutor(workers) as pool:
        yield pool


def in_threads(function: Callable[[Item], Outcome], items: Sequence[Item], workers: int | None) -> list[Outcome]:
    """`function` of each item, in the caller's context. The first runs alone, and compiles what the others need."""
    workers = workers or default_workers()
    if workers == 1 or len(items) < 3:
        return list(map(function, items))
    first = function(items[0])
    with thread_pool(workers) as pool:
        futures = [pool.submit(contextvars.copy_context().run, function, item) for item in items[1:]]
        try:
            return [first, *(future.result() for future in futures)]
        finally:
            for future in futures:
                future.cancel()
