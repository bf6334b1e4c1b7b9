"""Uno, from CasADi's wheel."""

from __future__ import annotations

import contextlib
import ctypes
import functools
from numbers import Real
from pathlib import Path

import casadi as ca

from rbdo_model.aliases import Option
from rbdo_model.solvers.nlp import NLP
from rbdo_model.solvers.options import refusal
from rbdo_model.solvers.plugin import Plugin

_TYPES = {0: int, 1: float, 2: bool, 3: str}  # by the codes of Uno_C_API.h


@functools.cache
def _option_type(name: str) -> type | None:
    """As Uno's own library declares it: None for an unknown name, and `object` where the library cannot be asked."""
    for path in Path(ca.__file__).parent.glob("libuno.*"):
        with contextlib.suppress(OSError, AttributeError):  # such as the static library
            library = ctypes.CDLL(str(path))
            library.uno_create_solver.restype = ctypes.c_void_p
            solver = ctypes.c_void_p(library.uno_create_solver())
            code = library.uno_get_solver_option_type(solver, name.encode())
            library.uno_destroy_solver(solver)
            return _TYPES.get(code)
    return object


class Uno(Plugin):
    """Uno, by default as a trust-region filter SQP method.

    Args:
        verbose: Whether to show its log.
        **options: Uno's own. One that it refuses is a `ModelError`.

    Example:
        >>> rb.solve(model, solver=rb.Uno(max_iterations=100)).verified
        True
    """

    name = plugin = "uno"
    optimal = ("Converged with feasible KKT point",)
    time_option = "time_limit"

    def settings(self, nlp: NLP) -> dict[str, Option]:
        defaults = {"logger": "INFO" if self.verbose else "SILENT", "max_iterations": 300}
        typed = {name: self._typed(name, value) for name, value in self.options.items()}
        return {"uno": defaults | {"primal_tolerance": 1e-8, "dual_tolerance": 1e-7} | typed}

    def _typed(self, name: str, value: Option) -> Option:
        """Uno ignores an unknown name, or a value of another type, in silence."""
        kind = _option_type(name)
        if kind is None:
            raise refusal(self, f"Uno has no option {name!r}")
        if isinstance(value, Real) and (kind is float or (kind is int and float(value).is_integer())):
            return kind(float(value))
        if not isinstance(value, kind):
            raise refusal(self, f"Uno's option {name!r} takes a value of the type {kind.__name__}")
        return value
