import ctypes
import sys
from concurrent.futures import ThreadPoolExecutor

import cantilever
import numpy as np
import pytest
from design_problems import PROBLEMS
from scipy import optimize

import rbdo_model as rb


class TrustRegion:
    """A user's own solver."""

    def solve(self, nlp):
        rows = optimize.NonlinearConstraint(nlp.constraints, nlp.constraint_lower, nlp.constraint_upper, nlp.jacobian)
        bounds = optimize.Bounds(nlp.lower, nlp.upper)
        found = optimize.minimize(
            nlp.objective, nlp.start, jac=nlp.gradient, bounds=bounds, constraints=rows, method="trust-constr", tol=1e-9
        )
        return rb.NLPSolution(found.x, found.success)


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt", "uno", "sqp", "slsqp"])
class TestEverySolver:
    def test_cantilever_in_silence(self, solver, capfd):
        result = rb.solve(cantilever.model, method="kkt", solver=solver)
        assert (result.objective, result.solver) == (pytest.approx(9.5794, rel=1e-5), solver)
        stricter = rb.solve(cantilever.model, method="kkt", parameters={"target": 0.999e-3})
        step = stricter.constraints["strength"].target_beta - result.constraints["strength"].target_beta
        total = sum(limit.cost for limit in result.constraints.values())
        assert total == pytest.approx((stricter.objective - result.objective) / step, rel=1e-3)
        assert capfd.readouterr() == ("", "")

    @pytest.mark.parametrize("name", ["lee", "buckling_column", "speed_reducer"])
    def test_benchmarks(self, solver, name):
        result = rb.solve(PROBLEMS[name].model(), method="kkt", solver=solver)
        assert result.objective == pytest.approx(PROBLEMS[name].optimum, rel=1e-4)

    def test_a_system(self, solver):
        assert rb.solve(cantilever.build(series=True), method="kkt", solver=solver).objective == pytest.approx(
            9.4822, rel=1e-4
        )

    def test_no_constraints(self, solver):
        m = rb.Model()
        m.minimize((m.design("x", lower=-5, upper=5) - 2) ** 2)
        assert rb.solve(m, solver=solver).design["x"] == pytest.approx(2, abs=1e-5)

    def test_infeasible(self, solver, capfd):
        m = cantilever.build()
        m.subject_to(m.objective <= 5, name="weight")
        with pytest.raises(rb.InfeasibleError, match="weight"):
            rb.solve(m, method="kkt", solver=solver)
        assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_users_own_solver():
    assert rb.solve(cantilever.model, method="kkt", solver=TrustRegion()).objective == pytest.approx(9.5794, rel=1e-4)


def test_a_solver_that_claims_success_is_checked():
    class Liar:
        def solve(self, nlp):
            return rb.NLPSolution(np.where(np.isfinite(nlp.lower), nlp.lower, 0), True)

    with pytest.raises(rb.SolveError, match="residual"):
        rb.solve(cantilever.model, solver=Liar())


def test_an_iteration_limit_gives_the_last_iterate():
    with pytest.raises(rb.SolveError, match="Maximum_Iterations") as caught:
        rb.solve(cantilever.model, solver=rb.Ipopt(max_iter=1))
    assert not isinstance(caught.value, rb.InfeasibleError)
    assert set(caught.value.result.design) == {"b", "h"} and not caught.value.result.status


@pytest.mark.parametrize(
    ("solver", "options", "words"),
    [
        (rb.Ipopt, {"tolerence": 1}, "No such IPOPT option: tolerence"),
        (rb.Ipopt, {"tol": -1}, "not a valid setting"),
        (rb.Ipopt, {"linear_solver": "ma27"}, "libhsl"),
        (rb.CyIpopt, {"linear_solver": "ma27"}, "Invalid option"),
        (rb.Bonmin, {"nodes": 1}, "No such BONMIN option: nodes"),
        (rb.Bonmin, {"algorithm": "best"}, "B-BB"),
        (rb.Uno, {"iterations": 1}, "no option 'iterations'"),
        (rb.Uno, {"max_iterations": "many"}, "type int"),
        (rb.Uno, {"globalization_mechanism": "none"}, "verbose=True"),
        (rb.SQP, {"iterations": 1}, "Unknown option: iterations"),
        (rb.SLSQP, {"iterations": 1}, "Unknown solver options: iterations"),
    ],
)
def test_a_refused_option_is_a_model_error_in_the_solvers_words(solver, options, words):
    with pytest.raises(rb.ModelError, match=f"{solver.__name__}.* refused its options: .*{words}"):
        rb.solve(cantilever.model, method="kkt", solver=solver(**options))


@pytest.mark.parametrize("solver", [rb.Uno(max_iterations=1, time_limit=9), rb.SQP(max_iter=1), rb.SLSQP(maxiter=1)])
def test_a_valid_option_that_stops_the_solver_is_not_refused(solver):
    with pytest.raises(rb.SolveError):
        rb.solve(cantilever.model, method="kkt", solver=solver)


@pytest.mark.parametrize("solver", [rb.Ipopt, rb.CyIpopt, rb.Bonmin, rb.Uno, rb.SQP, rb.SLSQP])
def test_verbose_shows_a_log(solver, capfd):
    for verbose in (False, True):
        result = rb.solve(cantilever.model, method="kkt", solver=solver(verbose=verbose))
        ctypes.CDLL(None).fflush(None)
        assert result.objective == pytest.approx(9.5794, rel=1e-4) and bool(capfd.readouterr().out) == verbose


def test_a_missing_solver_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(rb.ModelError, match=r"pip install .*\[cyipopt\]"):
        rb.solve(cantilever.model, solver="cyipopt")


def test_solves_in_threads_agree_and_leave_the_output_alone(capsys):
    model, streams = cantilever.build(), (sys.stdout, sys.stderr)

    def solve(target):
        print(target)
        return rb.solve(model, method="kkt", parameters={"target": target}).objective

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(solve, [1e-3, 1e-4] * 8))
    assert found == pytest.approx([9.5794, 9.9936] * 8, rel=1e-4)
    assert (sys.stdout, sys.stderr) == streams
    assert capsys.readouterr().out.count("0.0001") == 8


@pytest.mark.parametrize(
    ("solver", "file"), [("ipopt", "ipopt.opt"), ("cyipopt", "ipopt.opt"), ("bonmin", "bonmin.opt")]
)
def test_a_file_of_options_that_was_read_is_named(solver, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = cantilever.build()
    (tmp_path / file).write_text("# from another project\nmax_wall_time  1e-9\n")
    with pytest.raises(rb.SolveError, match=f"'{file}', which sets: max_wall_time 1e-9"):
        rb.solve(model, method="kkt", solver=solver)
    (tmp_path / file).write_text("max_iter 200\n")
    assert f"'{file}', which sets: max_iter 200" in rb.solve(model, method="kkt", solver=solver).warnings[0]
    assert not rb.solve(model, method="kkt", solver=rb.Ipopt(option_file_name="")).warnings
    (tmp_path / file).unlink()
    assert not rb.solve(model, method="kkt", solver=solver).warnings
