"""Solve a model, read its formulation, or check a given design."""

from __future__ import annotations

from dataclasses import replace

from rbdo_model.aliases import Pool
from rbdo_model.analysis import analyze
from rbdo_model.arguments import Design, design_values, make_call, require_model
from rbdo_model.assessment import events_of_model
from rbdo_model.context import calling
from rbdo_model.errors import ModelError
from rbdo_model.formulations.driver.check import check_design
from rbdo_model.formulations.driver.multistart import MAX_STARTS
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.formulation import Formulation
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.methods.registry import find_method
from rbdo_model.language.dependence import reachable, traits_of
from rbdo_model.language.model import Model
from rbdo_model.language.summaries import sampled_sources
from rbdo_model.language.values import Assignments, Values, parameter_values, start_values
from rbdo_model.reliability.validity import require_fixed_valid
from rbdo_model.report.provenance import with_origin
from rbdo_model.report.result import Result
from rbdo_model.sampling.run import make_run, whole
from rbdo_model.simulators.ranges import note_ranges
from rbdo_model.solvers.nlp import Solver
from rbdo_model.solvers.registry import find_solver

__all__ = ["analyze", "check", "formulate", "solve"]


def _require_no_costly_summary(model: Model, way_out: str) -> None:
    """Its nodes would call the simulator hundreds of times at each design."""
    for source in sampled_sources([model.objective, *(c.margin for c in model.constraints.values())]):
        if traits_of(source.expressions()).costly:
            raise ModelError(f"'{source}' reads an external, which its sum would call at every node. {way_out}")


def _start(model: Model, start: Design, parameters: Assignments | None) -> Values:
    values = start_values(
        model, start.design if isinstance(start, Result) else start, parameter_values(model, parameters)
    )
    require_fixed_valid(model, values)
    if model.traits.costly:
        note_ranges(reachable([model.objective, *(c.margin for c in model.constraints.values())]), values)
    return values


def solve(
    model: Model,
    *,
    method: str | Method = "auto",
    solver: str | Solver = "ipopt",
    seed: int = 0,
    parameters: Assignments | None = None,
    start: Design = None,
    samples: int | None = None,
    max_evaluations: int | None = None,
    workers: int | None = None,
    executor: Pool = None,
    starts: int = 1,
    time_limit: float | None = None,
) -> Result:
    """Find a locally optimal design. By default, sampling corrects it until it meets its targets.

    Args:
        model: The problem.
        method: "auto", which verifies; "kkt", which is quickest; "kriging", for costly simulators; the name of
            another method; or an object such as `rb.SORA(...)`.
        solver: "ipopt", "cyipopt", "uno", "sqp", "slsqp" or "bonmin", or an object with a `solve(nlp)` method.
        seed: Of all sampling. One seed gives one answer, on any number of workers.
        parameters: Other values for the model's parameters, by name.
        start: A design by name, or an earlier result, from which the solver starts warm.
        samples: The budget for each estimate of a probability. With an external, it is that for all sampling, and
            nothing is sampled without it.
        max_evaluations: The most calls of an external.
        workers: How many threads sample, or call an external.
        executor: A `concurrent.futures` executor to use in their place, such as Dask's.
        starts: How many starts to try: `start`, and others that fill the bounds. See `result.optima`.
        time_limit: In seconds. Past it, the best verified design so far is returned with a warning.

    Raises:
        SolveError: No solution was found, or none in time. Its `result` is the last iterate.

    Example:
        >>> result = rb.solve(model)
        >>> round(result.design["A"], 1), result.verified
        (4.2, True)
    """
    require_model(model, solvable=True)
    chosen, run = find_method(method, model), make_run(seed, samples, workers, executor)
    if chosen.name != "kriging":
        _require_no_costly_summary(model, "Use method='kriging'.")
    if (starts := whole(starts, "starts", 1)) > MAX_STARTS:
        raise ModelError(f"starts={starts:,} is past the limit of {MAX_STARTS:,}. Ask for fewer.")
    with calling(make_call(max_evaluations, run, time_limit)) as call:
        if call.limit and not model.traits.costly:
            raise ModelError(
                f"max_evaluations caps the calls of an external, and {model.name!r} has none. Use samples=."
            )
        call.verifying = chosen.name == "auto" and (samples is not None or not events_of_model(model))
        values, warm = _start(model, start, parameters), isinstance(start, Result)
        result = chosen.solve(replace(Task.of(model, values, find_solver(solver), run, warm), starts=starts))
    arguments = {"method": method, "solver": solver, "seed": seed, "parameters": parameters, "start": start}
    arguments |= {"samples": samples, "max_evaluations": max_evaluations, "starts": starts if starts > 1 else None}
    batches = workers if result.surrogate else None  # only Kriging's answer depends on them
    return with_origin(result, model, "solve", **arguments, workers=batches, time_limit=time_limit)


@calling()
def formulate(
    model: Model, *, method: str | Method = "kkt", parameters: Assignments | None = None, start: Design = None
) -> Formulation:
    """The NLP that a method solves first, in the model's own names.

    Args:
        model: The problem.
        method: As in `rb.solve`.
        parameters: Other values for the model's parameters, by name.
        start: The design at which it is set up, by name or as a result.

    Example:
        >>> rb.formulate(model).sizes["variables"]
        3
    """
    require_model(model, solvable=True)
    method = find_method(method, model)
    _require_no_costly_summary(model, "Only method='kriging' solves this model, and it has no equations to show.")
    shown = {"auto": "sora" if model.traits.costly else "kkt"}.get(method.name, method.name)
    task = Task.of(model, _start(model, start, parameters), find_solver("ipopt"), make_run(0, None, None, None))
    return Formulation(method.first_problem(task), shown)


def check(
    model: Model,
    *,
    design: Design = None,
    seed: int = 0,
    parameters: Assignments | None = None,
    samples: int | None = None,
    workers: int | None = None,
    executor: Pool = None,
) -> Result:
    """Assess an existing design against every constraint, by sampling. `verified` says whether it passes.

    Args:
        model: The problem. It needs no objective.
        design: A value for every design variable by name, or a result.
        seed: Of all sampling.
        parameters: Other values for the model's parameters, by name.
        samples: The budget for each limit. A model with an external needs it.
        workers: How many threads sample.
        executor: A `concurrent.futures` executor to use in their place.

    Example:
        >>> rb.check(model, design={"A": 3.5}).verified
        False
    """
    require_model(model, solvable=False)
    stated = [model.objective, *(c.margin for c in model.constraints.values()), *model.design_variables]
    _require_no_costly_summary(model, "Estimate it with rb.analyze(statistic, method='kriging', samples=...).")
    if samples is None and model.traits.costly:
        raise ModelError(f"A check of {model.name!r} samples its external. Pass samples=, the calls for each limit.")
    run = make_run(seed, samples, workers, executor)
    with calling(make_call(None, run)) as call:
        call.verifying = True
        values = design_values(model, stated, design, parameters)
        result = check_design(Task.of(model, values, find_solver("ipopt"), run))
    given = {"design": result.design or None, "parameters": result.parameters or None}
    return with_origin(result, model, "check", **given, seed=seed, samples=samples)
