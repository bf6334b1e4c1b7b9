"""Several starts, the time limit, and progress on a terminal."""

import io
import json
import time
from concurrent.futures import ProcessPoolExecutor

import cantilever
import hard_problems
import numpy as np
import pytest
import six_member_truss

import rbdo_model as rb
from rbdo_model import context, progress
from rbdo_model.cli import main
from rbdo_model.formulations.driver.rounds import Rounds


def test_starts_find_the_best_of_several_optima(tmp_path):
    model = hard_problems.himmelblau()
    result = rb.solve(model, starts=16)
    assert result.verified and result.objective == pytest.approx(-0.859928, rel=1e-3)
    first, *others = result.optima
    assert (first.objective, first.verified) == (result.objective, True) and sum(o.starts for o in result.optima) <= 16
    assert len(others) >= 3 and all(other.objective > first.objective for other in others)
    assert len({tuple(np.round(optimum.design["d"], 2)) for optimum in result.optima}) == len(result.optima)
    result.save(tmp_path / "result.json")
    assert "local optimum" in str(result) and str(rb.load_result(tmp_path / "result.json")) == str(result)


def test_starts_find_the_design_that_gives_a_member_up():
    result = rb.solve(six_member_truss.model, method="kkt", starts=8)
    objectives = [optimum.objective for optimum in result.optima]
    assert result.objective == pytest.approx(29.767, rel=1e-4) and pytest.approx(34.4547, rel=1e-4) in objectives
    assert all(optimum.verified is None for optimum in result.optima)


def test_starts_give_the_same_answer_wherever_they_run():
    model = hard_problems.himmelblau()
    with ProcessPoolExecutor(2) as pool:
        results = [rb.solve(model, method="kkt", starts=6, **own) for own in ({}, {"workers": 2}, {"executor": pool})]
    assert len({(str(result), result.evaluations) for result in results}) == 1


def two_wells(simulated=False, **domain):
    """The limit cuts the deeper well off at d = 0.69."""
    m = rb.Model()
    d, x = (
        m.design("d", **(domain or {"lower": -2, "upper": 2, "start": -1.5})),
        m.random("x", rb.Normal(mean=0, std=0.1)),
    )
    m.maximize(0.5 * d - (d**2 - 1) ** 2)
    m.subject_to(rb.probability((rb.external(np.add)(d, x) if simulated else d + x) >= 1) <= 1e-3)
    return m


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (two_wells, {}),
        (two_wells, {"method": "sora"}),
        (lambda: two_wells(simulated=True), {}),
        (lambda: two_wells(simulated=True), {"samples": 10_000}),
    ],
)
def test_starts_with_other_methods_and_simulators(model, options):
    result = rb.solve(model(), starts=6, **options)
    assert result.design["d"] == pytest.approx(0.691, abs=0.01) and result.optima[1].objective < result.objective


def test_one_start_is_one_optimum_and_a_catalogue_needs_no_more():
    assert [optimum.starts for optimum in rb.solve(two_wells()).optima] == [1]
    assert [optimum.design["d"] for optimum in rb.solve(two_wells(choices=[-1, 0.6, 1]), starts=8).optima] == [0.6]


def test_a_model_that_no_start_solves_says_why():
    with pytest.raises(rb.InfeasibleError):
        rb.solve(two_wells(lower=1, upper=2), starts=3)


@pytest.mark.parametrize(
    "options", [{"starts": 0}, {"starts": 2.5}, {"starts": 10**6}, *({"time_limit": t} for t in (0, "1", np.nan, True))]
)
def test_bad_options(options):
    with pytest.raises(rb.ModelError, match=next(iter(options))):
        rb.solve(two_wells(), **options)


@pytest.mark.parametrize("solver", ["ipopt", "slsqp", "uno", "sqp", "bonmin"])
def test_a_time_limit_that_does_not_pass_changes_nothing(solver):
    plain, timed = (rb.solve(cantilever.model, solver=solver, **own) for own in ({}, {"time_limit": 600}))
    assert timed.verified and timed.objective == plain.objective


@pytest.mark.parametrize("options", [{}, {"method": "kkt"}, {"starts": 4}])
def test_past_the_time_limit_with_nothing_verified(options):
    with pytest.raises(rb.SolveError, match="time_limit passed") as caught:
        rb.solve(cantilever.model, time_limit=1e-6, **options)
    assert not caught.value.result.verified and rb.solve(cantilever.model, start=caught.value.result).verified


@pytest.mark.parametrize("starts", [1, 3])
def test_past_the_time_limit_the_best_verified_design_is_returned(monkeypatch, starts):
    """The first design is too safe, and the clock runs out as soon as it has passed."""
    sample = Rounds._sample

    def and_then_time_is_up(self, *arguments):
        found, context.current_call().deadline = sample(self, *arguments), time.time()
        return found

    m = rb.Model()
    d, (x, y) = m.design("d", lower=0, upper=9), m.random("x", rb.Normal(mean=0, std=1), size=2)
    m.minimize(d)
    m.subject_to(rb.probability(x - 0.3 * y**2 >= d) <= 1e-3)
    monkeypatch.setattr(Rounds, "_sample", and_then_time_is_up)
    result = rb.solve(m, time_limit=600, starts=starts)
    assert (
        result.verified and result.objective == pytest.approx(3.0902, rel=1e-4) and "time limit" in result.warnings[0]
    )


def test_the_time_limit_stops_a_simulator():
    calls = []

    def simulator(d, x):
        calls.append(x)
        context.current_call().deadline = time.time() if len(calls) == 5 else context.current_call().deadline
        return d - x

    m = rb.Model()
    d, x = m.design("d", lower=0, upper=9), m.random("x", rb.Normal(mean=0, std=1))
    m.minimize(d)
    m.subject_to(rb.probability(rb.external(simulator)(d, x) <= 0) <= 1e-3)
    with pytest.raises(rb.SolveError, match="time_limit passed"):
        rb.solve(m, time_limit=600, samples=5000)
    assert len(calls) == 5


def test_the_command_takes_both(capsys):
    assert main(["solve", cantilever.__file__, "--starts", "3", "--time-limit", "600", "--json"]) == 0
    assert [optimum["starts"] for optimum in json.loads(capsys.readouterr().out)["optima"]] == [3]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_solve_shows_its_stage_on_a_terminal_only(monkeypatch, terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    stream, shown, refresh = Stream(), [], progress._Display.refresh
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(progress._Display, "refresh", lambda self: shown.append(self.lines[0][0]) or refresh(self))
    rb.solve(cantilever.model)
    assert any("sampling, round 1, objective 9.5" in line for line in shown)
    assert ("cantilever" in stream.getvalue()) if terminal else not stream.getvalue()
