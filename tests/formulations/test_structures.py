"""Designs of models with linear solves, eigenvalues and large couplings, against closed forms and NumPy."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import plate
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
import pytest
import ten_bar_truss
import trusses
from language.test_linalg import springs
from scipy import linalg, optimize, stats

import rbdo_model as rb

BETA = stats.norm.isf(1e-3)


def chain(size, spelling="solve", **design):
    """Springs E·A[k] in series under P. The tip moves by (P/E) Σ 1/A[k], so equal areas are best."""
    m = rb.Model("chain")
    area = m.design("A", size=size, **(design or {"lower": 0.1, "upper": 50, "start": 5}))
    modulus, load = m.random("E", rb.Lognormal(mean=10, cov=0.1)), m.random("P", rb.Lognormal(mean=4, cov=0.2))
    K, F = springs(modulus * area), load * (np.arange(size) == size - 1)
    if spelling == "solve":
        u = rb.linalg.solve(K, F)
    else:
        u = m.state("u", size=size, start=1)
        m.couple(K @ u == F if spelling == "linear" else K @ rb.log(u) == F)
        u = u if spelling == "linear" else rb.log(u)
    m.minimize(area.sum())
    return m, u, modulus, load


def ratio_quantile(beta=BETA):
    """Of P/E."""
    squares = np.log1p(np.array([0.2, 0.1]) ** 2)
    return 0.4 * np.exp((squares[1] - squares[0]) / 2 + beta * np.sqrt(squares.sum()))


def limited_chain(size, *arguments, **design):
    m, u, *_ = chain(size, *arguments, **design)
    m.subject_to(rb.probability(m.failure("far", u[-1] >= 1)) <= 1e-3)
    return m


@pytest.mark.parametrize("size", [3, 70])  # in full and in reduced space
@pytest.mark.parametrize("spelling", ["solve", "linear", "nonlinear"])
def test_a_chain_of_springs_reaches_its_closed_form(size, spelling):
    result = rb.solve(limited_chain(size, spelling, lower=0.1, upper=500, start=2 * size), method="kkt")
    assert result.objective == pytest.approx(size**2 * ratio_quantile(), rel=1e-5) and result.audit.passed


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("ria", "pma", "sora", "single_loop", "auto")),
        *({"method": "kkt", "solver": solver} for solver in ("slsqp", "sqp")),
    ],
    ids=str,
)
def test_every_method_takes_a_solve(options):
    assert rb.solve(limited_chain(3), **options).objective == pytest.approx(9 * ratio_quantile(), rel=2e-3)


@pytest.mark.parametrize("method", ["form", "sorm", "auto", "importance", "subset", "monte_carlo"])
def test_every_analysis_takes_a_solve(method):
    event = limited_chain(3).events["far"]
    estimate = rb.analyze(event, design={"A": 3 * ratio_quantile(2.0)}, method=method)
    assert estimate.pf == pytest.approx(stats.norm.sf(2), rel=0.06 if estimate.interval else 1e-5)
    if method == "form":
        slope = 1 / (9 * ratio_quantile(2.0) * np.sqrt(np.log1p(np.array([0.2, 0.1]) ** 2).sum()))
        assert estimate.sensitivities["A[1]"] == pytest.approx(slope, rel=1e-5)


def test_the_formulation_names_the_equations_and_exports_them():
    formulation = rb.formulate(limited_chain(3))
    assert "K u = F" in str(formulation) and "Kᵀ λ = ∂G/∂u" in str(formulation)
    assert r"^\top" in formulation.to_latex() and "K u = F, in 3 unknowns" in str(limited_chain(3))
    exported = formulation.to_pyomo()
    pyo.SolverFactory("pounce").solve(exported)
    assert sum(pyo.value(area) for area in exported.A.values()) == pytest.approx(9 * ratio_quantile(), rel=1e-5)


def test_eigenvalues_refuse_export_by_name():
    formulation = rb.formulate(ten_bar_truss.model)
    assert "K2 φ = eig2 M2 φ" in str(formulation) and "limits wait until they come near binding" in str(formulation)
    with pytest.raises(rb.ModelError, match=r"reduced space.*eigenvalues"):
        formulation.to_pyomo()


@pytest.mark.parametrize("make", [trusses.ten_bar, trusses.twenty_five_bar], ids=lambda make: make.__name__)
def test_a_truss_is_verified_and_numpy_agrees(make):
    sizing = make()
    assert rb.solve(sizing.model(), method="kkt").objective == pytest.approx(sizing.first_order_weight, rel=1e-4)
    result = rb.solve(sizing.model())
    assert result.verified and result.objective == pytest.approx(sizing.true_weight, rel=0.005)
    pf, error = sizing.sampled(result.design["A"], 200_000)
    ours = np.array([limit.pf for limit in result.constraints.values()])
    near = ours > 2e-4
    assert (pf[:-1] < 1.02e-3 + 3.5 * error[:-1]).all() and near.any()
    assert (np.abs(ours - pf[:-1]) < 4 * error[:-1] + 0.1 * ours)[near].all()


def test_a_series_system_on_a_truss():
    sizing = trusses.ten_bar()
    result = rb.solve(sizing.model(series=True))
    pf, error = sizing.sampled(result.design["A"], 400_000)
    assert result.verified and pf[-1] == pytest.approx(1e-3, abs=3e-5 + 3 * error[-1])


def test_limits_that_wait_outside_join_when_they_bind():
    """The last springs are the weakest at the start, and only the first ones bind at the optimum."""
    m = rb.Model()
    area = m.design("A", size=2, lower=0.1, upper=50, start=[40, 0.2])
    load = m.random("P", rb.Normal(mean=1, std=0.1))
    u = rb.linalg.solve(springs(area.repeat(20)), load * np.ones(40))
    m.minimize(area.sum())
    m.subject_to(rb.probability(m.failure("stretches", np.diff(u, prepend=0) >= 2)) <= 1e-3)
    result = rb.solve(m, method="kkt")
    assert result.design["A"] == pytest.approx(np.array([20, 10]) * (1 + 0.1 * BETA), rel=1e-5)
    assert [name for name, limit in result.constraints.items() if limit.binds] == ["stretches[0]", "stretches[20]"]


def test_the_answer_does_not_depend_on_where_the_solves_run():
    model, design = trusses.twenty_five_bar().model(), {"A": 2.0}
    with ProcessPoolExecutor(2) as pool:
        results = [
            rb.check(model, design=design, **own) for own in ({"workers": 1}, {"workers": 3}, {"executor": pool})
        ]
    found = [[limit.pf for limit in result.constraints.values()] for result in results]
    assert found[1] == pytest.approx(found[0], rel=1e-9) and found[2] == pytest.approx(found[0], rel=1e-9)


def two_modes(moduli):
    """Both eigenvalues are 3 at the optimum, where the coupling c is 0."""
    m = rb.Model()
    d, c = m.design("d", size=2, lower=0.1, upper=20, start=[5, 9]), m.design("c", lower=-1, upper=1, start=0.3)
    first, second = moduli(m)
    m.minimize(d[0] + 2 * d[1])
    return m, rb.linalg.eigenvalues([[first * d[0], first * c], [first * c, second * d[1]]])[0]


@pytest.mark.parametrize("method", ["kkt", "sora", "pma"])
def test_the_lowest_eigenvalue_where_two_meet(method):
    m, lowest = two_modes(lambda m: [m.random("E", rb.Normal(mean=1, std=0.1))] * 2)
    m.subject_to(rb.probability(lowest <= 3) <= 1e-3)
    assert rb.solve(m, method=method).objective == pytest.approx(9 / (1 - 0.1 * BETA), rel=1e-4)


def test_either_mode_may_be_the_lowest():
    m, lowest = two_modes(lambda m: m.random("E", rb.Normal(mean=1, std=0.1), size=2))
    m.subject_to(rb.probability(lowest <= 3) <= 1e-3)
    result = rb.solve(m)
    assert result.verified
    assert 1 - np.prod(stats.norm.sf(3 / result.design["d"], 1, 0.1)) == pytest.approx(1e-3, rel=0.03)


def test_the_ten_bar_example_meets_its_frequency_limit_by_numpy():
    result, truss, rng = rb.solve(ten_bar_truss.model), ten_bar_truss.truss, np.random.default_rng(0)
    area = result.design["A"]
    units = np.array([truss.stiffness(row).astype(float) for row in np.diag(area)])
    mass = (truss.mass(0.1 * area * truss.lengths).astype(float) + 1000 * np.eye(8)) / 386_090
    root = linalg.inv(linalg.sqrtm(mass))
    moduli = 1e4 * np.exp(np.sqrt(np.log1p(0.05**2)) * rng.standard_normal((300_000, 10))) / np.sqrt(1 + 0.05**2)
    lowest = np.linalg.eigvalsh(np.tensordot(moduli, root @ units @ root, 1))[:, 0]
    assert result.verified and result.constraints["resonates"].binds
    assert np.mean(lowest <= (24 * np.pi) ** 2) == pytest.approx(1e-3, rel=0.2)


def test_the_plate_example():
    result = rb.solve(plate.model, method="kkt")
    assert result.audit.passed and any(limit.binds for limit in result.constraints.values())
    assert all(limit.beta > limit.target_beta - 1e-3 for limit in result.constraints.values())


def test_a_solve_in_the_objective_and_in_a_plain_constraint():
    m, u, *_ = chain(3)
    m.minimize(rb.at_mean(u[-1]))
    m.subject_to(m.variables["A"].sum() <= 12)
    m.subject_to(rb.at_mean(u[0]) <= 0.08)
    assert rb.solve(m).design["A"] == pytest.approx([5, 3.5, 3.5], rel=1e-5)


def test_a_solve_with_a_catalogue():
    result = rb.solve(limited_chain(2, choices=[1, 1.5, 2, 3]))
    assert result.verified and sorted(result.design["A"]) == [1.5, 2]  # 1/1.5 + 1/2 < 1/0.78 < 2/1.5


def test_a_solve_with_discrete_and_correlated_variables():
    m = rb.Model()
    d, grade = m.design("d", lower=1, upper=20), m.random("grade", rb.Discrete([1, 2], [0.3, 0.7]))
    loads = m.random("P", rb.Normal(mean=1, std=0.2), size=2)
    m.correlate(*loads, 0.5)
    m.minimize(d)
    m.subject_to(rb.probability(rb.linalg.solve(springs([d * grade, d]), loads)[0] >= 1) <= 1e-3)
    exact = optimize.brentq(lambda x: stats.norm.sf([x, 2 * x], 2, np.sqrt(0.12)) @ [0.3, 0.7] - 1e-3, 1, 9)
    result = rb.solve(m)
    assert result.verified and result.objective == pytest.approx(exact, rel=1e-3)


def test_a_solve_in_a_chain_of_states():
    m, u, *_ = chain(2)
    life = m.dtmc("life", start="up", transitions={("up", "down"): rb.probability(u[-1] >= 1)})
    m.subject_to(rb.probability(life.in_state("down", at=10)) <= 1e-2)
    result = rb.solve(m)
    assert result.verified
    assert result.objective == pytest.approx(4 * ratio_quantile(stats.norm.ppf(0.99**0.1)), rel=2e-3)


def test_a_solve_on_the_output_of_a_simulator():
    m = rb.Model()
    d, x = m.design("d", lower=1, upper=20), m.random("x", rb.Normal(mean=0, std=0.1))
    m.minimize(d)
    m.subject_to(rb.probability(rb.linalg.solve(springs([d, d]), [0, rb.external(np.exp)(x)])[1] >= 1) <= 1e-3)
    assert rb.solve(m).objective == pytest.approx(2 * np.exp(0.1 * BETA), rel=1e-3)


def test_sweeps_reports_and_saved_results(tmp_path):
    model = limited_chain(3)
    sweep = rb.sweep(model, "far", [1e-2, 1e-3], method="kkt")
    expected = 9 * ratio_quantile(stats.norm.isf([1e-2, 1e-3]))
    assert [result.objective for result in sweep.results] == pytest.approx(expected, rel=1e-5)
    sweep.results[1].save(tmp_path / "chain.json")
    assert str(rb.load_result(tmp_path / "chain.json")) == str(sweep.results[1])
    rb.write_report(model, sweep.results[1], tmp_path / "chain.html")
    assert "K u = F" in (tmp_path / "chain.html").read_text(encoding="utf-8")


def test_samples_with_a_singular_matrix_are_undefined():
    m = rb.Model()
    intact, load = m.random("intact", rb.Discrete([0, 1], [0.01, 0.99])), m.random("P", rb.Normal(mean=0, std=1))
    estimate = rb.analyze(rb.linalg.solve(springs([1, intact]), [0, load])[1] >= 6, method="monte_carlo")
    assert estimate.details["undefined_probability"] == pytest.approx(0.01, rel=0.05)
    assert estimate.pf == pytest.approx(0.01 + 0.99 * stats.norm.sf(3), rel=0.04)


@pytest.mark.parametrize(
    ("spelling", "message"),
    [("solve", r"K is singular at this design: nothing restrains u\[1\], u\[2\],"), ("linear", r"\[u\[1\], u\[2\]\]")],
)
def test_a_design_that_is_a_mechanism(spelling, message):
    model, design = limited_chain(3, spelling, lower=0, upper=9), {"A": [1, 0, 1]}
    with pytest.raises(rb.SolveError, match=message):
        rb.analyze(model.events["far"], design=design)
    with pytest.raises(rb.SolveError, match=message):
        rb.check(model, design=design)
    with pytest.raises(rb.SolveError, match=message):
        rb.solve(limited_chain(3, spelling, lower=0, upper=[9, 0, 9]))


def test_a_system_with_either_mode_as_the_lowest():
    m, lowest = two_modes(lambda m: m.random("E", rb.Normal(mean=1, std=0.1), size=2))
    m.subject_to(rb.probability((lowest <= 3) | (m.random("x", rb.Normal(mean=0, std=1)) >= 3.3)) <= 1e-3)
    result = rb.solve(m)
    safe = np.prod(stats.norm.sf(3 / result.design["d"], 1, 0.1)) * stats.norm.cdf(3.3)
    assert result.verified and 1 - safe == pytest.approx(1e-3, rel=0.03)


def test_a_truss_draws_itself(tmp_path):
    ten_bar_truss.truss.draw(np.arange(1.0, 11), np.arange(10) < 3, tmp_path / "truss.png")
    assert (tmp_path / "truss.png").read_bytes().startswith(b"\x89PNG")
