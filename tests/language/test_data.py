"""Distributions from measurements, and curves from tables."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from reference import Spy, assert_exact_derivatives
from scipy import interpolate, optimize, special, stats

import rbdo_model as rb

pytestmark = pytest.mark.filterwarnings("ignore:The plausible candidates disagree")

SOURCES = {
    "Normal": (stats.norm(5, 2), {}),
    "Lognormal": (stats.lognorm(0.5, scale=3), {"floc": 0}),
    "Gumbel": (stats.gumbel_r(1, 2), {}),
    "GumbelMin": (stats.gumbel_l(1, 2), {}),
    "Logistic": (stats.logistic(1, 2), {}),
    "Weibull": (stats.weibull_min(1.6, scale=3), {"floc": 0}),
    "Frechet": (stats.invweibull(4, scale=3), {"floc": 0}),
    "Gamma": (stats.gamma(3, scale=2), {"floc": 0}),
}


@pytest.mark.parametrize("name", SOURCES)
def test_fit_finds_the_family_and_scipys_own_parameters(name):
    source, held = SOURCES[name]
    data = source.rvs(4000, random_state=1)
    law, theirs = rb.fit(data), source.dist(*source.dist.fit(data, **held))
    best = law.candidates[0]
    assert type(law).__name__ == best.name == name and not law.candidates.warnings
    assert best.aic == pytest.approx(4 - 2 * theirs.logpdf(data).sum(), abs=1e-3)
    assert best.ks == pytest.approx(stats.kstest(data, theirs.cdf).statistic, abs=1e-4)
    assert list(best.quantiles.values()) == pytest.approx(theirs.ppf(list(best.quantiles)), rel=1e-3)
    assert [own.aic for own in law.candidates] == sorted(own.aic for own in law.candidates)


@pytest.mark.parametrize("unit", [1e-9, 1e11])
def test_units_do_not_change_a_fit(unit):
    data = stats.weibull_min.rvs(40, size=60, random_state=2)
    plain, scaled = rb.fit(data).candidates, rb.fit(unit * data).candidates
    assert {own.name: own.aic - 120 * np.log(unit) for own in scaled} == pytest.approx(
        {own.name: own.aic for own in plain}, abs=1e-3
    )


def test_few_values_leave_the_tail_in_doubt():
    data = pd.Series(stats.gumbel_r.rvs(30, 4, size=25, random_state=0), name="wind")
    with pytest.warns(UserWarning, match="disagree in the tail.*above"):
        law = rb.fit(data)
    assert all(word in str(law) for word in ("AIC", "A²", "Lognormal", "warning:"))
    assert law.candidates["Normal"].anderson_darling == pytest.approx(
        stats.goodness_of_fit(
            stats.norm, data, known_params={"loc": data.mean(), "scale": data.std(ddof=0)}, n_mc_samples=1
        ).statistic
    )
    m = rb.Model()
    X = m.random("X", pickle.loads(pickle.dumps(law)))
    assert "AIC" not in str(m)
    assert rb.analyze(law.candidates[0].quantiles[0.999] <= X, method="form").pf == pytest.approx(1e-3)
    assert rb.fit(list(data), ["gumbel"]).mean == rb.fit(data.to_frame(), rb.Gumbel).mean


def test_a_poor_fit_and_a_family_left_out_are_reported():
    data = np.random.default_rng(0).normal([-5] * 100 + [5] * 100)
    with pytest.warns(UserWarning, match="fits poorly"):
        assert "not fitted: Lognormal lies between 0 and inf, and 100 value(s) do not" in str(rb.fit(data))


def test_bounded_families_on_request():
    data = stats.beta.rvs(2, 5, size=500, random_state=0)
    law = rb.fit(data, ["Beta", "Uniform", "Exponential", "Rayleigh"])
    assert (
        law.candidates["Beta"].distribution.shape == pytest.approx(stats.beta.fit(data, floc=0, fscale=1)[:2], rel=1e-4)
        and len(law.candidates) == 4
    )


def test_the_probability_plot_shows_every_value():
    matplotlib.use("Agg")
    data = stats.gumbel_r.rvs(30, 4, size=40, random_state=0)
    for law in (rb.fit(data), rb.Empirical(data)):
        dots, curve, *_ = rb.plot.fit(law).lines
        assert np.array_equal(dots.get_ydata(), np.sort(data)) and curve.get_ydata().max() > data.max()
    with pytest.raises(rb.ModelError, match=r"rb\.fit or rb\.Empirical"):
        rb.plot.fit(rb.Normal(mean=0, std=1))


def test_empirical_follows_the_data_and_then_an_exponential():
    """The data are the expected order statistics of an exponential law, for which both parts are right."""
    m = rb.Model()
    d, X = (
        m.design("d", lower=0, upper=99),
        m.random("X", rb.Empirical(np.cumsum(1 / np.arange(20_000, 0, -1)))),
    )
    m.minimize(d)
    m.subject_to(rb.probability(event := m.failure("f", d <= X)) <= 1e-3)
    result, far = rb.solve(m), rb.analyze(event, design={"d": -np.log(1e-7)})
    assert result.objective == pytest.approx(-np.log(1e-3), rel=0.005) and not result.warnings
    assert far.pf == pytest.approx(1e-7, rel=0.05)
    assert "X = 16.1" in far.warnings[0] and "exponential tail is only assumed" in far.warnings[0]
    assert "exponential tails beyond them" in str(m)


@pytest.mark.parametrize("seed", range(6))
def test_empirical_rises_within_its_bounds_whatever_the_data(seed):
    rng = np.random.default_rng(seed)
    data = rng.lognormal(0, rng.uniform(0.1, 1.5), 10 ** (1 + seed % 3)).round(1 if seed > 2 else 9)
    law = rb.Empirical(data, lower=0, upper=[np.inf, data.max(), 2 * data.max()][seed % 3])
    x = law.from_normal(np.linspace(-8, 8, 2001))
    assert (np.diff(x) >= 0).all() and x[0] >= 0 and x[-1] > 0.999 * data.max()
    assert np.quantile(data, 0.35) - 0.05 <= x[1000] <= np.quantile(data, 0.65) + 0.05
    assert law.mean == pytest.approx(data.mean(), abs=0.25 * data.std())


GOOD = list(range(1, 12))
BAD_DATA = {
    r"\(column 'fy'\) have 2 value.*nan, at position 11": pd.Series([*GOOD, np.nan, np.inf], name="fy"),
    "first is '3,5', at position 1. Convert the text": [1, "3,5", *GOOD],
    "first is None": [None, *GOOD],
    "first is <NA>|first is nan": pd.Series([*GOOD, None], dtype="Int64"),
    "masked values": np.ma.masked_less(GOOD, 2),
    "have 3 value.*at least": [1, 2, 3],
    "no scatter.*rb.Constant": [2.5] * 12,
    r"shape \(11, 2\)": np.ones((11, 2)),
    "must be a list": "1 2 3",
}


@pytest.mark.parametrize("message", BAD_DATA)
def test_bad_data_are_named(message):
    for function in (rb.fit, rb.Empirical):
        with pytest.raises(rb.ModelError, match=f"The data of {function.__name__}.*({message})"):
            function(BAD_DATA[message])


def test_data_outside_a_support():
    with pytest.raises(rb.ModelError, match=r"do not suit Weibull.*1 value.*such as -2"):
        rb.fit([-2, *GOOD], [rb.Normal, rb.Weibull])
    with pytest.raises(rb.ModelError, match="outside the bounds 2 to inf"):
        rb.Empirical(GOOD, lower=2)
    with pytest.raises(rb.ModelError, match="Unknown family to fit 'Gumble'"):
        rb.fit(GOOD, ["Gumble"])


XS, YS = [0, 1, 2, 4], [0, 1, 3, 4]


def value_of(build, at):
    m = rb.Model()
    m.minimize(build(m.design("x"), m))
    return rb.check(m, design={"x": at}).objective


@pytest.mark.parametrize("x", [-1.0, 0.0, 1.5, 2.0, 3.0, 6.0])
def test_interp_is_numpys_and_scipys(x):
    assert value_of(lambda x, m: np.interp(x, XS, YS), x) == rb.interp(x, XS, YS) == np.interp(x, XS, YS)
    assert value_of(lambda x, m: np.interp(x, XS, m.parameter("y", YS)), x) == np.interp(x, XS, YS)
    assert value_of(lambda x, m: np.interp(x * np.ones(2), XS, YS, -7, 9)[1], x) == np.interp(x, XS, YS, -7, 9)
    assert rb.interp(x, XS, YS, outside="extend") == pytest.approx(interpolate.make_interp_spline(XS, YS, k=1)(x))
    assert rb.interp([x], XS, YS, kind="cubic")[0] == pytest.approx(interpolate.pchip(XS, YS)(np.clip(x, 0, 4)))


@pytest.mark.parametrize("seed", range(6))
def test_a_limit_state_with_a_table(seed):
    """With seeds 1 and 4, the design point lies on a kink."""
    rng, kind = np.random.default_rng(seed), "cubic" if seed % 3 == 2 else "linear"
    count = rng.integers(4, 14)
    xs, ys = np.sort(rng.uniform(0, 12, count)), 5 + np.cumsum(rng.uniform(0.2, 3, count))
    xs[[0, -1]] = 0, 14
    m, u = rb.Model(), np.linspace(-5, 8, 13_001)
    d, X = m.design("d", lower=0.1, upper=20), m.random("X", rb.Normal(mean=5, std=1))
    m.minimize(d)
    m.subject_to(
        rb.probability(d * m.random("R", rb.Normal(mean=10, std=1)) <= rb.interp(X, xs, ys, kind=kind)) <= 1e-3
    )
    loads = interpolate.pchip(xs, ys)(5 + u) if kind == "cubic" else np.interp(5 + u, xs, ys)
    exact = optimize.brentq(lambda d: 1e-3 * stats.norm.pdf(u) @ special.ndtr(loads / d - 10) - 1e-3, 0.1, 20)
    result = rb.solve(m, solver=(spy := Spy(rb.Ipopt())))
    assert result.verified and result.objective == pytest.approx(exact, rel=0.005)
    assert "interp(X)" in str(m) and rb.formulate(m).to_latex() and rb.formulate(m).to_pyomo().nconstraints()
    if kind == "cubic":
        assert_exact_derivatives(spy.seen[0], tolerance=1e-4, step=5e-5)


def test_an_optimum_on_the_kink_of_a_cost_table():
    m = rb.Model()
    a, b = m.design("a", lower=0, upper=9), m.design("b", lower=0, upper=9)
    m.minimize(rb.interp(a, [0, 1, 2, 9], [0, 0.8, 1, 15]) + b)
    m.subject_to(rb.reliability_index(a + b <= m.random("X", rb.Normal(mean=2, std=1))) >= 3)
    assert dict(rb.solve(m, method="kkt").design) == pytest.approx({"a": 2, "b": 3}, abs=1e-6)


def test_leaving_a_table_is_reported():
    m = rb.Model()
    X = m.random("X", rb.Normal(mean=3, std=0.5))
    extended, held = (rb.analyze(rb.interp(X, XS, YS, outside=way) >= 4.25) for way in ("extend", "hold"))
    assert extended.pf == pytest.approx(special.ndtr(-3), rel=0.03) and "X = 4.5 is outside" in extended.warnings[0]
    assert held.pf == 0 and any("keeps its last value" in note for note in held.warnings)
    m.minimize(rb.interp(m.design("d", lower=5, upper=6), XS, YS, outside="extend"))
    assert "At this design, d = 5 is outside the range 0 to 4" in rb.solve(m).warnings[0]


BAD_TABLES = {
    r"xs\[2\] = 1 follows xs\[1\] = 2. Sort": ([0, 2, 1], [0, 1, 2], {}),
    "give each x once": ([0, 1, 1], [0, 1, 2], {}),
    "3 xs and 2 ys": ([0, 1, 2], [0, 1], {}),
    "The ys of interp.*nan, at position 1": ([0, 1], [0, np.nan], {}),
    "Unknown kind of interp 'spline'": (XS, YS, {"kind": "spline"}),
    "Unknown outside option": (XS, YS, {"outside": "zero"}),
}


@pytest.mark.parametrize("message", BAD_TABLES)
def test_a_bad_table_is_named(message):
    xs, ys, options = BAD_TABLES[message]
    with pytest.raises(rb.ModelError, match=message):
        rb.interp(rb.Model().design("x"), xs, ys, **options)
