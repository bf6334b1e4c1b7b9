"""Copulas, rank correlations and conditional variables, against each law's own distribution function."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from reference import Spy, assert_exact_derivatives
from scipy import integrate, optimize, special, stats

import rbdo_model as rb

Clayton, Gumbel, Frank, Student = rb.copulas.Clayton, rb.copulas.Gumbel, rb.copulas.Frank, rb.copulas.Student
STANDARD = rb.Normal(mean=0, std=1)

GENERATORS = {  # φ and its inverse
    Clayton: (lambda v, a: v**-a - 1, lambda s, a: (1 + s) ** (-1 / a)),
    Gumbel: (lambda v, a: (-mpmath.log(v)) ** a, lambda s, a: mpmath.exp(-(s ** (1 / a)))),
    Frank: (
        lambda v, a: -mpmath.log(mpmath.expm1(-a * v) / mpmath.expm1(-a)),
        lambda s, a: -mpmath.log1p(mpmath.exp(-s) * mpmath.expm1(-a)) / a,
    ),
}


def both_past(family, flips, x, y):
    """P(flips[0] X ≥ x and flips[1] Y ≥ y) for standard normal X and Y, from the copula itself."""
    if family is Student:
        a, b, rho = *stats.t.isf(special.ndtr([-x, -y]), 4), 0.5 * flips[0] * flips[1]
        given = lambda t: stats.t.sf((b - rho * t) / np.sqrt((4 + t * t) * 0.75 / 5), 5)  # noqa: E731
        return integrate.fixed_quad(lambda p: given(stats.t.isf(p, 4)), 0, stats.t.sf(a, 4), n=200)[0]
    with mpmath.workdps(60):
        (phi, psi), theta = GENERATORS[family], mpmath.mpf(family(tau=0.5).theta)
        v, w = mpmath.ncdf(flips[0] * x), mpmath.ncdf(flips[1] * y)
        both = psi(phi(v, theta) + phi(w, theta), theta)
        return float({(-1, -1): both, (1, -1): w - both, (-1, 1): v - both, (1, 1): 1 - v - w + both}[flips])


FLIPS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}
ROTATED = [(family, turn) for family in (Clayton, Gumbel) for turn in FLIPS] + [(Frank, 0), (Frank, 90), (Student, 0)]


@pytest.mark.parametrize(("family", "rotation"), ROTATED, ids=lambda item: getattr(item, "__name__", item))
def test_a_parallel_system_matches_the_copula(family, rotation):
    m = rb.Model()
    d, (X, Y) = m.design("d", lower=0, upper=9), m.random("X", STANDARD, size=2)
    m.copula([X, Y], family(**{"rho": 0.5, "df": 4} if family is Student else {"tau": 0.5}, rotation=rotation))
    m.minimize(d)
    m.subject_to(rb.probability(event := m.failure("f", (d <= X) & (d <= Y))) <= 1e-3)
    sizes = [optimize.brentq(lambda d, p=p: both_past(family, FLIPS[rotation], d, d) - p, 0, 6) for p in (1e-3, 1e-7)]
    result = rb.solve(m)
    assert result.verified and result.objective == pytest.approx(sizes[0], rel=0.005)
    assert rb.analyze(event, design={"d": sizes[1]}).pf == pytest.approx(1e-7, rel=0.05)


@pytest.mark.parametrize("family", GENERATORS)
@pytest.mark.parametrize("tau", [0.01, 0.5, 0.9])
def test_each_conditional_quantile_holds_far_into_the_tails(family, tau):
    copula, (phi, psi) = family(tau=tau), GENERATORS[family]
    u = np.random.default_rng(1).standard_normal((4, 6))
    u *= 8 / np.linalg.norm(u, axis=0)
    with mpmath.workdps(400):
        theta = mpmath.mpf(copula.theta)
        for scores, given in zip(np.transpose(copula.normals(list(u), 4)), u.T):
            sums = np.cumsum([phi(mpmath.ncdf(z), theta) for z in scores])
            slopes = [
                [mpmath.diff(lambda s: psi(s, theta), at, k, h=min(at, 1) * 1e-30) for at in sums[k - 1 : k + 1]]
                for k in (1, 2, 3)
            ]
            tails = [float(min(after / before, 1 - after / before)) for before, after in slopes]
            assert tails == pytest.approx(special.ndtr(-np.abs(given[1:])), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("copula", "tau"),
    [
        (Clayton(tau=0.4), 0.4),
        (Gumbel(theta=2, rotation=180), 0.5),
        (Frank(tau=0.3), 0.3),
        (Student(rho=0.5, df=3), 1 / 3),
    ],
    ids=repr,
)
def test_every_pair_has_its_tau_and_every_variable_its_law(copula, tau):
    z = copula.normals(list(np.random.default_rng(0).standard_normal((3, 20_000))), 3)
    assert [stats.kendalltau(z[i], z[j]).statistic for i, j in ((0, 1), (0, 2), (1, 2))] == pytest.approx(
        [tau] * 3, abs=0.012
    )
    assert min(stats.kstest(own, "norm").pvalue for own in z) > 0.01


def dependent_loads(copula, order=1):
    m = rb.Model()
    d = m.design("d", lower=1, upper=90, start=30)
    X, Y = m.random("X", rb.Gumbel(mean=5, cov=0.2)), m.random("Y", rb.Lognormal(mean=3, cov=0.3))
    m.copula([X, Y][::order], copula)
    m.minimize(d)
    m.subject_to(rb.probability(m.failure("f", d <= X * Y)) <= 1e-3)
    return m


@pytest.mark.parametrize(
    "copula", [Clayton(tau=0.5), Gumbel(tau=0.5), Frank(tau=-0.5), Student(rho=0.5, df=4)], ids=repr
)
def test_the_kkt_form_has_exact_derivatives_prints_and_exports(copula):
    m, spy = pickle.loads(pickle.dumps(dependent_loads(copula))), Spy(rb.Ipopt())
    result = rb.solve(m, method="kkt", solver=spy)
    assert_exact_derivatives(spy.seen[0], tolerance=1e-4, step=5e-5)
    assert rb.analyze(m.events["f"], design=result, method="form").pf == pytest.approx(1e-3, rel=1e-4)
    assert repr(copula) in str(m) and m.to_latex() and rb.formulate(m).to_latex()
    if isinstance(copula, Student):
        with pytest.raises(rb.ModelError, match="Student copula"):
            rb.formulate(m).to_pyomo()
    else:
        assert rb.formulate(m).to_pyomo().nconstraints() == 3


def test_only_the_first_order_index_depends_on_the_order():
    events = [dependent_loads(Frank(tau=0.8), order).events["f"] for order in (1, -1)]
    first, sampled = ([rb.analyze(e, design={"d": 45}, method=own).pf for e in events] for own in ("form", "auto"))
    assert abs(first[0] / first[1] - 1) > 0.04 > abs(sampled[0] / sampled[1] - 1)


def test_modes_that_read_different_members_stay_dependent():
    m = rb.Model()
    X, Y, Z = m.random("X", STANDARD, size=3)
    m.copula([Z, X, Y], Gumbel(tau=0.5))
    exact = 2 * special.ndtr(-3) - both_past(Gumbel, (1, 1), 3, 3)
    for method, tolerance in (("form", 0.15), ("auto", 0.03), ("monte_carlo", 0.12), ("subset", 0.12)):
        assert rb.analyze((X >= 3) | (Y >= 3), method=method, cov=min(tolerance / 3, 0.04)).pf == pytest.approx(
            exact, rel=tolerance
        )
    assert rb.analyze(Y >= 3, method="form").importance["X[1]"] == pytest.approx(1)


@pytest.mark.parametrize(("kind", "measure"), [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)])
def test_a_rank_correlation_is_that_of_the_ranks(kind, measure):
    m = rb.Model()
    X, Y = m.random("X", rb.Frechet.from_shape_scale(shape=1.5, scale=1)), m.random("Y", rb.Lognormal(mean=1, cov=2))
    m.correlate(X, Y, 0.6, kind=kind)
    medians = (math.log(2) ** (-1 / 1.5) <= X) & (Y >= 5**-0.5)
    rho = math.sin(2 * math.pi * (rb.analyze(medians, method="form").pf - 0.25))  # Sheppard's formula
    draws = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 100_000)
    assert measure(*draws.T).statistic == pytest.approx(0.6, abs=0.005) and f"({kind})" in str(m)


@pytest.mark.parametrize("seed", range(4))
def test_a_singular_correlation(seed):
    """Five normal variables from two or three sources. With seed 0, two of them are one."""
    rng, m = np.random.default_rng(seed), rb.Model()
    sources = rng.standard_normal((5, 2 + seed % 2))
    sources[1] = sources[1] if seed else sources[0]
    sources /= np.linalg.norm(sources, axis=1, keepdims=True)
    d, X, a, b = m.design("d", lower=0, upper=50), m.random("X", STANDARD, size=5), *rng.standard_normal((2, 4))
    m.correlate(X, sources @ sources.T)
    m.minimize(d)
    m.subject_to(rb.probability((a @ X[:4] >= d) | (b @ X[1:] >= d)) <= 1e-3)
    rows = np.array([a @ sources[:4], b @ sources[1:]])
    sizes = np.linalg.norm(rows, axis=1)
    rho = rows[0] @ rows[1] / sizes.prod()
    exact = optimize.brentq(lambda d: 0.999 - stats.multivariate_normal.cdf(d / sizes, cov=[[1, rho], [rho, 1]]), 0, 50)
    assert rb.solve(m, method="kkt").objective == pytest.approx(exact, rel=1e-3)
    assert rb.solve(m).objective == pytest.approx(exact, rel=0.005)


def test_perfect_correlation_and_a_smooth_process():
    m = rb.Model()
    X, Y = m.random("X", rb.Gumbel(mean=1, cov=0.2), size=2)
    m.correlate(X, Y, 1.0)
    assert rb.analyze(X + Y >= 4, method="form").pf == pytest.approx(rb.analyze(X >= 2, method="form").pf)
    t, S = np.linspace(0, 2, 21), m.random("S", STANDARD, size=21)
    m.correlate(S, matrix := np.exp(-(np.subtract.outer(t, t) ** 2)))
    assert rb.analyze(sum(S) >= 50, method="form").beta == pytest.approx(50 / np.sqrt(matrix.sum()))


def waves(m):
    H = m.random("H", rb.Weibull.from_shape_scale(shape=1.5, scale=2.5))
    return H, m.random("T", rb.Lognormal(mean=4 + H, cov=0.05 + 0.1 * rb.exp(-H / 3)))


def waves_past(level):
    def given(h):
        s = np.sqrt(np.log1p((0.05 + 0.1 * np.exp(-h / 3)) ** 2))
        return stats.weibull_min.pdf(h, 1.5, scale=2.5) * stats.lognorm.sf(
            level / h, s, scale=(4 + h) * np.exp(-s * s / 2)
        )

    return integrate.fixed_quad(given, 1, 30, n=600)[0]


def test_a_conditional_variable():
    m = rb.Model()
    d, (H, T) = m.design("d", lower=1, upper=900), waves(m)
    m.minimize(d)
    m.subject_to(rb.probability(event := m.failure("f", d <= H * T)) <= 1e-3, name="c")
    sizes = [optimize.brentq(lambda d, p=p: waves_past(d) - p, 20, 900) for p in (1e-3, 1e-7)]
    result = rb.solve(m)
    assert result.verified and result.objective == pytest.approx(sizes[0], rel=0.005)
    assert rb.analyze(event, design={"d": sizes[1]}).pf == pytest.approx(1e-7, rel=0.05)
    for method in ("monte_carlo", "subset", "sorm"):
        assert rb.analyze(event, design=result, method=method, cov=0.03).pf == pytest.approx(1e-3, rel=0.12)
    point = result.constraints["c"].design_points[0].x
    assert result.constraints["c"].partial_factors["T"] == pytest.approx(point["T"] / (4 + H.distribution.mean))


def test_a_hierarchy_of_normals_in_a_system_and_its_sensitivities():
    m = rb.Model()
    batch = m.random("batch", rb.Normal(mean=10, std=0.8))
    a, b = m.random("bar", rb.Normal(mean=batch, std=0.6), size=2)
    exact = stats.multivariate_normal.cdf([-3, -3], cov=[[1, 0.64], [0.64, 1]], abseps=1e-9)
    assert rb.analyze((a <= 7) & (b <= 7), method="form").pf == pytest.approx(exact, rel=1e-3)
    slopes = rb.analyze(a <= 7, method="form").sensitivities
    assert (slopes["batch.mean"], slopes["batch.std"], slopes["bar[0].std"]) == pytest.approx((1, -2.4, -1.8))


def test_components_that_share_a_parent_in_a_chain():
    def chain(conditional):
        m = rb.Model()
        batch = m.random("batch", rb.Normal(mean=10, std=0.8))
        own = m.random("own", rb.Normal(mean=batch if conditional else 0, std=0.6))
        strength = own if conditional else own + batch
        bars = m.load_sharing("bars", components=lambda load: strength <= load, count=2, load=15.5, shared=[batch])
        return bars.failure(by=3)

    for method in ("form", "auto"):
        found = [rb.analyze(chain(conditional), method=method).pf for conditional in (False, True)]
        assert found[0] == pytest.approx(found[1], rel=0.03)
    with pytest.raises(rb.ModelError, match=r"'own' depends on .batch"):
        rb.analyze(chain(True), method=rb.Lives(hold=["own"]))


def test_kriging_with_a_copula_and_a_conditional_variable():
    m = rb.Model()
    (H, T), W = waves(m), m.random("W", STANDARD)
    m.copula([W, H], Gumbel(tau=0.4))
    event = rb.external(lambda h, t: h * t)(H, T) >= 100
    assert rb.analyze(event, method="kriging").pf == pytest.approx(waves_past(100), rel=0.05)


def late_dependence(m, X, Y, Z):
    m.load_sharing("bars", components=lambda load: load >= X, count=2, load=Y)
    m.copula([X, Y], Frank(tau=0.5))


def in_turn(*statements):
    return lambda m, *variables: [statement(m, *variables) for statement in statements]


def joined(m, X, Y, Z):
    m.copula([X, Y], Clayton(tau=0.5))


def correlated(m, X, Y, Z):
    m.correlate(Y, Z, 0.5)


BAD_DEPENDENCE = {
    "'Y' is already in the dependent group.*Clayton": in_turn(joined, correlated),
    "'Y' is already in a dependent group, correlated with .Z": in_turn(correlated, joined),
    "'X' is already in the dependent group": in_turn(joined, joined),
    "'T' already rests on 'X'.*cycle": lambda m, X, Y, Z: m.copula(
        [m.random("T", rb.Normal(mean=X, std=1)), X], Frank(tau=0.5)
    ),
    "'T' ~.*is conditional on .X": lambda m, X, Y, Z: m.correlate(m.random("T", rb.Normal(mean=X, std=1)), Y, 0.5),
    "'T' ~.*std must be positive.*deviations of .X.*rb.exp": lambda m, X, Y, Z: rb.analyze(
        m.random("T", rb.Normal(mean=0, std=5 + X)) >= 9
    ),
    "'T' ~.*mean must be positive.*deviations of .X, Y": lambda m, X, Y, Z: rb.analyze(
        m.random("T", rb.Lognormal(mean=8 + X - Y, cov=0.1)) >= 9
    ),
    "changes what the components of 'bars' share": late_dependence,
    "has a variable twice": lambda m, X, Y, Z: m.copula([X, X], Frank(tau=0.5)),
    "copula needs a list": lambda m, X, Y, Z: m.copula([X, Y], Frank),
    "joins only two variables": lambda m, X, Y, Z: m.copula([X, Y, Z], Frank(tau=-0.5)),
    "must be 3 by 3": lambda m, X, Y, Z: m.copula([X, Y, Z], Student(rho=np.eye(2), df=4)),
    "impossible together": lambda m, X, Y, Z: m.copula([X, Y, Z], Student(rho=-0.7, df=4)),
    "add rotation=90": lambda m, X, Y, Z: Clayton(tau=-0.5),
    "needs .tau. up to 0.98": lambda m, X, Y, Z: Gumbel(tau=1),
    "theta from 1 to": lambda m, X, Y, Z: Gumbel(theta=0.5),
    "rotation must be": lambda m, X, Y, Z: Gumbel(tau=0.5, rotation=45),
    "Unknown kind of correlation 'rank'": lambda m, X, Y, Z: m.correlate(X, Y, 0.5, kind="rank"),
    "already have another correlation": in_turn(correlated, lambda m, X, Y, Z: m.correlate(Y, Z, 0.5, kind="kendall")),
    "mean_value knows only Pearson": in_turn(joined, lambda m, X, Y, Z: rb.analyze(X + Y >= 3, method="mean_value")),
}


@pytest.mark.parametrize("message", BAD_DEPENDENCE)
def test_bad_dependence_is_named(message):
    m = rb.Model()
    with pytest.raises(rb.ModelError, match=message):
        BAD_DEPENDENCE[message](m, *(m.random(name, STANDARD) for name in "XYZ"))
