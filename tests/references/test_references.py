"""Each script reproduces the literals of the other tests. They are strings here, so that trailing zeros count."""

from decimal import Decimal

import pytest
from design_problems import PROBLEMS

from references import (
    benchmark_problems,
    combustion_engine,
    disc_spring,
    five_components,
    load_sharing_beams,
    redundant_truss,
    small_structures,
    two_disciplines,
)


def to_its_digits(literal):
    """Equal to any number that rounds to this literal."""
    last_place = 10.0 ** Decimal(literal).as_tuple().exponent
    return pytest.approx(float(literal), rel=0, abs=last_place / 2)


def assert_reproduces(found, literals):
    assert found == {name: to_its_digits(literal) for name, literal in literals.items()}


def test_benchmark_problems():
    found = benchmark_problems.optima()
    literals = {name: str(problem.optimum) for name, problem in PROBLEMS.items()}
    assert_reproduces(found, literals | {"dakota_cantilever, deterministic": "7.8235"})
    assert found["dakota_cantilever"] == to_its_digits("9.5203")  # as test_simulators.py writes it


def test_small_structures():
    literals = {
        "cantilever": "9.5794",
        "cantilever, pf 1e-4": "9.9936",
        "cantilever, deterministic": "7.6681",
        "cantilever, series": "9.4822",
        "two-bar truss": "650_803",
        "two-bar truss, deterministic": "574_763",
        "two-bar truss, series": "642_097",
        "three-bar truss": "26.5879",
        "three-bar truss, deterministic": "22.7274",
    }
    assert_reproduces(small_structures.optima(), literals)


def test_combustion_engine():
    found = combustion_engine.optima()
    assert found["each mode"] == to_its_digits("50.967")
    # The series optimum is only bracketed, to less than half a unit in the literal's last place.
    least, most = found["series, upper bound on pf"], found["series, lower bound on pf"]
    assert least == to_its_digits("51.100")
    assert least < most < least + 0.0005


def test_two_disciplines():
    literals = {"as printed": "3.6000", "tightened, pf 1.5e-3": "3.63670", "tightened, pf 2e-6": "3.64264"}
    assert_reproduces(two_disciplines.optima(), literals)


def test_redundant_truss():
    literals = {
        "normal": "34.4547",
        "normal: importance of a diagonal": "0.553",
        "normal: importance of another member": "0.263",
        "normal: pf of progressive collapse": "0.01221",
        "lognormal": "35.1466",
        "progressive": "38.0349",
        "rho 0.25": "35.0324",
        "rho 0.5": "35.5421",
        "rho 0.75": "35.9282",
        "rho 0.25, progressive": "37.9671",
        "rho 0.5, progressive": "37.8014",
        "rho 0.75, progressive": "37.4151",
        "18 members": "108.952",
        "60 members": "381.474",
        "normal, one diagonal given up": "29.767",  # quoted in docs/papers.md
    }
    assert_reproduces(redundant_truss.optima(), literals)


def test_load_sharing_beams():
    literals = {
        "static, first order": "218.743",
        "static, exact": "219.581",
        "static: the paper's reliability": "0.9612",
        "dtmc, first order": "310.603",
        "dtmc, exact": "312.105",
        "dtmc: the paper's reliability": "0.222",
        "ctmc, first order": "343.363",
        "ctmc, exact": "345.236",
        "ctmc: the paper's reliability": "0.685",
    }
    assert_reproduces(load_sharing_beams.optima(), literals)


def test_disc_spring():
    assert_reproduces(disc_spring.optima(), {"load": "34.10", "thickness": "6.75"})


def test_five_components():
    literals = {
        "series": "3.526e-3",
        "parallel": "2.322e-4",
        "link sets": "1.742e-3",
        "series, lower bound": "2.309e-3",
        "series, upper bound": "4.339e-3",  # the paper prints 4.338e-3
    }
    assert_reproduces(five_components.probabilities(), literals)
