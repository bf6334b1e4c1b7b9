import cantilever
import engine
import numpy as np
import pytest
import side_impact
import six_member_truss as truss
import two_bar_truss
from reference import Spy, assert_exact_derivatives, central_difference
from scipy import stats

import rbdo_model as rb

FIVE = np.full((5, 5), 0.9) + 0.1 * np.eye(5)
FIVE[0, 1:] = FIVE[1:, 0] = [0.89, 0.88, 0.87, 0.86]


@pytest.mark.parametrize(
    ("event", "pf"),
    [(rb.any_of, 3.526e-3), (rb.all_of, 2.322e-4), (lambda e: rb.link_sets([e[:3], e[1:4], e[2:]]), 1.742e-3)],
)
def test_five_components(event, pf):
    system = rb.msr([3] * 5, FIVE, event=event)
    assert system.pf == pytest.approx(pf, rel=2e-3)
    assert system.event_vector @ system.probability_vector == pytest.approx(system.pf)
    fitted = system.loadings @ system.loadings.T
    assert np.abs(fitted - FIVE)[~np.eye(5, dtype=bool)].max() == pytest.approx(system.fit_error, abs=1e-9)


def test_ditlevsens_bounds():
    assert rb.msr([3] * 5, FIVE).bounds() == pytest.approx((2.309e-3, 4.339e-3), rel=5e-4)


@pytest.mark.parametrize(
    ("options", "optimum"),
    [
        ({}, 34.4547),
        ({"family": rb.Lognormal}, 35.1466),
        ({"progressive": True}, 38.0349),
        *(({"rho": rho}, value) for rho, value in ((0.25, 35.0324), (0.5, 35.5421), (0.75, 35.9282))),
        *(
            ({"rho": rho, "progressive": True}, value)
            for rho, value in ((0.25, 37.9671), (0.5, 37.8014), (0.75, 37.4151))
        ),
        ({"members": 18}, 108.952),
        ({"members": 60}, 381.474),
    ],
)
def test_truss_optima(options, optimum):
    assert rb.solve(truss.build(**options), method="kkt").objective == pytest.approx(optimum, rel=2e-5)


@pytest.mark.parametrize("area", [1, 20])
def test_the_truss_from_certain_failure_and_from_far_too_safe(area):
    result = rb.solve(truss.model, method="kkt", start={"A": area})
    assert result.objective == pytest.approx(34.4547, rel=2e-5)
    importance = result.constraints["collapse"].conditional_importance
    assert (importance["yields[0]"], importance["yields[5]"]) == pytest.approx((0.553, 0.263), abs=1e-3)
    progressive = truss.build(progressive=True).events["collapse"]
    assert rb.analyze(progressive, design=result.design, method="form").pf == pytest.approx(0.01221, rel=2e-3)


def test_series_optima():
    ditlevsen = rb.KKT(system="ditlevsen")
    assert rb.solve(cantilever.build(series=True), method=ditlevsen).objective == pytest.approx(9.4822, rel=2e-5)
    exact, bounded, summed = (
        rb.solve(two_bar_truss.build(series=True), method=rb.KKT(system=s)).objective
        for s in ("msr", "ditlevsen", "sum")
    )
    assert exact == pytest.approx(642_097, rel=5e-5) == bounded < summed


def test_the_engine_shares_its_risk_as_in_the_paper():
    result = rb.solve(engine.build(series=True), method="kkt")
    shares = result.constraints["system"].risk_shares
    assert result.objective == pytest.approx(51.100, abs=0.002)
    assert sorted(shares, key=shares.get, reverse=True)[:5] == [
        "Mach index",
        "valve room",
        "bore wall",
        "small exhaust",
        "knock",
    ]


def test_sampling_confirms_the_side_impact_system():
    model = side_impact.build(series=True)
    result = rb.solve(model)
    check = rb.analyze(rb.any_of(model.events.values()), design=result, method="monte_carlo", samples=1_000_000, seed=5)
    assert result.verified and check.pf == pytest.approx(0.1, rel=0.025)


def test_system_and_component_limits_mix():
    m = truss.build()
    members = [m.events[f"yields[{k}]"] for k in range(6)]
    m.subject_to(rb.probability(members[0]) <= 1e-4, name="first")
    m.subject_to(rb.probability(members[2] & ~members[3]) <= 2e-4, name="alone")
    result = rb.solve(m)
    assert result.verified and all(limit.binds for limit in result.constraints.values())
    check = rb.analyze(members[2] & ~members[3], design=result, method="monte_carlo", seed=9)
    assert check.pf == pytest.approx(2e-4, rel=0.08)


def random_event(rng, events, depth=2):
    if depth == 0:
        chosen = events[rng.integers(len(events))]
        return ~chosen if rng.random() < 0.3 else chosen
    parts = [random_event(rng, events, rng.integers(depth)) for _ in range(rng.integers(2, 4))]
    return rb.at_least(int(rng.integers(1, len(parts) + 1)), parts)


@pytest.mark.parametrize("seed", range(25))
def test_random_systems_agree_with_sampling_and_finite_differences(seed):
    rng = np.random.default_rng(seed)
    count, rank = rng.integers(2, 7), rng.integers(1, 8)
    directions = rng.standard_normal((count, rank)) * (rng.random((count, rank)) < 0.7) + 1e-3 * np.eye(1, rank)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    betas = rng.uniform(-1, 2, count)
    u = rb.Model().random("u", rb.Normal(mean=0, std=1), size=int(rank))

    def build(events):
        chooser = np.random.default_rng(seed)
        return (random_event(chooser, events) & events[0]) | (~events[0] & events[1])

    event = build(directions @ u >= betas)
    sampled = rb.analyze(event, method="monte_carlo", samples=400_000)
    system = rb.msr(betas, directions @ directions.T, event=build)
    for pf in (system.pf, rb.analyze(event, method="form").pf):
        assert abs(pf - sampled.pf) <= sampled.interval[1] - sampled.interval[0]
    numeric = central_difference(lambda b: rb.msr(b, directions @ directions.T, event=build).pf, betas, 0.02)
    assert system.sensitivities == pytest.approx(numeric, abs=2e-3)


@pytest.mark.parametrize(
    "model", [truss.build(progressive=True), two_bar_truss.build(series=True)], ids=["sources", "paths"]
)
def test_the_system_equations_have_exact_derivatives(model):
    spy = Spy(rb.Ipopt())
    rb.solve(model, method="kkt", solver=spy)
    assert_exact_derivatives(spy.seen[-1])


def test_a_mode_that_cannot_fail_does_no_harm():
    m = rb.Model()
    d = m.design("d", lower=0, upper=20)
    bounded, normal = m.random("B", rb.Uniform(lower=0, upper=1)), m.random("N", rb.Normal(mean=2, std=1))
    m.minimize(d)
    m.subject_to(rb.probability((bounded >= d) | (normal >= d)) <= 1e-6)
    assert rb.solve(m, method="kkt").objective == pytest.approx(2 + stats.norm.isf(1e-6), rel=1e-5)


def test_a_fitted_system_is_solved():
    rng, m = np.random.default_rng(0), rb.Model()
    d = m.design("d", lower=0, upper=20)
    loads, own = m.random("L", rb.Normal(mean=0, std=1), size=5), m.random("R", rb.Normal(mean=0, std=1), size=14)
    weights = rng.uniform(0.3, 1, (14, 1)) * rng.uniform(0.3, 1, 5)
    event = rb.at_least(3, weights @ loads + own >= d)
    m.minimize(d)
    m.subject_to(rb.probability(event) <= 1e-3)
    result = rb.solve(m, method="kkt")
    assert rb.analyze(event, design=result, method="form").system.integration == "fitted sources"
    assert rb.analyze(event, design=result).pf == pytest.approx(1e-3, rel=0.04)


def test_a_poor_fit_is_never_used_in_silence():
    directions = np.random.default_rng(0).standard_normal((24, 12))
    system = rb.msr([1.5] * 24, np.corrcoef(directions), event=lambda e: rb.at_least(6, e))
    assert system.fit_error > 0.1 and "far off" in system.warnings[0]


def test_the_integral_prints_as_an_integral():
    text = str(rb.formulate(truss.model))
    assert "∫ c·p(s) φ(s) ds" in text and len(text) < 4000


def test_bad_systems():
    a, b = rb.Model().random("x", rb.Normal(mean=0, std=1), size=2) >= 1
    with pytest.raises(rb.ModelError, match="always true"):
        rb.analyze(a | ~a, method="form")
    with pytest.raises(rb.ModelError, match="always false"):
        rb.msr([1, 2], event=lambda e: e[0] & ~e[0])
    with pytest.raises(rb.ModelError, match="not a series system"):
        rb.analyze(a & b, method="form").system.bounds()
    with pytest.raises(rb.ModelError, match="not a series system"):
        rb.solve(truss.model, method=rb.KKT(system="ditlevsen"))
    with pytest.raises(rb.ModelError, match="limit is 400"):
        rb.msr([3] * 401)
    with pytest.raises(rb.ModelError, match="12 modes"):
        rb.msr([3] * 13).event_vector.sum()
    with pytest.raises(rb.ModelError, match="impossible"):
        rb.msr([1, 1], [[1, 2], [2, 1]])


def test_cut_sets_of_independent_modes():
    p = stats.norm.sf([1, 2, 1.5])
    system = rb.msr([1, 2, 1.5], event=lambda e: rb.cut_sets([[e[0], e[1]], [e[2]]]))
    assert system.pf == pytest.approx(1 - (1 - p[0] * p[1]) * (1 - p[2]))
