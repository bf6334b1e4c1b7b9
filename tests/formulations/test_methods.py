import cantilever
import coupled_disciplines
import engine
import heated_resistor
import hydraulic_mechanism
import i_beams
import numpy as np
import pytest
import six_member_truss
import three_bar_truss
import two_bar_truss
from design_problems import PROBLEMS
from reference import Spy, central_difference
from scipy import optimize, stats

import rbdo_model as rb
from formulations.test_auto import parabola
from rbdo_model.cli import main

CLASSIC = ["ria", "pma", "sora", "single_loop"]


@pytest.mark.parametrize("method", CLASSIC)
@pytest.mark.parametrize(("example", "optimum"), [(cantilever, 9.5794), (two_bar_truss, 650_803), (engine, 50.967)])
def test_classic_methods_agree_with_kkt(method, example, optimum):
    result = rb.solve(example.model, method=method)
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.history[-1].objective == result.objective and result.evaluations > 0
    assert "uncorrected" in str(result.verification)


@pytest.mark.parametrize("method", CLASSIC)
@pytest.mark.parametrize("name", PROBLEMS)
def test_on_the_benchmarks_they_agree_but_where_lagged_directions_swing(method, name):
    problem = PROBLEMS[name]
    if method == "single_loop" and name in ("youn_choi_uniform", "side_impact"):
        with pytest.raises(rb.SolveError, match="did not settle in 40") as caught:
            rb.solve(problem.model(), method=method)
        assert len(caught.value.result.history) == 40
    else:
        assert rb.solve(problem.model(), method=method).objective == pytest.approx(problem.optimum, rel=1e-3)


@pytest.mark.parametrize("method", ["ria", "pma"])
@pytest.mark.parametrize("model", [cantilever.model, heated_resistor.model], ids=["plain", "coupled"])
def test_double_loops_have_exact_sensitivities(method, model):
    spy = Spy(rb.Ipopt())
    rb.solve(model, method=method, solver=spy)
    nlp = spy.seen[-1]
    assert nlp.jacobian(nlp.start).toarray() == pytest.approx(
        central_difference(nlp.constraints, nlp.start, 1e-5), rel=1e-4, abs=1e-5
    )


@pytest.mark.parametrize("kind", [rb.RIA, rb.PMA])
def test_inner_analyses(kind):
    m, d, fails, exact = parabola(-0.1)
    m.minimize(d)
    m.subject_to(rb.probability(fails) <= 1e-2)
    found = {
        inner: rb.solve(m, method=kind(inner=inner)).objective
        for inner in ("mean_value", "form", "sorm", "monte_carlo")
    }
    assert found["mean_value"] == pytest.approx(stats.norm.isf(1e-2)) == pytest.approx(found["form"], rel=1e-5)
    assert rb.analyze(fails, design={"d": found["sorm"]}, method="sorm").pf == pytest.approx(1e-2, rel=4e-3)
    assert exact(found["monte_carlo"]) == pytest.approx(1e-2, rel=0.04)


@pytest.mark.parametrize(
    ("model", "method", "optimum"),
    [
        (cantilever.build(series=True), "sora", 9.4822),
        (two_bar_truss.build(series=True), "sora", 642_097),
        (engine.build(series=True), "single_loop", 51.100),
        (six_member_truss.model, "single_loop", 34.4547),
        (six_member_truss.model, "ria", 34.4547),
        *((i_beams.model, method, 310.603) for method in CLASSIC),
    ],
    ids=lambda item: getattr(item, "name", item),
)
def test_systems_and_chains(model, method, optimum):
    assert rb.solve(model, method=method).objective == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("example", [cantilever, two_bar_truss, three_bar_truss])
def test_two_level_is_feasible_sooner_than_sora(example):
    quick, full = (rb.solve(example.model, method=method) for method in ("two_level", "sora"))
    assert len(quick.history) <= 3 and quick.evaluations < full.evaluations
    assert full.objective < quick.objective < 1.06 * full.objective
    assert all(limit.pf <= 1e-3 for limit in quick.constraints.values())


def test_a_method_that_cannot_take_a_model_names_one_that_can():
    for method in ("two_level", "ssra"):
        with pytest.raises(rb.ModelError, match=f"{method}.*collapse.*'kkt'"):
            rb.solve(six_member_truss.model, method=method)
    with pytest.raises(rb.ModelError, match=r"not a series system.*msr"):
        rb.solve(six_member_truss.model, method="sora")
    with pytest.raises(rb.ModelError, match="two or more disciplines"):
        rb.solve(cantilever.model, method=rb.SORA(step="collaborative"))


def test_cycles_that_do_not_settle_come_with_their_history():
    with pytest.raises(rb.SolveError, match="did not settle") as caught:
        rb.solve(cantilever.model, method=rb.SORA(max_cycles=2))
    assert [cycle.objective for cycle in caught.value.result.history] == pytest.approx([7.6681, 9.58], rel=0.01)


@pytest.mark.parametrize("method", ["sora", "pma"])
def test_infeasibility_is_named_by_the_classic_methods_too(method):
    with pytest.raises(rb.InfeasibleError, match="frequency"):
        rb.solve(three_bar_truss.model, method=method, parameters={"modulus_std": 5e5})


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("kkt", 1e-5),
        ("auto", 1e-4),
        ("ssra", 4e-4),
        (rb.SORA(step="collaborative"), 1e-3),
        (rb.SSRA(step="collaborative"), 1e-3),
    ],
    ids=["kkt", "auto", "ssra", "collaborative sora", "collaborative ssra"],
)
@pytest.mark.parametrize(
    ("tightened", "target", "optimum"), [(False, 1.5e-3, 3.6), (True, 1.5e-3, 3.63670), (True, 2e-6, 3.64264)]
)
def test_the_coupled_example(method, tolerance, tightened, target, optimum):
    result = rb.solve(coupled_disciplines.build(tightened), method=method, parameters={"target": target})
    assert result.objective == pytest.approx(optimum, rel=tolerance)
    assert result.states["y21"] == pytest.approx(result.design["mu"][2] - result.states["y12"], abs=1e-6)


def test_ssra_is_far_cheaper_than_crude_sampling():
    result = rb.solve(coupled_disciplines.model, method="ssra", parameters={"target": 2e-6})
    crude = sum(len(result.history) / (2e-6 * limit.sampled.cov**2) for limit in result.constraints.values())
    assert 100 * result.evaluations < crude


@pytest.mark.parametrize("sampler", ["subset", "monte_carlo", rb.Subset(sampler="metropolis")])
@pytest.mark.parametrize("seed", range(4))
def test_ssra_settles_near_the_true_optimum(sampler, seed):
    m, d, fails, exact = parabola(0.3)
    m.minimize(d)
    m.subject_to(rb.probability(fails) <= 1e-3)
    assert exact(rb.solve(m, method=rb.SSRA(sampler=sampler), seed=seed).objective) == pytest.approx(1e-3, rel=0.35)


def test_states_follow_each_outcome_of_a_nonlinear_coupling():
    result = rb.solve(heated_resistor.model)
    cold, area = result.design.values()
    rng, sigma = np.random.default_rng(0), np.sqrt(np.log1p(0.15**2))
    voltage, convection = rng.normal(48, 1.5, 500_000), 12 * np.exp(rng.normal(-(sigma**2) / 2, sigma, 500_000))
    ambient = rng.gumbel(300 - 0.5772 * 6 * 6**0.5 / np.pi, 6 * 6**0.5 / np.pi, 500_000)

    def power(t):
        return voltage**2 / (cold * (1 + 0.004 * (t - 293)))

    temperature = optimize.newton(
        lambda t: power(t) - area * (convection * (t - ambient) + 4.536e-8 * (t**4 - ambient**4)), 0 * voltage + 380
    )
    assert result.verified and np.mean(power(temperature) <= 150) == pytest.approx(1e-2, rel=0.06)
    assert rb.solve(heated_resistor.model, method="sora").objective == pytest.approx(
        rb.solve(heated_resistor.model, method="kkt").objective, rel=1e-4
    )


def test_the_hydraulic_mechanism():
    result = rb.solve(hydraulic_mechanism.model)
    assert result.verified and result.constraints["bearing"].binds
    assert rb.solve(hydraulic_mechanism.model, method="ssra").objective == pytest.approx(result.objective, rel=0.01)


def coupled(equations, states=2):
    m = rb.Model()
    d, x, y = (
        m.design("d", lower=0, upper=10),
        m.random("x", rb.Normal(mean=2, std=1)),
        m.state("y", size=states, start=1),
    )
    for equation in equations(x, y):
        m.couple(equation)
    m.minimize(d)
    m.subject_to(rb.probability(m.failure("f", y[0] >= d)) <= 1e-3)
    return m


def test_bad_coupling():
    with pytest.raises(rb.ModelError, match=r"2 states.*1 coupling"):
        rb.solve(coupled(lambda x, y: [y[0] == x]))
    with pytest.raises(rb.ModelError, match=r"1 states.*2 coupling"):
        rb.solve(coupled(lambda x, y: [y[0] == x, y[0] == 2], states=1))
    with pytest.raises(rb.ModelError, match=r"singular.*y\[1\]"):
        rb.solve(coupled(lambda x, y: [y[0] == x, y[0] == 2]))
    with pytest.raises(rb.SolveError, match="singular") as caught:
        rb.solve(coupled(lambda x, y: [y[0] + y[1] == x, 2 * y[0] + 2 * y[1] == 2 * x]))
    assert caught.value.result is not None
    rootless = coupled(lambda x, y: [y[0] ** 2 == x], states=1)
    estimate = rb.analyze(rootless.events["f"], design={"d": 9})
    assert estimate.pf == pytest.approx(stats.norm.cdf(-2), rel=0.04) and "no solution" in estimate.warnings[0]
    with pytest.raises(rb.SolveError, match="no solution"):
        rb.solve(rootless)


def test_compare(capsys):
    table = rb.compare(six_member_truss.model, methods=["kkt", "two_level", rb.SORA(system="msr"), "deterministic"])
    assert [row.meets_targets for row in table] == [True, None, True, False]
    assert "cannot" in table["two_level"].error and table["kkt"].sampled["collapse"].pf == pytest.approx(1e-3, rel=0.02)
    assert main(["compare", cantilever.__file__]) == 0
    output = capsys.readouterr().out
    assert all(name in output for name in ("sampled pf", "ssra", "two_level")) and "failed" not in output
    with pytest.raises(rb.ModelError, match="Unknown method"):
        rb.compare(cantilever.model, methods=["kkt", "typo"])


def test_ssra_warns_when_the_margin_leads_away_from_the_likeliest_failure():
    m = rb.Model()
    area = m.design("area", lower=1, upper=1000)
    strength, load = m.random("S", rb.Weibull(mean=300, cov=0.1)), m.random("L", rb.Frechet(mean=1e4, cov=0.2))
    m.minimize(area)
    m.subject_to(rb.probability(load / area >= strength) <= 1e-9, name="limit")
    result = rb.solve(m, method="ssra")
    assert rb.check(m, design=result).constraints["limit"].pf > 3e-9
    assert any("missed a failure region" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["ssra", "two_level"])
def test_cycles_around_an_island_of_failure_return_no_unsafe_design(method):
    m = rb.Model()
    d, (x, y) = m.design("d", lower=0, upper=10), m.random("x", rb.Normal(mean=0, std=1), size=2)
    m.minimize(d)
    m.subject_to(rb.probability((x - d) ** 2 + y**2 <= 0.25) <= 1e-4)
    with pytest.raises(rb.SolveError, match=r"did not settle.*'auto'"):
        rb.solve(m, method=method)
    assert stats.ncx2(2, rb.solve(m).objective ** 2).cdf(0.25) == pytest.approx(1e-4, rel=0.025)
