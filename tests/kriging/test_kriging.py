import dataclasses
import functools
import math
import sys
import threading
import time
from pathlib import Path

import matplotlib
import nonlinear_frame
import numpy as np
import pytest
from black_boxes import FOUR_BRANCH_PF, behind_one_external, four_branch, standard_event
from design_problems import PROBLEMS
from distributed import Client, LocalCluster
from scipy import optimize, special

import rbdo_model as rb

BEST_AREA = 1.133858  # (30 A - 20) / (3 √(A² + 1)) = 3.0902

solve, analyze = (functools.partial(function, method="kriging") for function in (rb.solve, rb.analyze))


def usage(area, load, strength):
    return load / (area * strength)


def bar(function=usage, limit=1.0, **options):
    m = rb.Model("bar")
    area = m.design("A", lower=0.2, upper=5, start=2)
    load, strength = m.random("S", rb.Normal(mean=20, std=3)), m.random("R", rb.Normal(mean=30, std=3))
    simulator = rb.external(function, **options)
    m.minimize(area)
    m.subject_to(rb.probability(m.failure("breaks", simulator(area, load, strength) >= limit)) <= 1e-3)
    return m, simulator


def true_pf(result):
    area = result.design["A"]
    return special.ndtr((20 - 30 * area) / (3 * math.hypot(area, 1)))


@pytest.fixture(scope="module")
def learned():
    model, simulator = bar()
    return model, simulator, solve(model)


def test_confirmed_on_the_surrogate_is_not_verified(learned):
    _, simulator, result = learned
    limit, record = result.constraints["breaks"], result.surrogate
    assert result.objective == pytest.approx(BEST_AREA, rel=2e-3)
    assert not result.verified and limit.verified is None and result.optima[0].verified is None
    assert "confirmed on the surrogate" in str(result) and limit.sampled.method == "kriging"
    assert limit.sampled.interval[0] < true_pf(result) < limit.sampled.interval[1]
    assert record.converged and record.calls == simulator.calls == result.evaluations <= 30
    assert record.history[-1].calls == record.calls and 0 < record.loo_error["usage"] < 0.1


def test_a_second_solve_gives_the_same_answer_from_memory(learned):
    model, simulator, result = learned
    calls = simulator.calls
    assert solve(model) == result and simulator.calls == calls


def test_the_record_is_saved_plotted_and_reported(learned, tmp_path):
    matplotlib.use("Agg")
    model, _, result = learned
    result.save(tmp_path / "result.json")
    assert rb.load_result(tmp_path / "result.json") == result
    assert rb.plot.learning(result).lines[0].get_xdata()[-1] == result.surrogate.calls
    rb.write_report(model, result, tmp_path / "report.html")
    assert "doubt, over its tolerance" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_stored_record_still_opens():
    record = rb.load_result(Path(__file__).parents[1] / "data" / "result_format_2_kriging.json").surrogate
    assert record.converged and record.history[-1].calls == record.calls and record.loo_error["usage"] > 0


@pytest.mark.parametrize(("name", "calls"), [("youn_choi", 30), ("short_column", 60), ("speed_reducer", 60)])
def test_published_problems_take_tens_of_calls(name, calls):
    (model, simulator), formulas = behind_one_external(PROBLEMS[name]), PROBLEMS[name].model()
    result = solve(model)
    assert simulator.calls <= calls and result.objective == pytest.approx(rb.solve(formulas).objective, rel=0.005)
    limits = rb.check(formulas, design=result.design).constraints.values()
    assert max(limit.pf / limit.target for limit in limits) < 1.15


@pytest.mark.parametrize("seed", [1, 2])  # without scouts, these stop with a branch unseen
def test_all_four_branches_are_found(seed):
    found = analyze(standard_event(four_branch)[0], seed=seed)
    assert found.pf == pytest.approx(FOUR_BRANCH_PF, rel=0.05) and found.evaluations <= 55
    assert found.interval[0] < FOUR_BRANCH_PF < found.interval[1] and found.surrogate.converged


@pytest.mark.parametrize("index", [-1.5, 5.0])
def test_a_common_and_a_rare_event(index):
    found = analyze(standard_event(lambda a, b: math.sinh(index - 0.6 * a - 0.8 * b))[0])
    assert found.interval[0] < special.ndtr(-index) < found.interval[1] and found.beta == pytest.approx(index, abs=0.03)


def members(wrap, kind):
    m = rb.Model()
    a = m.design("a", lower=0.5, upper=4, choices=[1.0, 1.2, 1.5, 2.0] if kind == "catalogue" else None)
    b, load = m.design("b", lower=0.5, upper=4), m.random("S", rb.Gumbel(mean=20, std=3))
    if kind == "discrete":
        load = load * m.random("k", rb.Discrete([1, 1.2], [0.8, 0.2]))
    if kind == "coupled":
        force = m.state("force", start=20)
        m.couple(force * (1 + 0.002 * force) == load)
        load = force
    stresses = wrap(lambda a, b, load, fixed: (fixed * load / a, load / b + 0.1 * load / a), outputs=2)(a, b, load, 1.0)
    first = m.failure("first", stresses[0] >= m.random("R", rb.Lognormal(mean=30, std=3)))
    second = m.failure("second", stresses[1] >= m.random("Q", rb.Normal(mean=30, std=2)))
    m.minimize(wrap(lambda a, b: a**1.2 + 2 * b)(a, b) if kind == "simulated cost" else a + 2 * b)
    if kind == "chain":
        steps = {("new", "worn"): rb.probability(first), ("worn", "failed"): rb.probability(second)}
        event = m.dtmc("life", start="new", transitions=steps).reaches("failed", by=20)
    else:
        event = first & second if kind == "parallel" else first | second
    m.subject_to(rb.probability(event) <= 1e-3, name="limit")
    return m, event


def exactly(function, **_):
    return function


@pytest.mark.parametrize("kind", ["series", "chain", "discrete", "coupled", "catalogue", "simulated cost"])
def test_what_the_model_states_around_the_simulator(kind):
    result, formulas = solve(members(rb.external, kind)[0]), members(exactly, kind)[0]
    assert result.surrogate.converged and result.objective == pytest.approx(rb.solve(formulas).objective, rel=0.005)
    assert rb.check(formulas, design=result.design).constraints["limit"].pf < 1.1e-3


@pytest.mark.parametrize("kind", ["series", "parallel", "chain"])
def test_the_analysis_of_systems_and_chains(kind):
    design = {"a": 1.2, "b": 1.3}
    found, exact = (
        analyze(members(rb.external, kind)[1], design=design),
        rb.analyze(members(exactly, kind)[1], design=design, cov=0.003),
    )
    assert found.interval[0] < exact.pf < found.interval[1] and found.pf == pytest.approx(exact.pf, rel=0.1)


def test_a_mode_that_the_design_does_not_move():
    m = rb.Model()
    d, (x, y) = m.design("d", lower=1, upper=6), m.random("x", rb.Normal(mean=0, std=1), size=2)
    margins = rb.external(lambda d, x, y: (d - x, 3.3 - y - 0.1 * math.sin(y)), outputs=2)(d, x, y)
    m.minimize(d)
    m.subject_to(rb.probability(rb.any_of(margins <= 0)) <= 1e-3)
    result, fixed = solve(m), special.ndtr(-optimize.brentq(lambda y: 3.3 - y - 0.1 * math.sin(y), 3, 4))
    assert result.objective == pytest.approx(-special.ndtri(1e-3 - fixed), abs=0.02)
    assert result.surrogate.converged and result.evaluations < 50


def test_real_calls_verify_the_design():
    model, simulator = bar()
    result = solve(model, samples=1000)
    assert result.verified and 0.6e-3 < true_pf(result) < 1e-3
    assert simulator.calls == result.evaluations <= result.surrogate.calls + 1000
    assert "calls would do" in str(solve(model, samples=100).verification)


@pytest.mark.parametrize("seed", range(3))
def test_a_plain_constraint_is_verified_by_a_real_call(seed):
    model = members(rb.external, "series")[0]
    stiffness = rb.external(lambda a, b: a * b + 0.2 * math.sin(3 * a))
    model.subject_to(stiffness(model.variables["a"], model.variables["b"]) >= 2.2)
    result = solve(model, samples=5000, max_evaluations=1500, seed=seed)
    assert result.verified and result.evaluations <= 1500
    assert 2.2 - 4e-4 < stiffness(*result.design.values()) < 2.21


def test_a_check_stays_within_max_evaluations():
    event, simulator = standard_event(four_branch)
    found = analyze(event, samples=5000, max_evaluations=900)
    assert simulator.calls + simulator.rechecks <= 900 and found.interval[0] < FOUR_BRANCH_PF < found.interval[1]


def test_real_calls_find_what_the_surrogate_missed():
    """A narrow notch in one load, with a probability of 2.6e-3, lies between all the calls that it learns from."""

    def notched(area, load, strength):
        return 2.0 if 24.5 < load < 24.56 else usage(area, load, strength)

    model = bar(notched)[0]
    assert solve(model).objective == pytest.approx(BEST_AREA, rel=0.005)
    try:
        assert not solve(model, samples=6000).verified
    except rb.SolveError as error:
        assert not error.result.verified


def test_a_checked_estimate_is_unbiased_on_a_poor_surrogate():
    rough = rb.Kriging(tolerance=0.9)
    found = [rb.analyze(standard_event(four_branch)[0], method=rough, samples=3000, seed=seed) for seed in range(3)]
    assert all(item.interval[0] < FOUR_BRANCH_PF < item.interval[1] for item in found)
    assert np.mean([item.pf for item in found]) == pytest.approx(FOUR_BRANCH_PF, rel=0.04)


def crashing(at):
    def function(*inputs):
        if usage(*inputs) > at:
            raise RuntimeError("diverged")
        return usage(*inputs)

    return function


MISBEHAVING = {
    "saturates": lambda: bar(lambda *x: min(max(usage(*x), 0.7), 1.1)),
    "is rounded": lambda: bar(lambda *x: float(f"{usage(*x):.3g}")),
    "is noisy": lambda: bar(lambda *x: usage(*x) + 0.004 * math.sin(1e6 * sum(x))),
    "collapses": lambda: bar(lambda *x: usage(*x) if usage(*x) < 1 else 1e6, limit=2.0),
    "crashes first": lambda: bar(crashing(at=1.0), limit=1.3, on_error="fail"),
    "crashes later": lambda: bar(crashing(at=1.3), on_error="fail"),
}


@pytest.mark.parametrize("fault", MISBEHAVING)
def test_a_simulator_that(fault):
    model, simulator = MISBEHAVING[fault]()
    result = solve(model)
    assert result.surrogate.converged and true_pf(result) == pytest.approx(1e-3, rel=0.15)
    assert result.surrogate.crashes == len(simulator.crashes) and simulator.calls < 100


def test_a_simulator_that_only_says_yes_or_no():
    found = analyze(standard_event(lambda a, b: float(a + b < 3))[0])
    assert found.pf == pytest.approx(special.ndtr(-3 / 2**0.5), rel=0.1) and found.evaluations < 80


def test_outputs_that_saturate_short_of_the_limit_state():
    found = analyze(standard_event(lambda a, b: min(1.0, 3.5 - (a + b) / 2**0.5))[0])
    assert found.pf == pytest.approx(special.ndtr(-3.5), rel=0.1)


def test_noise_widens_the_interval_and_is_named():
    found = analyze(standard_event(lambda a, b: 3 - a + 0.1 * math.sin(1e6 * (a + b)))[0])
    true = np.mean(special.ndtr(-3 - 0.1 * np.sin(np.linspace(0, 2 * math.pi, 100))))
    assert found.interval[0] < true < found.interval[1] and "scatters" in " ".join(found.warnings)


def test_it_asks_for_as_many_points_as_there_are_workers():
    together = threading.Barrier(3)

    def function(*inputs):
        together.wait(20)
        return usage(*inputs)

    result = solve(bar(function)[0], workers=3)
    assert result.objective == pytest.approx(BEST_AREA, rel=0.005) and result.evaluations % 3 == 0


def test_on_dask():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        found = analyze(standard_event(four_branch)[0], executor=client)
    assert found.pf == pytest.approx(FOUR_BRANCH_PF, rel=0.08)
    assert {step.calls % 2 for step in found.surrogate.history} == {0}


def test_past_the_time_limit_it_raises_with_what_it_has_learned():
    def slow(*inputs):
        time.sleep(max(0.0, started + 4.1 - time.time()) * (simulator.calls > 8))
        return usage(*inputs)

    (model, simulator), started = bar(slow), time.time()
    with pytest.raises(rb.SolveError, match="time_limit passed") as raised:
        solve(model, time_limit=4)
    assert not raised.value.result.surrogate.converged and not raised.value.result.verified


def test_a_killed_run_resumes_and_a_new_target_costs_few_calls(tmp_path):
    def run(beta=3.0, **options):
        problem = dataclasses.replace(PROBLEMS["youn_choi"], beta=beta)
        return solve(behind_one_external(problem, store=tmp_path / "calls.sqlite", version="1")[0], **options)

    stopped = run(max_evaluations=9)
    assert not stopped.surrogate.converged and stopped.evaluations == 9 and "not converged" in stopped.warnings[0]
    assert not stopped.verified and "confirmed" not in str(stopped.verification)
    resumed, stricter = run(), run(beta=3.3)
    assert resumed.surrogate.reused == 9 and resumed.objective == pytest.approx(6.729, rel=0.003)
    formulas = dataclasses.replace(PROBLEMS["youn_choi"], beta=3.3).model()
    assert stricter.surrogate.calls <= 8 and stricter.objective == pytest.approx(
        rb.solve(formulas).objective, rel=0.003
    )


def test_an_infeasible_model_is_called_so_after_few_calls():
    model, simulator = bar(limit=0.1)
    with pytest.raises(rb.InfeasibleError, match="surrogate") as raised:
        solve(model)
    assert raised.value.conflicts == ("breaks",) and simulator.calls < 60


def test_the_nonlinear_frame():
    result = solve(nonlinear_frame.build())
    assert result.surrogate.converged and result.evaluations <= 60
    assert result.objective == pytest.approx(rb.solve(nonlinear_frame.build()).objective, rel=0.01)


def refusals():
    m, simulator = bar()
    yield m, simulator, {"max_evaluations": 5}, "first experiment"
    m, simulator = bar()
    area, load = m.variables["A"], m.variables["S"]
    m.subject_to(rb.probability(simulator(m.design("free", lower=1), load, 30) >= 1) <= 0.1)
    yield m, simulator, {}, "'free'.*upper bound"
    m, simulator = bar()
    area, load = m.variables["A"], m.variables["S"]
    m.subject_to(rb.probability(simulator(area, simulator(area, load, 1), 30) >= 1) <= 0.1)
    yield m, simulator, {}, "simulator's output"
    m, simulator = bar()
    area, load, y = m.variables["A"], m.variables["S"], m.state("y")
    m.couple(y == simulator(area, load, 30))
    yield m, simulator, {}, "coupling equation"
    m, simulator = bar()
    area, load = m.variables["A"], m.variables["S"]
    chain = m.load_sharing(
        "bars", components=lambda own: simulator(area, own, m.variables["R"]) >= 1, count=2, load=load
    )
    m.subject_to(rb.probability(chain.reaches(0, by=10)) <= 0.1)
    yield m, simulator, {}, "shared variables"
    m, simulator = bar()[0], rb.external(np.sum, name="wide")
    m.subject_to(rb.probability(simulator(m.random("x", rb.Normal(mean=0, std=1), size=21)) >= 9) <= 0.1)
    yield m, simulator, {}, "'wide' has 21 inputs"


@pytest.mark.parametrize(("model", "simulator", "options", "message"), list(refusals()))
def test_it_refuses_before_any_call(model, simulator, options, message):
    with pytest.raises(rb.ModelError, match=message):
        solve(model, **options)
    assert simulator.calls == 0


def test_other_bad_input(monkeypatch):
    with pytest.raises(rb.SolveError, match="'flat' gave a constant output"):
        solve(bar(lambda *x: 0.5, name="flat")[0])
    with pytest.raises(rb.SolveError, match="8 of the first 8 runs"):
        solve(bar(crashing(at=0.0), on_error="fail")[0])
    with pytest.raises(rb.ModelError, match="has none"):
        solve(PROBLEMS["youn_choi"].model())
    with pytest.raises(rb.ModelError, match="no equations"):
        rb.formulate(bar()[0], method="kriging")
    for options in ({"tolerance": 0}, {"tolerance": "4%"}, {"batch": 0}):
        with pytest.raises(rb.ModelError, match=next(iter(options))):
            rb.Kriging(**options)
    monkeypatch.setitem(sys.modules, "sklearn.gaussian_process", None)
    model, simulator = bar()
    with pytest.raises(rb.ModelError, match=r"rbdo-model\[kriging\]"):
        solve(model)
    assert simulator.calls == 0
