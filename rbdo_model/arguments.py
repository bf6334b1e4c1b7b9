"""Checks of the arguments that the public functions share."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from numbers import Real

from rbdo_model.aliases import Scalar
from rbdo_model.context import Call
from rbdo_model.errors import ModelError
from rbdo_model.language.dependence import reachable
from rbdo_model.language.model import Model
from rbdo_model.language.values import Assignments, Values, parameter_values, read, start_values
from rbdo_model.language.variables import Bounded, DesignVariable, RandomVariable, State
from rbdo_model.reliability.coupled.states import require_solved_states, with_states
from rbdo_model.reliability.mechanisms import require_restrained
from rbdo_model.reliability.validity import require_valid
from rbdo_model.report.result import Result
from rbdo_model.sampling.run import Run, whole
from rbdo_model.simulators.ranges import note_ranges

Design = Result | Assignments | None


def make_call(max_evaluations: object, run: Run, time_limit: object = None) -> Call:
    limit = None if max_evaluations is None else whole(max_evaluations, "max_evaluations", 1)
    seconds = math.inf if time_limit is None else time_limit
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) > 0:
        raise ModelError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    return Call(limit, run.workers, run.executor, time.time() + float(seconds))


def require_model(model: object, *, solvable: bool) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"Expected a Model, not {type(model).__name__}. Build one with rb.Model(name).")
    if solvable and not model.design_variables:
        raise ModelError(f"Model {model.name!r} has no design variable. Declare one with m.design, or use rb.analyze.")
    if solvable and model.objective is None:
        raise ModelError(f"Model {model.name!r} has no objective. Set one with m.minimize or m.maximize.")
    model.coupling.matching()
    return model


def design_values(
    model: Model, expressions: Sequence[Scalar | None], design: Design, parameters: Assignments | None
) -> Values:
    """The values at a stated design, which must cover every design variable that the expressions rest on."""
    if isinstance(design, Result):
        parameters, design = {**design.parameters, **(parameters or {})}, design.design
    given, needed = read(model, design, DesignVariable), reachable(expressions)
    missing = [node.name for node in needed if isinstance(node, DesignVariable) and node not in given]
    if missing:
        raise ModelError(
            f"The design lacks {', '.join(missing[:20])}. Give each a value, as in design={{{missing[0]!r}: 1.0}}."
        )
    values = start_values(model, None, parameter_values(model, parameters)) | given
    note_ranges(needed, values)
    values = with_states(model, values)
    if any(isinstance(node, State) or type(node) is Bounded for node in needed):
        require_solved_states(model, values)
    require_valid(sorted((n for n in needed if isinstance(n, RandomVariable)), key=lambda v: v.position), values)
    require_restrained(needed, values)
    return values
