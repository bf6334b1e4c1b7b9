"""Simulators that print, crash, collapse, or take only inputs within the design's bounds."""

import contextlib
import io
import json
import math
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import rbdo_model as rb

BEST_AREA = 1.133858  # (30 A - 20) / (3 √(A² + 1)) = 3.0902


def bar(simulator, limit=1.0, start=2.0):
    m = rb.Model()
    area = m.design("A", lower=0.2, upper=5, start=start)
    load, strength = m.random("S", rb.Normal(mean=20, std=3)), m.random("R", rb.Normal(mean=30, std=3))
    m.minimize(area)
    m.subject_to(rb.probability(m.failure("breaks", simulator(area, load, strength) >= limit)) <= 1e-3)
    return m


@pytest.mark.parametrize("method", ["auto", "pma", "kriging"])
@pytest.mark.parametrize(("digits", "start", "limit", "best"), [(17, 5, 1, 1.309023), (6, None, 10, 0.2)])
def test_no_call_is_outside_the_bounds(method, digits, start, limit, best):
    def stress(width, load):
        assert 0.4 <= width <= 10
        return float(f"{2 * load / width:.{digits}g}")

    m = rb.Model()
    t = m.design("t", lower=m.parameter("least", 0.1), upper=5, start=start)
    m.minimize(t)
    m.subject_to(rb.probability(rb.external(stress)(2 * t, m.random("q", rb.Normal(mean=1, std=0.1))) >= limit) <= 1e-3)
    assert rb.solve(m, method=method, parameters={"least": 0.2}).objective == pytest.approx(best, rel=2e-3)


def test_a_plain_constraint_at_a_bound_is_not_nudged_past_it():
    m = rb.Model()
    t = m.design("t", lower=1, upper=4)
    m.maximize(t)
    m.subject_to(rb.external(lambda t: math.sqrt(4 - t) ** 2)(t) >= 0)
    assert rb.solve(m).objective == pytest.approx(4) and rb.check(m, design={"t": 4}, samples=10).verified


@pytest.mark.parametrize("start", [0.3, 2.0, 4.9])
@pytest.mark.parametrize("collapse", [1.3, 1.9])
def test_a_large_constant_on_collapse(start, collapse):
    def sway(area, load, strength):
        ratio = load / (area * strength)
        return ratio / (1 - 0.5 * ratio) if ratio < collapse else 1e6

    assert rb.solve(bar(rb.external(sway), 2.0, start)).objective == pytest.approx(BEST_AREA, rel=1e-3)


def test_a_wavy_black_box():
    """Lee and Jung (2008). The formulas give the first-order optimum."""

    def model(wrap):
        m = rb.Model()
        d1, d2 = m.design("d1", lower=0, upper=3.7), m.design("d2", lower=0, upper=4)
        x = m.random("x", [rb.Normal(mean=d, std=0.1) for d in (d1, d2)])
        m.minimize((d1 - 3.7) ** 2 + (d2 - 4) ** 2)
        for g in wrap(lambda a, b: (-a * np.sin(4 * a) - 1.1 * b * np.sin(2 * b), a + b - 3))(*x):
            m.subject_to(rb.reliability_index(g <= 0) >= 2)
        return m

    result = rb.solve(model(lambda function: rb.external(function, outputs=2)))
    assert result.objective == pytest.approx(rb.solve(model(lambda f: f), method="kkt", starts=8).objective, rel=1e-3)
    assert result.evaluations < 600


def diverges(area, load, strength):
    if np.any(load > 1.3 * area * strength):
        raise RuntimeError("diverged")
    return load / (area * strength)


@pytest.mark.parametrize("options", [{}, {"vectorized": True}])
def test_a_crash_counts_as_a_failure(options):
    simulator = rb.external(diverges, on_error="fail", **options)
    found = rb.analyze(
        bar(simulator, limit=5.0).events["breaks"], design={"A": 0.6}, method="monte_carlo", samples=2000
    )
    assert found.interval[0] < special.ndtr((20 - 30 * 0.78) / (3 * math.hypot(0.78, 1))) < found.interval[1]
    assert len(simulator.crashes) == found.undefined == round(2000 * found.pf)
    assert f"{found.undefined} of 2,000 simulator runs crashed" in " ".join(found.warnings)
    assert set(simulator.crashes.values()) == {"RuntimeError: diverged"}


def test_a_solve_gets_past_crashes_and_reports_them():
    result = rb.solve(bar(rb.external(diverges, on_error="fail")), samples=6000)
    assert result.verified and result.objective == pytest.approx(BEST_AREA, rel=0.01)
    assert "simulator runs crashed" in " ".join(result.warnings)
    with pytest.raises(rb.SimulatorError, match='on_error="fail"'):
        rb.solve(bar(rb.external(diverges)))
    with pytest.raises(rb.SolveError, match="kriging"):  # the crashes are the limit state, and have no slope
        rb.solve(bar(rb.external(diverges, on_error="fail"), limit=2.0))


def test_a_mistake_in_the_function_is_no_crash():
    with pytest.raises(rb.SimulatorError, match="wrong shape"):
        rb.external(lambda x: [x, x], on_error="fail")(1.0)
    with pytest.raises(rb.ModelError, match="on_error"):
        rb.external(abs, on_error="ignore")


def test_crashes_are_stored_and_run_again_only_on_request(tmp_path):
    def version():
        with contextlib.closing(sqlite3.connect(path)) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    path = tmp_path / "calls.sqlite"
    first = rb.external(math.sqrt, store=path, version="1", on_error="fail")
    assert first(4.0) == 2 and version() == 1
    assert math.isnan(first(-1.0)) and version() == 2
    for source in (path, shutil.copy(Path(__file__).parents[1] / "data" / "store_format_2.sqlite", tmp_path)):
        again = rb.external(math.sqrt, store=source, version="1", on_error="fail")
        assert again(4.0) == 2 and math.isnan(again(-1.0)) and again.calls == 0 and list(again.crashes) == [(-1.0,)]
    assert rb.external(abs, store=path, version="1")(-1.0) == 1
    mended = rb.external(abs, store=path, version="1", on_error="fail")
    assert mended(-1.0) == 1 and not mended.crashes


def test_calls_in_flight_are_stored_when_another_returns_nan(tmp_path):
    together = threading.Barrier(4)

    def simulate(x):
        together.wait(20)
        time.sleep(0.2 * (x > 0.25))
        return x if x > 0.25 else math.nan

    with pytest.raises(rb.SimulatorError, match="NaN"):
        simulator = rb.external(simulate, store=tmp_path / "calls.sqlite", version="1")
        rb.response_surface(simulator, bounds={"x": (0, 1)}, samples=4, workers=4)
    with contextlib.closing(sqlite3.connect(tmp_path / "calls.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM calls").fetchone() == (3,)


def test_inside_a_solver_the_simulator_keeps_its_streams():
    streams = set()

    def talks(area, load, strength):
        print("mesh warning", file=sys.stderr)
        streams.add(sys.stdout.fileno())
        return load / (area * strength)

    with contextlib.redirect_stderr(io.StringIO()) as seen:
        rb.solve(bar(simulator := rb.external(talks)), method="sora")
    assert seen.getvalue().count("mesh warning") == simulator.calls and streams == {sys.stdout.fileno()}


def test_what_a_simulator_prints_does_not_spoil_json(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os\nimport rbdo_model as rb\n"
        "def simulate(a, load):\n    print('from Python')\n"
        "    os.write(1, b'from compiled code')\n    return 10 * a - load\n"
        "model = m = rb.Model()\n"
        "a, load = m.design('A', lower=1, upper=20), m.random('L', rb.Normal(mean=20, std=4))\n"
        "m.minimize(a)\nm.subject_to(rb.probability(rb.external(simulate)(a, load) <= 0) <= 1e-3)\n"
    )
    command = [sys.executable, "-m", "rbdo_model", "solve", tmp_path / "model.py", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["objective"] == pytest.approx(3.2361, rel=1e-3)
    assert "from Python" in done.stderr and "from compiled code" in done.stderr
