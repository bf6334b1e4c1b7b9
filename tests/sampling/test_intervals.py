"""Each bound against the law that it is derived for."""

import numpy as np
import pytest
from scipy import stats

from rbdo_model.sampling import intervals


def test_log_tails_keep_their_digits_at_both_ends():
    indexes = np.array([-37, -8, -0.3, 0, 1e-9, 3, 37])
    assert intervals.from_log_tail(intervals.to_log_tail(indexes)) == pytest.approx(indexes, abs=1e-12)
    assert intervals.to_log_tail(3.0) == pytest.approx(np.log(2 * stats.norm.sf(3)))


@pytest.mark.parametrize("failures", [0, 1, 17, 400])
def test_the_binomial_interval_is_scipys_exact_one(failures):
    assert intervals.binomial(failures, 400, 0.005) == pytest.approx(stats.binomtest(failures, 400).proportion_ci(0.99))


@pytest.mark.parametrize("expected_hits", [0.5, 2, 4, 6, 10, 40, 400])
def test_a_sliver_that_few_samples_hit_is_covered(expected_hits):
    size, large, hits = 10_000, 20.0, np.arange(1000)
    upper = [h * large / size + intervals.Scatter(h * large**2 / size, large).reach(size, 0.025) for h in hits]
    missed = np.array(upper) < expected_hits * large / size
    assert stats.poisson.pmf(hits[missed], expected_hits).sum() <= 0.025


def test_the_size_for_a_cov_gives_that_cov():
    scatter = intervals.Scatter(3.0, 12.0)
    assert scatter.cov(scatter.size(0.004, 0.01), 0.01) == pytest.approx(0.004)


def test_a_half_space_at_the_scans_bound_is_missed_with_the_stated_risk():
    index = stats.norm.isf(intervals.unseen_in_scan(2.0, 400, 0.01))
    assert stats.norm.cdf(index / 2) ** 400 == pytest.approx(0.01)


def product(at):
    return stats.norm.isf(np.prod(stats.norm.sf(list(at.values()))))


def test_small_errors_add_in_quadrature():
    ends = {key: tuple(stats.norm.isf(0.01 * np.exp([e, -e]))) for key, e in (("a", 0.03), ("b", 0.04))}
    found = intervals.propagated(product, dict.fromkeys(ends, stats.norm.isf(0.01)), ends)
    assert stats.norm.sf(found) == pytest.approx(1e-4 * np.exp([0.05, -0.05]))


def test_two_unseen_failures_count_together():
    ends = dict.fromkeys("ab", (stats.norm.isf(0.01), np.inf))
    found = intervals.propagated(product, dict.fromkeys(ends, np.inf), ends)
    assert stats.norm.sf(found) == pytest.approx([1e-4, 0])
