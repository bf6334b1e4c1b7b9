import math
import tracemalloc

import numpy as np
import pytest
from analysis_problems import PROBLEMS, STANDARD, event, failure
from reference import central_difference
from scipy import stats

import rbdo_model as rb


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_is_within_five_percent(name):
    estimate = rb.analyze(event(name))
    assert estimate.pf == pytest.approx(PROBLEMS[name][2], rel=0.05, abs=0)
    assert estimate.pf == 0 or (estimate.cov <= 0.01 and estimate.evaluations < 1e6)


@pytest.mark.parametrize("name", [name for name, problem in PROBLEMS.items() if problem[3]])
def test_first_order_indexes(name):
    assert rb.analyze(event(name), method="form").beta == pytest.approx(PROBLEMS[name][3], abs=2e-5)


def test_unused_variables_have_no_importance():
    shares = rb.analyze(event("unused_variables"), method="form").importance
    assert list(shares.values()) == pytest.approx([1 / 2.44, 1.44 / 2.44, *[0] * 6])


def test_several_design_points_are_found_and_warned_of():
    found = rb.analyze(event("zero_gradient"), method="form")
    assert sorted(point.x["x1"] for point in found.design_points) == pytest.approx([-2, 2])
    assert "several design points" in rb.analyze(event("two_design_points"), method="form").warnings[0]


def test_an_intersection_takes_directions_from_gradients():
    assert rb.analyze(event("parallel_system_beta_zero"), method="form").pf == pytest.approx(0.09277358, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "monte_carlo", "importance", "subset", "line", "directional"])
def test_awkward_events_end_with_an_answer(method):
    bound = 4e-4 if method == "directional" else 2e-5  # a ray takes 30 evaluations, and counts as one trial

    def analyze(name):
        return rb.analyze(event(name), method=method, samples=300_000)

    never = analyze("no_failure_region")
    assert never.pf == 0 and 0 < never.interval[1] < bound and "upper bound" in never.warnings[0]
    assert analyze("certain_failure").pf == 1
    assert analyze("mean_fails").beta == pytest.approx(-1.5, abs=0.03)
    assert analyze("subset_plateau").pf == pytest.approx(2.326e-4, rel=0.3)
    step = failure([STANDARD], lambda x: rb.where(x >= 2.5, -1, 1))
    assert rb.analyze(step, method=method, cov=0.02).pf == pytest.approx(stats.norm.sf(2.5), rel=0.08)


def test_form_names_what_it_cannot_do():
    assert "no design point" in rb.analyze(event("no_failure_region"), method="form").warnings[0]
    with pytest.raises(rb.SolveError, match="jump"):
        rb.analyze(failure([STANDARD], lambda x: rb.where(x >= 2.5, -1, 1)), method="form")
    with pytest.raises(rb.SolveError, match="NaN"):
        rb.analyze(failure([STANDARD], lambda x: rb.sqrt(x - 1) - 1), method="form")


@pytest.mark.parametrize("method", ["auto", "monte_carlo", "importance", "subset", "line", "directional"])
@pytest.mark.parametrize("g", [lambda x: rb.sqrt(x + 2) + 1, lambda x: rb.where(rb.log(x + 2) >= 9, -1, 1)])
def test_nan_counts_as_failure_and_is_reported(method, g):
    estimate = rb.analyze(failure([STANDARD], g), method=method, cov=0.02)
    assert estimate.pf == pytest.approx(stats.norm.cdf(-2), rel=0.08)
    assert estimate.undefined > 0 and "NaN" in estimate.warnings[0]


@pytest.mark.parametrize(("method", "size"), [("auto", 6), ("auto", 30), ("line", 6), ("directional", 6)])
def test_a_region_that_no_gradient_leads_to_is_found(method, size):
    def g(*x):
        return rb.where((x[3] + x[4] >= 5) & (x[5] >= 0), -1, 4.5 - x[0] - 1e-3 * sum(x[6:]))

    hidden = stats.norm.sf(5 / math.sqrt(2)) / 2
    found = rb.analyze(failure([STANDARD] * size, g), method=method)
    assert found.pf == pytest.approx(hidden + stats.norm.sf(4.5), rel=0.04)


def test_the_default_takes_lines_in_many_dimensions_if_they_are_quicker():
    curved = failure([STANDARD] * 30, lambda first, *rest: 3.5 - first - 0.02 * sum(x**2 for x in rest))
    exact = stats.chi2(29).expect(lambda squares: stats.norm.sf(3.5 - 0.02 * squares))
    on_lines, without = rb.analyze(curved, cov=0.003), rb.analyze(curved, method="importance", cov=0.003)
    assert on_lines.method == "line" and on_lines.evaluations < without.evaluations
    assert on_lines.pf == pytest.approx(exact, rel=0.012)


@pytest.mark.parametrize("method", ["line", "directional"])
def test_a_line_that_leaves_the_event_again_is_counted_right(method):
    """The slab is thinner than the grid along a ray."""
    slab = failure([STANDARD] * 3, lambda x, y, z: ((x + y + z) / math.sqrt(3) - 2.55) ** 2 - 0.05**2)
    exact = stats.norm.sf(2.5) - stats.norm.sf(2.6)
    assert rb.analyze(slab, method=method, cov=0.02).pf == pytest.approx(exact, rel=0.08)


def test_second_order_formulas_on_a_parabola():
    estimate, hazard = rb.analyze(event("RP22"), method="sorm"), stats.norm.pdf(2.5) / stats.norm.sf(2.5)
    assert estimate.design_points[0].curvatures == pytest.approx([0.4])
    assert estimate.pf == pytest.approx(stats.norm.sf(2.5) / math.sqrt(1 + 0.4 * hazard))
    assert rb.analyze(event("RP22"), method=rb.SORM(formula="breitung")).pf == pytest.approx(
        stats.norm.sf(2.5) / math.sqrt(2)
    )
    assert rb.analyze(~event("RP22"), method="sorm").pf == pytest.approx(1 - estimate.pf)
    assert rb.analyze(event("sorm_bad_scaling"), method="sorm").pf == pytest.approx(0.004748119, rel=1e-6)


def column(values):
    m = rb.Model()
    d = m.design("d")
    R = m.random("R", rb.Weibull(mean=d, std=values[1]))
    S = m.random("S", rb.Lognormal(mean=values[2], cov=values[3]))
    m.correlate(R, S, 0.3)
    return m.failure("f", R * d <= S**2), {"d": values[0]}


def test_sensitivities_match_finite_differences():
    def form(values):
        failing, design = column(values)
        return rb.analyze(failing, design=design, method="form")

    values = [10.0, 1.0, 6.0, 0.2]
    found = [form(values).sensitivities[name] for name in ("d", "R.std", "S.mean", "S.cov")]
    assert found == pytest.approx(central_difference(lambda x: form(x).beta, values, 1e-4), rel=1e-4)


def test_mean_value_is_cornells_index():
    failing, design = column([10.0, 1.0, 6.0, 0.2])
    spread = math.sqrt(10**2 + 14.4**2 - 2 * 0.3 * 10 * 14.4)
    assert rb.analyze(failing, design=design, method="mean_value").beta == pytest.approx(64 / spread)


SAMPLERS = ["auto", "monte_carlo", "importance", "line", "directional", "subset", rb.Subset(sampler="metropolis")]


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize("name", ["RP22", "RP53", "two_design_points"])
def test_intervals_cover_the_exact_value(name, method):
    """A true coverage of 95% falls short of this on one run in 700, and one of 85% on three in four."""
    failing, exact = event(name), PROBLEMS[name][2]
    low, high = np.transpose([rb.analyze(failing, method=method, seed=s, samples=20_000).interval for s in range(100)])
    assert np.count_nonzero((low < exact) & (exact < high)) >= 88


@pytest.mark.parametrize("method", SAMPLERS)
def test_boolean_events_seeds_and_budgets(method):
    x = rb.Model().random("x", STANDARD, size=4)
    system, p = rb.at_least(2, x[:3] >= 2) & ~(x[3] >= 0), stats.norm.sf(2)
    assert rb.analyze(system, method=method, cov=0.03).pf == pytest.approx((3 * p**2 - 2 * p**3) / 2, rel=0.12)
    first, again, other = (rb.analyze(system, method=method, seed=seed, samples=30_000) for seed in (1, 1, 2))
    assert first == again != other
    assert first.evaluations <= 30_000


def test_a_budget_that_runs_out_is_reported():
    assert "budget ran out" in rb.analyze(event("RP25"), samples=3000).warnings[0]


def test_monte_carlo_needs_constant_memory_and_no_global_state():
    state = np.random.get_state()[1].copy()
    tracemalloc.start()
    estimate = rb.analyze(event("RP22"), method="monte_carlo", samples=10_000_000, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert estimate.evaluations == 10_000_000 and peak < 1e7
    assert (np.random.get_state()[1] == state).all()
