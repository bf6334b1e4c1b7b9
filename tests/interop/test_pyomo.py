import sys

import cantilever
import i_beams
import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
import pyomo_truss
import pytest
import six_member_truss
import two_bar_truss
from design_problems import PROBLEMS
from reference import scipy_law
from reliability.test_mixed import graded
from scipy import integrate, stats

import rbdo_model as rb


def mixed():
    m, d, fails, _ = graded(0.01)
    m.maximize(-d)
    m.subject_to(rb.probability(fails[0]) <= 1e-3)
    return m


MODELS = [
    cantilever.model,
    six_member_truss.model,
    i_beams.model,
    i_beams.build("ctmc"),
    mixed(),
    two_bar_truss.build(series=True),
    PROBLEMS["youn_choi_gumbel"].model(),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_an_exported_model_solves_to_the_same_optimum(model, tmp_path):
    exported = rb.formulate(model).to_pyomo()
    exported.write(str(tmp_path / "model.nl"), io_options={"symbolic_solver_labels": True})
    assert pyo.check_optimal_termination(pyo.SolverFactory("pounce").solve(exported))
    assert pyo.value(exported.objective) == pytest.approx(rb.solve(model, method="kkt").objective, rel=1e-4)


def test_names_bounds_and_starts_carry_over():
    exported = rb.formulate(cantilever.model).to_pyomo()
    assert (exported.b.bounds, exported.h.value) == ((1, 10), 4)
    assert "u[yields, Px]" in exported.auxiliary and "safe at yields" in exported.strength
    assert len(rb.formulate(six_member_truss.model).to_pyomo().A) == 6


@pytest.mark.parametrize("model", MODELS[:3], ids=lambda model: model.name)
def test_a_pyomo_solver_as_ours(model):
    theirs, ours = (rb.solve(model, solver=solver) for solver in (rb.Pyomo("pounce"), "ipopt"))
    assert theirs.verified and theirs.objective == pytest.approx(ours.objective, rel=1e-4)
    for name, limit in ours.constraints.items():
        assert theirs.constraints[name].cost == pytest.approx(limit.cost, rel=1e-2)


def test_what_cannot_be_exported_is_named(monkeypatch):
    m = rb.Model()
    d = m.design("d", lower=0, upper=99)
    m.minimize(d)
    m.subject_to(rb.probability(m.random("X", rb.Gamma(mean=5, std=1)) >= d) <= 1e-3)
    with pytest.raises(rb.ModelError, match="Gamma"):
        rb.formulate(m).to_pyomo()
    with pytest.raises(rb.ModelError, match="inner searches"):
        rb.formulate(cantilever.model, method="pma").to_pyomo()
    with pytest.raises(rb.ModelError, match="cannot find the solver 'nowhere'"):
        rb.Pyomo("nowhere")
    monkeypatch.setitem(sys.modules, "pyomo.environ", None)
    with pytest.raises(rb.ModelError, match=r"rbdo-model\[pyomo\]"):
        rb.formulate(cantilever.model).to_pyomo()


def test_the_pyomo_truss_becomes_a_verified_design():
    result, truss = rb.solve(pyomo_truss.model), pyomo_truss.truss
    pyomo_truss.model.load(result)
    assert result.verified and pyo.value(truss.volume) == pytest.approx(result.objective)
    assert truss.force["AC"].value == pytest.approx(-50e3 * 8 / 3)
    load, strength, area = scipy_law("Gumbel", 50e3, 10e3), scipy_law("Lognormal", 250, 20), truss.area["AC"].value
    assert integrate.quad(lambda s: strength.pdf(s) * load.sf(s * area * 3 / 8), 100, 400)[0] == pytest.approx(
        1e-4, rel=0.03
    )


def blocks():
    m = pyo.ConcreteModel()
    m.part = pyo.Block([1, 2])
    for k, part in m.part.items():
        part.demand = pyo.Param(initialize=10 * k, mutable=True)
        part.count = pyo.Var(domain=pyo.PositiveIntegers, bounds=(1, 8))
        part.supply = pyo.Expression(expr=4 * part.count)
        part.enough = pyo.Constraint(expr=part.supply >= part.demand)
    m.price, m.fixed, m.x = pyo.Param(initialize=2, mutable=True), pyo.Var(initialize=3), pyo.Var(bounds=(0, 9))
    m.fixed.fix()
    m.band = pyo.Constraint(expr=(1, pyo.sqrt(m.x) + pyo.Expr_if(m.x >= 5, 1, 0), 4))
    m.off = pyo.Constraint(expr=m.x >= 100)
    m.off.deactivate()
    m.profit = pyo.Objective(
        expr=m.fixed - m.price * sum(part.count for part in m.part.values()) - m.x, sense=pyo.maximize
    )
    return m


def test_blocks_integers_and_mutable_parameters():
    m = blocks()
    random = [(m.part[k].demand, lambda value: rb.Normal(mean=value, cov=0.1)) for k in (1, 2)]
    ours = rb.from_pyomo(
        m,
        random=[*random, ("x", lambda x: rb.Normal(mean=x, std=0.1))],
        reliability={"part[1].enough": 0.99, "part[2].enough": 0.99, "band": 0.9},
    )
    result = rb.solve(ours, method="kkt", parameters={"price": 5})
    ours.load(result)
    assert [part.count.value for part in m.part.values()] == list(
        np.ceil(np.array([10, 20]) * (1 + 0.1 * stats.norm.ppf(0.99)) / 4)
    )
    assert result.objective == pytest.approx(3 - 5 * 11 - (1 + 0.1 * stats.norm.ppf(0.9)))


def test_what_cannot_be_imported_is_named():
    def convert(change=lambda m: None, random=None, reliability=()):
        m = blocks()
        change(m)
        return rb.from_pyomo(m, random=random or {"price": rb.Normal(mean=2, std=1)}, reliability=reliability)

    def add(name, make):
        return lambda m: m.add_component(name, make(m))

    def external(m):
        m.table = pyo.ExternalFunction(function=abs)
        m.looked_up = pyo.Constraint(expr=m.table(m.x) <= 1)

    for message, options in {
        "'ordered' is a SOSConstraint": {
            "change": add("ordered", lambda m: pyo.SOSConstraint(rule=lambda m: [m.x], sos=1))
        },
        "'looked_up' uses": {"change": external},
        "'rigid'.*mutable=True": {
            "change": add("rigid", lambda m: pyo.Param(initialize=1)),
            "random": {"rigid": rb.Normal(mean=1, std=1)},
        },
        "Unknown uncertain parameter 'prize'": {"random": {"prize": rb.Normal(mean=1, std=1)}},
        "'link'.*states=": {"change": add("link", lambda m: pyo.Constraint(expr=m.x == m.price))},
        "'band'.*nothing uncertain": {"reliability": {"band": 0.99}},
        "exactly one": {"change": add("second", lambda m: pyo.Objective(expr=m.x))},
    }.items():
        with pytest.raises(rb.ModelError, match=message):
            convert(**options)


def test_a_bound_follows_its_param():
    m = pyo.ConcreteModel()
    m.demand, m.least = pyo.Param(initialize=20, mutable=True), pyo.Param(initialize=1, mutable=True)
    m.area = pyo.Var(domain=pyo.NonNegativeReals, bounds=(2 * m.least, 20), initialize=5)
    m.weight = pyo.Objective(expr=m.area)
    m.holds = pyo.Constraint(expr=m.demand <= 10 * m.area)
    ours = rb.from_pyomo(m, random={"demand": rb.Normal(mean=20, std=4)}, reliability={"holds": 0.999})
    assert rb.solve(ours, method="kkt").objective == pytest.approx(2 + 0.4 * stats.norm.ppf(0.999))
    result = rb.solve(ours, parameters={"least": 4})
    assert result.objective == pytest.approx(8) and result.active_bounds == {"area": "lower"}
