"""Random fields, and dense matrices that stay matrices."""

import math

import numpy as np
import pytest
from scipy import stats

import rbdo_model as rb

STANDARD = rb.Normal(mean=0, std=1)
LINE = np.linspace(0, 3, 25)
GRID = np.array([(x, y) for x in np.linspace(0, 1, 5) for y in np.linspace(0, 2, 6)])
CLOUD = np.random.default_rng(0).random((30, 3))


def distances(at, length):
    scaled = np.reshape(at, (len(at), -1)) / length
    return np.linalg.norm(scaled[:, None] - scaled, axis=2)


@pytest.mark.parametrize(
    ("at", "length", "options", "kernel"),
    [
        (LINE, 0.7, {}, lambda r: np.exp(-r)),
        (LINE, 0.7, {"correlation": "squared_exponential"}, lambda r: np.exp(-(r**2))),
        (GRID, (1, 3), {"correlation": "matern"}, lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
        (CLOUD, 2, {"correlation": "matern", "smoothness": 0.5}, lambda r: np.exp(-r)),
        (CLOUD, 2, {"correlation": "matern52"}, lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)),
        (LINE, 2, {"correlation": lambda r: max(0, 1 - r)}, lambda r: np.maximum(0, 1 - r)),
        (LINE, 2, {"correlation": lambda s, t: math.cos(s - t)}, np.cos),
        (np.repeat(LINE, 2), 0.7, {}, lambda r: np.exp(-r)),
    ],
)
def test_a_weighted_sum_of_a_normal_field_has_its_closed_form(at, length, options, kernel):
    field = rb.Model().field("z", STANDARD, at=at, length=length, variance=1, **options)
    weights = np.random.default_rng(1).normal(size=len(at))
    scatter = math.sqrt(weights @ kernel(distances(at, length)) @ weights)
    assert rb.analyze(weights @ field >= 3 * scatter, method="form").beta == pytest.approx(3, rel=1e-5)


def test_each_point_keeps_its_marginal_which_may_follow_the_design():
    m = rb.Model()
    d = m.design("d", lower=1, upper=9)
    field = m.field("x", rb.Gumbel(mean=d + LINE, std=1), at=LINE, length=1, variance=0.5)
    scale = math.sqrt(6) / math.pi
    exact = stats.gumbel_r.sf(9, 2 + LINE[8] - np.euler_gamma * scale, scale)
    assert rb.analyze(field[8] >= 9, design={"d": 2}, method="form").pf == pytest.approx(exact, rel=1e-6)


def test_a_truncation_is_reported_and_never_enters_a_verdict():
    """The alternating sum lies almost wholly in the terms that are dropped."""
    m = rb.Model()
    d, field = m.design("d", lower=0, upper=50), m.field("z", STANDARD, at=LINE, length=1, variance=0.9)
    weights = (-1.0) ** np.arange(len(LINE))
    scatter, event = math.sqrt(weights @ np.exp(-distances(LINE, 1)) @ weights), weights @ field >= d
    m.minimize(d)
    m.subject_to(rb.probability(event) <= 1e-3)
    kept = np.cumsum(np.linalg.eigvalsh(np.exp(-distances(LINE, 1)))[::-1]) / len(LINE)
    assert m.fields["z"].terms == 1 + np.count_nonzero(kept < 0.9)
    assert m.fields["z"].loss == pytest.approx(1 - kept[m.fields["z"].terms - 1])

    rough, result = rb.solve(m, method="kkt"), rb.solve(m)
    assert rough.objective < 0.7 * result.objective and "may be too safe" in rough.warnings[0]
    assert "may be too safe" in rb.analyze(event, design=rough, method="form").warnings[0]
    assert result.verified and stats.norm.sf(result.objective / scatter) == pytest.approx(1e-3, rel=0.02)


def test_points_that_are_far_apart_are_warned_of():
    m = rb.Model()
    coarse, fine = (m.field(name, STANDARD, at=LINE, length=length) for name, length in (("a", 0.1), ("b", 0.25)))
    assert "'a' are too far apart" in rb.analyze(rb.any_of(coarse >= 3), cov=0.1).warnings[0]
    assert not rb.analyze(rb.any_of(fine >= 3), cov=0.1).warnings
    assert "too far apart" in str(m)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"correlation": lambda r: 1.0 * (r < 1)}, "not positive semidefinite"),
        ({"correlation": lambda r: 0.5 * np.exp(-r)}, "1 at the distance 0"),
        ({"correlation": "exponental"}, "exponential"),
        ({"length": 0}, "length= to be a positive"),
        ({"length": None}, "length= to be a positive"),
        ({"length": (1, 2)}, "one for each axis"),
        ({"at": [(0, 1), (1, 2, 3)]}, "same dimension"),
        ({"at": np.ones((3, 4))}, "1, 2 or 3 coordinates"),
        ({"at": [0, math.nan]}, "finite numbers"),
        ({"at": np.arange(2001)}, "limit of 2,000"),
        ({"variance": 0}, "share to keep"),
        ({"smoothness": 2}, "only correlation='matern'"),
        ({"distribution": rb.Normal(mean=[1, 2], std=1)}, "one for each point"),
        ({"distribution": rb.Discrete([0, 1], [0.5, 0.5])}, "continuous"),
    ],
)
def test_a_bad_field_is_refused_by_name_and_leaves_nothing_behind(options, words):
    m = rb.Model()
    with pytest.raises(rb.ModelError, match=words) as refusal:
        m.field("wind", **{"distribution": STANDARD, "at": LINE, "length": 1} | options)
    assert "'wind'" in str(refusal.value)
    assert len(m.field("wind", STANDARD, at=LINE, length=1)) == len(m.random_variables)


def test_a_point_of_a_field_joins_no_other_dependence():
    m = rb.Model()
    field, x = m.field("wind", STANDARD, at=LINE, length=1), m.random("x", STANDARD)
    with pytest.raises(rb.ModelError, match="point of the field 'wind'"):
        m.correlate([field[0], x], 0.5)
    with pytest.raises(rb.ModelError, match="wind"):
        rb.analyze(field[0] + field[1] >= 3, method="mean_value")


def test_a_dense_product_gives_what_its_sums_give():
    matrix = np.random.default_rng(2).random((36, 36)) / 36
    found = []
    for product in (lambda x: matrix @ x, lambda x: np.array([sum(row * x) for row in matrix])):
        m = rb.Model()
        d, x = m.design("d", lower=1, upper=99), m.random("x", rb.Normal(mean=0, std=1), size=36)
        event = np.sum(rb.exp(4 * product(x))) >= 10 * d
        m.minimize(d)
        m.subject_to(rb.probability(event) <= 1e-3)
        result = rb.solve(m, method="kkt")
        curved, sampled = (rb.analyze(event, design=result, method=k, samples=50_000) for k in ("sorm", "monte_carlo"))
        found.append([result.objective, curved.pf, sampled.pf])
    assert found[0] == pytest.approx(found[1], rel=1e-6)


def test_importance_is_summed_over_a_vector_and_survives_a_file(tmp_path):
    m = rb.Model()
    d, w, x = m.design("d", lower=0, upper=50), m.random("w", STANDARD, size=9), m.random("x", STANDARD)
    m.minimize(d)
    m.subject_to(rb.probability(np.sum(w) + 2 * x >= d) <= 1e-3, name="c")
    rb.solve(m, method="kkt").save(tmp_path / "saved.json")
    importance = rb.load_result(tmp_path / "saved.json").constraints["c"].importance
    assert dict(importance) == pytest.approx({"w": 9 / 13, "x": 4 / 13})
    assert importance["w[3]"] == pytest.approx(1 / 13)


def test_limits_on_one_structure_may_each_read_another_point_of_a_field():
    """Springs in a row under one force. Each limit is on a spring's stretch, plus its own imperfection."""
    m, count = rb.Model(), 30
    stiffness, force = m.design("k", lower=0.1, upper=99), m.random("force", STANDARD)
    flaw = m.field("flaw", STANDARD, at=np.arange(count), correlation="squared_exponential", length=6)
    matrix = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    matrix[-1, -1] = 1
    moves = rb.linalg.solve(stiffness * matrix, force * np.eye(count)[-1])
    m.minimize(stiffness)
    m.subject_to(rb.probability(np.diff(moves, prepend=0) + flaw >= 5) <= 1e-3)
    result = rb.solve(m)
    assert result.verified and stats.norm.sf(5 / math.hypot(1, 1 / result.objective)) == pytest.approx(1e-3, rel=0.02)
