"""The rule alone, on intervals that no sampler made."""

import numpy as np
import pytest
from scipy import stats

from rbdo_model.verification.rule import Evidence, Finding, judge, risk_of_look

sf, isf = stats.norm.sf, stats.norm.isf
TARGET = 1e-4

SPELLINGS = {
    "plain": lambda b: sf(b) - TARGET,
    "logarithm": lambda b: np.log10(sf(b)) + 4,
    "return period": lambda b: 1e4 - 1 / sf(b),
    "odds": lambda b: sf(b) / sf(-b) - TARGET / (1 - TARGET),
    "reliability": lambda b: 1 - TARGET - sf(-b),
    "tenth power": lambda b: sf(b) ** 10 - TARGET**10,
    "index": lambda b: isf(TARGET) - b,
    "offset": lambda b: (sf(b) + 1000) - (TARGET + 1000),
}


def between(low, high):
    return Evidence(isf((low + high) / 2), isf(high), isf(low))


def on_one(margin):
    return lambda indexes: margin(indexes[0])


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("low", "high", "finding"),
    [
        (0.0, 0.5, Finding.VERIFIED),
        (0.9, 1.0199, Finding.VERIFIED),
        (1.0199, 1.0199, Finding.VERIFIED),
        (0.9, 1.0201, Finding.UNDECIDED),
        (1.0001, 1.0201, Finding.REFUTED),
        (1.0201, 1.0201, Finding.REFUTED),
        (0.0, 1e4, Finding.UNDECIDED),
    ],
)
def test_the_allowance_is_two_percent_however_the_limit_is_spelled(spelling, low, high, finding):
    assert judge(on_one(SPELLINGS[spelling]), [between(low * TARGET, high * TARGET)]) is finding


@pytest.mark.parametrize(("least", "passes"), [(0.981, True), (0.979, False)])
def test_the_allowance_is_a_share_of_the_smaller_tail(least, passes):
    floor = on_one(lambda b: TARGET - sf(b))
    assert (judge(floor, [between(least * TARGET, 2 * TARGET)]) is Finding.VERIFIED) == passes
    ceiling, near_one = on_one(lambda b: sf(b) - (1 - TARGET)), between(1 - 2 * TARGET, 1 - least * TARGET)
    assert (judge(ceiling, [near_one]) is Finding.VERIFIED) == passes


@pytest.mark.parametrize("evidence", [between(0, 1), Evidence(np.nan, np.nan, np.nan)])
def test_no_evidence_is_no_pass(evidence):
    assert judge(on_one(lambda b: sf(b) - 2), [evidence]) is Finding.UNDECIDED


def test_a_margin_with_no_value_does_not_hold():
    assert judge(on_one(lambda b: np.nan * b), [between(0.1, 0.1)]) is not Finding.VERIFIED


def test_a_peak_inside_the_interval_counts():
    assert judge(on_one(lambda b: sf(b) * sf(-b) - 0.2), [between(0.01, 0.99)]) is Finding.UNDECIDED


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(
    ("combine", "rising"),
    [
        *((combine, [True] * 3) for combine in (np.min, np.max, np.prod, np.sum)),
        (lambda p, axis: p[0] - p[1] * p[2], [True, False, False]),
    ],
)
def test_several_events_are_judged_at_their_worst_corner(combine, rising, seed):
    rng = np.random.default_rng(seed)
    high = rng.uniform(0.01, 0.2, 3)
    low = high * rng.choice([0, 0.5, 0.99], 3)
    worst = combine(np.where(rising, high / 1.02, low * 1.02), axis=0)
    for gap, passes in ((1e-9, True), (-1e-9, False)):
        finding = judge(lambda b, gap=gap: combine(sf(b), axis=0) - worst - gap, list(map(between, low, high)))
        assert (finding is Finding.VERIFIED) == passes


def test_all_looks_together_carry_the_risk_of_one_interval():
    assert sum(map(risk_of_look, range(200))) == pytest.approx(0.025)
