"""A call owns its state: it leaves nothing behind that a later call could feel."""

import contextlib
import gc
import weakref

import cantilever
import casadi
import i_beams
import numpy as np
import pytest
from scipy import stats

import rbdo_model as rb
from rbdo_model.sampling.chains import lives

STANDARD = rb.Normal(mean=0, std=1)


def two_wells():
    """The deeper well changes sides with the sign of p, so a start that leaks from another solve shows."""
    m = rb.Model()
    d, p = m.design("d", lower=-3, upper=3, start=0), m.parameter("p", 0.5)
    m.minimize((d * d - 1) ** 2 + p * d)
    m.subject_to(rb.probability(m.random("x", STANDARD) + d >= 8) <= 1e-3)
    return m


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("auto", "kkt", "sora", "single_loop", "pma", "ria")),
        *({"method": "kkt", "solver": solver} for solver in ("cyipopt", "uno", "sqp", "slsqp", "bonmin")),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("build", "parameters"), [(two_wells, {"p": -0.5}), (cantilever.build, {"target": 1e-4})], ids=["wells", "beam"]
)
def test_a_solve_gives_the_same_result_whatever_ran_before(build, parameters, options):
    used = build()
    rb.check(used, design=rb.solve(used, **options))
    assert rb.solve(used, parameters=parameters, **options) == rb.solve(build(), parameters=parameters, **options)


@pytest.mark.parametrize("build", [lambda: cantilever.build(series=True), i_beams.build], ids=["system", "chain"])
def test_a_solve_of_a_system_or_a_chain_repeats_after_one_from_another_start(build):
    used = build()
    rb.solve(used, method="kkt", start={v.name: v.upper for v in used.design_variables})
    assert rb.solve(used) == rb.solve(build())


def test_a_warm_start_comes_from_the_start_argument():
    m = two_wells()
    left = rb.solve(m)
    assert rb.solve(m, parameters={"p": -0.5}).design["d"] > 0 > left.design["d"]
    assert rb.solve(m, parameters={"p": -0.5}, start=left).design["d"] < 0


@pytest.mark.parametrize("use", ["analyze", "solve"])
def test_a_model_and_its_simulator_are_freed(use):
    m, simulate = rb.Model(), rb.external(lambda a: a)
    d = m.design("d", lower=0, upper=9)
    event = simulate(m.random("x", STANDARD) - d) >= 0
    m.minimize(d)
    m.subject_to(rb.probability(event) <= 1e-3)
    rb.solve(m) if use == "solve" else rb.analyze(event, design={"d": 3}, method="form")
    watched = [weakref.ref(m), weakref.ref(simulate)]
    del m, simulate, d, event
    gc.collect()
    assert [ref() for ref in watched] == [None, None]


@pytest.mark.parametrize("names", [["wind", "snow"], ["collapse given wind", "collapse given snow"]])
@pytest.mark.parametrize("discrete", [False, True])
def test_modes_keep_their_names_after_an_analysis_of_the_bare_comparison(names, discrete):
    m = rb.Model()
    d = m.design("d", lower=0, upper=20)
    factor = m.random("k", rb.Discrete([1, 1.1], [0.5, 0.5])) if discrete else 1
    comparisons = [factor * x >= d for x in m.random("x", STANDARD, size=2)]
    m.minimize(d)
    m.subject_to(rb.probability(rb.any_of(list(map(m.failure, names, comparisons)))) <= 1e-3, name="c")
    rb.analyze(comparisons[0], design={"d": 3}, method="form")
    shares = rb.solve(m, method="kkt").constraints["c"].risk_shares
    assert dict(shares) == pytest.approx(dict.fromkeys(names, 0.5))


def test_a_simulators_error_stays_with_the_call_that_met_it():
    def crash(x):
        raise OSError("the licence has run out")

    broken, sound = rb.Model(), rb.Model()
    d = broken.design("d", lower=0, upper=9)
    broken.minimize(rb.external(lambda a: a if a == 4.5 else crash(a))(d))
    broken.subject_to(d >= 1)
    with pytest.raises(rb.SimulatorError, match="licence"):
        rb.solve(broken)
    event = rb.external(lambda a: a)(sound.random("x", STANDARD)) >= 3
    assert rb.analyze(event, method="form").beta == pytest.approx(3)


def test_the_error_of_an_exported_function_reaches_no_other_model():
    state = {"broken": False}
    m = rb.Model()
    m.minimize(rb.external(lambda a: 1 / 0 if state["broken"] else a * a)(m.design("d", lower=0, upper=9)))
    problem, _ = rb.formulate(m, method="auto").to_casadi()
    state["broken"] = True
    with contextlib.suppress(RuntimeError, rb.SimulatorError):
        casadi.Function("f", [problem["x"]], [problem["f"]])(0.123)
    event = rb.external(lambda a: a)(rb.Model().random("x", STANDARD)) >= 3
    assert rb.analyze(event, method="form").beta == pytest.approx(3)


def test_lives_take_any_budget_that_is_given(monkeypatch):
    budgets = []

    def accumulate(title, task, blocks, summarize, run, local):
        budgets.append(run.budget)
        raise KeyboardInterrupt

    monkeypatch.setattr(lives, "accumulate", accumulate)
    for samples in (None, 10_000_000):
        with pytest.raises(KeyboardInterrupt):
            event = i_beams.build().constraints.popitem()[1].limit.event
            rb.analyze(event, design={"mu1": 45, "mu2": 1.2}, method=rb.Lives(), samples=samples)
    assert budgets == [1_000_000, 10_000_000]


def test_a_change_to_the_model_reaches_the_next_solve():
    m = rb.Model()
    (a, b), (x, y) = m.design("d", lower=0, upper=9, size=2), m.random("x", STANDARD, size=2)
    m.subject_to(rb.probability(x + y >= a + b) <= stats.norm.sf(3))
    for price in (1, 2, 3):
        m.minimize(price * a**2 + b**2)
        assert rb.solve(m, method="kkt").design["d"] == pytest.approx(np.array([1, price]) * 3 * 2**0.5 / (1 + price))
    m.correlate(x, y, 0.5)
    assert sum(rb.solve(m, method="kkt").design["d"]) == pytest.approx(3 * 3**0.5)
