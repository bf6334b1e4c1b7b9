import math

import casadi as ca
import numpy as np
import pytest
from reference import Spy, assert_exact_derivatives
from scipy import optimize, special, stats

import rbdo_model as rb
from rbdo_model.reliability import normal

NATIVE = [
    (rb.Normal.from_location_scale(location=1, scale=2), stats.norm(1, 2)),
    (rb.Lognormal.from_log(mu=0.3, sigma=0.4), stats.lognorm(0.4, scale=math.exp(0.3))),
    (rb.Gumbel.from_location_scale(location=1, scale=2), stats.gumbel_r(1, 2)),
    (rb.GumbelMin.from_location_scale(location=1, scale=2), stats.gumbel_l(1, 2)),
    (rb.Logistic.from_location_scale(location=1, scale=2), stats.logistic(1, 2)),
    (rb.Weibull.from_shape_scale(shape=3, scale=2), stats.weibull_min(3, scale=2)),
    (rb.Frechet.from_shape_scale(shape=6, scale=2), stats.invweibull(6, scale=2)),
    (rb.Gamma.from_shape_scale(shape=3, scale=2), stats.gamma(3, scale=2)),
    (rb.Beta.from_shapes(a=2, b=5, lower=1, upper=4), stats.beta(2, 5, 1, 3)),
    (rb.TruncatedNormal.from_parent(mu=1, sigma=2, lower=0, upper=7), stats.truncnorm(-0.5, 3, 1, 2)),
    (rb.Uniform(lower=1, upper=4), stats.uniform(1, 3)),
    (rb.Triangular(lower=1, mode=2, upper=5), stats.triang(0.25, 1, 4)),
    (rb.Exponential(mean=2), stats.expon(scale=2)),
    (rb.Rayleigh(mean=2), stats.rayleigh(scale=2 / math.sqrt(math.pi / 2))),
]
BY_MOMENTS = {type(law): {} for law, _ in NATIVE} | {rb.Beta: {"upper": 30}, rb.TruncatedNormal: {"lower": 6}}


@pytest.mark.parametrize(("law", "exact"), [*NATIVE, (stats.t(5), stats.t(5))], ids=lambda item: type(item).__name__)
def test_tails_match_scipy(law, exact):
    X = rb.Model().random("X", law)
    assert (X.distribution.mean, X.distribution.std) == pytest.approx((exact.mean(), exact.std()))
    for event in (exact.isf(1e-7) <= X, exact.ppf(1e-7) >= X):
        assert rb.analyze(event, method="form").pf == pytest.approx(1e-7, rel=1e-4)
    assert rb.analyze(exact.isf(0.1) <= X, method="monte_carlo", samples=200_000).pf == pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize("family", BY_MOMENTS)
def test_moments_are_those_of_the_variable(family):
    u = np.linspace(-9, 9, 20001)
    x, weights = family(mean=10, cov=0.25, **BY_MOMENTS[family]).from_normal(u), stats.norm.pdf(u) * (u[1] - u[0])
    assert (weights @ x, weights @ (x - 10) ** 2) == pytest.approx((10, 2.5**2), rel=1e-5)


@pytest.mark.parametrize("family", BY_MOMENTS)
def test_a_mean_that_is_a_design_variable_has_exact_derivatives(family):
    m = rb.Model()
    d = m.design("d", lower=9, upper=20, start=12)
    X = m.random("X", family(mean=d, std=1.5, **BY_MOMENTS[family]))
    Y = m.random("Y", rb.Normal(mean=8, std=1))
    m.minimize(d)
    m.subject_to(rb.reliability_index(m.failure("f", X <= Y)) >= 2.5)
    spy = Spy(rb.Ipopt())
    result = rb.solve(m, method="kkt", solver=spy)
    assert_exact_derivatives(spy.seen[0], tolerance=1e-4, step=5e-5)  # a smaller step only magnifies rounding
    law = family(mean=result.objective, std=1.5, **BY_MOMENTS[family])
    nearest = optimize.minimize_scalar(lambda u: math.hypot(u, law.from_normal(u) - 8), bounds=(-3, 0))
    assert nearest.fun == pytest.approx(2.5, abs=1e-4)


@pytest.mark.parametrize(
    "families",
    [(rb.Lognormal, rb.Lognormal), (rb.Normal, rb.Lognormal), (rb.Weibull, rb.Gumbel), (rb.Uniform, rb.Gamma)],
)
def test_correlation_is_pearson_of_the_variables(families):
    m = rb.Model()
    X, Y = (m.random(name, family(mean=2, std=1)) for name, family in zip("XY", families))
    m.correlate([X, Y], [[1, -0.6], [-0.6, 1]])
    rho, z = X.correlations[Y], np.random.default_rng(0).standard_normal((2, 400_000))
    pair = X.distribution.from_normal(z[0]), Y.distribution.from_normal(rho * z[0] + math.sqrt(1 - rho**2) * z[1])
    assert np.corrcoef(pair)[0, 1] == pytest.approx(-0.6, abs=0.004)


@pytest.mark.parametrize("family", [rb.Lognormal, rb.Weibull])
def test_a_correlation_follows_a_shape_that_moves_with_the_design(family):
    def failure(m, mean):
        X, Y = m.random("X", family(mean=mean, std=2)), m.random("Y", rb.Gumbel(mean=3, std=1))
        m.correlate(X, Y, 0.5)
        return m.failure("f", X <= Y)

    m = rb.Model()
    d = m.design("d", lower=4, upper=20)
    m.minimize(d)
    m.subject_to(rb.reliability_index(failure(m, d)) >= 3)
    assert rb.analyze(failure(rb.Model(), rb.solve(m, method="kkt").objective), method="form").beta == pytest.approx(
        3, abs=1e-5
    )


def test_the_elementary_normal_functions_hold_in_both_tails():
    x = ca.SX.sym("x")
    log_cdf = normal.log_ndtr(x)
    back = normal.ndtri_exp(log_cdf)
    function = ca.Function("f", [x], [normal.ndtr(x), log_cdf, ca.gradient(log_cdf, x), back, ca.hessian(back, x)[0]])
    for value in (-35, -8.5, -1, -1e-9, 0, 0.3, 8.5, 20):
        exact = (
            special.ndtr(value),
            special.log_ndtr(value),
            math.exp(stats.norm.logpdf(value) - special.log_ndtr(value)),
        )
        found = [float(item) for item in function(value)]
        assert found[:3] == pytest.approx(exact, rel=1e-8, abs=0)
        assert found[3:] == pytest.approx([value, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *((rb.Gamma(mean=a, std=a**0.5), stats.gamma(a)) for a in (0.05, 1.0, 400.0)),
        *((rb.Beta.from_shapes(a=a, b=b), stats.beta(a, b)) for a, b in ((0.3, 0.4), (2, 5), (80, 300))),
    ],
)
def test_a_tabulated_quantile_is_that_of_a_point_very_near(ours, theirs):
    u = np.append(np.random.default_rng(0).uniform(-10, 10, 3000), [-9, 9, 0])
    below, above = (
        np.where(v < 0, theirs.ppf(stats.norm.cdf(v)), theirs.isf(stats.norm.sf(v))) for v in (u - 2e-7, u + 2e-7)
    )
    found = ours.from_normal(u)
    assert ((below * (1 - 1e-12) <= found) & (found <= above * (1 + 1e-12))).all()
