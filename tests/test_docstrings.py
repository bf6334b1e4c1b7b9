"""Every public name explains each of its arguments, and has an example that runs."""

import copy
import doctest
import inspect
import operator
import re

import matplotlib
import pytest
from matplotlib import pyplot

import rbdo_model as rb

STATEMENTS = """design catalogue parameter random field categorical correlate copula state couple failure dtmc ctmc
load_sharing minimize maximize subject_to to_latex"""
EXPORTS = "to_casadi to_pyomo to_sympy to_latex"
MODULES = [name for name in rb.__all__ if inspect.ismodule(getattr(rb, name))]
NAMES = [
    *(name for name in rb.__all__ if name not in (*MODULES, "__version__")),
    *(f"{module}.{name}" for module in MODULES for name in getattr(rb, module).__all__),
    *(f"Model.{name}" for name in STATEMENTS.split()),
    *(f"Formulation.{name}" for name in EXPORTS.split()),
    "Result.save",
]


def run(documented, names):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(documented), names, documented.__name__, None, 0)
    report = []
    outcome = doctest.DocTestRunner().run(test, out=report.append, clear_globs=False)
    assert outcome.attempted and not outcome.failed, "".join(report)
    return test.globs


@pytest.fixture(scope="module")
def first_example():
    matplotlib.use("Agg")
    return run(rb, {})


@pytest.mark.parametrize("name", NAMES)
def test_its_example_runs(name, first_example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = copy.deepcopy({key: first_example[key] for key in ("model", "breaks")})
    run(operator.attrgetter(name)(rb), {key: first_example[key] for key in ("np", "rb", "result")} | own)
    pyplot.close("all")


def test_every_argument_is_explained():
    missing = {}
    for name in set(NAMES) - {"Formulation", "ModelError", "RBDOError"}:  # users pass these nothing
        documented = operator.attrgetter(name)(rb)
        explained = set(re.findall(r"^    \**(\w+): ", inspect.getdoc(documented), re.M))
        missing[name] = set(inspect.signature(documented).parameters) - explained - {"self"}
    assert {name: lacking for name, lacking in missing.items() if lacking} == {}
