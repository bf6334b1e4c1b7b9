"""Ways in which a design could be called verified without the evidence."""

import re

import numpy as np
import pytest
from calibration.models import CASES, STANDARD, normals, parabola, parabola_pf, sf
from scipy import optimize, stats

import rbdo_model as rb

READINGS = [  # each rises with the probability of the event e; the second of a pair is its value at a probability p
    (rb.probability, lambda p: p),
    (lambda e: 1 - rb.reliability(e), lambda p: p),
    (lambda e: -rb.probability(~e), lambda p: p - 1),
    (lambda e: rb.reliability(~e), lambda p: p),
    (lambda e: -rb.reliability_index(e), stats.norm.ppf),
    (lambda e: rb.probability(e) / rb.probability(~e), lambda p: p / (1 - p)),
    (lambda e: -1 / rb.probability(e), lambda p: -1 / p),
    (lambda e: rb.log10(rb.probability(e)), np.log10),
    (lambda e: 1 - rb.reliability(e) ** 50, lambda p: 1 - (1 - p) ** 50),
    (lambda e: rb.sqrt(rb.probability(e)), np.sqrt),
]
WRAPPERS = [lambda x: x + 100, lambda x: 7 * x, lambda x: x**3, np.arcsinh, lambda x: x + np.arctan(x)]


def spelled(rng, event, target):
    reading, value = READINGS[rng.integers(len(READINGS))]
    left, right = reading(event), float(value(target))
    for k in sorted(rng.choice(len(WRAPPERS), rng.integers(3), replace=False)):  # a cube would vanish in an offset
        left, right = WRAPPERS[k](left), float(WRAPPERS[k](right))
    return left <= right if rng.random() < 0.5 else -left >= -right


def curved(limit):
    m = rb.Model()
    d = m.design("d", lower=1, upper=20)
    m.minimize(d)
    m.subject_to(limit(m, d, m.failure("f", parabola(m, d, 0.3))), name="limit")
    return m


def design_at(pf):
    return {"d": optimize.brentq(lambda d: parabola_pf(d, 0.3) - pf, 0, 20)}


@pytest.mark.parametrize("seed", range(25))
def test_every_spelling_of_a_limit_gives_the_same_verdict_and_design(seed):
    rng = np.random.default_rng(seed)
    target = 10 ** rng.uniform(-4, -2.5)
    plain, other = curved(lambda m, d, e: rb.probability(e) <= target), curved(lambda m, d, e: spelled(rng, e, target))
    for ratio in (0.9, 1.012, 1.05, 100):
        first, second = (rb.check(m, design=design_at(ratio * target), seed=seed).verified for m in (plain, other))
        assert first == second and (first == (ratio < 1) or ratio == 1.012)
    first, second = (rb.solve(m, seed=seed) for m in (plain, other))
    assert second.verified and second.objective == pytest.approx(first.objective, rel=1e-5)
    assert second.constraints["limit"].target == pytest.approx(target, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_so_does_every_spelling_of_a_limit_that_moves_with_the_design(seed):
    (reading, _), wrap = READINGS[[0, 1, 3][seed % 3]], [np.log, lambda x: -1 / x, np.sqrt, lambda x: x + 9][seed % 4]
    m = curved(lambda m, d, e: wrap(d * reading(e)) <= wrap(0.004))
    for ratio in (0.97, 1.05, 30):
        d = optimize.brentq(lambda d, ratio=ratio: d * parabola_pf(d, 0.3) - 0.004 * ratio, 1, 20)
        assert rb.check(m, design={"d": d}).verified == (ratio < 1)
    result = rb.solve(m)
    assert result.verified and result.objective * parabola_pf(result.objective, 0.3) == pytest.approx(0.004, rel=0.025)


def test_a_wrapped_limit_follows_its_parameters_and_keeps_its_names():
    m = rb.Model()
    d = m.design("d", lower=0, upper=20)
    m.minimize(d)
    m.subject_to(rb.log10(rb.probability(m.failure("f", normals(m, None) >= d))) <= m.parameter("power", -3))
    for power, optimum in ((-3, stats.norm.isf(1e-3)), (-5, stats.norm.isf(1e-5)), (1, 0)):
        result = rb.solve(m, parameters={"power": power})
        assert result.verified and result.objective == pytest.approx(optimum, abs=5e-3)
        sides = result.constraints["constraint_1"].left, result.constraints["constraint_1"].right
        assert sorted(sides) == pytest.approx(sorted([power, np.log10(result.probabilities["f"].pf)]))


def test_a_floor_under_a_small_probability_is_held_to_that_probability():
    m = curved(lambda m, d, e: rb.probability(e) >= 1e-4)
    assert [rb.check(m, design=design_at(pf)).verified for pf in (0.9e-4, 1.01e-4)] == [False, True]
    m.maximize(m.variables["d"])
    assert parabola_pf(rb.solve(m).objective, 0.3) == pytest.approx(1e-4, rel=0.025)


def test_an_equality_is_held_on_both_sides():
    m = curved(lambda m, d, e: rb.probability(e) == 1e-3)
    assert [rb.check(m, design=design_at(pf)).verified for pf in (0.95e-3, 1e-3, 1.05e-3)] == [False, True, False]


UNDEFINED_LIMITS = {
    "complement": lambda e, d: rb.probability(~e) >= 1 - 1e-4 * d,
    "reliability": lambda e, d: rb.reliability(e) >= 1 - 1e-4 * d,
    "floor": lambda e, d: rb.probability(e) >= 0.1,
    "moving floor": lambda e, d: rb.probability(e) >= 0.02 * d,
}


@pytest.mark.parametrize("limit", UNDEFINED_LIMITS)
@pytest.mark.parametrize(
    "law", [rb.Normal(mean=1, std=1), rb.Discrete([-1, 1], [0.16, 0.84])], ids=["sampled", "summed"]
)
def test_undefined_samples_count_against_a_constraint_whichever_way_it_points(limit, law):
    m = rb.Model()
    d = m.design("d", lower=0, upper=20)
    m.subject_to(UNDEFINED_LIMITS[limit](m.failure("f", rb.sqrt(m.random("x", law)) >= d), d))
    assert not rb.check(m, design={"d": 5}).verified


@pytest.mark.parametrize("shared", [False, True])
def test_undefined_samples_do_not_help_a_chain_either(shared):
    m = rb.Model()
    strength, load = (
        m.random("x", rb.Normal(mean=1, std=1)),
        m.random("L", rb.Normal(mean=1, std=0.1)) if shared else 1.0,
    )
    pair = m.load_sharing("pair", components=lambda carried: carried >= 9 + rb.sqrt(strength), count=2, load=load)
    m.subject_to(rb.probability(pair.failure(by=5)) >= 0.05)
    assert not rb.check(m).verified


@pytest.mark.parametrize("samples", [1, 30, 300])
def test_too_few_samples_are_no_pass_and_the_advised_number_is(samples):
    m = curved(lambda m, d, e: rb.reliability_index(e) >= 0.7 * d)
    result = rb.check(m, design={"d": 3}, samples=samples)
    assert not result.verified and not rb.check(m, design={"d": 5}, samples=samples).verified
    advised = int(re.search(r"about ([\d,]+) samples", str(result.verification))[1].replace(",", ""))
    assert rb.check(m, design={"d": 3}, samples=advised).verified


@pytest.mark.parametrize("samples", [50, 200, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_a_small_budget_of_calls_verifies_nothing_false_and_names_one_that_will_do(samples, seed):
    case = CASES["largest of six, simulator"]
    result = rb.solve(case.model(), samples=samples, seed=seed)
    if not result.verified:
        advised = int(re.search(r"about ([\d,]+) calls", str(result.verification))[1].replace(",", ""))
        result = rb.solve(case.model(), samples=advised, seed=seed)
        assert result.verified and advised <= 20_000
    assert case.exact(result.objective) <= 1.02 * case.exact(case.design)


def test_the_events_of_one_simulator_share_its_scan_and_far_ones_cost_little():
    m, simulator = rb.Model(), rb.external(lambda x, y: [x + k * y / 30 for k in range(12)], outputs=12)
    d = m.design("d", lower=0, upper=9)
    m.minimize(d)
    m.subject_to(rb.probability(simulator(*normals(m, 2)) >= d + 8 * np.arange(12)) <= 1e-3)
    result = rb.solve(m, samples=6000)
    assert result.verified and 0.8 < sf(result.objective) / 1e-3 < 1.02 and simulator.calls < 6500


def test_sampling_overturns_an_audit_that_missed_the_nearest_failure():
    m = rb.Model()
    d = m.design("d", lower=0, upper=9)
    m.minimize(d)
    m.subject_to(rb.probability(rb.external(lambda x, y: max(x + 1, 3 * y))(*normals(m, 2)) >= d) <= 1e-3)
    unsampled = rb.solve(m)
    assert unsampled.audit.passed and "may fail elsewhere" in str(unsampled.audit)
    result = rb.solve(m, samples=700)
    assert result.audit.passed is False and "nearer" in str(result.audit) and not result.verified


def test_the_audit_of_a_flat_simulator_fails():
    m = rb.Model()
    d = m.design("d", lower=1, upper=9)
    m.minimize(d)
    m.subject_to(rb.probability(rb.external(lambda x: float(x > 5))(normals(m, None)) >= 0.5) <= 1e-3)
    assert rb.solve(m).audit.passed is False


def test_the_audit_counts_what_it_did():
    flat, bent = (str(rb.solve(CASES[name].model(), method="kkt").audit) for name in ("two regions", "curved"))
    assert re.match(r"1 limit state\(s\) show no nearer failure in \d+ local search\(es\) and along \d+ rays", bent)
    assert flat.startswith("2 limit state(s)")
    m = rb.Model()
    m.minimize(d := m.design("d", lower=0, upper=9))
    m.subject_to(rb.probability(m.random("x", STANDARD) >= d) <= 1e-3)
    assert str(rb.solve(m, method="kkt").audit) == "1 limit state(s) show no nearer failure in 1 local search(es)"


@pytest.mark.parametrize(
    ("design", "verified"), [({"d": 4}, True), ({"d": 5.00001}, True), ({"d": 5.01}, False), ({"d": 15}, False)]
)
@pytest.mark.parametrize(
    "cap",
    [
        lambda m, d: m.subject_to(d <= 5),
        lambda m, d: m.subject_to(d + 1e7 <= 1e7 + 5),
        lambda m, d: m.subject_to(1e-9 * (d - 5) <= 0),
        lambda m, d: m.couple(m.state("y", upper=5) == d * m.random("x", rb.Normal(mean=1, std=0.1))),
    ],
    ids=["plain", "offset", "scaled", "bound of a state"],
)
def test_a_check_holds_a_design_to_its_other_constraints(cap, design, verified):
    m = rb.Model()
    cap(m, m.design("d", lower=0, upper=20))
    assert rb.check(m, design=design).verified == verified
