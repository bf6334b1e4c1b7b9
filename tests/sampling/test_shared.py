"""One sample for the many limits on a structure."""

import numpy as np
import pytest
from scipy import integrate, stats

import rbdo_model as rb
from rbdo_model.sampling.adaptive.control import Bend, Control, paraboloid_probability
from rbdo_model.sampling.adaptive.shared import SharedSample

COUNT = 24


@pytest.mark.parametrize("beta", [0.3, 3.0, 8.0])
@pytest.mark.parametrize("curvature", [-0.1, 0.0, 0.5])
def test_the_probability_of_a_paraboloid(beta, curvature):
    """With three equal curvatures, Σ V² has the χ² distribution."""
    exact, _ = integrate.quad(
        lambda t: stats.chi2.pdf(t, 3) * stats.norm.sf(beta + curvature * t / 2), 0, 400, epsabs=0
    )
    assert paraboloid_probability(beta, np.full(3, curvature)) == pytest.approx(exact, rel=1e-6)


def test_a_curved_control_has_the_mean_that_it_claims():
    control = Control(
        np.array([[0.9, 1.2, 0]]), 1.0, [Bend(np.array([0.3, -0.2]), np.array([[0.8, -0.6, 0], [0, 0, 1]]))]
    )
    assert control(np.random.default_rng(0).standard_normal((3, 1_000_000))).mean() == pytest.approx(
        control.mean, 0.015
    )


def bars(hidden=False):
    """Bar k stretches by P/(E_k d), which is lognormal. Bar 0 may also fail by a jump that no gradient shows."""
    m = rb.Model()
    d, load = m.design("d", lower=0.1, upper=9), m.random("P", rb.Lognormal(mean=1, cov=0.2))
    moduli = m.random("E", rb.Lognormal(mean=1, cov=0.2), size=COUNT)
    stretches = rb.linalg.solve(np.diag(moduli * d), load * np.ones(COUNT))
    if hidden:
        stretches[0] += rb.where(moduli[1] * moduli[2] * moduli[3] >= np.exp(1.0), 9, 0)
    m.minimize(d)
    m.subject_to(rb.probability(m.failure("far", stretches >= 1 + np.arange(COUNT) // 8)) <= 1e-3)
    return m


def exact(d):
    return stats.norm.sf(np.log(d * (1 + np.arange(COUNT) // 8)) / np.sqrt(2 * np.log1p(0.04)))


def design_for(pf):
    return np.exp(stats.norm.isf(pf) * np.sqrt(2 * np.log1p(0.04)))


def test_the_limits_share_one_sample_and_their_intervals_cover(monkeypatch):
    drawn, sums = set(), SharedSample.sums
    monkeypatch.setattr(SharedSample, "sums", lambda self, run: drawn.add(len(self.terms)) or sums(self, run))
    model, d, covered = bars(), design_for(8e-4), []
    for seed in range(5):
        result = rb.check(model, design={"d": d}, seed=seed)
        low, high = np.transpose([limit.sampled.interval for limit in result.constraints.values()])
        covered += list((low <= exact(d)) & (exact(d) <= high))
        assert result.verified
    assert max(drawn) == COUNT and np.mean(covered) > 0.9


def test_a_design_past_the_allowance_is_not_verified():
    model = bars()
    assert not any(rb.check(model, design={"d": design_for(1.04e-3)}, seed=seed).verified for seed in range(3))


def test_a_limit_with_a_hidden_region_leaves_the_shared_sample():
    variance = np.log1p(0.04)
    jump = stats.norm.sf(1.0, -1.5 * variance, np.sqrt(3 * variance))
    result = rb.check(bars(hidden=True), design={"d": design_for(5e-4)})
    assert [name for name, limit in result.constraints.items() if not limit.verified] == ["far[0]"]
    assert result.constraints["far[0]"].pf == pytest.approx(5e-4 + jump, rel=0.05)
