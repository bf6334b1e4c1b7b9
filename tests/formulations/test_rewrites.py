"""Each rewrite's plan, and its equations at a given design, against closed forms. No solver runs here."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, stats

import rbdo_model as rb
from rbdo_model.context import calling
from rbdo_model.formulations.driver.outline import full_outline
from rbdo_model.formulations.driver.problem import Located, Start
from rbdo_model.formulations.nlp.equations import Graphs
from rbdo_model.formulations.points.point_set import Style
from rbdo_model.formulations.rewrites.mean_value import MeanValueRewrite
from rbdo_model.formulations.rewrites.registry import REWRITES
from rbdo_model.language.values import parameter_values, start_values
from rbdo_model.reliability.first_order import Component

STANDARD, DESIGN = rb.Normal(mean=0, std=1), 3.0
tail = stats.norm.sf


@pytest.fixture
def m():
    model = rb.Model()
    model.minimize(model.design("d", lower=0, upper=10, start=DESIGN))
    with calling():
        yield model


def planned(m, event, **options):
    m.subject_to(rb.probability(event) <= 1e-3)
    values = start_values(m, None, parameter_values(m, None))
    outline = full_outline(m, Style(measures_performance=False), values, **options)
    return Located.at(outline, Start(values)).planned(Graphs(m))


def emitted_probability(problem, event):
    """The probability that the equations give, at a start where every one of them holds."""
    nlp = problem.nlp()
    equations = nlp.constraint_lower == nlp.constraint_upper
    assert nlp.constraints(nlp.start)[equations] == pytest.approx(0, abs=1e-5)
    return tail(problem.solved(nlp.start, None).terms[event].value)


def over_a_standard_normal(function):
    return integrate.quad(lambda s: stats.norm.pdf(s) * function(s), -10, 10, epsabs=0)[0]


def test_a_component(m):
    x, y = m.random("x", STANDARD, size=2)
    event = m.failure("f", x + y >= m.variables["d"])
    problem = planned(m, event)
    assert len(problem.plans[event].modes) == 1
    assert emitted_probability(problem, event) == pytest.approx(tail(DESIGN / 2**0.5), rel=1e-4)


def test_the_mean_value_index_is_the_margin_over_its_spread(m, monkeypatch):
    monkeypatch.setitem(REWRITES, Component, MeanValueRewrite)
    event = m.failure("f", m.random("x", rb.Gumbel(mean=1, std=0.8)) >= m.variables["d"])
    problem = planned(m, event)
    assert not problem.points.ria
    assert emitted_probability(problem, event) == pytest.approx(tail((DESIGN - 1) / 0.8))


def modes_under_one_load(m):
    load = m.random("load", STANDARD)
    return [0.6 * load + 0.8 * own >= m.variables["d"] for own in m.random("own", STANDARD, size=3)]


@pytest.mark.parametrize("least", [1, 2, 3])
def test_a_system_is_integrated_over_its_shared_variable(m, least):
    event = m.failure("f", rb.at_least(least, modes_under_one_load(m)))
    problem = planned(m, event)
    exact = over_a_standard_normal(lambda s: stats.binom.sf(least - 1, 3, tail((DESIGN - 0.6 * s) / 0.8)))
    assert problem.plans[event].grid.count == 1
    assert sum(floor > 0 for floor in problem.plans[event].floors.values()) == 3 * (least == 1)  # the sole causes
    assert emitted_probability(problem, event) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(("bound", "overlaps"), [("sum", 0), ("ditlevsen", 2)])
def test_a_bound_subtracts_the_overlaps_in_its_plan(m, bound, overlaps):
    event = m.failure("f", rb.any_of(modes_under_one_load(m)))
    problem = planned(m, event, bound=bound)
    both = over_a_standard_normal(lambda s: tail((DESIGN - 0.6 * s) / 0.8) ** 2)
    assert len(problem.plans[event].pairs) == overlaps
    assert emitted_probability(problem, event) == pytest.approx(3 * tail(DESIGN) - overlaps * both, rel=1e-4)


@pytest.mark.parametrize("rate", [None, 2.0])
def test_a_chain(m, rate):
    d, x = m.variables["d"], m.random("x", STANDARD)
    options = {"rate": rate} if rate else {}
    event = m.load_sharing("bar", components=lambda load: load + x >= d, count=1, load=0.5, **options).failure(by=7)
    problem, p = planned(m, event), tail(DESIGN - 0.5)
    assert (problem.plans[event].squarings > 0) == bool(rate)
    exact = -np.expm1(-7 * rate * p) if rate else 1 - (1 - p) ** 7
    assert emitted_probability(problem, event) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("partial", [False, True])
def test_discrete_outcomes_that_fit_within_the_target_are_given_up(m, partial):
    loads, weights = np.array([-3, 0.5, 4]), np.array([0.6, 0.3999, 1e-4])
    load = m.random("load", rb.Discrete(loads, weights))
    event = m.failure("f", load + m.random("x", STANDARD) >= m.variables["d"])
    problem = planned(m, event, partial=partial)
    plan, cases = problem.plans[event], problem.terms[event].rewrite.analysis.weights
    assert cases[list(plan.given_up)].tolist() == [1e-4]
    assert len(plan.cases) == (2 if partial else 3)
    assert emitted_probability(problem, event) == pytest.approx(weights @ tail(DESIGN - loads), rel=1e-4)


def test_a_plan_is_frozen_and_emitting_it_repeats(m):
    event = m.failure("f", rb.any_of(modes_under_one_load(m)))
    problem = planned(m, event)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.plans[event].rare = False
    assert str(rb.Formulation(problem, "kkt")) == str(rb.Formulation(problem, "kkt"))
