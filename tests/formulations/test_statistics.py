"""Solves with means, scatter, quantiles, and buffered and conditional probabilities."""

import importlib
import math
import pickle
from pathlib import Path

import casadi
import numpy as np
import pytest
import statistic_problems as problems
from scipy import integrate, optimize, stats

import rbdo_model as rb

LOGNORMAL = stats.lognorm(math.sqrt(math.log(1.16)), scale=10 / math.sqrt(1.16))
OF_ONE = {
    "mean": (rb.mean, LOGNORMAL.mean()),
    "std": (rb.std, LOGNORMAL.std()),
    "quantile": (lambda e: rb.quantile(e, 0.99), LOGNORMAL.ppf(0.99)),
    "superquantile": (lambda e: rb.superquantile(e, 0.99), LOGNORMAL.expect(lb=LOGNORMAL.ppf(0.99), conditional=True)),
}


def one_variable(law=None, **domain):
    m = rb.Model()
    d = m.design("d", **(domain or {"lower": 0.1, "upper": 50, "start": 2}))
    return m, d, m.random("X", law or rb.Lognormal(mean=10, cov=0.4))


def mixed():
    """Every kind of statistic at once. Only the limit on the scatter binds, which gives d = 8."""
    m, d, x = one_variable()
    m.minimize(d + rb.mean(x / d) + rb.quantile(x / d, 0.99))
    m.subject_to(rb.std(x / d) <= 0.5, name="scatter")
    m.subject_to(rb.buffered_probability(x >= 6 * d) <= 1e-3, name="buffered")
    m.subject_to(rb.superquantile(x / d, 0.9) + 100 * rb.probability(x >= 7 * d) <= 5, name="both")
    return m, 8 + (10 + LOGNORMAL.ppf(0.99)) / 8


@pytest.mark.parametrize(("family", "count"), [(problems.Product, 1), (problems.Product, 30)])
@pytest.mark.parametrize(
    ("kind", "limited"), [*((kind, k % 2) for k, kind in enumerate(problems.STATISTICS, 1)), ("buffered", True)]
)
def test_optima_match_closed_forms(kind, limited, family, count):
    model, design, objective = problems.two_parts(kind, family, count, limited)
    result = rb.solve(model)
    assert result.verified and result.objective == pytest.approx(objective, rel=0.005)
    assert result.design["d"] == pytest.approx(design, rel=0.005)


def test_sampling_corrects_a_quantile_whose_design_point_is_far_off():
    model, design, objective = problems.two_parts("quantile", problems.Sum, 10, limited=False)
    assert rb.solve(model, method="kkt").design["d"] < 0.95 * design
    result = rb.solve(model)
    assert (result.design["d"], result.objective) == pytest.approx((design, objective), rel=0.005)


def test_an_expected_cost_with_a_kink_has_the_newsvendors_optimum():
    m, d, demand = one_variable()
    m.maximize(rb.mean(3 * rb.minimum(demand, d) - d))
    assert rb.solve(m).design["d"] == pytest.approx(LOGNORMAL.ppf(2 / 3), rel=0.005)


def test_an_expected_cost_of_rare_failure_equals_that_of_its_probability():
    m, d, x = one_variable(rb.Normal(mean=5, std=1))
    m.minimize(rb.mean(d + rb.where(x >= d, 1000, 0)))
    best = optimize.minimize_scalar(lambda b: 5 + b + 1000 * stats.norm.sf(b), bounds=(1, 6))
    assert rb.solve(m).objective == pytest.approx(best.fun, rel=0.001)


def test_a_buffered_probability_may_stand_in_the_objective():
    m, d, x = one_variable(rb.Normal(mean=5, std=1))
    m.minimize(d + 1000 * rb.buffered_probability(x >= d))
    tail, density = stats.norm.sf, stats.norm.pdf
    best = optimize.minimize_scalar(lambda b: 5 + density(b) / tail(b) + 1000 * tail(b), bounds=(1, 6))
    assert rb.solve(m).objective == pytest.approx(best.fun, rel=0.001)


@pytest.mark.parametrize("target", [1e-3, 1e-6])
def test_margins_of_unlike_scales_keep_their_parts_of_a_buffer(target):
    m = rb.Model()
    d, (x, y) = m.design("d", lower=0, upper=2000, start=100, size=2), m.random("X", rb.Normal(mean=0, std=1), size=2)
    m.minimize(d[0] + d[1])
    m.subject_to(rb.buffered_probability(rb.maximum(10 * x - d[0], 200 * y - d[1]) >= 0) <= target)

    def log_buffered(at):  # the two tails hardly overlap, so their excesses add
        def excess(t):
            z = (at - t) / [10, 200]
            return np.log((stats.norm.pdf(z) - z * stats.norm.sf(z)) @ [10, 200] / t)

        return optimize.minimize_scalar(excess, bounds=(0.1, 60)).fun

    limit = {"type": "ineq", "fun": lambda z: math.log(target) - log_buffered(z * [10, 200])}
    best = optimize.minimize(lambda z: z @ [0.05, 1], [9.0, 5.0], constraints=limit, method="SLSQP")
    assert rb.solve(m).objective == pytest.approx(200 * best.fun, rel=0.005)


def test_the_buffered_beam_and_bar_has_the_published_optimum():
    result = rb.solve(importlib.import_module("beam_and_bar").model)
    assert result.verified and result.objective == pytest.approx(problems.BEAM_AND_BAR, rel=0.003)


def test_the_buffered_bridge_has_the_published_optimum():
    assert rb.solve(problems.bridge(), method="kkt").objective == pytest.approx(problems.BRIDGE, rel=0.005)


@pytest.mark.parametrize("start", [2, 15])
def test_a_proof_load_lowers_the_strength_that_is_needed(start):
    def conditional(mean):
        strength, load = stats.lognorm(math.sqrt(math.log(1.04)), scale=mean / 1.04**0.5), stats.norm(5, 1.3)
        return integrate.quad(lambda r: strength.pdf(r) * load.sf(r), 7, 20)[0] / strength.sf(7)

    m = rb.Model()
    d = m.design("d", lower=1, upper=20, start=start)
    strength, load = m.random("R", rb.Lognormal(mean=d, cov=0.2)), m.random("S", rb.Normal(mean=5, std=1.3))
    m.minimize(d)
    m.subject_to(rb.probability(strength <= load, given=strength > 7) <= 1e-3)
    result = rb.solve(m)
    assert result.verified and conditional(result.objective) == pytest.approx(1e-3, rel=0.03)


@pytest.mark.parametrize("kind", OF_ONE)
@pytest.mark.parametrize("through", ["a state", "a linear solve"])
def test_statistics_read_solved_unknowns(kind, through):
    (m, d, x), (statistic, exact) = one_variable(), OF_ONE[kind]
    if through == "a state":
        y = m.state("y", start=1)
        m.couple((y * d) ** 3 == x**3)
    else:
        y = rb.linalg.solve(np.array([[2 * d, -d], [-d, d]]), np.array([0, x / 2]))[1]
    m.minimize(d + statistic(y))
    assert rb.solve(m).objective == pytest.approx(2 * math.sqrt(exact), rel=0.001)


def test_discrete_variables_are_summed_exactly():
    m, d, x = one_variable(rb.Discrete([1, 2, 5], [0.7, 0.25, 0.05]))
    m.minimize(d)
    m.subject_to(rb.mean(x) + rb.variance(x) + rb.superquantile(x, 0.9) + rb.quantile(x, 0.9) <= d)
    result = rb.solve(m)
    assert result.objective == pytest.approx(1.45 + 0.8475 + 3.5 + 2, rel=1e-4)
    assert {own.method for own in result.statistics.values()} == {"exact"}


def test_an_integer_design_meets_a_limit_on_scatter():
    m, d, x = one_variable(lower=1, upper=30, integer=True)
    m.minimize(d)
    m.subject_to(rb.std(x / d) <= 0.45)
    assert rb.solve(m).design["d"] == 9


@pytest.mark.parametrize("method", ["kkt", "sora", "pma", "ria", "single_loop"])
def test_the_first_order_methods_take_them(method):
    model, objective = mixed()
    assert rb.solve(model, method=method).objective == pytest.approx(objective, rel=1e-4)


def test_a_result_lists_each_statistic_and_survives_saving(tmp_path):
    model, objective = mixed()
    result = rb.solve(pickle.loads(pickle.dumps(model)))
    assert result.verified and result.objective == pytest.approx(objective, rel=1e-3)
    low, high = result.statistics["std(X/d)"].interval
    assert low < 4 / result.design["d"] < high and "superquantile(X/d, 0.9)" in str(result)
    result.save(tmp_path / "result.json")
    assert rb.load_result(tmp_path / "result.json") == result


def test_stored_statistics_still_open():
    result = rb.load_result(Path(__file__).parents[1] / "data" / "result_format_3_statistics.json")
    own = result.statistics["std(X/d)"]
    assert own.interval[0] < own.value < own.interval[1] and own.approximation == pytest.approx(0.5)


def test_they_print_as_mathematics():
    model, _ = mixed()
    formulation = rb.formulate(model)
    assert "min over t of t + Σ w[i] max(e[i] - t, 0)/0.1" in str(formulation) and "15 Gauss nodes" in str(formulation)
    assert r"\sigma" in model.to_latex() and r"\sum_i w_i e_i" in formulation.to_latex()


def test_the_exported_equations_have_the_same_optimum():
    m, d, x = one_variable()
    m.minimize(d + rb.std(x / d) + rb.superquantile(x / d, 0.99))
    problem, arguments = rb.formulate(m, start={"d": 5}).to_casadi()
    quiet = {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    found = casadi.nlpsol("exported", "ipopt", problem, quiet)(**arguments)
    assert float(found["x"][0]) == pytest.approx(math.sqrt(4 + OF_ONE["superquantile"][1]), rel=0.001)


@pytest.mark.parametrize("kind", OF_ONE)
def test_a_check_allows_no_more_than_it_states(kind):
    (m, d, x), (statistic, exact) = one_variable(), OF_ONE[kind]
    m.subject_to(statistic(x) <= d)
    assert rb.check(m, design={"d": exact}).verified
    assert not any(rb.check(m, design={"d": 0.993 * exact}, seed=seed).verified for seed in range(3))


def test_a_rare_cost_is_held_as_closely_as_its_probability():
    m, d, x = one_variable(rb.Normal(mean=0, std=1))
    m.subject_to(rb.mean(rb.where(x > 4, 1e6, 0)) <= d)
    exact = 1e6 * stats.norm.sf(4)
    assert [rb.check(m, design={"d": share * exact}).verified for share in (0.97, 1)] == [False, True]


def test_an_expression_that_is_often_undefined_is_not_verified():
    m, d, x = one_variable(rb.Normal(mean=2, std=1))
    m.subject_to(rb.mean(rb.sqrt(x)) <= d)
    result = rb.check(m, design={"d": 40})
    assert not result.verified and "NaN in outcomes with a probability of 0.02" in " ".join(result.warnings)


def test_an_objective_with_no_interval_is_not_verified():
    m, d, x = one_variable(rb.Normal(mean=2, std=1))
    m.minimize(d + rb.mean(rb.sqrt(x)) / d)
    result = rb.solve(m)
    assert not result.verified and "no interval for mean(sqrt(X))" in str(result.verification)


def test_a_solve_refuses_a_mean_that_does_not_exist():
    m, d, x = one_variable(stats.cauchy())
    m.minimize(d + rb.mean(x * x / d))
    with pytest.raises(rb.ModelError, match="no finite mean: with 'X'"):
        rb.solve(m)


def test_a_sweep_traces_the_bound_of_any_constraint():
    m, d, x = one_variable()
    m.minimize(d)
    m.subject_to(rb.std(x / d) <= 1, name="scatter")
    m.subject_to(rb.quantile(x * d, 0.05) >= 0.1, name="yield")
    m.subject_to(d >= 0.2, name="least")
    m.subject_to(d * d >= d / 10, name="no bound")
    assert rb.sweep(m, "scatter", [0.5, 2]).objectives == pytest.approx([8, 2], rel=0.005)
    assert rb.sweep(m, "yield", [50]).objectives == pytest.approx([50 / LOGNORMAL.ppf(0.05)], rel=0.005)
    assert rb.sweep(m, "least", [6], method="kkt").objectives == pytest.approx([6])
    with pytest.raises(rb.ModelError, match="no bound to sweep"):
        rb.sweep(m, "no bound", [1])
