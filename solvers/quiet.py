"""Keep a solver's log off the screen. CasADi writes it to sys.stdout and sys.stderr, which all threads share."""

from __future__ import annotations

import contextlib
import io
import sys
import threading
from collections.abc import Iterator
from typing import TextIO

_LOCK = threading.Lock()


class _Router:
    """A stream that sends the writes of some threads to buffers of their own."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.buffers: dict[int, list[io.StringIO]] = {}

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
