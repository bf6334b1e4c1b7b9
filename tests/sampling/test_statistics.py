"""Statistics at one design: their values, their intervals, and those that do not exist."""

import numpy as np
import pytest
import statistic_problems as problems
from scipy import stats

import rbdo_model as rb
from rbdo_model.summaries.functionals import MeanOf, QuantileOf, SuperquantileOf, VarianceOf

ESTIMATES = {name: case for name, case in problems.estimates().items() if "product" not in name}


def variable(law=None):
    return rb.Model().random("X", law or rb.Normal(mean=5, std=1))


@pytest.mark.parametrize("name", ESTIMATES)
def test_estimates_match_closed_forms(name):
    statistic, exact = ESTIMATES[name]
    found = rb.analyze(statistic)
    low, high = found.interval
    assert abs(found.value - exact) < high - low < 0.05 * exact


def test_the_interval_of_a_skewed_variance_covers():
    statistic, exact = ESTIMATES["variance, one skewed variable"]
    intervals = [rb.analyze(statistic, seed=seed, samples=2000).interval for seed in range(60)]
    assert np.mean([low <= exact <= high for low, high in intervals]) >= 0.9


@pytest.mark.parametrize("functional", [MeanOf(), VarianceOf(1.0), QuantileOf(0.1), SuperquantileOf(0.1)])
def test_expansions_match_finite_differences(functional):
    rng = np.random.default_rng(0)
    values, change, weights = rng.normal(size=50), rng.normal(size=50), rng.dirichlet(np.ones(50))
    low, middle, high = (functional.expand(values + step * change, weights, 0.3) for step in (-1e-3, 0, 1e-3))
    assert (high.value - low.value) / 2e-3 == pytest.approx(middle.slopes @ change, rel=1e-4)
    curvature = middle.bending @ (change - middle.centring @ change) ** 2
    assert (high.value - 2 * middle.value + low.value) / 1e-6 == pytest.approx(curvature, rel=1e-3, abs=1e-6)


def test_each_method_gives_its_kind_of_value():
    statistic = rb.mean(rb.exp(variable()))
    rule, plain = (rb.analyze(statistic, method=method) for method in ("form", "monte_carlo"))
    assert rule.value == pytest.approx(np.exp(5.5), rel=1e-9) and rule.interval is None
    assert plain.value == pytest.approx(np.exp(5.5), rel=0.005)


def test_a_statistic_of_an_event_is_estimated_too():
    found = rb.analyze(rb.reliability_index(variable() > 8))
    assert found.value == pytest.approx(3, abs=0.01) and found.interval[0] < found.value < found.interval[1]


def test_a_mean_time_is_a_statistic_with_an_interval():
    m = rb.Model()
    load = m.random("X", rb.Normal(mean=0, std=1))
    chain = m.ctmc("part", start="up", rates={("up", "down"): rb.probability(load > 2)})
    found = rb.analyze(chain.mean_time_to("down"))
    assert abs(found.value - 1 / stats.norm.sf(2)) < found.interval[1] - found.interval[0] < 0.05 * found.value


def test_arrays_and_plain_values_pass_through():
    x = rb.Model().random("X", rb.Normal(mean=5, std=1), size=3)
    assert rb.std(x).shape == (3,) and rb.quantile(x[0], [0.1, 0.9]).shape == (2,)
    assert (rb.mean(2.0), rb.variance(2.0), rb.quantile(2.0, 0.9)) == (2, 0, 2)


def test_a_tail_that_the_samples_do_not_reach_has_no_interval():
    found = rb.analyze(rb.quantile(variable(), 0.99999), method="monte_carlo", samples=10_000)
    assert found.interval == (-np.inf, np.inf) and "Raise samples=" in found.warnings[0]


def test_a_buffered_probability_out_of_reach_is_only_bounded():
    low, high = rb.analyze(rb.buffered_probability(variable() > 40)).interval
    assert low == 0 < high < 1e-15


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (lambda: rb.mean(variable(stats.cauchy())), "no finite mean: with 'X'"),
        (lambda: rb.superquantile(variable(stats.invweibull(0.9)), 0.99), "no finite mean"),
        (lambda: rb.std(variable(stats.invweibull(1.5))), "no finite variance"),
        (lambda: rb.mean(rb.exp(variable() ** 2)), "no finite mean"),
        (lambda: rb.mean(1 / (variable() - 4)), "a denominator passes zero 1 standard deviations out"),
        (lambda: rb.mean(rb.tan(variable())), "a denominator passes zero"),
    ],
)
def test_a_moment_that_does_not_exist_is_refused(statistic, message):
    with pytest.raises(rb.ModelError, match=message):
        rb.analyze(statistic())


@pytest.mark.parametrize(
    ("law", "statistic", "exact"), [(stats.invweibull(1.5), rb.mean, 2.67894), (stats.t(2.5), rb.variance, 5)]
)
def test_a_heavy_tail_whose_moment_exists_is_sampled_in_full(law, statistic, exact):
    assert rb.analyze(statistic(variable(law))).value == pytest.approx(exact, rel=0.003)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: rb.quantile(x, 1), "strictly between 0 and 1"),
        (lambda x: rb.superquantile(x, 99), "such as 0.99, not 99"),
        (lambda x: rb.mean(rb.std(x) * x), r"a statistic of the statistic std\(X\)"),
        (lambda x: rb.analyze(rb.probability(x > rb.mean(x))), r"contains mean\(X\)"),
        (lambda x: rb.buffered_probability((x > 7) | (x < 2)), "needs one margin"),
        (lambda x: rb.analyze(rb.probability(x > 6, given=(x > 3) & (x < 2))), "never holds"),
        (lambda x: rb.analyze(rb.mean(x), method="subset"), r"'subset' cannot estimate 'mean\(X\)'"),
        (lambda x: rb.analyze(rb.mean(x), samples=3), "too few for an interval"),
        (lambda x: rb.analyze(rb.mean(x) + 1), "a single statistic"),
        (lambda x: x.owner.minimize(x), r"Use rb.mean\(...\) for an expected value"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(rb.ModelError, match=message):
        mistake(variable())
