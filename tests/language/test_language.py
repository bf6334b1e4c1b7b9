import copy
import dataclasses
import importlib
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import rbdo_model as rb


@pytest.fixture
def m():
    model = rb.Model("m")
    model.design("d", lower=0, upper=10, start=2)
    model.random("X", rb.Normal(mean=1, std=0.1))
    return model


def other_variable():
    return rb.Model("elsewhere").design("foreign")


def indefinite(m, d, X):
    Y, Z = m.random("Y", rb.Normal(mean=0, std=1), size=2)
    for first, second, rho in ((X, Y, 0.9), (Y, Z, 0.9), (X, Z, -0.9)):
        m.correlate(first, second, rho)
    m.minimize(d)
    rb.solve(m)


def solved(m, d, **options):
    m.minimize(d)
    rb.solve(m, **options)


BAD_INPUT = {
    "Duplicate name.*'d'.*test_language.py": lambda m, d, X: m.random("d", rb.Normal(mean=0, std=1)),
    "bounds of 'w' are crossed": lambda m, d, X: m.design("w", lower=2, upper=1),
    "start 5 of 'w' is outside": lambda m, d, X: m.design("w", lower=0, upper=1, start=5),
    "'w' has size 3": lambda m, d, X: m.design("w", size=3, lower=[1, 2]),
    "std must be positive": lambda m, d, X: rb.Normal(mean=1, std=-1),
    "std of Gumbel is NaN": lambda m, d, X: rb.Gumbel(mean=1, std=math.nan),
    "exactly one of std= and cov=": lambda m, d, X: rb.Normal(mean=1, std=1, cov=1),
    "mean must be positive": lambda m, d, X: rb.Lognormal(mean=-1, std=1),
    "widen": lambda m, d, X: rb.Beta(mean=0.5, std=0.6),
    "coupled state.*cycle": lambda m, d, X: rb.Normal(mean=m.state("y"), std=1),
    "'Y' needs a distribution": lambda m, d, X: m.random("Y", stats.norm),
    "limit 1.5 is not a probability": lambda m, d, X: m.subject_to(rb.probability(d <= X) <= 1.5),
    "limit 99 is not a probability": lambda m, d, X: m.subject_to(rb.reliability(d <= X) >= 99),
    "between -1 and 1": lambda m, d, X: m.correlate(X, m.random("Y", rb.Normal(mean=0, std=1)), 1.2),
    r"attainable range is -0\.5 to 1": lambda m, d, X: m.correlate(
        *m.random("Y", rb.Lognormal(mean=1, std=1), size=2), -0.7
    ),
    "impossible together": indefinite,
    "objective contains the random variable 'X'.*at_mean": lambda m, d, X: m.minimize(d * X),
    "constraint 'c'.*random variable 'X'": lambda m, d, X: m.subject_to(d >= X, name="c"),
    "'f'.*nothing random": lambda m, d, X: m.failure("f", d >= 3),
    "'f' needs a comparison": lambda m, d, X: m.failure("f", d - X),
    "no truth value while.*rb.where": lambda m, d, X: 1 if d else 0,
    "chained comparison": lambda m, d, X: 1 <= d <= 2,
    "'d' is symbolic.*rb.sqrt": lambda m, d, X: math.sqrt(d),
    "'foreign' to another model": lambda m, d, X: d + other_variable(),
    "'foreign' of another model": lambda m, d, X: m.minimize(other_variable()),
    "Unknown method 'ktt'.*auto, kkt": lambda m, d, X: solved(m, d, method="ktt"),
    "Unknown solver 'snopt'.*ipopt, cyipopt": lambda m, d, X: solved(m, d, solver="snopt"),
    "Unknown parameter 'load'": lambda m, d, X: solved(m, d, parameters={"load": 1}),
    "seed must be a whole number": lambda m, d, X: solved(m, d, seed=-1),
    "has no objective": lambda m, d, X: rb.solve(m),
    "design lacks d": lambda m, d, X: rb.analyze(d <= X),
    "Unknown design variable 'e'": lambda m, d, X: rb.analyze(d <= X, design={"d": 1, "e": 2}),
    "'Y'.*std must be positive": lambda m, d, X: rb.analyze(
        m.random("Y", rb.Normal(mean=0, std=d - 1)) >= 1, design={"d": 0}
    ),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_names_the_object(m, message):
    with pytest.raises(rb.ModelError, match=message):
        BAD_INPUT[message](m, *m.variables.values())


def test_a_refused_statement_leaves_no_trace(m):
    before = str(m)
    with pytest.raises(rb.ModelError):
        m.design("w", lower=[0, 2], upper=1, size=2)
    assert str(m) == before
    assert len(m.design("w", size=2)) == 2


def test_numpy_works_on_expressions_and_arrays():
    def formula(v):
        mixed = np.sqrt(v) @ np.array([1.0, 2, 3]) + np.sum(v**2) + np.exp(-v[0]) * abs(v[1] - 9) + np.max(v)
        return mixed + np.float64(2) * v[2] + sum(np.ones((2, 3)) @ v) + np.prod(v) + np.hypot(v[0], v[1]) + v.mean()

    m, values = rb.Model(), np.array([1.5, 2.5, 0.5])
    m.minimize(formula(m.design("v", size=3)))
    assert rb.check(m, design={"v": values}).objective == pytest.approx(formula(values))


@pytest.mark.parametrize(
    "limit",
    [
        lambda e: rb.probability(e) <= 1e-3,
        lambda e: rb.reliability(e) >= 0.999,
        lambda e: 1 - rb.probability(e) >= 0.999,
        lambda e: 100 * rb.probability(e) <= 0.1,
        lambda e: rb.probability(~e) >= 0.999,
        lambda e: rb.reliability_index(e) >= stats.norm.isf(1e-3),
        lambda e: rb.probability(e) == 1e-3,
        lambda e: rb.log(rb.probability(e)) <= math.log(1e-3),
        lambda e: rb.probability(e) + rb.probability(e) <= 2e-3,
    ],
)
def test_every_way_of_stating_a_limit_agrees(m, limit):
    d, X = m.variables.values()
    m.minimize(d)
    m.subject_to(limit(m.failure("f", d <= X)))
    assert rb.solve(m, method="kkt").objective == pytest.approx(1 + 0.1 * stats.norm.isf(1e-3), rel=1e-6)


def test_long_models_print_short_and_need_no_recursion():
    m = rb.Model()
    v = m.design("v", size=5000, lower=0, upper=1)
    m.minimize(sum(v))
    m.subject_to(v >= 0.5)
    assert len(str(m)) < 4000
    assert len(str(rb.formulate(m))) < 6000


def test_results_are_immutable_and_solving_changes_nothing(m):
    d, X = m.variables.values()
    v = m.design("v", size=2, lower=1, upper=2)
    m.minimize(d + sum(v))
    m.subject_to(rb.probability(m.failure("f", d <= X)) <= 0.01)
    before, result = str(m), rb.solve(m)
    assert str(m) == before
    assert type(result.objective) is type(result.design["d"]) is float
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.objective = 0
    with pytest.raises(TypeError):
        result.design["d"] = 0
    with pytest.raises(ValueError, match="read-only"):
        result.design["v"][0] = 0


RISING = "sqrt exp expm1 log log1p log10 sin tan arcsin arctan sinh cosh tanh arcsinh arccosh arctanh erf"


@pytest.mark.parametrize("name", [*RISING.split(), "cos", "arccos"])
def test_each_function_agrees_with_numpy_in_the_nlp_and_the_samplers(name):
    level, reference = 1.6 if name == "arccosh" else 0.6, special.erf if name == "erf" else getattr(np, name)
    sign, m = 1 if name in RISING.split() else -1, rb.Model()
    d, x = m.design("d", lower=-5, upper=5), m.random("x", rb.Normal(mean=level - 0.06, std=0.02))
    m.minimize(d)
    m.subject_to(rb.reliability_index(sign * getattr(rb, name)(x) >= d) >= 3)
    result = rb.solve(m)
    assert result.verified
    assert result.objective == pytest.approx(sign * reference(level), abs=5e-4)


def test_ufuncs_work_on_a_plain_array_of_expressions(m):
    pair = np.array([m.variables["d"], m.variables["X"]])
    assert str(np.exp(pair).sum() + np.arctan2(pair, 2)[0]) == "exp(d) + exp(X) + arctan2(d, 2)"


def test_a_distribution_asks_for_its_parameters_by_name():
    with pytest.raises(rb.ModelError, match=r"Gumbel\(mean="):
        rb.Gumbel(10, 1)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
@pytest.mark.parametrize("example", ["cantilever", "i_beams", "heated_resistor", "engine"])
def test_a_copy_of_a_model_solves_alike(example, duplicate):
    model = importlib.import_module(example).model
    assert rb.solve(duplicate(model), method="kkt").objective == pytest.approx(rb.solve(model, method="kkt").objective)


def test_a_copy_of_a_discrete_event_has_the_same_probability(m):
    event = m.random("grade", rb.Discrete([1, 2], [0.25, 0.75])) * m.variables["X"] <= 1
    exact = 0.25 / 2 + 0.75 * stats.norm.cdf(-5)
    assert rb.analyze(pickle.loads(pickle.dumps(event)), method="form").pf == pytest.approx(exact)


def add_to(loads, extra):
    loads += extra


def test_adding_expressions_in_place_to_numbers_is_never_dropped(m):
    wind = m.variables["X"] * np.array([1.0, 0.5])
    rebound = np.array([50.0, 50.0])
    rebound += wind
    assert str(rebound[1]) == "50 + X*0.5"
    objects, floats, whole = (np.array([50, 50], dtype=kind) for kind in (object, float, int))
    add_to(objects, wind)
    assert str(objects[1]) == "50 + X*0.5"
    add_to(floats, wind)
    with pytest.raises(rb.ModelError, match=r"NaN.*F \+= x.*dtype=object"):
        m.variables["d"] - floats[0]
    with pytest.warns(UserWarning, match="old numbers") as caught:
        add_to(whole, wind)
    assert caught[0].filename == __file__


def test_no_argument_of_a_ufunc_is_dropped(m):
    v, objects = m.design("v", size=2), np.zeros(2, dtype=object)
    assert str(np.max(v, initial=7.0)) == "maximum(maximum(7, v[0]), v[1])"
    np.add.at(objects, [1, 1], v)
    assert str(objects[1]) == "v[0] + v[1]"
    with pytest.raises(rb.ModelError, match="dtype=object"):
        np.add.at(np.zeros(2), [1, 1], v)
    with pytest.raises(rb.ModelError, match="where="):
        np.sum(v, where=[True, False])


@pytest.mark.parametrize("solver", ["ipopt", "bonmin"])
@pytest.mark.parametrize(("kind", "at_two"), [({}, 4.5), ({"integer": True}, 5), ({"choices": [1, 3, 6, 9]}, 6)])
def test_bounds_follow_parameters(kind, at_two, solver):
    m = rb.Model()
    least = m.parameter("least", 2.25)
    d = m.design("d", lower=2 * least, upper=20, **kind)
    m.minimize(d)
    m.subject_to(rb.probability(m.random("X", rb.Normal(mean=-3, std=1)) >= d) <= 1e-3)
    found = [rb.solve(m, solver=solver, parameters={"least": value}).objective for value in (2.25, 4.5, 0.5)]
    assert found == pytest.approx([at_two, 9, 1]) and "[2*least, 20]" in str(m)
    assert not rb.check(m, design={"d": 6}, parameters={"least": 4.5}).verified
    with pytest.raises(rb.ModelError, match="bounds of 'd' are crossed"):
        rb.solve(m, parameters={"least": 11})
    with pytest.raises(rb.ModelError, match="only numbers and parameters"):
        m.design("e", lower=d)
