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
    """Base class of every error raised by the library.

    Example:
        >>> issubclass(rb.ModelError, rb.RBDOError), issubclass(rb.SolveError, rb.RBDOError)
        (True, True)
    """


class ModelError(RBDOError):
    """The statement of the problem, or an argument of a call, is wrong. The message gives the way out.

    Example:
        >>> try:
        ...     rb.Model().design("b", lower=2, upper=1)
        ... except rb.ModelError as error:
        ...     print(error)
        The bounds of 'b' are crossed: lower=2 is above upper=1. Swap them.
    """


class SolveError(RBDOError):
    """No trustworthy answer was reached.

    Attributes:
        message: What went wrong, and what to try.
        result: The last iterate, when there is one.

    Example:
        >>> try:
        ...     rb.solve(model, solver=rb.Ipopt(max_iter=0))
        ... except rb.SolveError as error:
        ...     print(error.result.verified)
        False
    """

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


class InfeasibleError(SolveError):
    """No design that meets every constraint was found.

    Attributes:
        message: The constraints at fault, with the line that declared each.
        result: The last iterate, when there is one.
        conflicts: The names of those constraints.

    Example:
        >>> model.subject_to(model.variables["A"] <= 3, name="room")
        >>> try:
        ...     rb.solve(model)
        ... except rb.InfeasibleError as error:
        ...     print(sorted(error.conflicts))
        ['room', 'safety']
    """

    def __init__(self, message: str, result: Result | None = None, conflicts: Iterable[str] = ()) -> None:
        super().__init__(message, result)
        self.conflicts = tuple(conflicts)


class Halted(SolveError):
    """A reason to stop at once, which no other start or design would mend."""


class OutOfTime(Halted):
    """The time limit of the call has passed."""


class SimulatorError(Halted):
    """An external raised, or returned something unusable. Its own exception is chained.

    Attributes:
        message: What went wrong.
        result: The last iterate, when there is one.
        inputs: Those of the call.

    Example:
        >>> try:
        ...     rb.external(lambda x: 1 / x)(0.0)
        ... except rb.SimulatorError as error:
        ...     print(error.inputs)
        (0.0,)
    """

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
