"""The normal form of a comparison, and the ranges that it rests on."""

import numpy as np
import pytest
from scipy import stats

import rbdo_model as rb
from rbdo_model.language.algebra.expression import RANDOM
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.events import Certain, Circuit
from rbdo_model.language.kinks import Branches, KinkFinder, without_flats
from rbdo_model.language.monotony import Ranges

STEPS = [
    *(rb.minimum, rb.maximum, np.add, np.subtract, np.multiply),
    lambda a, b: abs(a) - b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: rb.exp(a / 4) ** 1.5 - b,
    lambda a, b: rb.maximum(a, 0) - rb.minimum(b, 0.5),
    lambda a, b: 1 / rb.maximum(a, 0.5) + rb.sqrt(abs(b)),
]


def random_margin(seed):
    """With values for its leaves."""
    rng, m = np.random.default_rng(seed), rb.Model()
    x, positive = m.random("x", rb.Normal(mean=0, std=1), size=2), m.random("y", rb.Lognormal(mean=1, cov=0.5))
    d, p = m.design("d", lower=0.5, upper=2), m.parameter("p", 1)
    values = dict(zip([*x, p], rng.normal(size=(3, 2000))))
    values |= {positive: rng.lognormal(size=2000), d: rng.uniform(0.5, 2, 2000)}
    pool = list(values)
    for _ in range(5):
        pool.append(STEPS[rng.integers(len(STEPS))](pool[-1 if len(pool) > 5 else 0], pool[rng.integers(len(pool))]))
    return pool[-1], values


def happens(event, values):
    if isinstance(event, Certain):
        return event.happens
    margins = zip(event.leaves(), evaluate([leaf.margin for leaf in event.leaves()], values))
    holds = (g < 0 if leaf.strict else g <= 0 for leaf, g in margins)
    return Circuit(event).evaluate(holds, lambda count, parts: sum(1 * part for part in parts) >= count, np.logical_not)


def test_the_normal_form_is_the_same_event():
    split = 0
    for seed in range(300):
        (margin, values), strict = random_margin(seed), seed % 2 == 0
        branches = Branches(margin, strict, KinkFinder(Ranges(), RANDOM))
        low, high = Ranges().of(margin)
        found, leading = evaluate([margin, without_flats(margin, strict)], values)
        assert (happens(branches.event, values) == happens(branches.whole, values)).all(), margin
        assert ((leading < 0) == (found < 0) if strict else (leading <= 0) == (found <= 0)).all(), margin
        assert low - 1e-9 <= np.min(found) and np.max(found) <= high + 1e-9, margin
        split += len(branches.event.leaves()) > 1
    assert split > 150


@pytest.mark.parametrize("method", ["form", "subset", "auto"])
def test_a_shortfall_that_is_clipped_at_zero(method):
    x, y = rb.Model().random("x", rb.Normal(mean=0, std=1), size=2)
    estimate = rb.analyze(rb.maximum(x + y - 4, 0) > 0, method=method)
    assert estimate.pf == pytest.approx(stats.norm.sf(4 / np.sqrt(2)), rel=0.06) and estimate.evaluations < 1e6


def test_a_branch_that_is_folded_away_still_makes_samples_undefined():
    x, y = rb.Model().random("x", rb.Normal(mean=0, std=1), size=2)
    estimate = rb.analyze(rb.maximum(rb.minimum(rb.sqrt(x + 2), -1), 5 - y) <= 0, method="monte_carlo")
    assert estimate.details["undefined_probability"] == pytest.approx(stats.norm.sf(2), rel=0.05)


def test_both_sides_of_an_absolute_value_count_in_a_system_under_its_own_name():
    m = rb.Model()
    x, y = m.random("x", rb.Normal(mean=0, std=1), size=2)
    system = rb.analyze(m.failure("sways", abs(x) >= 3) | m.failure("sinks", y >= 3), method="form").system
    assert system.pf == pytest.approx(1 - stats.norm.cdf(3) * (1 - 2 * stats.norm.sf(3)), rel=1e-4)
    assert dict(system.risk_shares) == pytest.approx({"sways": 2 / 3, "sinks": 1 / 3}, rel=1e-3)


def test_a_sum_of_many_kinks_stays_whole():
    x = rb.Model().random("x", rb.Normal(mean=0, std=1), size=30)
    branches = Branches(40 - abs(x).sum(), False, KinkFinder(Ranges(), RANDOM))
    assert branches.event is branches.whole
