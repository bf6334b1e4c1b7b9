"""Distributions beyond the families. Each answer is from SciPy's tail functions, never from our own transform."""

import copy
import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import rbdo_model as rb

GUMBEL = rb.Gumbel.from_location_scale(location=30, scale=4)
HISTOGRAM = stats.rv_histogram(([100, 380, 19, 0, 1], np.linspace(20, 70, 6)), density=False)
NEW_MIXTURE = stats.Mixture([stats.Normal(mu=30, sigma=3), stats.Normal(mu=45, sigma=4)], weights=[0.9, 0.1])
SPARSE = stats.rv_discrete(values=([20.5, 33.25, 61.0], [0.9, 0.095, 0.005]))


def normal(mean, std):
    return rb.Normal(mean=mean, std=std)


class Parabolic(stats.rv_continuous):
    """It has only a density, so SciPy integrates for each probability and searches for each quantile."""

    def _pdf(self, x):
        return 3 * (1 - x / 60) ** 2 / 60


LOADS = {
    "constant": (lambda m: rb.Constant(30), lambda x: 1.0 * (x < 30)),
    "mixture": (lambda m: rb.Mixture([normal(30, 3), stats.norm(45, 4)], [0.9, 0.1]), NEW_MIXTURE.ccdf),
    "mixture with a parameter": (
        lambda m: rb.Mixture([normal(m.parameter("p", 30), 3), normal(45, 4)], [0.9, 0.1]),
        NEW_MIXTURE.ccdf,
    ),
    "rare accident": (
        lambda m: rb.Mixture([normal(30, 1), normal(80, 3)], [1 - 9e-4, 9e-4]),
        lambda x: (1 - 9e-4) * stats.norm.sf(x, 30, 1) + 9e-4 * stats.norm.sf(x, 80, 3),
    ),
    "often absent": (
        lambda m: rb.Mixture([rb.Constant(0), GUMBEL], [0.9, 0.1]),
        lambda x: 0.1 * stats.gumbel_r.sf(x, 30, 4),
    ),
    "maximum": (lambda m: rb.Maximum(normal(30, 3), 50), lambda x: -np.expm1(50 * stats.norm.logcdf(x, 30, 3))),
    "maximum over a parameter": (
        lambda m: rb.Maximum(GUMBEL, m.parameter("years", 50)),
        stats.gumbel_r(30 + 4 * np.log(50), 4).sf,
    ),
    "minimum": (lambda m: rb.Minimum(GUMBEL, 7), lambda x: stats.gumbel_r.sf(x, 30, 4) ** 7),
    "maximum of counts": (lambda m: rb.Maximum(stats.poisson(9), 5), lambda x: 1 - stats.poisson.cdf(x, 9) ** 5),
    "histogram": (lambda m: HISTOGRAM, HISTOGRAM.sf),
    "new style": (lambda m: NEW_MIXTURE, NEW_MIXTURE.ccdf),
    "sparse outcomes": (lambda m: SPARSE, lambda x: (x[:, None] < SPARSE.xk) @ SPARSE.pk),
    "slow quantile": (lambda m: stats.foldnorm(1, 20, 4), stats.foldnorm(1, 20, 4).sf),
    "density alone": (lambda m: Parabolic(a=0, b=60), lambda x: np.maximum(1 - x / 60, 0) ** 3),
}


def bar(load):
    m = rb.Model()
    d, R = m.design("d", lower=1, upper=40), m.random("R", rb.Lognormal.from_log(mu=np.log(10), sigma=0.1))
    m.minimize(d)
    m.subject_to(rb.probability(m.failure("f", d * R <= m.random("S", load(m)))) <= 1e-3)
    return m


def exact_size(above, pf):
    u = np.linspace(-9, 9, 36_001)
    weights = stats.norm.pdf(u) * (u[1] - u[0])
    return optimize.brentq(lambda d: weights @ above(10 * d * np.exp(0.1 * u)) - pf, 1, 40, xtol=1e-5)


@pytest.mark.parametrize("name", LOADS)
def test_a_solve_and_a_far_tail_match_the_closed_form(name):
    load, above = LOADS[name]
    m = bar(load)
    result = rb.solve(m)
    assert result.verified and result.objective == pytest.approx(exact_size(above, 1e-3), rel=0.005)
    assert rb.analyze(m.events["f"], design={"d": exact_size(above, 1e-7)}).pf == pytest.approx(1e-7, rel=0.05)


@pytest.mark.parametrize("name", ["mixture", "often absent", "maximum", "histogram", "slow quantile"])
def test_each_kind_prints_copies_and_works_in_every_sampler(name):
    load, above = LOADS[name]
    m, design = pickle.loads(pickle.dumps(copy.deepcopy(bar(load)))), {"d": exact_size(above, 0.02)}
    for method in ("monte_carlo", "importance", "subset"):
        assert rb.analyze(m.events["f"], design=design, method=method, cov=0.03).pf == pytest.approx(0.02, rel=0.12)
    assert "S ~" in str(m) and m.to_latex() and rb.formulate(m).to_latex()
    assert rb.formulate(m).to_pyomo().nconstraints() > 0


@pytest.mark.parametrize(
    "law",
    [
        stats.foldcauchy(4.7),
        stats.exponnorm(1.5, 1e6, 1e-2),
        stats.argus(1.0),
        stats.truncate(stats.Normal(), 0, 2),
        stats.make_distribution(stats.t)(df=1),
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)], weights=[0.3, 0.7]),
    ],
    ids=range(6),
)
def test_a_table_has_its_stated_accuracy(law):
    u = np.random.default_rng(0).uniform(-5.5, 5.5, 500)
    x = rb.Model().random("X", law).distribution.from_normal(u)
    above = law.sf if hasattr(law, "sf") else law.ccdf
    assert np.where(u < 0, special.ndtri(law.cdf(x)), -special.ndtri(above(x))) == pytest.approx(u, abs=1e-7)


def test_extremes_are_exact_far_out_and_have_their_moments():
    largest, smallest = rb.Maximum(GUMBEL, 1e6), rb.Minimum(rb.Weibull.from_shape_scale(shape=5, scale=2), 32)
    u = np.array([-20.0, -5, 0, 5, 20])
    same = (
        rb.Gumbel.from_location_scale(location=30 + 4 * np.log(1e6), scale=4),
        rb.Weibull.from_shape_scale(shape=5, scale=1),
    )
    for ours, exact in zip((largest, smallest), same):
        assert ours.from_normal(u) == pytest.approx(exact.from_normal(u), rel=1e-10)
        assert (ours.mean, ours.std) == pytest.approx((exact.mean, exact.std), rel=1e-8)
    dice = rb.Model().random("X", rb.Minimum(rb.Discrete([3, 1, 2], [0.5, 0.2, 0.3]), 2)).distribution
    assert dict(zip(dice.values, dice.probabilities)) == pytest.approx({1: 0.36, 2: 0.39, 3: 0.25})


def test_a_mixture_whose_means_follow_the_design():
    m = rb.Model()
    d = m.design("d", lower=0, upper=20)
    X = m.random("X", rb.Mixture([normal(d, 1), normal(d - 2, 0.5)], [0.8, 0.2]))
    m.minimize(rb.at_mean(X))
    m.subject_to(rb.probability(X <= 0) <= 1e-3)
    exact = optimize.brentq(lambda d: 0.8 * special.ndtr(-d) + 0.2 * special.ndtr(4 - 2 * d) - 1e-3, 0, 20)
    assert rb.solve(m, method="kkt").objective == pytest.approx(exact - 0.4, rel=1e-5)


FAMILIES = {family: {} for family in (rb.Normal, rb.Gumbel, rb.Uniform, rb.Lognormal, rb.Weibull, rb.Gamma)}
FAMILIES |= {rb.Triangular: {}, rb.Beta: {"upper": 50}, rb.TruncatedNormal: {"lower": 0}}


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_scatter_can_be_switched_off(family):
    m = rb.Model()
    d, s = m.design("d", lower=5, upper=40), m.parameter("s", 1.0)
    X, Y = m.random("X", family(mean=d, std=s, **FAMILIES[family])), m.random("Y", normal(10, 1))
    Z = m.random("Z", family(mean=2, cov=0, **FAMILIES[family]))
    m.correlate(X, Y, 0.3)
    m.minimize(d)
    m.subject_to(rb.reliability_index(m.failure("f", X <= Y + Z)) >= 3)
    result = rb.solve(m, method="kkt", parameters={"s": 0})
    assert result.objective == pytest.approx(15, abs=1e-5)
    found = rb.analyze(m.events["f"], design=result, method="form")
    assert (found.sensitivities["d"], found.importance["Y"]) == pytest.approx((1, 1))
    assert rb.solve(m, method="kkt").objective > 15.2


def test_a_mode_with_no_scatter_left_is_a_step():
    m = rb.Model()
    d, cov = m.design("d", lower=1, upper=20), m.parameter("cov", 0.1)
    R, S = m.random("R", rb.Lognormal(mean=10, cov=cov)), m.random("S", rb.Constant(40))
    m.minimize(d)
    m.subject_to(rb.probability((d * R <= S) | (m.random("Z", normal(0, 1)) >= d)) <= 1e-3)
    off, on = rb.solve(m, parameters={"cov": 0}), rb.solve(m)
    assert off.verified and off.objective == pytest.approx(4, rel=1e-5)
    assert on.objective == pytest.approx(4 / stats.lognorm.ppf(1e-3, np.log1p(0.01) ** 0.5) * 1.01**0.5, rel=0.005)


def test_arrays_as_parameters_give_arrays_of_variables():
    m = rb.Model()
    d = m.design("d", size=2)
    made = [
        m.random("a", rb.Normal(mean=d, std=[1, 2])),
        m.random("b", rb.Lognormal.from_log(mu=np.zeros((2, 3)), sigma=[0.1, 0.2, 0.3])),
        m.random("c", stats.norm([1, 2], 3)),
        m.random("e", rb.Maximum(rb.Gumbel(mean=[1, 2], std=1), 50), size=2),
        m.random("f", rb.Mixture([rb.Normal(mean=d, std=1), normal(0, 1)], [0.5, 0.5])),
    ]
    assert [array.shape for array in made] == [(2,), (2, 3), (2,), (2,), (2,)]
    assert "a[1] ~ Normal(mean=d[1], std=2)" in str(m) and "b[1, 2] ~ Lognormal.from_log(mu=0, sigma=0.3)" in str(m)
    found = rb.analyze(sum(made[0]) + made[2][1] >= 9, design={"d": [1, 2]}, method="form")
    assert found.beta == pytest.approx(4 / np.sqrt(14))


def test_discrete_laws_keep_their_support():
    m = rb.Model()
    shifted, counted = m.random("a", stats.poisson(3, loc=0.1)), m.random("b", SPARSE(loc=1))
    assert rb.analyze(shifted >= 5.05).pf == pytest.approx(stats.poisson.sf(4, 3))
    assert rb.analyze(counted > 34).pf == pytest.approx(0.1)


BAD_LAWS = {
    r"weights of Mixture \[0.5, 0.4\] sum to 0.9": lambda m: rb.Mixture([GUMBEL, GUMBEL], [0.5, 0.4]),
    "weights of Mixture.*negative": lambda m: rb.Mixture([GUMBEL, GUMBEL], [1.5, -0.5]),
    "2 distributions and 1 weights": lambda m: rb.Mixture([GUMBEL, GUMBEL], [1]),
    "Component 1 of Mixture needs a distribution": lambda m: rb.Mixture([GUMBEL, 3.0], [0.5, 0.5]),
    "Maximum.*n must be positive": lambda m: rb.Maximum(GUMBEL, 0),
    "Maximum.*rb.maximum": lambda m: rb.Maximum(rb.Mixture([rb.Constant(0), GUMBEL], [0.5, 0.5]), 3),
    r"Element \[1\]: Normal.*std must be": lambda m: rb.Normal(mean=0, std=[1, -1]),
    r"shapes \(3,\) and \(2,\)": lambda m: rb.Normal(mean=[0, 1, 2], std=[1, 1]),
    "'X' has size 3": lambda m: m.random("X", rb.Normal(mean=[0, 1], std=1), size=3),
    "'X'.*over 10,000 outcomes": lambda m: m.random("X", stats.zipf(2.5)),
    "'X'.*invalid parameters": lambda m: m.random("X", stats.Normal(mu=0, sigma=-1)),
    "give std= for a mean of zero": lambda m: rb.Normal(mean=0, cov=0.1),
}


@pytest.mark.parametrize("message", BAD_LAWS)
def test_a_bad_law_is_named(message):
    m = rb.Model()
    with pytest.raises(rb.ModelError, match=message):
        BAD_LAWS[message](m)
    assert not m.random_variables
