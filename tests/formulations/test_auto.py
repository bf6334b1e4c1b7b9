import cantilever
import numpy as np
import pytest
from design_problems import PROBLEMS
from reference import crude_monte_carlo
from scipy import integrate, optimize, stats

import rbdo_model as rb


@pytest.mark.parametrize("name", PROBLEMS)
def test_an_independent_sampler_confirms_the_design(name):
    problem = PROBLEMS[name]
    result, target = rb.solve(problem.model()), stats.norm.sf(problem.beta)
    assert result.verified
    for limit, pf in crude_monte_carlo(problem, result.design, 6_000_000).items():
        assert (0.9 if result.constraints[limit].binds else 0) <= pf / target <= 1.05


def parabola(curvature):
    """A model that fails when x + curvature · y² passes d, and the exact probability."""
    m = rb.Model()
    d = m.design("d", lower=0, upper=20)
    x, y = m.random("u", rb.Normal(mean=0, std=1), size=2)

    def exact(value):
        return integrate.quad(lambda t: stats.norm.pdf(t) * stats.norm.sf(value - curvature * t**2), -12, 12, epsabs=0)[
            0
        ]

    return m, d, m.failure("f", x + curvature * y**2 >= d), exact


@pytest.mark.parametrize("curvature", [-0.3, 0.07, 0.3])
def test_a_curved_limit_at_one_in_ten_million(curvature):
    m, d, fails, exact = parabola(curvature)
    m.minimize(d)
    m.subject_to(rb.probability(fails) <= 1e-7)
    result = rb.solve(m)
    assert 0.95 <= exact(result.objective) / 1e-7 <= 1.03
    limit = result.constraints["f"]
    assert (
        limit.verified
        and limit.pf == pytest.approx(limit.sampled_pf)
        and abs(limit.first_order_pf / limit.pf - 1) > 0.3
    )


def test_a_probability_in_the_objective_is_corrected():
    m, d, fails, exact = parabola(0.1)
    m.minimize(d + 1000 * rb.probability(fails))
    best = optimize.minimize_scalar(lambda value: value + 1000 * exact(value), bounds=(2, 6)).fun
    result = rb.solve(m)
    assert result.objective == pytest.approx(best, rel=1.5e-3)
    assert result.design["d"] + 1000 * exact(result.design["d"]) == pytest.approx(best, rel=1e-3)


def test_a_probability_in_a_larger_expression_is_corrected():
    m, d, fails, exact = parabola(0.1)
    m.minimize(d)
    m.subject_to(d * rb.probability(fails) <= 0.01, name="risk")
    result = rb.solve(m)
    assert result.verified and result.objective * exact(result.objective) == pytest.approx(0.01, rel=0.02)


def test_a_limit_that_only_looks_slack_is_enforced():
    m, d, fails, exact = parabola(0.15)
    m.minimize(d)
    m.subject_to(d >= 3.15)
    m.subject_to(rb.probability(fails) <= 1e-3)
    assert not rb.solve(m, method="kkt").constraints["f"].binds
    assert exact(rb.solve(m).objective) == pytest.approx(1e-3, rel=0.03)


def test_feasibility_follows_the_truth_and_not_first_order():
    def capped(curvature, cap):
        m, d, fails, _ = parabola(curvature)
        m.minimize(d)
        m.subject_to(d <= cap)
        m.subject_to(rb.probability(fails) <= 1e-3)
        return m

    assert rb.solve(capped(-0.5, 3.0)).verified
    with pytest.raises(rb.InfeasibleError, match="sampling"):
        rb.solve(capped(0.15, 3.15))


def test_nan_that_no_design_removes_is_never_taken_as_safe():
    m = rb.Model()
    d = m.design("d", lower=0, upper=50)
    m.minimize(d)
    m.subject_to(rb.probability(m.failure("f", rb.sqrt(m.random("X", rb.Normal(mean=2, std=1))) >= d)) <= 1e-3)
    with pytest.raises(rb.SolveError, match="NaN"):
        rb.solve(m)


def test_a_small_budget_buys_margin_or_says_so():
    m, d, fails, exact = parabola(0.3)
    m.minimize(d)
    m.subject_to(rb.probability(fails) <= 1e-3)
    result = rb.solve(m, samples=4000)
    assert result.verified and 0.5 < exact(result.objective) / 1e-3 < 1.02


def test_the_seed_decides_the_result():
    first, again, other = (rb.solve(PROBLEMS["lee"].model(), seed=seed) for seed in (3, 3, 4))
    assert first == again and first.objective != other.objective
    assert "verified" in str(first) and "first-order pf" in str(first) and "sampled pf" in str(first)


def test_checking_an_existing_design():
    assert rb.check(cantilever.model, design=rb.solve(cantilever.model)).verified
    thin = rb.check(cantilever.model, design={"b": 2.2, "h": 3.9})
    exact = stats.norm.sf(
        (40e3 - 600 / 8.58 * (500 / 2.2 + 1000 / 3.9)) / np.linalg.norm([2e3, 6e4 / 8.58 / 2.2, 6e4 / 8.58 / 3.9])
    )
    assert not thin.verified and thin.constraints["strength"].pf == pytest.approx(exact, rel=0.1)
    assert "domain of b" in str(rb.check(cantilever.model, design={"b": 12, "h": 5}).verification)


def test_a_limit_that_binds_at_the_corner_of_a_jump_is_used_up():
    m = rb.Model()
    d, (x, y) = m.design("d", lower=0, upper=20), m.random("x", rb.Normal(mean=0, std=1), size=2)
    m.minimize(d)
    m.subject_to(rb.probability(rb.where(y > 2.5, x + 5, x) >= d) <= 1e-3, name="limit")
    assert rb.solve(m, method="kkt").constraints["limit"].binds
    found, sf = rb.solve(m).objective, stats.norm.sf
    assert 0.9e-3 < sf(2.5) * sf(found - 5) + sf(-2.5) * sf(found) < 1.05e-3


def test_a_reliability_near_one_is_held_to_its_small_risk():
    m = rb.Model()
    d, (x, y) = m.design("d", lower=1, upper=10, start=5), m.random("x", rb.Normal(mean=0, std=1), size=2)
    m.minimize(d)
    m.subject_to(rb.reliability(x + 0.1 * y**2 >= d) >= 1 - 1e-7 * d)
    assert not rb.check(m, design={"d": 4.9}).verified
    result = rb.solve(m)
    pf = integrate.quad(lambda v: stats.norm.pdf(v) * stats.norm.sf(result.objective - 0.1 * v**2), -12, 12, epsabs=0)
    assert result.verified
    assert 0.9 < pf[0] / (1e-7 * result.objective) < 1.05
