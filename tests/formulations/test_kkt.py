import math

import cantilever
import casadi as ca
import engine
import numpy as np
import pytest
import side_impact
import three_bar_truss
import two_bar_truss
from design_problems import PROBLEMS
from reference import Spy, assert_exact_derivatives, scipy_law
from scipy import optimize, stats

import rbdo_model as rb


@pytest.mark.parametrize(
    ("example", "options", "optimum"),
    [
        (cantilever, {}, 9.5794),
        (cantilever, {"parameters": {"target": 1e-4}}, 9.9936),
        (cantilever, {"method": "deterministic"}, 7.6681),
        (two_bar_truss, {}, 650_803),
        (two_bar_truss, {"method": "deterministic"}, 574_763),
        (three_bar_truss, {}, 26.5879),
        (three_bar_truss, {"method": "deterministic"}, 22.7274),
        (engine, {}, 50.967),
        (side_impact, {}, 27.06668),
    ],
)
def test_examples_reach_their_optima_from_any_start(example, options, optimum):
    rng, model = np.random.default_rng(0), example.model
    starts = [{v.name: rng.uniform(v.lower, v.upper) for v in model.design_variables} for _ in range(3)]
    for start in [None, *starts]:
        assert rb.solve(model, start=start, **{"method": "kkt"} | options).objective == pytest.approx(optimum, rel=5e-5)


@pytest.mark.parametrize("name", PROBLEMS)
def test_benchmarks_from_any_start_and_at_any_scale(name):
    problem, rng = PROBLEMS[name], np.random.default_rng(1)
    starts = [{n: rng.uniform(low, high) for n, (low, high, _) in problem.design.items()} for _ in range(4)]
    corner = {n: bounds[0] for n, bounds in problem.design.items()}
    for start, (g, f) in zip([None, corner, *starts], [(1, 1), (1, 1), (1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9)]):
        result = rb.solve(problem.model(start, g, f), method="kkt")
        assert result.objective / f == pytest.approx(problem.optimum, rel=1e-4)
        assert (
            min(limit.first_order_beta for limit in result.constraints.values() if limit.target) > problem.beta - 1e-3
        )
        assert result.status and result.audit and result.verification.passed is None


@pytest.mark.parametrize("family", ["Lognormal", "Gumbel"])
@pytest.mark.parametrize("side", [1, -1])
def test_an_index_of_eight(family, side):
    m = rb.Model()
    d = m.design("d", lower=-1000, upper=1000)
    X = m.random("X", getattr(rb, family)(mean=10, std=2))
    m.minimize(side * d)
    m.subject_to(rb.reliability_index(m.failure("f", side * X >= side * d)) >= 8)
    law, tail = scipy_law(family, 10, 2), stats.norm.sf(8)
    assert rb.solve(m, method="kkt").design["d"] == pytest.approx(
        law.isf(tail) if side > 0 else law.ppf(tail), rel=1e-7
    )


def margin_model(start=None):
    m = rb.Model()
    d = m.design("d", lower=0.1, upper=30, start=start)
    return m, d, m.failure("f", m.random("R", rb.Normal(mean=d, std=0.6)) <= m.random("S", rb.Normal(mean=10, std=0.8)))


@pytest.mark.parametrize("start", [0.1, 9, 13, 30])
def test_expected_loss_in_the_objective(start):
    m, d, fails = margin_model(start)
    m.minimize(d + 1000 * rb.probability(fails))
    exact = optimize.minimize_scalar(lambda x: x + 1000 * stats.norm.sf(x - 10), bounds=(10, 20))
    assert rb.solve(m, method="kkt").objective == pytest.approx(exact.fun, rel=1e-7)


@pytest.mark.parametrize("goal", [rb.probability, lambda e: -rb.reliability_index(e), lambda e: -rb.reliability(e)])
def test_the_safest_design_within_a_budget(goal):
    m, d, fails = margin_model(5)
    m.minimize(goal(fails))
    m.subject_to(2 * d <= 40)
    result = rb.solve(m, method="kkt")
    assert result.design["d"] == pytest.approx(20)
    assert result.probabilities["f"].pf == pytest.approx(stats.norm.sf(10), rel=1e-4, abs=0)


def test_a_target_above_one_half():
    m, d, fails = margin_model()
    m.minimize(d)
    m.subject_to(rb.probability(fails) <= 0.9)
    assert rb.solve(m, method="kkt").objective == pytest.approx(10 + stats.norm.isf(0.9))


def test_an_island_of_failure_inside_the_sphere_is_seen():
    m = rb.Model()
    d = m.design("d", lower=0, upper=10, start=0.1)
    X, Y = m.random("X", rb.Normal(mean=d, std=1)), m.random("Y", rb.Normal(mean=0, std=1))
    m.minimize(d)
    m.subject_to(rb.reliability_index(m.failure("f", X**2 + Y**2 <= 1)) >= 3)
    assert rb.solve(m, method="kkt").objective == pytest.approx(4, abs=1e-3)


def test_each_side_of_an_absolute_value_gets_its_own_point():
    m = rb.Model()
    centre, tolerance = m.design("c", lower=-5, upper=5, start=2), m.design("t", lower=0, upper=20)
    m.minimize(tolerance)
    m.subject_to(rb.reliability_index(abs(m.random("X", rb.Normal(mean=1, std=1)) - centre) >= tolerance) >= 3)
    assert list(rb.solve(m, method="kkt").design.values()) == pytest.approx([1, 3], abs=1e-6)


def test_equalities_and_the_cost_of_a_target():
    m, d, fails = margin_model()
    e = m.design("e")
    m.minimize(e**2)
    m.subject_to(e == 2 * d, name="link")
    m.subject_to(rb.reliability_index(fails) >= 3)
    result = rb.solve(m, method="kkt")
    assert (result.objective, result.constraints["f"].cost) == pytest.approx((26**2, 8 * 13))
    assert result.constraints["link"].binds


def test_the_equations_have_exact_derivatives():
    spy = Spy(rb.Ipopt())
    rb.solve(PROBLEMS["short_column"].model(), method="kkt", solver=spy)
    assert_exact_derivatives(spy.seen[0])


def test_infeasibility_names_the_constraints_and_their_lines():
    with pytest.raises(rb.InfeasibleError, match=r"frequency.*three_bar_truss\.py, line \d+") as caught:
        rb.solve(three_bar_truss.model, parameters={"modulus_std": 5e5})
    assert caught.value.conflicts == ("frequency",)
    assert not caught.value.result.verified
    m, d, fails = margin_model()
    m.minimize(d)
    m.subject_to(rb.probability(fails) <= 1e-3)
    m.subject_to(d <= 11, name="room")
    m.subject_to(d >= 1, name="innocent")
    with pytest.raises(rb.InfeasibleError) as caught:
        rb.solve(m)
    assert set(caught.value.conflicts) == {"f", "room"}


def test_bounds_far_wider_than_the_answer():
    m = rb.Model()
    d = m.design("d", lower=0, upper=1e9)
    m.minimize(d)
    m.subject_to(rb.reliability_index(m.random("X", rb.Normal(mean=1e-2, std=1e-3)) >= d) >= 3)
    assert rb.solve(m, method="kkt").objective == pytest.approx(0.013, rel=1e-6)


def test_an_unbounded_objective_is_named():
    m = rb.Model()
    m.maximize(m.design("d", lower=0))
    with pytest.raises(rb.SolveError, match="unbounded"):
        rb.solve(m)


def test_the_formulation_reads_in_the_users_names_and_exports():
    formulation = rb.formulate(cantilever.model)
    for part in ("minimize b*h", "[strength]", "Px = 500 + 100*u[Px]", "∂G/∂u[S]", "G >= 0"):
        assert part in str(formulation)
    names = [variable.name for variable in formulation.variables]
    assert "u[yields, S]" in names and "u[yields, E]" not in names
    assert {equation.source for equation in formulation.equations} == {"strength", "stiffness"}
    problem, arguments = formulation.to_casadi()
    x = ca.nlpsol("s", "ipopt", problem, {"ipopt.print_level": 0, "print_time": False})(**arguments)["x"]
    assert math.prod(x.nonzeros()[:2]) == pytest.approx(9.5794, rel=1e-5)
