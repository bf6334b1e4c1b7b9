"""Many solves of one model: by several methods, or along a parameter."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from typing import Any

from rbdo_model import api
from rbdo_model.arguments import make_run, require_model
from rbdo_model.errors import RBDOError
from rbdo_model.formulations.registry import METHODS, find_method
from rbdo_model.language.model import Model
from rbdo_model.language.values import parameter_values
from rbdo_model.reliability.estimate import Table
from rbdo_model.report.comparison import MethodRow, MethodTable
from rbdo_model.solvers.registry import find_solver


def compare(
    model: Model,
    *,
    methods: Iterable[Any] | None = None,
    solver: Any = "ipopt",
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    samples: int | None = None,
) -> MethodTable:
    """Solve by each method (all by default), and sample each design alike. A method that fails is a row."""
    require_model(model, solvable=True)
    chosen = [find_method(item) for item in ([methods] if isinstance(methods, str) else methods or METHODS)]
    # Bad arguments are the caller's error, and no method's.
    find_solver(solver), make_run(seed, samples, None, None), parameter_values(model, parameters)
    options: dict[str, Any] = {"seed": seed, "parameters": parameters, "samples": samples}
    rows = []
    for method in chosen:
        label, started = method.name if method == type(method)() else repr(method), time.perf_counter()
        try:
            result = api.solve(model, method=method, solver=solver, **options)
            seconds, checked = time.perf_counter() - started, api.check(model, design=result, **options)
        except RBDOError as error:
            rows.append(MethodRow(label, time.perf_counter() - started, error=f"{type(error).__name__}: {error}"))
            continue
        sampled = Table({name: limit.sampled for name, limit in checked.constraints.items() if limit.sampled})
        rows.append(MethodRow(label, seconds, result, None, sampled, checked.verification.passed))
    return MethodTable(tuple(rows))
