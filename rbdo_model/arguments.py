"""Checks of the arguments that the public functions share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from numbers import Real
from typing import Any

from rbdo_model.errors import ModelError
from rbdo_model.language.dependence import reachable
from rbdo_model.language.model import Model
from rbdo_model.language.values import (
    Values,
    parameter_values,
    read,
    require_solved_states,
    require_valid,
    start_values,
    with_states,
)
from rbdo_model.language.variables import Bounded, DesignVariable, RandomVariable, State
from rbdo_model.report.result import Result
from rbdo_model.sampling.run import Run


def whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < 2**128 or value % 1:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def make_run(seed: Any, samples: Any, workers: Any, executor: Any, cov: float = 0.01) -> Run:
    if executor is not None and not isinstance(executor, Executor):
        if not hasattr(executor, "get_executor"):
            raise ModelError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
        executor = executor.get_executor(pure=False)
    budget = Run.budget if samples is None else whole(samples, "samples", 1)
    return Run(
        whole(seed, "seed", 0), (), cov, budget, None if workers is None else whole(workers, "workers", 1), executor
    )


def require_model(model: Any, *, solvable: bool) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"Expected a Model, not {type(model).__name__}. Build one with rb.Model(name).")
    if solvable and not model.design_variables:
        raise ModelError(f"Model {model.name!r} has no design variable. Declare one with m.design, or use rb.analyze.")
    if solvable and model.objective is None:
        raise ModelError(f"Model {model.name!r} has no objective. Set one with m.minimize or m.maximize.")
    model.coupling.matching()
    return model


def design_values(
    model: Model, expressions: Sequence[Any], design: Any, parameters: Mapping[str, Any] | None
) -> Values:
    """The values at a stated design, which must cover every design variable that the expressions rest on."""
    if isinstance(design, Result):
        design, parameters = design.design, {**design.parameters, **(parameters or {})}
    given, needed = read(model, design, DesignVariable), reachable(expressions)
    missing = [node.name for node in needed if isinstance(node, DesignVariable) and node not in given]
    if missing:
        raise ModelError(
            f"The design lacks {', '.join(missing[:20])}. Give each a value, as in design={{{missing[0]!r}: 1.0}}."
        )
    values = start_values(model) | given | parameter_values(model, parameters)
    values = with_states(model, values)
    if any(isinstance(node, State) or type(node) is Bounded for node in needed):
        require_solved_states(model, values)
    require_valid(
        sorted((node for node in needed if isinstance(node, RandomVariable)), key=lambda v: v.position), values
    )
    return values
