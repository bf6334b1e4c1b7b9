import itertools
import operator
import signal

import belleville_spring
import catalogue_truss
import numpy as np
import pytest
import quadratic_constraint
import six_member_truss
from scipy import optimize, stats

import rbdo_model as rb

TABLE_5 = [
    ((1.7, 6), 1.0, 0.9974),
    ((5.5, 7), 0.8695, 0.8743),
    ((4.8, 9), 0.6700, 0.6679),
    ((2.5, 3), 0.5563, 0.5580),
    ((1.9, 3), 0.4046, 0.4042),
    ((0.9, 10), 0.3390, 0.3373),
    ((2.3, 2), 0.1274, 0.1267),
    ((4.1, 2), 0.0787, 0.0782),
]


def quadratic(means, method, **options):
    return rb.analyze(quadratic_constraint.violated, design=dict(zip(("mu1", "mu2"), means)), method=method, **options)


@pytest.mark.parametrize(("means", "full", "partial"), TABLE_5)
def test_the_papers_table(means, full, partial):
    assert round(1 - quadratic(means, "form").pf, 4) == full
    assert round(1 - quadratic(means, "pfra").pf, 4) == partial


def test_the_papers_worked_example():
    estimate = quadratic((5.5, 7), "pfra")
    assert (round(estimate.details["importance_sum"], 4), len(estimate.combinations)) == (0.2879, 14)
    assert estimate.details["error_bound"] == pytest.approx((0.0025 + 0.0075 + 0.01) * 2 / 2)  # the paper prints 0.0313
    assert estimate.combinations[0] == "X2 = mu2, P = 3"
    assert not quadratic((5.5, 7), rb.PFRA(negligible=0.3)).combinations
    assert quadratic((5.5, 7), rb.PFRA(coverage=1, least_share=0)).pf == pytest.approx(quadratic((5.5, 7), "form").pf)


@pytest.mark.parametrize("method", ["auto", "monte_carlo", "importance", "subset"])
def test_every_sampler_takes_discrete_variables(method):
    assert quadratic((5.5, 7), method).pf == pytest.approx(0.1305, rel=0.05)


def test_a_purely_discrete_event_is_summed_exactly_with_its_ties():
    m = rb.Model()
    dice = m.random("dice", rb.Discrete(range(1, 7), [1 / 6] * 6), size=7)
    m.random("unused", stats.binom(50, 0.5), size=9)
    for method in ("auto", "form"):
        assert rb.analyze(sum(dice) >= 41, method=method).pf == pytest.approx(8 / 6**7, rel=1e-12)
        assert rb.analyze((dice[0] > 5) | ~(dice[1] >= 2), method=method).pf == pytest.approx(11 / 36)
    assert rb.analyze(dice[0] > 5, method="monte_carlo").pf == pytest.approx(1 / 6, rel=0.04)


def graded(weak=1e-4):
    m = rb.Model()
    d = m.design("d", lower=0.1, upper=10)
    grade = m.categorical("grade", {"weak": weak, "good": 1 - weak})
    strength = m.random(
        "S", rb.Normal(mean=grade.lookup({"weak": 6, "good": 10}), std=grade.lookup({"weak": 1, "good": 0.5})), size=2
    )

    def exact(x, members=1):
        return weak * stats.norm.cdf(5 / x, 6, 1) ** members + (1 - weak) * stats.norm.cdf(5 / x, 10, 0.5) ** members

    return m, d, m.failure("f", d * strength <= 5), exact


@pytest.mark.parametrize("method", ["auto", "form", "importance"])
def test_a_rare_category_sets_several_properties(method):
    _, _, fails, exact = graded()
    assert rb.analyze(fails[0], design={"d": 1.5}, method=method).pf == pytest.approx(exact(1.5), rel=0.04)
    assert rb.analyze(rb.all_of(fails), design={"d": 1}, method=method).pf == pytest.approx(exact(1, 2), rel=0.04)


@pytest.mark.parametrize("method", ["kkt", rb.KKT(mixed="partial"), "auto"])
@pytest.mark.parametrize(("target", "members"), [(1e-3, 1), (1e-6, 1), (1e-6, 2)])
def test_mixed_limits_in_the_nlp(method, target, members):
    m, d, fails, exact = graded()
    m.minimize(d)
    m.subject_to(rb.probability(rb.all_of(fails[:members])) <= target)
    for start in (0.1, 10):
        found = rb.solve(m, method=method, start={"d": start}).objective
        assert exact(found, members) == pytest.approx(target, rel=0.025 if method == "auto" else 2e-3)


def test_a_mixed_probability_in_a_chain():
    m, d, fails, exact = graded(0.05)
    chain = m.dtmc("c", start="up", transitions={("up", "down"): rb.probability(fails[0])})
    m.minimize(d)
    m.subject_to(rb.probability(chain.in_state("down", at=50)) <= 0.01)
    assert rb.solve(m, method="kkt").objective == pytest.approx(
        optimize.brentq(lambda x: (1 - exact(x)) ** 50 - 0.99, 0.5, 5), rel=1e-4
    )


@pytest.mark.parametrize("method", ["kkt", rb.KKT(mixed="partial"), "auto"])
@pytest.mark.parametrize(("target", "optimum"), [(0.01, 40), (0.02, 30), (0.06, 30), (0.1, 20), (0.5, 10)])
def test_a_purely_discrete_limit_is_a_quantile(method, target, optimum):
    m = rb.Model()
    d = m.design("d", lower=0, upper=100, start=15)
    m.minimize(d)
    m.subject_to(
        rb.probability(m.failure("f", m.random("L", rb.Discrete([10, 20, 30, 40], [0.6, 0.3, 0.08, 0.02])) >= d))
        <= target
    )
    result = rb.solve(m, method=method)
    assert optimum < result.objective < optimum + 1e-3
    assert result.constraints["f"].binds and result.constraints["f"].pf <= target * (1 + 1e-9)


def test_combinations_that_are_certain_or_have_no_design_point():
    m = rb.Model()
    d = m.design("d", lower=0, upper=20)
    size = m.random("size", rb.Discrete([0, 1, 5, 1e4], [0.5, 0.3, 0.199, 0.001]))
    m.minimize(d)
    m.subject_to(rb.probability(size * m.random("U", rb.Uniform(lower=1, upper=2)) > d) <= 0.01)
    assert rb.solve(m, method="kkt").objective == pytest.approx(10 - 5 * 0.009 / 0.199, rel=1e-5)


def test_the_belleville_spring():
    result = rb.solve(belleville_spring.model)
    assert (result.objective, result.design["t"]) == (pytest.approx(34.10, rel=2e-3), 6.75)
    assert result.verified and "enumeration" in str(result.search) and result.search.passed
    for event in belleville_spring.modes:
        assert rb.analyze(event, design=result, method="monte_carlo", samples=1_000_000).pf < 0.0104


def test_the_partial_factorial_reaches_the_same_design_with_fewer_equations():
    full, partial = (rb.KKT(mixed=option) for option in ("full", "partial"))
    model = quadratic_constraint.model
    assert rb.solve(model, method=partial).objective == pytest.approx(rb.solve(model, method=full).objective, rel=1e-4)
    assert len(rb.formulate(model, method=partial).variables) < len(rb.formulate(model, method=full).variables)


def collapse_probability(areas):
    load, weights = np.polynomial.hermite_e.hermegauss(80)
    forces = np.array([0.707] * 2 + [0.5] * 4)[:, None] * (4450 + 445 * load)
    p = stats.norm.cdf((forces / areas[..., None] - 745) / 62).clip(max=1 - 1e-12)
    return 1 - ((1 - p).prod(axis=-2) * (1 + (p / (1 - p)).sum(axis=-2))) @ weights / weights.sum()


def lightest(designs):
    return (np.array(designs) @ ([2**0.5] * 2 + [1] * 4))[collapse_probability(np.array(designs)) <= 1e-3].min()


@pytest.mark.parametrize(
    ("choices", "solver", "how"),
    [
        ([4.3, 4.7, 6.0], "ipopt", "enumeration"),
        ([4.3, 4.7, 6.0], "bonmin", "bonmin"),
        ([4.1, 4.6, 5.6, 6.2], "ipopt", "bonmin"),
    ],
)
def test_the_catalogue_truss_matches_brute_force(choices, solver, how):
    best = lightest(list(itertools.product(choices, repeat=6)))
    result = rb.solve(six_member_truss.build(choices=choices), solver=solver)
    assert result.objective == pytest.approx(best) and result.verified and how in str(result.search)


def test_the_catalogue_example(capfd):
    result = rb.solve(catalogue_truss.model)
    choices = catalogue_truss.model.design_variables[0].choices
    groups = (itertools.combinations_with_replacement(choices, size) for size in (2, 4))
    assert result.objective == pytest.approx(lightest([a + b for a, b in itertools.product(*groups)]))
    assert capfd.readouterr() == ("", "")


def whole_number(curvature, upper):
    m = rb.Model()
    n = m.design("n", lower=1, upper=upper, integer=True)
    x, y = m.random("u", rb.Normal(mean=0, std=1), size=2)
    m.minimize(n)
    m.subject_to(rb.probability(m.failure("f", x + curvature * y**2 >= n / 10)) <= 1e-3)
    return m


@pytest.mark.parametrize("upper", [60, None])
@pytest.mark.parametrize("curvature", [0.1, -0.3])
def test_sampling_moves_an_integer_either_way(curvature, upper):
    y, weights = np.polynomial.hermite_e.hermegauss(80)
    true_optimum = next(
        n for n in range(60) if stats.norm.sf(n / 10 - curvature * y**2) @ weights / weights.sum() <= 1e-3
    )
    model = whole_number(curvature, upper)
    assert rb.solve(model, method="kkt").objective == 31 != true_optimum == rb.solve(model).objective


def test_no_allowed_value_is_feasible():
    with pytest.raises(rb.InfeasibleError, match="None of the 20"):
        rb.solve(whole_number(0, 20))


def test_a_step_in_a_discrete_variable_is_never_relaxed():
    m = rb.Model()
    n, x = m.design("n", lower=0, upper=70, integer=True), m.design("x", lower=0, upper=1)
    m.minimize(x + rb.where(n == 37, -5, n / 100))
    assert rb.solve(m).design["n"] == 37


def many(m):
    return (
        sum(m.random("x", rb.Discrete(range(10), [0.1] * 10), size=4)) + m.random("y", rb.Normal(mean=0, std=1)) >= 30
    )


BAD_INPUT = {
    "must not be negative": lambda m: rb.Discrete([1, 2], [1.5, -0.5]),
    "sum to 0.9": lambda m: rb.Discrete([1, 2], [0.5, 0.4]),
    "3 values but 2 probabilities": lambda m: rb.Discrete([1, 2, 3], [0.5, 0.5]),
    "'steel'.*sum to 0.5": lambda m: m.categorical("steel", {"A": 0.5}),
    r"'steel' misses \['B'\]": lambda m: m.categorical("steel", {"A": 0.5, "B": 0.5}).lookup({"A": 1}),
    "'t' has empty choices": lambda m: m.design("t", choices=[]),
    "no whole number": lambda m: m.design("n", lower=1.2, upper=1.8, integer=True),
    "10,000 combinations.*pfra.*sampling": lambda m: rb.analyze(many(m), method="form"),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input(message):
    with pytest.raises(rb.ModelError, match=message):
        BAD_INPUT[message](rb.Model())


def test_the_ways_out_of_too_many_combinations_work():
    event = many(rb.Model())
    partial = rb.analyze(event, method=rb.PFRA(spread=1, least_share=0))
    assert partial.pf == pytest.approx(rb.analyze(event).pf, rel=0.04)


@pytest.mark.parametrize(("exceeds", "extra"), [(operator.gt, 0), (operator.ge, 1)])
def test_a_whole_design_may_equal_an_outcome_of_a_strict_event(exceeds, extra):
    m = rb.Model()
    stock, demand = m.design("stock", lower=0, upper=20, integer=True), m.random("demand", stats.binom(20, 0.3))
    m.minimize(stock)
    m.subject_to(rb.probability(exceeds(demand, stock)) <= 1e-3)
    result = rb.solve(m)
    assert result.objective == stats.binom(20, 0.3).isf(1e-3) + extra
    assert result.search.passed


def test_ctrl_c_still_works_after_bonmin():
    m = rb.Model()
    count = m.design("count", lower=1, upper=9, integer=True)
    m.minimize(count)
    m.subject_to(rb.probability(m.random("L", rb.Normal(mean=2, std=1)) >= count) <= 1e-3)
    seen, before = [], signal.signal(signal.SIGINT, lambda *_: seen.append("interrupt"))
    try:
        assert rb.solve(m, method="kkt", solver="bonmin").objective == 6
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert seen == ["interrupt"]
