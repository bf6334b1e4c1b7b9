"""Long series systems and cumulative probabilities, against answers that use none of the library."""

import lifetime_problems as problems
import matplotlib
import numpy as np
import pytest
from scipy import optimize, special, stats

import rbdo_model as rb
from rbdo_model.reliability.systems.passages import first_passages

YEARS = 24


def tie(**area):
    m = rb.Model()
    size = m.design("area", **area or {"lower": 4, "upper": 20})
    return m, size, rb.cumulative_probability(problems.tie_failures(m, size, YEARS))


def equicorrelated(betas, rho):
    z, weights = problems.gauss(150)
    safe = special.log_ndtr((betas[:, None] - np.sqrt(rho) * z) / np.sqrt(1 - rho))
    return -np.expm1(np.cumsum(safe, axis=0)) @ weights


def test_the_lines_give_each_first_passage_and_its_slopes():
    betas = np.linspace(4, 3, 30)
    directions = np.hstack([np.full((30, 1), np.sqrt(0.5)), np.sqrt(0.5) * np.eye(30)])
    found = first_passages(betas, directions)
    assert np.cumsum(found.masses) == pytest.approx(equicorrelated(betas, 0.5), rel=0.01)
    step = 1e-6 * np.random.default_rng(0).normal(size=30)
    moved = first_passages(betas + step, directions).masses - first_passages(betas - step, directions).masses
    assert moved / 2 == pytest.approx(found.slopes @ step, abs=1e-3 * np.abs(moved).max())


def test_a_thousand_modes_with_a_shared_strength_are_exact_to_first_order():
    m, betas = rb.Model(), np.linspace(5, 4, 1000)
    x, w = m.random("x", rb.Normal(mean=0, std=0.6)), m.random("w", rb.Normal(mean=0, std=0.8), size=1000)
    found = rb.analyze(rb.any_of(x + w >= betas), method="form")
    assert found.pf == pytest.approx(equicorrelated(betas, 0.36)[-1], rel=1e-4)
    assert set(found.importance) == {"x", "w"} and sum(found.system.risk_shares.values()) == pytest.approx(1)


def test_a_smooth_process_may_be_stated_by_its_singular_matrix():
    m, t = rb.Model(), np.linspace(0, 4, 21)
    strength = m.random("strength", rb.Lognormal(mean=100, cov=0.1))
    load = m.random("load", rb.Normal(mean=100, std=25), size=21)
    m.correlate(load, np.exp(-((t[:, None] - t) ** 2)))
    exact = problems.process_pf("squared_exponential", 21, 4)(2.2)
    assert rb.analyze(rb.any_of(2.2 * strength * (1 - t / 20) <= load)).pf == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize("correlation", problems.KERNELS)
def test_the_optimum_under_a_load_process(correlation):
    result = rb.solve(model := problems.process(correlation, 30, 6))
    assert result.verified and result.objective == pytest.approx(problems.process_optimum(correlation, 30, 6), rel=5e-3)
    assert "1 of 30 modes" in str(rb.formulate(model))


def test_the_optimum_with_a_modulus_field():
    result = rb.solve(problems.modulus_beam(40))
    assert result.verified and result.objective == pytest.approx(problems.modulus_beam_optimum(40), rel=5e-3)


def test_two_kinds_of_mode_share_the_risk_as_is_cheapest():
    """With independent modes the probability is a product, which SciPy optimizes."""
    m, ageing = rb.Model(), np.linspace(0, 1, 15)
    d, w = m.design("d", lower=0, upper=9, size=2), m.random("w", rb.Normal(mean=0, std=1), size=30).reshape(2, 15)
    m.minimize(d[0] + 8 * d[1])
    m.subject_to(rb.probability(rb.any_of((w + ageing >= d[:, None]).ravel())) <= 1e-3)
    limit = {"type": "eq", "fun": lambda d: np.log(-np.expm1(stats.norm.logcdf(d[:, None] - ageing).sum()) / 1e-3)}
    best = optimize.minimize(lambda d: d[0] + 8 * d[1], [5, 4], constraints=limit)
    result = rb.solve(m)
    assert result.verified and result.design["d"] == pytest.approx(best.x, rel=5e-3)


def test_the_least_life_cycle_cost(tmp_path):
    result = rb.solve(problems.tie(YEARS))
    assert [result.objective, result.design["area"]] == pytest.approx(problems.tie_optimum(YEARS), rel=5e-3)
    result.save(tmp_path / "tie.json")
    assert rb.load_result(tmp_path / "tie.json") == result


@pytest.mark.parametrize(
    "ratios",
    [
        lambda P: P[-1:] / 1e-3,
        lambda P: (P[-1:] - P[-2:-1]) / 1e-4,
        lambda P: np.diff(P[3::10]) / (1 - P[3:-1:10]) / 1e-3,
        lambda P: P[3::5] / (5e-5 * np.arange(4, YEARS + 1, 5)),
    ],
    ids=["life", "last year", "rates", "several"],
)
def test_a_verified_limit_on_a_life_holds_and_binds(ratios):
    m, area, failed_by = tie()
    m.minimize(area)
    m.subject_to(ratios(failed_by) <= 1)
    result = rb.solve(m)
    assert result.verified and 0.96 < ratios(problems.tie_cumulative(result.objective, YEARS)).max() <= 1.02


def test_a_design_that_has_failed_early_does_not_pass_for_safe_later():
    m, area, failed_by = tie(lower=1, upper=20, start=1.5)
    m.minimize(area)
    m.subject_to(failed_by[-1] - failed_by[-2] <= 1e-3)
    assert problems.tie_cumulative(rb.solve(m, method="kkt").objective, YEARS)[-1] < 0.05


def test_a_catalogue_is_searched_over_a_life():
    m, area, failed_by = tie(choices=[6, 8, 9, 10, 12])
    m.minimize(area)
    m.subject_to(failed_by[-1] <= 1e-3)
    assert problems.tie_cumulative(9, YEARS)[-1] > 1e-3 > problems.tie_cumulative(10, YEARS)[-1]
    assert rb.solve(m).objective == 10


def test_the_curves_of_a_life():
    matplotlib.use("Agg")
    (_, _, failed_by), design, exact = tie(), {"area": 7}, problems.tie_cumulative(7, YEARS)
    ax = rb.plot.reliability(failed_by[3::4], range(4, YEARS + 1, 4), design=design)
    assert 1 - ax.lines[0].get_ydata() == pytest.approx(exact[3::4], rel=0.04)
    rates = np.diff(exact[3::4], prepend=0) / np.append(1, 1 - exact[3:-1:4]) / 4
    assert ax.figure.axes[1].lines[0].get_ydata() == pytest.approx(rates, rel=0.06)
    first_order = rb.reliability_over_time(failed_by, design=design, method="form", rate=True)
    assert first_order == pytest.approx(np.diff(exact, prepend=0) / np.append(1, 1 - exact[:-1]), rel=0.1)


def test_what_is_no_life_is_refused():
    m, area, failed_by = tie()
    chain = m.ctmc("c", start="up", rates={("up", "down"): 1.0})
    for events, words in (([], "list of events"), ([chain.in_state("down", at=1)], "chain"), ([area] * 2001, "2,000")):
        with pytest.raises(rb.ModelError, match=words):
            rb.cumulative_probability(events)
    with pytest.raises(rb.ModelError, match="24 cumulative probabilities, and 2 times"):
        rb.reliability_over_time(failed_by, [1, 2], design={"area": 9})
    with pytest.raises(rb.ModelError, match="no time in it"):
        rb.reliability_over_time(np.diff(failed_by), design={"area": 9})


def test_the_years_of_a_process_come_from_one_sample():
    m, t = rb.Model(), np.linspace(0, 6, 24)
    strength = m.random("strength", rb.Lognormal(mean=100, cov=0.1))
    load = m.field("load", rb.Normal(mean=100, std=25), at=t, correlation="squared_exponential", length=1)
    failed_by = rb.cumulative_probability((2.3 * strength * (1 - t / 30) <= load).reshape(6, 4))
    exact = problems.process_pf("squared_exponential", 24, 6)(2.3)
    assert 1 - rb.reliability_over_time(failed_by)[-1] == pytest.approx(exact, rel=0.04)
