"""A solver's options: those that the user passes, and those in a file of the working folder."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from pathlib import Path

import casadi as ca
import numpy as np

from rbdo_model.aliases import Option
from rbdo_model.errors import ModelError
from rbdo_model.solvers.nlp import NLP, Graph

_MOST_QUOTED = 900  # characters of a solver's log


class Configured:
    """What every solver of ours takes: `verbose`, and options that go to the solver as they are."""

    def __init__(self, *, verbose: bool = False, **options: Option) -> None:
        self.verbose, self.options = verbose, options
        self._accepted = not options  # whether the solver is known to take them

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"

    def _arguments(self) -> list[str]:
        return [f"{key}={value!r}" for key, value in self.options.items()]


def refusal(solver: Configured, *said: str) -> ModelError:
    words = textwrap.shorten(" ".join(f"{part.strip().rstrip('.')}." for part in said if part.strip()), _MOST_QUOTED)
    return ModelError(f"{solver!r} refused its options: {words} Correct them, or leave them out.")


def trivial_problem() -> NLP:
    """Minimize x over [0, 3] with 2 x ≥ 1. Any solver can, so a failure on it is the fault of the options."""
    x, one = ca.SX.sym("x"), np.ones(1)
    graph = Graph(x, ca.SX.sym("p", 0), x, 2 * x)
    return NLP(graph, np.empty(0), 2 * one, 0 * one, 3 * one, one, np.inf * one, np.zeros(1, dtype=bool))


def option_file_notes(default: str, options: Mapping[str, Option]) -> tuple[str, ...]:
    """IPOPT and Bonmin read a file of options unasked, which can change the answer. This warning quotes it."""
    name = options.get("option_file_name", default)
    try:
        lines = Path(name).read_text(errors="replace").splitlines()
    except OSError:
        return ()
    settings = "; ".join(" ".join(words) for line in lines if (words := line.partition("#")[0].split()))
    if not settings:
        return ()
    return (f"The solver read the file {name!r}, which sets: {settings}. Move it away if that is not meant.",)
