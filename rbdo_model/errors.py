"""The exceptions that the library raises."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rbdo_model.report.result import Result


class RBDOError(Exception):
    """Base class of every error raised by the library."""


class ModelError(RBDOError):
    """The statement of the problem, or an argument of a call, is wrong."""


class SolveError(RBDOError):
    """No trustworthy answer was reached. `result` holds the last iterate, when there is one."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


class InfeasibleError(SolveError):
    """No design that meets every constraint was found. `conflicts` names the constraints at fault."""

    def __init__(self, message: str, result: Result | None = None, conflicts: Iterable[str] = ()) -> None:
        super().__init__(message, result)
        self.conflicts = tuple(conflicts)


class Halted(SolveError):
    """A reason to stop at once, which no other start or design would mend."""


class OutOfTime(Halted):
    """The time limit of the call has passed."""


class SimulatorError(Halted):
    """An external raised, or returned something unusable, at `inputs`."""

    def __init__(self, message: str, result: Result | None = None, inputs: Iterable[float] = ()) -> None:
        super().__init__(message, result)
        self.inputs = tuple(inputs)


def unknown(kind: str, name: object, valid: Iterable[object]) -> ModelError:
    """The error for a name that is not among the valid ones."""
    names = [str(item) for item in valid]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return ModelError(f"Unknown {kind} {name!r}.{hint} Choose from: {listed or 'there are none'}.")


def require(module: str, extra: str, advice: str = "") -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModelError(
            f"This needs {module.partition('.')[0]}, which is not installed. "
            f'Install the extra: pip install "rbdo-model[{extra}]". {advice}'.strip()
        ) from error
