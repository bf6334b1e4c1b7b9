"""What Pyomo's own documentation lets a user write, and the solvers that it offers."""

import math

import cantilever
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
import pytest
from pyomo import dae, network
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import stats

import rbdo_model as rb

AREA = 2 + 0.4 * stats.norm.isf(1e-3)


def rod():
    p = pyo.ConcreteModel()
    p.pull, p.area = pyo.Param(initialize=20, mutable=True), pyo.Var(bounds=(1, 20), initialize=5)
    p.weight, p.holds = pyo.Objective(expr=p.area), pyo.Constraint(expr=p.pull <= 10 * p.area)
    return p


def imported(p, **options):
    return rb.from_pyomo(p, random={"pull": rb.Normal(mean=20, std=4)}, reliability={"holds": 0.999}, **options)


def area_of(p, **options):
    return rb.solve(imported(p, **options), method="kkt").objective


def test_infinite_sides_and_bounds_are_none():
    p = rod()
    p.top = pyo.Param(initialize=math.inf, mutable=True)
    p.area.setub(2 * p.top)
    p.holds.set_value((-math.inf, p.pull - 10 * p.area, 0))
    p.free, p.capped = pyo.Constraint(expr=(0, p.area, math.inf)), pyo.Constraint(expr=p.area <= p.top)
    assert area_of(p) == pytest.approx(AREA)


def test_a_deep_recurrence_of_expressions():
    p = rod()
    p.e = pyo.Expression(range(2000), rule=lambda p, k: 0.99 * p.e[k - 1] + 0.01 * p.area if k else p.area)
    p.holds.set_value(p.pull <= 10 * p.e[1999])
    assert area_of(p) == pytest.approx(AREA)


def test_a_discretized_differential_equation_follows_each_outcome():
    """dx/dt = pull - x from x = 0, by three backward steps, reaches pull · (1 - 0.75³)."""
    p = rod()
    p.t = dae.ContinuousSet(bounds=(0, 1))
    p.x = pyo.Var(p.t, initialize=1)
    p.dx = dae.DerivativeVar(p.x, wrt=p.t)
    p.ode = pyo.Constraint(p.t, rule=lambda p, t: p.dx[t] == p.pull - p.x[t])
    p.x[0].fix(0)
    p.holds.set_value(p.x[1] <= 10 * p.area)
    with pytest.raises(rb.ModelError, match="Discretize it first"):
        imported(p)
    pyo.TransformationFactory("dae.finite_difference").apply_to(p, nfe=3)
    assert area_of(p, states=["x", "dx"]) == pytest.approx(AREA * (1 - 0.75**3), rel=1e-5)


def test_a_network_with_its_arcs_expanded():
    p = rod()
    p.ordered = pyo.Var(bounds=(4, 9))
    p.inlet, p.outlet = network.Port(initialize={"a": p.area}), network.Port(initialize={"a": p.ordered})
    p.arc = network.Arc(source=p.outlet, destination=p.inlet)
    with pytest.raises(rb.ModelError, match="expand_arcs"):
        imported(p)
    pyo.TransformationFactory("network.expand_arcs").apply_to(p)
    assert area_of(p) == pytest.approx(4)


def test_an_exported_angle_is_right_all_round():
    m = rb.Model()
    m.minimize(rb.arctan2(m.design("y", lower=-9, upper=9), m.design("x", lower=-9, upper=9)))
    exported = rb.formulate(m).to_pyomo()
    for y in (-2, -1e-9, 0, 1e-9, 3):
        for x in (-1, 0, 2):
            exported.y.value, exported.x.value = y, x
            assert pyo.value(exported.objective) == pytest.approx(math.atan2(y, x), abs=1e-12)


def test_the_new_interface_gives_the_same_design_and_costs():
    theirs, ours = (
        rb.solve(cantilever.model, method="kkt", solver=s) for s in (rb.Pyomo(SolverFactory("pounce")), "ipopt")
    )
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-6)
    assert theirs.constraints["strength"].cost == pytest.approx(ours.constraints["strength"].cost, rel=1e-3)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", SolverFactory("highs")], ids=["name", "appsi", "object"])
def test_an_integer_solver_needs_no_duals(solver):
    p = rod()
    p.area.domain = pyo.Integers
    assert rb.solve(imported(p), method="sora", solver=rb.Pyomo(solver, integers=True)).objective == math.ceil(AREA)
    with pytest.raises(rb.ModelError, match="cannot take this problem"):
        rb.solve(cantilever.model, method="kkt", solver=rb.Pyomo(solver))


@pytest.mark.parametrize("solver", ["pounce", SolverFactory("pounce"), "highs"], ids=["classic", "new", "lenient"])
def test_options_and_logs(solver, capfd):
    with pytest.raises(rb.ModelError, match=r'refused its options: .*"no_such"'):
        rb.solve(imported(rod()), method="sora", solver=rb.Pyomo(solver, no_such=1))
    assert capfd.readouterr() == ("", "")
    fresh = solver if isinstance(solver, str) else SolverFactory("pounce")
    assert rb.solve(imported(rod()), method="sora", solver=rb.Pyomo(fresh, verbose=True)).objective == pytest.approx(
        AREA
    )
    assert capfd.readouterr().out
