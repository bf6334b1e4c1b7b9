import math

import i_beams
import numpy as np
import pytest
import repairable_hangers
from reference import Spy, assert_exact_derivatives
from scipy import integrate, linalg, optimize, stats

import rbdo_model as rb


def pf(event, **options):
    return rb.analyze(event, **{"method": "form"} | options).pf


def exactly(value):
    return pytest.approx(value, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("loading", "first_order", "exact"),
    [("static", 218.743, 219.581), ("dtmc", 310.603, 312.105), ("ctmc", 343.363, 345.236)],
)
def test_the_i_beams(loading, first_order, exact):
    model = i_beams.build(loading)
    for start in (None, {"mu1": 30, "mu2": 0.9}, {"mu1": 55, "mu2": 2}):
        assert rb.solve(model, method="kkt", start=start).objective == pytest.approx(first_order, rel=1e-5)
    result = rb.solve(model)
    assert result.verified and result.objective == pytest.approx(exact, rel=1.5e-3)


@pytest.mark.parametrize(
    ("loading", "design", "reliability"),
    [("static", (41.32, 0.92), 0.9612), ("dtmc", (36.71, 1.21), 0.222), ("ctmc", (50.22, 1.14), 0.685)],
)
def test_the_papers_designs(loading, design, reliability):
    event = i_beams.build(loading).events["collapse"]
    assert 1 - pf(event, design=dict(zip(("mu1", "mu2"), design)), method="auto", cov=0.001) == pytest.approx(
        reliability, abs=3e-3
    )


@pytest.mark.parametrize(("stages", "time"), [(2, 3.0), (5, 4e-3), (30, 4.5), (30, 60.0)])
def test_an_erlang_chain(stages, time):
    chain = rb.Model().ctmc("c", start=0, rates={(k, k + 1): 1 for k in range(stages)})
    assert pf(chain.in_state(stages, at=time)) == exactly(stats.gamma(stages).cdf(time))
    assert pf(~chain.in_state(stages, at=time)) == exactly(stats.gamma(stages).sf(time))


@pytest.mark.parametrize("time", [1e-3, 1.0, 1e6, 1e9])
def test_rates_a_billion_apart(time):
    slow, fast = 1e-6, 1e3
    chain = rb.Model().ctmc("c", start="up", rates={("up", "down"): slow, ("down", "up"): fast})
    assert pf(chain.in_state("down", at=time)) == exactly(-slow / (slow + fast) * math.expm1(-(slow + fast) * time))
    assert pf(chain.reaches("down", by=time)) == exactly(-math.expm1(-slow * time))
    assert pf(chain.steady_state("down")) == exactly(slow / (slow + fast))


@pytest.mark.parametrize("p", [1e-21, 1e-14, 1e-7])
def test_ten_million_steps(p):
    chain = rb.Model().dtmc("c", start=0, transitions={(0, 1): p, (1, 2): p})
    assert pf(chain.in_state([1, 2], at=10**7)) == exactly(-math.expm1(1e7 * math.log1p(-p)))
    assert pf(chain.in_state(2, at=1e7)) == exactly(stats.binom.sf(1, 10**7, p))


@pytest.mark.parametrize("seed", range(5))
def test_random_chains_against_linear_algebra(seed):
    rng, m = np.random.default_rng(seed), rb.Model()
    rates = rng.random((6, 6)) * (1 - np.eye(6)) / 6
    generator, start = rates - np.diag(rates.sum(axis=1)), rng.dirichlet(np.ones(6))
    entries = {(i, j): rates[i, j] for i in range(6) for j in range(6) if i != j}
    ctmc = m.ctmc("c", start=dict(enumerate(start)), rates=entries)
    dtmc = m.dtmc("d", start=dict(enumerate(start)), transitions=entries)
    assert pf(ctmc.in_state([4, 5], at=2.5)) == exactly((start @ linalg.expm(2.5 * generator))[4:].sum())
    assert pf(dtmc.in_state(5, at=3)) == exactly((start @ np.linalg.matrix_power(np.eye(6) + generator, 3))[5])
    assert pf(dtmc.in_state(5, at=0)) == exactly(start[5])
    steady = linalg.null_space(generator.T)[:, 0]
    for chain in (ctmc, dtmc):
        m.minimize(chain.mean_time_to([4, 5]))
        assert rb.check(m).objective == exactly(start[:4] @ np.linalg.solve(-generator[:4, :4], np.ones(4)))
        m.minimize(chain.availability([0, 1]))
        assert rb.check(m).objective == exactly(steady[:2].sum() / steady.sum())


def repairable_pair():
    m = rb.Model()
    d, repair = m.design("d", lower=0, upper=10), m.design("repair", lower=0.01, upper=10)
    rate = 50 * rb.probability(m.failure("f", m.random("X", rb.Normal(mean=0, std=1)) >= d))
    return m, d, repair, m.ctmc("c", start=2, rates={(2, 1): 2 * rate, (1, 0): rate, (1, 2): repair, (0, 1): repair})


@pytest.mark.parametrize("measure", ["mean time", "availability", "first passage"])
@pytest.mark.parametrize("method", ["kkt", "auto"])
def test_every_measure_can_be_a_constraint(measure, method):
    m, d, repair, chain = repairable_pair()
    m.minimize(d + repair)

    def slack(x):
        rate, mu = 50 * stats.norm.sf(x[0]), x[1]
        if measure == "mean time":
            return math.log((3 * rate + mu) / (2 * rate**2) / 1e5)
        if measure == "availability":
            return -math.log(2 * rate**2 / (mu**2 + 2 * rate * mu + 2 * rate**2) / 1e-6)
        generator = np.array([[-2 * rate, 2 * rate, 0], [mu, -mu - rate, rate], [0, 0, 0]])
        return -math.log(linalg.expm(100 * generator)[0, 2] / 1e-3)

    m.subject_to(
        {
            "mean time": chain.mean_time_to(0) >= 1e5,
            "availability": chain.availability([1, 2]) >= 1 - 1e-6,
            "first passage": rb.probability(chain.reaches(0, by=100)) <= 1e-3,
        }[measure]
    )
    exact = optimize.minimize(
        sum, [4, 0.3], bounds=[(3, 6), (0.01, 10)], constraints={"type": "ineq", "fun": slack}, tol=1e-10
    )
    spy = Spy(rb.Ipopt())
    assert rb.solve(m, method=method, solver=spy).objective == pytest.approx(exact.fun, rel=2e-4)
    assert_exact_derivatives(spy.seen[-1])


def test_a_mean_time_in_the_objective():
    m, d, repair, chain = repairable_pair()
    m.subject_to(repair == 1)
    m.minimize(d + 1e4 / chain.mean_time_to(0))

    def cost(x):
        rate = 50 * stats.norm.sf(x)
        return x + 1e4 * 2 * rate**2 / (3 * rate + 1)

    assert rb.solve(m, method="kkt").objective == pytest.approx(
        optimize.minimize_scalar(cost, bounds=(2, 6)).fun, rel=1e-6
    )


def bundle(count=3, identical=True, load=None, **options):
    m = rb.Model()
    total = m.random("L", load or rb.Normal(mean=6 * count, std=count))
    strength = m.random("S", rb.Normal(mean=10, std=1.5), size=1 if identical else count)
    parts = [lambda carried, own=own: carried >= own for own in strength]
    return m.load_sharing(
        "b", components=parts[0] if identical else parts, count=count if identical else None, load=total, **options
    )


def test_a_shared_load_makes_components_fail_together():
    both = integrate.quad(lambda x: stats.norm.pdf(x, 12, 2) * stats.norm.cdf(x / 2, 10, 1.5) ** 2, 0, 40)[0]
    for identical in (True, False):
        assert pf(bundle(2, identical).failure(by=1)) == pytest.approx(both, rel=1e-5)
    assert pf(bundle(2, simultaneous=False).failure(by=1)) == 0


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"identical": False, "need": 2},
        {"count": 5, "rule": "local", "need": 3},
        {"rule": lambda working: {name: name / sum(working) for name in working}},
        {"rate": 0.5, "repair": 2.0},
        {"repair": 0.2, "identical": False, "simultaneous": False},
        {"static": True},
        {"static": True, "count": 4, "rule": "local", "need": 2},
        {"load": rb.Discrete([15, 24], [0.9, 0.1])},
    ],
    ids=" ".join,
)
def test_simulated_lives_confirm_the_chain(options):
    chain = bundle(**options)
    events = [chain.failure()] if options.get("static") else [chain.failure(by=6), chain.in_state(chain.failed, at=6)]
    for event in events:
        lives = rb.analyze(event, method="monte_carlo", samples=60_000)
        sampled = rb.analyze(event, cov=0.005)  # first order alone is up to 3.4% off
        assert lives.method == "lives" and abs(pf(event) - lives.pf) < lives.interval[1] - lives.interval[0]
        assert sampled.pf == pytest.approx(pf(event), rel=0.04)


def test_holding_the_dimensions_shows_what_memorylessness_costs():
    model, design = i_beams.build(), {"mu1": 38.93, "mu2": 1.361}
    fresh, held = (
        rb.analyze(model.events["collapse"], design=design, method=rb.Lives(hold=hold), samples=20_000).pf
        for hold in ([], ["x1", "x2"])
    )
    assert fresh > 0.05 and held < 2e-3


def test_the_repairable_example_is_verified_by_lives():
    result = rb.solve(repairable_hangers.model)
    lives = rb.analyze(repairable_hangers.hangers.failure(by=30), design=result, method="monte_carlo", samples=8000)
    assert result.verified and lives.interval[0] < 0.01 < lives.interval[1]


@pytest.mark.parametrize("method", ["form", "auto"])
def test_reliability_over_time(method):
    m, _, _, chain = repairable_pair()
    times, rate = np.linspace(0, 50, 6), 50 * stats.norm.sf(3)
    curve = rb.reliability_over_time(chain.reaches(1, by=1), times, design={"d": 3, "repair": 1}, method=method)
    assert curve == pytest.approx(np.exp(-2 * rate * times), rel=0.02 if method == "auto" else 1e-9)
    assert "2 → 1" in str(m)


def test_the_chain_prints_as_a_matrix():
    assert "T from \\ to" in str(rb.formulate(i_beams.model))


def over_one(m):
    d = m.design("d", lower=0, upper=0.9)
    chain = m.dtmc("c", start="a", transitions={("a", "b"): d, ("a", "c"): d})
    m.maximize(d)
    m.subject_to(rb.probability(chain.in_state("b", at=1)) <= 0.8)
    rb.solve(m)


BAD_INPUT = {
    "Unknown state.*'c'.*a, b": lambda m: m.ctmc("k", start="c", rates={("a", "b"): 1}),
    "Unknown state.*'x'": lambda m: m.ctmc("k", start="a", rates={("a", "b"): 1}).in_state("x", at=1),
    "rate of 'a' → 'b' is -1": lambda m: m.ctmc("k", start="a", rates={("a", "b"): -1}),
    "is -2 at this design": lambda m: pf(m.ctmc("k", start=0, rates={(0, 1): m.parameter("r", -2)}).in_state(1, at=1)),
    "leaving 'a' sum to 1.2": lambda m: m.dtmc("k", start="a", transitions={("a", "b"): 0.6, ("a", "c"): 0.6}),
    "sum to 1.6 at this design": over_one,
    "diagonal is implied": lambda m: m.dtmc("k", start=0, transitions={(0, 0): 0.5}),
    "whole number of steps.*2.5": lambda m: m.dtmc("k", start=0, transitions={(0, 1): 0.5}).in_state(1, at=2.5),
    "whole number of steps.*-1": lambda m: m.dtmc("k", start=0, transitions={(0, 1): 0.5}).in_state(1, at=-1),
    "301 states.*limit is 256": lambda m: m.ctmc("k", start=0, rates={(k, k + 1): 1 for k in range(300)}),
    "1048576 states": lambda m: bundle(20, identical=False),
    "no single steady state": lambda m: pf(m.ctmc("k", start=0, rates={(0, 1): 1, (0, 2): 1}).steady_state(1)),
    "Unknown load rule": lambda m: bundle(rule="fair"),
    "'T' is no random variable": lambda m: rb.analyze(bundle().failure(by=1), method=rb.Lives(hold=["T"])),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input(message):
    with pytest.raises(rb.ModelError, match=message):
        BAD_INPUT[message](rb.Model())
