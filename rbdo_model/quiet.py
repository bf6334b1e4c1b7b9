"""Where printed text goes. CasADi writes a solver's log to sys.stdout and sys.stderr, which all threads share."""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import sys
import threading
from collections.abc import Iterator
from typing import TextIO

_LOCK = threading.Lock()


class _Router:
    """A stream that sends the writes of some threads to buffers of their own."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.buffers: dict[int, list[TextIO]] = {}

    def __getattr__(self, name: str) -> object:
        return getattr(self.buffers.get(threading.get_ident(), [self.stream])[-1], name)


@contextlib.contextmanager
def captured(stream_name: str) -> Iterator[io.StringIO]:
    """Collect what this thread writes to "stdout" or "stderr", and leave other threads alone."""
    thread, buffer = threading.get_ident(), io.StringIO()
    with _LOCK:
        current = getattr(sys, stream_name)
        router = current if isinstance(current, _Router) else _Router(current)
        router.buffers.setdefault(thread, []).append(buffer)
        setattr(sys, stream_name, router)
    try:
        yield buffer
    finally:
        with _LOCK:
            router.buffers[thread].pop()
            if not router.buffers[thread]:
                del router.buffers[thread]
            if not router.buffers and getattr(sys, stream_name) is router:
                setattr(sys, stream_name, router.stream)


@contextlib.contextmanager
def released() -> Iterator[None]:
    """Give this thread the real streams back, for a user's function that a solver calls."""
    thread = threading.get_ident()
    with _LOCK:
        routers = [stream for stream in (sys.stdout, sys.stderr) if isinstance(stream, _Router)]
        held = [(router, router.buffers[thread]) for router in routers if thread in router.buffers]
        for router, buffers in held:
            buffers.append(router.stream)
    try:
        yield
    finally:
        for _, buffers in held:
            buffers.pop()


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """For the whole process, with its compiled code and the programs that it starts."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ValueError):  # a stream that is no file has no other writers
            sys.stdout.flush()
            target, out = sys.stderr.fileno(), sys.stdout.fileno()
            saved = os.dup(out)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, out)
            stack.callback(_flush_buffers, sys.stdout)
            os.dup2(target, out)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield


def _flush_buffers(stream: TextIO) -> None:
    """Compiled code keeps a buffer of its own, which it would otherwise empty at exit."""
    stream.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
