"""What a long job shows on a terminal. Elsewhere, and in a short job, it shows nothing."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_PATIENCE = 1.5  # seconds before anything appears
_WIDTH = 90


class _Display:
    """One line for each job that is running, the outermost first."""

    def __init__(self, stream: TextIO | None) -> None:
        self._started, self._stream = time.monotonic(), stream
        self.lines: list[tuple[str, float | None]] = []  # each title, and the fraction done if that is known
        self._shown: list[TaskID] = []
        self._bars: Progress | None = None

    def refresh(self) -> None:
        if time.monotonic() - self._started < _PATIENCE or not (self._stream and self._stream.isatty()):
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        if self._bars is None:
            console = Console(file=self._stream)
            self._bars = Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
            self._bars.start()
        while len(self._shown) > len(self.lines):
            self._bars.remove_task(self._shown.pop())
        for k, (title, fraction) in enumerate(self.lines):
            if k == len(self._shown):
                self._shown.append(self._bars.add_task("", total=None if fraction is None else 1.0))
            self._bars.update(self._shown[k], description=escape(title[:_WIDTH]), completed=fraction)

    def close(self) -> None:
        if self._bars:
            self._bars.stop()


_current: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextlib.contextmanager
def progress(title: str, *, measured: bool = True) -> Iterator[Callable[[float], None]]:
    """A function to call with the fraction done."""
    outer = _current.get()
    display = outer or _Display(sys.stderr)
    token, place = _current.set(display), len(display.lines)
    display.lines.append((title, 0.0 if measured else None))

    def update(fraction: float) -> None:
        display.lines[place] = title, min(fraction, 1.0)
        display.refresh()

    try:
        yield update
    finally:
        _current.reset(token)
        del display.lines[place:]
        if outer is None:
            display.close()


def show_stage(text: str) -> None:
    """In place of the outermost job's title."""
    if (display := _current.get()) and display.lines:
        display.lines[0] = text, display.lines[0][1]
        display.refresh()


@contextlib.contextmanager
def unseen() -> Iterator[None]:
    """For work beside other work, whose lines would mix."""
    token = _current.set(_Display(None))
    try:
        yield
    finally:
        _current.reset(token)
