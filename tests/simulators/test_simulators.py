import dataclasses
import math
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import file_simulator
import hydraulic_mechanism
import numpy as np
import pandas as pd
import pytest
from analysis_problems import STANDARD, event
from distributed import Client, LocalCluster
from scipy import stats

import rbdo_model as rb


def beam(w, t, R, E, X, Y):
    stress = 600 * Y / (w * t**2) + 600 * X / (w**2 * t)
    return 1 - stress / R, 1 - 4e6 / (E * w * t) * np.sqrt((Y / t**2) ** 2 + (X / w**2) ** 2) / 2.2535


def black_box(function=beam, **options):
    m = rb.Model()
    w, t = (m.design(name, lower=1, upper=10, start=2.5) for name in "wt")
    laws = [rb.Normal(mean=mean, std=std) for mean, std in ((40e3, 2e3), (29e6, 1.45e6), (500, 100), (1000, 100))]
    simulator = rb.external(function, outputs=2, **options)
    m.minimize(w * t)
    m.subject_to(rb.reliability_index(m.failure("g", simulator(w, t, *m.random("x", laws)) <= 0)) >= 3)
    return m, simulator


def logged(points):
    def function(*inputs):
        points.append(inputs)
        return beam(*inputs)

    return function


def test_the_black_box_cantilever_takes_few_calls_and_repeats_none():
    points = []
    result = rb.solve(black_box(logged(points))[0])
    assert result.objective == pytest.approx(9.5203, rel=1e-4)
    assert len(set(points)) == len(points) == result.evaluations <= 400
    assert not result.verified and "not verified" in str(result)


@pytest.mark.parametrize("method", ["sora", "single_loop", "pma", "ria"])
def test_methods_without_second_derivatives(method):
    assert rb.solve(black_box()[0], method=method).objective == pytest.approx(9.5203, rel=1e-3)


def test_the_other_methods():
    assert 9.52 < rb.solve(black_box()[0], method="two_level").objective < 10.1
    assert rb.solve(black_box(vectorized=True)[0], method="ssra").objective == pytest.approx(9.52, rel=0.01)
    assert rb.solve(black_box()[0], method="deterministic").objective == pytest.approx(7.8235, rel=1e-4)
    model, simulator = black_box()
    with pytest.raises(rb.ModelError, match=r"second derivatives.*'sora'"):
        rb.solve(model, method="kkt")
    assert simulator.calls == 0


def test_sampling_keeps_to_the_budget():
    model, simulator = black_box()
    result = rb.solve(model, samples=12_000)
    assert result.verified and simulator.calls < 12_000 + 800
    assert result.objective == pytest.approx(9.52, rel=5e-3)


@pytest.mark.parametrize("limit", [1, 40, 150])
def test_max_evaluations_is_honoured(limit):
    model, simulator = black_box()
    with pytest.raises(rb.SolveError, match="max_evaluations") as caught:
        rb.solve(model, max_evaluations=limit)
    assert simulator.calls <= limit and set(caught.value.result.design) == {"w", "t"}


def test_max_evaluations_also_caps_sampling():
    model, simulator = black_box()
    assert rb.solve(model, samples=10**6, max_evaluations=3000).objective == pytest.approx(9.52, rel=0.02)
    assert simulator.calls <= 3000


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"gradient": lambda x, y: [-1, -1]}], ids=" ".join)
@pytest.mark.parametrize("method", ["form", "mean_value", "auto", "importance", "monte_carlo", "subset"])
def test_every_analysis(method, options):
    simulator = rb.external(lambda x, y: 3 - x - y, **options)
    fails = simulator(*rb.Model().random("x", STANDARD, size=2)) <= 0
    estimate = rb.analyze(fails, method=method, samples=20_000)
    assert estimate.pf == pytest.approx(stats.norm.sf(3 / math.sqrt(2)), rel=0.2 if estimate.interval else 1e-6)
    assert simulator.calls <= 20_000


def test_the_default_analysis_spends_nothing_on_sampling_unasked():
    simulator = rb.external(lambda v: 3 - v.sum())
    estimate = rb.analyze(simulator(rb.Model().random("x", STANDARD, size=2)) <= 0)
    assert estimate.method == "form" and "samples=" in estimate.warnings[-1] and simulator.calls < 20


def test_an_external_in_the_objective_with_inputs_of_any_size():
    m = rb.Model()
    tiny, huge = m.design("a", lower=1e-9, upper=9e-9), m.design("b", lower=1e9, upper=9e9)
    m.minimize(rb.external(lambda a, b: 1 + (a * 1e9 - 2) ** 2 + (b / 1e9 - 7) ** 2)(tiny, huge))
    assert list(rb.solve(m).design.values()) == pytest.approx([2e-9, 7e9], rel=1e-3)


class Crash(Exception):
    pass


def crash():
    raise Crash("mesh")


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (crash, "Crash: mesh"),
        (lambda: (math.nan, 1), "NaN"),
        (lambda: 1.0, "wrong shape"),
        (lambda: None, "wrong shape"),
    ],
)
def test_a_failing_simulator_names_its_inputs_and_keeps_finished_calls(fault, message, workers, tmp_path, capfd):
    good = []

    def simulator(*inputs):
        return fault() if len(good) > 25 else logged(good)(*inputs)

    with pytest.raises(rb.SimulatorError, match=message) as caught:
        rb.solve(black_box(simulator, store=tmp_path / "s.db", version="1")[0], workers=workers)
    assert str(caught.value.inputs[0]) in str(caught.value) and isinstance(caught.value.__cause__, Crash) == (
        fault is crash
    )
    later = []
    rb.solve(black_box(logged(later), store=tmp_path / "s.db", version="1")[0])
    assert not set(good) & set(later) and capfd.readouterr() == ("", "")


KILLED = """
import os, signal, sys
from simulators.test_simulators import beam, black_box, rb

def simulator(*inputs):
    with open("log") as log:
        if len(log.readlines()) == 100 and len(sys.argv) > 1:
            os.kill(os.getpid(), signal.SIGKILL)
    with open("log", "a") as log:
        print(inputs, file=log)
    return beam(*inputs)

print(rb.solve(black_box(simulator, store="calls.sqlite")[0]).objective)
"""


def test_a_killed_solve_resumes_and_repeats_only_its_two_rechecks(tmp_path):
    (tmp_path / "run.py").write_text(KILLED)
    (tmp_path / "log").touch()
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, "capture_output": True}
    assert subprocess.run([sys.executable, "run.py", "die"], **options).returncode == -signal.SIGKILL
    assert float(subprocess.run([sys.executable, "run.py"], **options).stdout) == pytest.approx(9.5203, rel=1e-4)
    calls = (tmp_path / "log").read_text().splitlines()
    assert len(calls) - 2 == len(set(calls)) == rb.solve(black_box()[0]).evaluations


def scaled(factor):
    def function(x):
        return factor * x

    return function


def test_a_store_notices_another_function_or_format(tmp_path):
    path = tmp_path / "s.db"
    assert rb.external(scaled(2), store=path)(3) == 6
    again = rb.external(scaled(2), store=path)
    assert again(3) == 6 and again.calls == 0
    for other in (scaled(3), lambda x: x, math.sin):
        with pytest.raises(rb.ModelError, match="different function"):
            rb.external(other, store=path)
    db = sqlite3.connect(path)
    db.execute("PRAGMA user_version = 3")
    db.close()
    (tmp_path / "text").write_text("not a database, " * 20)
    for name, message in (("s.db", "newer format"), ("text", "Cannot use"), ("no/folder", "Cannot use")):
        with pytest.raises(rb.ModelError, match=message):
            rb.external(scaled(2), store=tmp_path / name)
    assert (tmp_path / "text").read_text().startswith("not a database")


def test_the_stored_format_1_still_opens(tmp_path):
    simulator = rb.external(
        scaled(2), store=shutil.copy(Path(__file__).parents[1] / "data" / "store_format_1.sqlite", tmp_path)
    )
    assert (simulator(3), simulator.calls, simulator.rechecks) == (6, 0, 1)


@dataclasses.dataclass
class Settings:
    factor: float = 1.0


def bar(settings, **options):
    simulator = rb.external(lambda a, f, load: a * f - settings.factor * load, vectorized=True, **options)
    m = rb.Model()
    area = m.design("A", lower=1, upper=20)
    strength, load = m.random("F", rb.Lognormal(mean=10, cov=0.1)), m.random("L", rb.Normal(mean=20, std=4))
    m.minimize(area)
    m.subject_to(rb.probability(simulator(area, strength, load) <= 0) <= 1e-3)
    return m, simulator


def test_a_store_is_refused_when_the_function_reads_something_that_changed(tmp_path):
    settings, path = Settings(), tmp_path / "s.db"
    first = rb.solve(bar(settings, store=path)[0])
    model, simulator = bar(settings, store=path)
    assert rb.solve(model) == first and (simulator.calls, simulator.rechecks) == (0, 2)
    settings.factor = 1.001
    stale, _ = bar(settings, store=path)
    for _ in range(2):
        with pytest.raises(rb.ModelError, match=r"different function.*now gives.*version="):
            rb.solve(stale)
    with pytest.raises(rb.ModelError, match="different function"):
        rb.check(model, design=first, samples=5000)  # open since before the change
    settings.factor = 1.0
    assert rb.solve(bar(settings, store=path)[0]) == first


def test_a_store_with_a_version_is_trusted(tmp_path):
    rb.solve(bar(Settings(), store=tmp_path / "s.db", version="1")[0])
    model, simulator = bar(Settings(), store=tmp_path / "s.db", version="1")
    rb.solve(model)
    assert (simulator.calls, simulator.rechecks) == (0, 0)


def test_a_verdict_does_not_rest_on_stale_calls_in_memory():
    settings = Settings()
    model, _ = bar(settings)
    light = rb.solve(model, samples=10_000)
    settings.factor = 2.0
    assert rb.solve(model, samples=10_000).objective == pytest.approx(2 * light.objective, rel=0.01)


def test_a_separate_program_through_files():
    assert rb.solve(file_simulator.model, workers=2).objective == pytest.approx(9.5203, rel=1e-4)


def test_finite_differences_and_experiments_run_on_the_workers():
    threads = set()

    def function(x, y):
        threads.add(threading.current_thread())
        return 3 - x - y

    with ThreadPoolExecutor(2) as pool:
        rb.analyze(rb.external(function)(*rb.Model().random("x", STANDARD, size=2)) <= 0, method="form", executor=pool)
    rb.response_surface(function, bounds={"x": (0, 1), "y": (0, 1)}, workers=2)
    assert threads and threading.current_thread() not in threads


def test_estimates_do_not_depend_on_where_they_run():
    def estimates(**options):
        found = [
            rb.analyze(event("RP8"), method=m, samples=600_000, **options)
            for m in ("monte_carlo", "importance", "subset")
        ]
        return [
            *found,
            rb.analyze(
                black_box()[0].events["g[0]"], design={"w": 2.2, "t": 3.6}, method="monte_carlo", samples=60, **options
            ),
        ]

    alone = estimates(workers=1)
    assert estimates(workers=2) == alone
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        assert estimates(executor=pool) == alone
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert estimates(executor=client) == alone
        victim, executor = next(iter(client.run(os.getpid).values())), client.get_executor()
        submit, submitted = executor.submit, []

        def submit_then_kill(*arguments):
            submitted.append(submit(*arguments))
            if len(submitted) == 20:
                os.kill(victim, signal.SIGKILL)
            return submitted[-1]

        executor.submit = submit_then_kill
        options = {"method": "monte_carlo", "samples": 10_000_000}
        assert rb.analyze(event("RP8"), executor=executor, **options) == rb.analyze(event("RP8"), **options)
        assert len(submitted) > 20


def columns(rows=30, noise=0.0):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 4, rows), rng.uniform(1e6, 3e6, rows)
    return {"a": a, "b": b, "y": 1 + a**2 + 2e-6 * a * b + noise * rng.standard_normal(rows)}


@pytest.mark.parametrize("form", [dict, pd.DataFrame, lambda data: np.column_stack(list(data.values()))])
def test_a_quadratic_is_recovered_from_any_kind_of_table(form):
    surface = rb.response_surface(form(columns()))
    assert surface(2, 2e6) == pytest.approx(13) and surface.cv_error < 1e-10


def test_the_cross_validated_error_is_that_of_refitting():
    data = pd.DataFrame(columns(noise=0.3))
    errors = [rb.response_surface(data.drop(k))(a=row.a, b=row.b) - row.y for k, row in data.iterrows()]
    assert rb.response_surface(data).cv_error == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_a_surface_is_symbolic_carries_its_residual_and_guards_its_range():
    surface = rb.response_surface(lambda x: 2 * x + 0.1 * math.sin(40 * x), bounds={"x": (-4, 4)}, samples=40)

    def solve(beta, method):
        m = rb.Model()
        d = m.design("d", lower=0, upper=20)
        fails = m.failure("f", surface(m.random("X", STANDARD)) + m.random("error", surface.residual) >= d)
        m.minimize(d)
        m.subject_to(rb.reliability_index(fails) >= beta)
        assert "X" in rb.formulate(m).to_latex()
        result = rb.solve(m, method=method)
        return result, rb.analyze(fails, design=result, method="form" if method == "kkt" else method)

    for method in ("kkt", "auto"):
        inside, outside = solve(3, method), solve(5, method)
        assert (
            inside[0].objective == pytest.approx(6, rel=0.02)
            and 0 < inside[0].constraints["f"].importance["error"] < 0.01
        )
        assert not any(item.warnings for item in inside)
        assert all("outside the range" in item.warnings[0] for item in outside)


def test_the_hydraulic_surface_gives_the_same_design():
    fitted, exact = (rb.solve(hydraulic_mechanism.build(fitted=flag), method="kkt") for flag in (True, False))
    assert fitted.objective == pytest.approx(exact.objective, rel=1e-3) and not fitted.warnings


@pytest.mark.parametrize(
    ("message", "data"),
    [
        ("only 6 rows", columns(6)),
        (r"collinear in \['a', 'b'\]", columns() | {"b": 2 * columns()["a"]}),
        (r"collinear in \['b'\]", columns() | {"b": np.ones(30)}),
        ("Row 2 of the column 'a' is empty", columns() | {"a": [1, 2, None, *range(27)]}),
        ("Row 0 of the column 'y' is empty", pd.DataFrame(columns() | {"y": ["", *range(29)]})),
        ("one length", columns() | {"a": range(5)}),
    ],
)
def test_bad_data(message, data):
    with pytest.raises(rb.ModelError, match=message):
        rb.response_surface(data)


def to_digits(count):
    return lambda value: float(f"{value:.{count}g}")


@pytest.mark.parametrize("rounded", [np.float32, to_digits(8), to_digits(5)])
def test_rounded_outputs_get_wider_differences(rounded):
    result = rb.solve(black_box(lambda *x: [rounded(g) for g in beam(*x)])[0], max_evaluations=1000)
    assert result.objective == pytest.approx(9.5203, rel=1e-3)


def test_rounding_inside_a_simulator_hides_no_variable():
    m = rb.Model()
    strength, load = m.random("R", rb.Normal(mean=10, std=1)), m.random("L", rb.Normal(mean=2, std=0.3))
    margin = rb.external(lambda r, x: r / 7 - to_digits(5)(3 * x) / 7)
    beta = rb.analyze(margin(strength, load) <= 0, method="form").beta
    assert beta == pytest.approx(4 / math.hypot(1, 0.9), abs=2e-3)


def test_a_simulator_that_only_says_yes_or_no_is_not_taken_as_safe():
    m = rb.Model()
    fails = rb.external(lambda x: float(x > 2))(m.random("x", rb.Normal(mean=0, std=1))) >= 0.5
    with pytest.raises(rb.SolveError, match="too flat"):
        rb.analyze(fails)
    assert rb.analyze(fails, samples=5000).pf == pytest.approx(stats.norm.sf(2), rel=0.15)
