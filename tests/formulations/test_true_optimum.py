"""The answer is the optimum of the model as it is stated, however that is spelled."""

import itertools

import generated
import hard_problems
import numpy as np
import pytest
from scipy import optimize, stats

import rbdo_model as rb

STANDARD = rb.Normal(mean=0, std=1)


@pytest.mark.parametrize("seed", [*range(len(generated.KINDS)), 24, 32, 153, 217, 268])
def test_generated_models(seed):
    case = generated.Case(seed)
    result = rb.solve(case.model())
    _, cost, risk = generated.refereed(case, result)
    assert result.verified and 0.99 < cost < 1.01 and risk < 1.03


SPELLINGS = {
    "union": lambda a, b: rb.probability((a < 0) | (b < 0)) <= 0.1,
    "intersection": lambda a, b: rb.probability((a >= 0) & (b >= 0)) >= 0.9,
    "complements": lambda a, b: rb.probability(~(a >= 0) | ~(b >= 0)) <= 0.1,
    "reliability": lambda a, b: rb.reliability(~((a >= 0) & (b >= 0))) >= 0.9,
    "minimum": lambda a, b: rb.probability(rb.minimum(a, b) < 0) <= 0.1,
    "safe minimum": lambda a, b: rb.probability(rb.minimum(a, b) >= 0) >= 0.9,
    "shortfalls": lambda a, b: rb.probability(rb.maximum(-a, 0) + rb.maximum(-b, 0) > 0) <= 0.1,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_of_a_joint_chance_has_one_optimum(spelling):
    m = rb.Model()
    x = m.design("x", size=2, lower=0, upper=10)
    a, c = m.random("a", rb.Normal(mean=1, std=0.2)), m.random("c", rb.Normal(mean=3, std=0.3))
    m.minimize(2 * x[0] + x[1])
    m.subject_to(SPELLINGS[spelling](x[0] - a, x[0] + x[1] - c))
    exact = optimize.minimize_scalar(
        lambda t: t + stats.norm.ppf(0.9 / stats.norm.cdf(t, 1, 0.2), 3, 0.3), bounds=(1.3, 2)
    )
    result = rb.solve(m)
    assert result.verified and result.objective == pytest.approx(exact.fun, rel=1e-3)


def test_a_long_system_of_minima_and_maxima_is_its_cut_sets():
    def solved(extremes):
        m = rb.Model()
        area, load = m.design("A", size=3, lower=0.5, upper=3), m.random("L", rb.Normal(mean=1, std=0.1))
        strength = m.random("Y", rb.Normal(mean=1, std=0.05), size=12)
        m.minimize(area @ [1, 2, 3])
        pairs = [[strength[k] * area[k % 3] - load for k in pair] for pair in itertools.combinations(range(12), 2)]
        system = rb.minimum(list(map(rb.maximum, pairs))) <= 0
        m.subject_to(
            rb.probability(system if extremes else rb.at_least(2, strength * np.tile(area, 4) <= load)) <= 1e-3
        )
        return rb.solve(m, method="kkt").objective

    assert solved(extremes=True) == pytest.approx(solved(extremes=False), rel=1e-5)


@pytest.mark.parametrize("solver", ["ipopt", "slsqp"])
def test_kinks_in_the_objective_and_in_plain_constraints(solver):
    m = rb.Model()
    area = m.design("A", lower=100, upper=3000, start=500)
    m.minimize(area + 200 * rb.maximum(100 - 0.4 * area, 0))
    assert rb.solve(m, solver=solver).objective == pytest.approx(250, rel=1e-6)
    m = rb.Model()
    x = m.design("x", size=3, lower=-5, upper=5, start=[1, -2, 3])
    m.maximize(rb.minimum(x[0] + 2, 2 * x[1] + 1) - 3 * abs(x[2] - 0.5))
    m.subject_to(abs(x).sum() <= 2.5)
    assert rb.solve(m, solver=solver).design["x"] == pytest.approx([1, 1, 0.5], abs=1e-5)


def test_a_kink_between_two_probabilities():
    m = rb.Model()
    d, x = m.design("d", size=2, lower=0, upper=9), m.random("x", STANDARD, size=2)
    m.minimize(d @ [1, 3])
    m.subject_to(rb.maximum(rb.probability(x >= d)) <= 1e-3)
    assert rb.solve(m).design["d"] == pytest.approx([stats.norm.isf(1e-3)] * 2, rel=2e-3)


def test_the_gradient_is_corrected_where_the_error_of_first_order_moves_with_the_design():
    """The curvature is c. First order sees none, and would take the free c as high as it goes."""
    m = rb.Model()
    d, c = m.design("d", lower=1, upper=9), m.design("c", lower=0, upper=0.14, start=0.05)
    x, y = m.random("x", STANDARD, size=2)
    m.minimize(d - 1.5 * c + 2 * c**2)
    m.subject_to(rb.probability(x + c * y**2 >= d) <= 1e-3)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def cost(c):
        return (
            optimize.brentq(lambda d: weights @ stats.norm.sf(d - c * nodes**2) / weights.sum() - 1e-3, 1, 9)
            - 1.5 * c
            + 2 * c**2
        )

    best, result = optimize.minimize_scalar(cost, bounds=(0, 0.14)), rb.solve(m)
    assert cost(0.14) > 1.02 * best.fun and result.verified and result.objective == pytest.approx(best.fun, rel=4e-3)


def test_a_wavy_limit_state():
    result = rb.solve(hard_problems.wavy())
    assert result.verified and result.objective == pytest.approx(1.32702, rel=0.005)


def test_a_clipped_limit_state_with_a_cost_of_failure():
    result = rb.solve(hard_problems.tubular_column(1e9))
    assert result.verified and result.objective == pytest.approx(26_148, rel=0.01)


def test_a_histogram_with_empty_bins():
    load = stats.rv_histogram(([10, 80, 200, 120, 60, 20, 7, 0, 2, 0, 0, 1], np.linspace(20, 56, 13)), density=False)()
    z = np.linspace(-8, 8, 16_001)
    exact = optimize.brentq(lambda d: np.average(load.sf(d * (10 + z)), weights=stats.norm.pdf(z)) - 1e-3, 1, 20)
    m = rb.Model()
    d = m.design("d", lower=1, upper=20)
    m.minimize(d)
    m.subject_to(rb.probability(d * m.random("R", rb.Normal(mean=10, std=1)) <= m.random("S", load)) <= 1e-3, name="f")
    result = rb.solve(m)
    assert result.verified and result.objective == pytest.approx(exact, rel=0.005) and result.constraints["f"].binds
    assert rb.solve(m, method="kkt").constraints["f"].binds


@pytest.mark.parametrize("continuous", [False, True])
def test_a_size_that_first_order_rejects_is_sampled(continuous):
    """At d = 3 the probability is 7.7e-4, and first order says 1.3e-3."""
    m = rb.Model()
    d, (x, y) = m.design("d", choices=[2, 3, 4]), m.random("x", STANDARD, size=2)
    w = m.design("w", lower=0, upper=0.02) if continuous else 0
    m.minimize(d + w)
    m.subject_to(rb.probability(x - 0.3 * y**2 >= d + w) <= 1e-3)
    result = rb.solve(m)
    assert result.verified and result.design["d"] == 3 and result.search.passed


def test_hopeless_sizes_are_ruled_out_without_solving_for_them():
    class Counting(rb.Ipopt):
        failures = 0

        def solve(self, nlp):
            found = super().solve(nlp)
            Counting.failures += not found.converged
            return found

    m = rb.Model()
    t, w = m.design("t", choices=[0.25, 0.5, 0.75, 2, 3]), m.design("w", lower=0.5, upper=2, start=1)
    load = m.random("a", rb.Discrete([0.6, 1.4], [0.5, 0.5])) * m.random("L", rb.Gumbel(mean=1, cov=0.2))
    m.minimize(t + w)
    m.subject_to(rb.probability(load >= t * w) <= 1e-3)
    assert rb.solve(m, solver=Counting(), method="kkt").design["t"] == 2 and Counting.failures == 0


def test_a_mode_may_be_given_up_where_that_is_the_only_way():
    m = rb.Model()
    d, x = m.design("d", size=2, lower=-9, upper=9, start=[1, 0.5]), m.random("x", STANDARD, size=2)
    m.minimize(d[0])
    m.subject_to(d[1] <= 5 - 3 * d[0])
    m.subject_to(rb.probability((x[0] >= d[0]) & (x[1] >= d[1])) <= 1e-3)
    m.subject_to(d[0] >= 1)
    result = rb.solve(m, method="kkt")
    assert result.objective == pytest.approx(stats.norm.isf(1e-3), rel=1e-3)


@pytest.mark.parametrize("in_objective", [False, True])
def test_a_state_stays_on_the_branch_of_its_start(in_objective):
    case = generated.Case(24)
    model = case.model()
    if in_objective:
        model.minimize(model.objective + 1e-3 * model.variables["y0"] ** 2)
    result = rb.solve(model)
    assert result.states["y0"] > 0 and generated.refereed(case, result)[2] < 1.03


def test_many_measured_values():
    data = 30 - 4 * np.log(-np.log((np.arange(120) + 0.5) / 120))
    m = rb.Model()
    d, load = m.design("d", lower=1, upper=20), m.random("S", rb.Discrete(data, np.full(120, 1 / 120)))
    m.minimize(d)
    m.subject_to(rb.probability(d * m.random("R", rb.Normal(mean=10, std=1)) <= load) <= 1e-3)
    exact = optimize.brentq(lambda d: stats.norm.cdf(data / d - 10).mean() - 1e-3, 1, 20)
    assert rb.solve(m, method="kkt").objective == pytest.approx(exact, rel=1e-5)


def test_correlated_gamma_variables_with_designed_means():
    m = rb.Model()
    d = m.design("d", size=2, lower=1, upper=20, start=8)
    x = m.random("X", [rb.Gamma(mean=mean, std=0.4) for mean in d])
    m.correlate(*x, 0.7)
    m.minimize(d[0] + 2 * d[1])
    m.subject_to(rb.probability(x[0] * x[1] <= 12) <= 1e-3)
    assert rb.solve(m).objective == pytest.approx(12.960, rel=2e-3)  # Nataf's model by quadrature


def test_the_advice_fits_the_cause():
    m = rb.Model()
    x = m.design("x", lower=0, upper=3)
    m.minimize(rb.where(x > 1, 2 * (x - 1), 1 - x))
    with pytest.raises(rb.SolveError, match=r"kink or jump of"):
        rb.solve(m, solver=rb.Ipopt(max_iter=1))
    with pytest.raises(rb.SolveError, match=r"allow more iterations"):
        rb.solve(hard_problems.wavy(), solver=rb.Ipopt(max_iter=1))
