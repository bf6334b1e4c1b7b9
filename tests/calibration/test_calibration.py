"""The quick version of the benchmark `calibration`."""

import numpy as np
import pytest

from calibration.models import CASES

SEEDS = 20
SLOW = ("shared load", "largest of 100", "curved in 20 variables")


@pytest.mark.parametrize("name", CASES)
def test_designs_past_the_allowance_seldom_pass(name):
    seeds = range(SEEDS // 5 if name in SLOW else SEEDS)
    assert CASES[name].passes(1.02, seeds) <= 0.05 * len(seeds)
    assert CASES[name].passes(1.10, seeds) <= 0.005 * len(seeds)


@pytest.mark.parametrize("name", CASES)
def test_a_solve_is_verified_and_meets_its_target(name):
    ratios = CASES[name].solved_ratios(range(2))
    assert len(ratios) == 2 and ratios.max() <= 1.02
    assert np.median(ratios) > (0.7 if CASES[name].samples else 0.97)
