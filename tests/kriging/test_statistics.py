"""Statistics of a simulator."""

import math

import pytest
from scipy import stats

import rbdo_model as rb

SIGMA = math.sqrt(math.log(1.04) + math.log(1.01))
RESPONSE = stats.lognorm(SIGMA, scale=10 / math.sqrt(1.04 * 1.01))  # at d = 1
SUPERQUANTILE = RESPONSE.mean() * stats.norm.cdf(SIGMA - stats.norm.ppf(0.99)) / 0.01
STATISTICS = {
    "mean": (rb.mean, RESPONSE.mean()),
    "low quantile": (lambda y: rb.quantile(y, 0.01), RESPONSE.ppf(0.01)),
    "buffered": (lambda y: rb.buffered_probability(y >= SUPERQUANTILE), 0.01),
}


def simulated(function=lambda d, a, b: a * b / d, **options):
    m = rb.Model()
    d = m.design("d", lower=1, upper=8, start=3)
    a, b = m.random("a", rb.Lognormal(mean=10, cov=0.2)), m.random("b", rb.Lognormal(mean=1, cov=0.1))
    return m, d, rb.external(function, name="response", **options)(d, a, b)


@pytest.mark.parametrize("samples", [None, 1500])
@pytest.mark.parametrize("kind", STATISTICS)
def test_a_statistic_is_learned_from_tens_of_calls(kind, samples):
    statistic, exact = STATISTICS[kind]
    found = rb.analyze(statistic(simulated()[2]), design={"d": 1}, method="kriging", samples=samples)
    assert found.surrogate.calls <= 40 and (found.method == "kriging") == (samples is None)
    assert abs(found.value - exact) < found.interval[1] - found.interval[0] < 0.1 * exact


def test_only_real_calls_verify_a_limit_on_scatter():
    m, d, y = simulated()
    m.minimize(d)
    m.subject_to((scatter := rb.std(y)) <= 0.5)
    unchecked, checked = (rb.solve(m, method="kriging", samples=samples) for samples in (None, 600))
    assert unchecked.verification.passed is None and unchecked.statistics[scatter].method == "kriging"
    assert checked.verified and checked.objective == pytest.approx(2 * RESPONSE.std(), rel=0.01)


def test_real_calls_expose_a_surrogate_that_is_wrong():
    def with_a_step(d, a, b):
        return a * b / d + 3 * (math.sin(40 * a) > 0.9)

    exact = RESPONSE.mean() + 3 * math.acos(0.9) / math.pi
    options = {"design": {"d": 1}, "method": rb.Kriging(tolerance=0.9), "samples": 4000}
    low, high = rb.analyze(rb.mean(simulated(with_a_step)[2]), **options).interval
    assert low < exact < high < low + 0.3


def test_real_calls_find_a_part_of_a_tail_that_the_surrogate_has_not():
    weak = stats.lognorm(math.sqrt(math.log(1.01)), scale=1 / math.sqrt(1.01)).ppf([0.001, 0.004])
    y = simulated(lambda d, a, b: a * b / d + 30 * (weak[0] < b < weak[1]))[2]
    options = {"design": {"d": 1}, "method": rb.Kriging(tolerance=0.9), "samples": 3000}
    assert rb.analyze(rb.superquantile(y, 0.99), **options).interval[1] > SUPERQUANTILE + 0.3 * (37 - SUPERQUANTILE)


def test_a_quantile_is_not_bounded_by_a_surrogate_that_lacks_its_whole_tail():
    weak = stats.lognorm(math.sqrt(math.log(1.01)), scale=1 / math.sqrt(1.01)).ppf([0.001, 0.004])
    y = simulated(lambda d, a, b: a * b / d + 30 * (weak[0] < b < weak[1]))[2]
    options = {"design": {"d": 1}, "method": rb.Kriging(tolerance=0.9), "samples": 3000}
    assert rb.analyze(rb.quantile(y, 0.999), **options).interval[1] > 37


def test_too_few_calls_to_explore_a_tail_give_no_interval():
    found = rb.analyze(rb.superquantile(simulated()[2], 0.99), design={"d": 1}, method="kriging", samples=200)
    assert found.interval == (-math.inf, math.inf) and "Raise samples=" in found.warnings[0]


def test_an_input_without_scatter_is_checked_too():
    m = rb.Model()
    y = rb.external(lambda a, b: a * a * b)(
        m.random("a", rb.Lognormal(mean=10, cov=0.2)), m.random("b", rb.Constant(2))
    )
    assert rb.analyze(rb.mean(y), method="kriging", samples=300).value == pytest.approx(208, rel=0.005)


def test_a_moment_can_be_sampled_from_the_simulator_itself():
    found = rb.analyze(rb.mean(simulated()[2]), design={"d": 1}, samples=1000)
    assert found.evaluations <= 1000 and abs(found.value - 10) < found.interval[1] - found.interval[0] < 0.3


def test_other_methods_refuse_before_any_call():
    m, d, y = simulated(lambda d, a, b: pytest.fail("it was called"))
    m.minimize(d + rb.superquantile(y, 0.99))
    for call in (rb.solve, rb.formulate, lambda m: rb.check(m, design={"d": 2}, samples=1000)):
        with pytest.raises(rb.ModelError, match=r"superquantile\(response.*reads an external.*kriging"):
            call(m)


def test_a_simulator_that_crashes_has_no_mean():
    y = simulated(lambda d, a, b: math.sqrt(11 - a) * b, on_error="fail")[2]
    with pytest.raises(rb.ModelError, match="needs a smooth output in every outcome"):
        rb.analyze(rb.mean(y), design={"d": 1}, method="kriging")
