import json
import os
import pty
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from rbdo_model.cli import main

ROOT = Path(__file__).parent.parent
CANTILEVER = str(ROOT / "examples" / "cantilever.py")


def test_solve_as_a_table_and_as_json(capsys):
    assert main(["solve", CANTILEVER]) == 0
    assert "verified" in capsys.readouterr().out
    assert main(["solve", CANTILEVER, "--json", "--method", "kkt", "--solver", "slsqp", "--seed", "4"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert (data["objective"], data["solver"], data["seed"]) == (pytest.approx(9.5794, rel=1e-5), "slsqp", 4)


def test_show(capsys):
    assert main(["show", CANTILEVER]) == 0
    assert "[strength] design point of yields" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("design", "code"),
    [(["b=3", "h=4"], 0), (["b=3,h=4"], 0), (['{"b": 3, "h": 4}'], 0), (["b=2", "h=3"], 1), (["b=3"], 2), (["b:3"], 2)],
)
def test_check(design, code):
    assert main(["check", CANTILEVER, "--design", *design]) == code


def test_failures_exit_with_a_message(tmp_path, capsys):
    (tmp_path / "empty.py").write_text("x = 1")
    (tmp_path / "broken.py").write_text("x = 1\n1 / 0")
    infeasible = [str(ROOT / "examples" / "three_bar_truss.py"), "--parameters", "modulus_std=5e5"]
    for arguments, code, message in (
        ([str(tmp_path / "none.py")], 2, "no file"),
        ([str(tmp_path / "empty.py")], 2, "0 models"),
        ([str(tmp_path / "broken.py")], 2, "line 2: ZeroDivisionError"),
        (infeasible, 1, "frequency"),
    ):
        assert main(["solve", *arguments]) == code
        assert message in capsys.readouterr().err


def test_a_long_run_shows_progress_on_a_terminal_and_stops_at_ctrl_c():
    code = (
        "import signal, rbdo_model as rb; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "rb.analyze(rb.Model().random('x', rb.Normal(mean=0, std=1)) >= 3, method='monte_carlo', samples=10**11)"
    )
    terminal, child = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", code], stderr=child, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(child)
        try:
            seen = b""
            while b"sampling" not in seen:
                seen += os.read(terminal, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == -signal.SIGINT
        finally:
            process.kill()
            os.close(terminal)


WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "pyomo", "sklearn", "cyipopt", "dask", "distributed", "pandas"]))
"""
ASKING_FOR_EXTRAS = """
import rbdo_model.solvers
print(rbdo_model.solvers.__file__)
for ask in (
    lambda: rb.write_report(model, rb.solve(model), "page.html"),
    lambda: rb.formulate(model).to_pyomo(),
    lambda: rb.analyze(rb.external(abs)(model.variables["Px"]) >= 800, method="kriging"),
    lambda: rb.solve(model, solver="cyipopt"),
):
    try:
        ask()
    except rb.ModelError as error:
        print(error)
"""


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_works_beside_a_users_own_solvers_py(route, tmp_path):
    def run(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, source)
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-m", "t"],
        ):
            run("git", *step, cwd=source)
    package = next(tmp_path.glob("*.whl")) if route == "wheel" else f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, package)
    work.mkdir()
    for name in ("solvers.py", "formulations.py"):
        (work / name).write_text("raise SystemExit('shadowed')")
    script = WITHOUT_EXTRAS + Path(CANTILEVER).read_text() + ASKING_FOR_EXTRAS
    (work / "beam.py").write_text(script)
    output = run(sys.executable, "beam.py", cwd=work, env=os.environ | {"PYTHONPATH": str(site)})
    assert "objective 9.5" in output and str(site) in output
    assert all(f'pip install "rbdo-model[{extra}]"' in output for extra in ("plot", "pyomo", "kriging", "cyipopt"))
    assert all((site / "rbdo_model" / file).exists() for file in ("py.typed", "html_report/style.css"))
