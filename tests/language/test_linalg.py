"""Linear solves and eigenvalues as expressions: their values, their derivatives, and bad input."""

import copy
import pickle

import numpy as np
import pytest
from scipy import linalg, sparse

import rbdo_model as rb
from rbdo_model.language.algebra.graph import implicit_nodes
from rbdo_model.language.algebra.implicit import SHARP
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.linalg.factors import Pattern


def value_of(array, values):
    return np.reshape(evaluate(list(np.ravel(array)), values), np.shape(array))


def variables(count):
    return rb.Model().design("d", size=count, lower=0.1, upper=9)


def springs(stiffness, grounded=True):
    """A chain, with its first spring on the ground."""
    K = rb.zeros((len(stiffness) + 1,) * 2)
    for k, own in enumerate(stiffness):
        K[np.ix_([k, k + 1], [k, k + 1])] += own * np.array([[1, -1], [-1, 1]])
    return K[1:, 1:] if grounded else K


def random_terms(rng, size, kind, count=3):
    terms = [sparse.random_array((size, size), density=min(1.0, 3 / size), rng=rng) for _ in range(count)]
    if kind == "unsymmetric":
        return [term + 2 * sparse.eye_array(size) for term in terms]
    shifts = np.ones(size) if kind == "definite" else np.resize([1.0, -1.0], size)
    return [term + term.T + sparse.diags_array(8 * shifts) for term in terms]


@pytest.mark.parametrize("kind", ["definite", "indefinite", "unsymmetric"])
@pytest.mark.parametrize("size", [1, 7, 60, 900])  # the last has too wide a band
def test_a_solve_agrees_with_numpy(kind, size):
    rng, d = np.random.default_rng(size), variables(3)
    terms, loads, x = random_terms(rng, size, kind), rng.normal(size=(size, 2)), rng.uniform(1, 2, 3)
    u = rb.linalg.solve(rb.linalg.combine(d**2, terms), d[0] * loads)
    expected = np.linalg.solve(sum(c**2 * term for c, term in zip(x, terms)).toarray(), x[0] * loads)
    assert len(implicit_nodes(u.ravel())) == 1
    assert value_of(u, dict(zip(d, x))) == pytest.approx(expected, rel=1e-8, abs=1e-12)


def test_numpy_leads_to_the_same_nodes():
    d = variables(3)
    K, values = springs(d), dict(zip(d, [1.0, 2.0, 4.0]))
    assert value_of(np.linalg.solve(K, [0, 0, 1]), values) == pytest.approx([1, 1.5, 1.75])
    assert value_of(np.linalg.eigvalsh(K), values) == pytest.approx(np.linalg.eigvalsh(value_of(K, values)))
    assert value_of(np.linalg.inv(K), values) == pytest.approx(np.linalg.inv(value_of(K, values)))
    assert rb.linalg.solve([[2, 0], [0, 4]], [1, 1]) == pytest.approx([0.5, 0.25])
    with pytest.raises(rb.ModelError, match=r"numpy.linalg.det has no symbolic form"):
        np.linalg.det(K)


def test_assembly_comes_down_to_one_term_for_each_distinct_product():
    d = variables(2)
    (node,) = implicit_nodes(rb.linalg.solve(springs([d[k % 2] ** 2 / (1 + k) for k in range(40)]), np.ones(40)))
    assert node.op.first_terms == 2 and node.op.pattern.width == 1


def test_a_sparse_sum_acts_as_a_matrix():
    rng, d = np.random.default_rng(0), variables(3)
    terms, x, v = random_terms(rng, 6, "unsymmetric"), rng.uniform(1, 2, 3), rng.normal(size=6)
    K, dense, values = rb.linalg.combine(d, terms), sum(map(np.multiply, x, terms)).toarray(), dict(zip(d, x))
    block = np.ix_([4, 1], [0, 2, 3])
    assert value_of((2 * K - K.T / d[0] + terms[0]).toarray(), values) == pytest.approx(
        2 * dense - dense.T / x[0] + terms[0].toarray()
    )
    assert value_of(K[block].toarray(), values) == pytest.approx(dense[block])
    assert value_of(K @ v, values) == pytest.approx(dense @ v) and value_of(v @ K, values) == pytest.approx(v @ dense)


@pytest.mark.parametrize("size", [8, 300])  # dense, and by Lanczos iteration
@pytest.mark.parametrize("kind", ["vibration", "buckling", "free"])
def test_eigenvalues_agree_with_scipy(size, kind):
    d = variables(2)
    values, stiffness = dict(zip(d, [1.5, 0.7])), springs([d[k % 2] for k in range(size)], grounded=kind != "free")
    weights = np.linspace(-1 if kind == "buckling" else 1, 2, len(stiffness))
    found = value_of(rb.linalg.eigenvalues(stiffness, np.diag(weights), count=3), values)
    expected = np.sort(linalg.eigvals(value_of(stiffness, values), np.diag(weights)).real)
    assert found == pytest.approx((expected[expected > 0] if kind == "buckling" else expected)[:3], rel=1e-6, abs=1e-9)


def assert_exact_derivatives(op, point, tail=()):
    def at(x):
        return op.linearized(np.append(x, tail)[None], tuple(range(len(x))))

    def slopes(x):
        return at(x).pushed(axes)[0]

    axes, weights = np.eye(len(point) + len(tail))[None, :, : len(point)], np.linspace(1, 2, op.outputs)
    steps, here = 1e-6 * np.eye(len(point)), at(point)
    first = np.transpose([(at(point + h).values - at(point - h).values)[0] / 2e-6 for h in steps])
    second = np.array([weights @ (slopes(point + h) - slopes(point - h)) / 2e-6 for h in steps])
    assert slopes(point) == pytest.approx(first, abs=1e-5 * np.abs(first).max())
    assert here.pulled(weights[None, :, None])[0, : len(point), 0] == pytest.approx(weights @ slopes(point))
    curvature = here.curvature(weights[None], axes, here.pushed(axes))[0]
    assert curvature == pytest.approx(second, abs=1e-4 * np.abs(second).max())


@pytest.mark.parametrize("kind", ["definite", "unsymmetric"])
def test_the_adjoint_derivatives_of_a_solve_match_differences(kind):
    rng, d = np.random.default_rng(1), variables(4)
    (node,) = implicit_nodes(rb.linalg.solve(rb.linalg.combine(d[:3], random_terms(rng, 9, kind)), d[3] * np.ones(9)))
    assert_exact_derivatives(node.op, rng.uniform(1, 2, len(node.args)))


@pytest.mark.parametrize("size", [6, 260])
def test_the_derivatives_of_eigenvalues_match_differences(size):
    d = variables(3)
    masses = rb.linalg.combine([d[2], 1], [sparse.diags_array(np.arange(size) / size), sparse.eye_array(size)])
    (node,) = implicit_nodes(rb.linalg.eigenvalues(springs([d[k % 2] for k in range(size)]), masses, count=2))
    assert_exact_derivatives(node.op, np.linspace(1, 2, len(node.args)), [SHARP])


def test_a_repeated_eigenvalue_is_smooth_once_rounded_and_never_overstated():
    a, b, c = variables(3)
    (node,) = implicit_nodes(rb.linalg.eigenvalues([[a, c], [c, b]]))
    point = np.array(evaluate(node.args, {a: 2.0, b: 2.0, c: 0.0}))
    assert_exact_derivatives(node.op, point, [0.01])
    assert 1.95 < node.op.linearized(np.append(point, 0.01)[None], ()).values[0, 0] < 2


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_singular_matrix_in_a_block_disturbs_no_other(symmetric):
    rows, columns = np.indices((2, 2)).reshape(2, -1)
    entries = np.array([[2, 1, 1, 2], [1, 1, 1, 1], [np.nan, 0, 0, 1], [0, 0, 0, 0], [1e-9, 0, 0, 1e9]], dtype=float)
    found = Pattern(2, rows, columns, symmetric=symmetric).factorized(entries).solve(np.ones((5, 2, 1)))[:, :, 0]
    assert found[[0, 4]] == pytest.approx(np.array([[1 / 3, 1 / 3], [1e9, 1e-9]])) and np.isnan(found[1:4]).all()


def test_a_model_with_a_solve_pickles_and_copies():
    m = rb.Model()
    k = m.random("k", rb.Lognormal(mean=1, cov=0.1), size=3)
    m.failure("far", rb.linalg.solve(springs(k), [0, 0, 1])[2] >= 3.5)
    first = rb.analyze(m.events["far"], method="form").beta
    for twin in (pickle.loads(pickle.dumps(m)), copy.deepcopy(m)):
        assert rb.analyze(twin.events["far"], method="form").beta == first


def test_comparing_a_whole_array_gives_an_array_of_events():
    m = rb.Model()
    u = rb.zeros((3, 2))
    u[1:] = m.random("x", rb.Normal(mean=0, std=1), size=4).reshape(2, 2)  # the first node is a support
    moves = m.failure("moves", abs(u) >= 3)
    m.subject_to(rb.probability(moves) <= 1e-2)
    assert list(m.constraints) == ["moves[1, 0]", "moves[1, 1]", "moves[2, 0]", "moves[2, 1]"]
    assert moves.shape == (3, 2) and moves[2, 1] is m.events["moves[2, 1]"] and rb.probability(moves)[0, 0] == 0
    assert rb.analyze(rb.any_of(moves)).pf == pytest.approx(1 - (1 - 0.0026998) ** 4, rel=0.03)
    with pytest.raises(rb.ModelError, match=r"'always\[0, 0\]' needs a comparison with something random"):
        m.failure("always", u <= 3)


BAD = {
    r"singular whatever the design: nothing restrains u\[0\], u\[1\], u\[2\], u\[3\]": lambda d: rb.linalg.solve(
        springs(d, grounded=False), np.ones(4)
    ),
    r"nothing restrains u\[1\], u\[2\], counted": lambda d: rb.linalg.solve(springs([d[0], 0, d[2]]), np.ones(3)),
    r"K has the shape \(3, 3\), and F has \(4,\)": lambda d: rb.linalg.solve(springs(d), np.ones(4)),
    r"K must be a square matrix, but has the shape \(2, 3\)": lambda d: rb.linalg.solve(springs(d)[1:], np.ones(2)),
    r"K has an entry that is NaN": lambda d: rb.linalg.solve(np.array([[np.nan]]), d[:1]),
    r"symmetric K, but K\[\d, \d\]": lambda d: rb.linalg.eigenvalues([[d[0], d[1]], [d[2], 1]]),
    r"symmetric M": lambda d: rb.linalg.eigenvalues(springs(d), np.triu(np.ones((3, 3)))),
    r"and M has \(2, 2\)": lambda d: rb.linalg.eigenvalues(springs(d), np.eye(2)),
    r"count must be a whole number from 1 to 3": lambda d: rb.linalg.eigenvalues(springs(d), count=4),
    r"200,000 unknowns, past the limit of 100,000": lambda d: rb.linalg.solve(sparse.eye_array(200_000), d),
    r"limited to 2,000 unknowns": lambda d: rb.linalg.eigenvalues(sparse.eye_array(3000), count=2000),
    r"past the limit of 25,000,000 entries.*combine": lambda d: rb.zeros((6000, 6000)),
    r"3 coefficients and 1 matrices": lambda d: rb.linalg.combine(d, [np.eye(2)]),
    r"Matrix 1 of combine has the shape \(3, 3\)": lambda d: rb.linalg.combine(d[:2], [np.eye(2), np.eye(3)]),
    r"use rb.linalg.combine": lambda d: d[0] * sparse.eye_array(2),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(rb.ModelError, match=message):
        BAD[message](variables(3))
