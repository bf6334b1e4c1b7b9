"""Many solves of one model: by several methods, or along a parameter."""

from __future__ import annotations

import copy
import dataclasses
import time
from collections.abc import Iterable

from rbdo_model import api
from rbdo_model.aliases import Option
from rbdo_model.arguments import require_model
from rbdo_model.errors import ModelError, RBDOError, SolveError, unknown
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.methods.registry import METHODS, find_method
from rbdo_model.language.algebra.expression import PARAMETER, Comparison, finite, kinds_of
from rbdo_model.language.constraints import recognize_limit
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import probability
from rbdo_model.language.summaries import summaries_in
from rbdo_model.language.values import Assignments, parameter_values
from rbdo_model.language.variables import Parameter
from rbdo_model.reliability.estimate import Table
from rbdo_model.report.comparison import MethodRow, MethodTable
from rbdo_model.report.result import Result
from rbdo_model.report.sweep import Sweep
from rbdo_model.sampling.run import make_run
from rbdo_model.solvers.nlp import Solver
from rbdo_model.solvers.registry import find_solver


def compare(
    model: Model,
    *,
    methods: Iterable[str | Method] | None = None,
    solver: str | Solver = "ipopt",
    seed: int = 0,
    parameters: Assignments | None = None,
    samples: int | None = None,
) -> MethodTable:
    """Solve by several methods, and sample each design alike. A method that fails is a row of the table.

    Args:
        model: The problem.
        methods: Their names or objects. By default, all that apply.
        solver: As in `rb.solve`.
        seed: Of all sampling.
        parameters: Other values for the model's parameters, by name.
        samples: The budget for each estimate of a probability.

    Example:
        >>> rb.compare(model, methods=["deterministic", "auto"])["deterministic"].meets_targets
        False
    """
    require_model(model, solvable=True)
    every = [name for name in METHODS if name != "kriging" or model.traits.costly]
    chosen = [find_method(item, model) for item in ([methods] if isinstance(methods, str) else methods or every)]
    # Bad arguments are the caller's error, and no method's.
    find_solver(solver), make_run(seed, samples, None, None), parameter_values(model, parameters)
    options: dict[str, Option] = {"seed": seed, "parameters": parameters, "samples": samples}
    rows = []
    for method in chosen:
        label, started = method.name if method == type(method)() else repr(method), time.perf_counter()
        try:
            result = api.solve(model, method=method, solver=solver, **options)
            seconds = time.perf_counter() - started
            checked = result if samples is None and model.traits.costly else api.check(model, design=result, **options)
        except RBDOError as error:
            rows.append(MethodRow(label, time.perf_counter() - started, error=f"{type(error).__name__}: {error}"))
            continue
        sampled = Table({name: limit.sampled for name, limit in checked.constraints.items() if limit.sampled})
        rows.append(MethodRow(label, seconds, result, None, sampled, checked.verification.passed))
    return MethodTable(tuple(rows))


def _with_bound_parameter(model: Model, name: str) -> tuple[Model, str]:
    """A view of the model in which a parameter is that limit's allowed probability, or that constraint's bound."""
    constraint, view = model.constraints[name], copy.copy(model)
    stated = constraint.comparison
    if constraint.limit and not summaries_in(constraint.margin):
        target = Parameter(f"target pf of {name}", model, 0.5)
        comparison = probability(constraint.limit.event) <= target
    else:
        target = Parameter(f"bound of {name}", model, 0.0)
        left_is_fixed, right_is_fixed = (not kinds_of(side) & ~PARAMETER for side in (stated.left, stated.right))
        if not (left_is_fixed or right_is_fixed):
            raise ModelError(
                f"'{constraint}' has no bound to sweep, as both of its sides vary. Put a number on one side, or sweep "
                "an m.parameter in it."
            )
        left, right = (stated.left, target) if right_is_fixed else (target, stated.right)
        comparison = Comparison(left, stated.relation, right)
    limited = dataclasses.replace(constraint, comparison=comparison, limit=recognize_limit(comparison))
    view.constraints, view.parameters = model.constraints | {name: limited}, [*model.parameters, target]
    view.variables = model.variables | {target.name: target}
    return view, target.name


def sweep(model: Model, over: str, values: Iterable[float], **options: Option) -> Sweep:
    """Solve along a parameter or a bound, each time from the last optimum.

    Args:
        model: The problem.
        over: The name of a parameter, or of a constraint whose bound is swept.
        values: For a limit on a probability, these are allowed probabilities, however it was stated. A value with no
            solution is recorded, and the sweep goes on.
        **options: Those of `rb.solve`.

    Example:
        >>> rb.sweep(model, "safety", [1e-2, 1e-4], method="kkt").objectives.round(1)
        array([3.4, 5. ])
    """
    require_model(model, solvable=True)
    over = getattr(over, "name", over)
    parameters = [parameter.name for parameter in model.parameters]
    if over not in parameters:
        if over not in model.constraints:
            raise unknown("parameter or constraint", over, [*parameters, *model.constraints])
        model, over = _with_bound_parameter(model, over)
    points = tuple(finite(value, f"Each value of {over!r}") for value in values)
    if not points:
        raise ModelError(f"The sweep over {over!r} has no values. Give at least one.")
    results: list[Result | None] = []
    errors: list[str | None] = []
    for value in points:
        options["parameters"] = {**(options.get("parameters") or {}), over: value}
        try:
            options["start"], error = api.solve(model, **options), None
        except SolveError as failure:
            error = f"{type(failure).__name__}: {failure}"
        results.append(None if error else options["start"])
        errors.append(error)
    return Sweep(over, points, tuple(results), tuple(errors))
