"""Consoles, copies, files and LaTeX, as they are elsewhere."""

import contextlib
import copy
import io
import itertools
import pickle
import re

import cantilever
import i_beams
import numpy as np
import pytest

import rbdo_model as rb

DUPLICATES = pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])


def printed(item, encoding):
    with contextlib.redirect_stdout(stream := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)):
        print(item)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp437"])
def test_everything_prints_on_any_console(encoding):
    m = cantilever.build()
    index = rb.reliability_index(m.events["yields"])
    m.subject_to(index >= 2, name="σ₁ 强度")
    result, fit = rb.solve(m), rb.fit(np.random.default_rng(0).normal(9, 1, 50), families=[rb.Normal])
    shown = [m, index, result, result.constraints, result.constraints["strength"], result.verification, fit]
    shown += [
        *m.constraints.values(),
        result.constraints["σ₁ 强度"],
        rb.formulate(m),
        i_beams.model,
        rb.formulate(i_beams.model),
        rb.msr([3, 3]),
    ]
    shown += [rb.compare(m, methods=["kkt"]), [rb.analyze(m.events["sags"], design=result, method="form")]]
    assert all(printed(item, encoding).strip() for item in shown)
    text = printed(result, encoding)
    heading, rule, row = re.search(r"^(limit .*)\n(.*)\n(.*)", text, re.M).groups()
    assert "target beta" in heading and len(heading) == len(rule) and heading.index("binds") == row.index("yes")
    assert "_1 \\u5f3a" in text and "target β" in printed(result, "utf-8")


def test_names_in_a_result_do_not_depend_on_the_console():
    def solved():
        m = rb.Model()
        d = m.design("δ", lower=0, upper=9)
        m.minimize(d**2 - rb.reliability_index(m.random("σ", rb.Normal(mean=0, std=1)) >= d))
        return rb.solve(m, method="kkt")

    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        narrow = solved()
    assert narrow == solved() and narrow.model_digest == solved().model_digest


@DUPLICATES
def test_long_sums_and_recurrences_are_copied_with_their_sharing(duplicate):
    m = rb.Model()
    x = m.random("x", rb.Normal(mean=0, std=1), size=3000)
    total = np.cumsum(x)
    unnamed, state = total[-1] >= 3 * 3000**0.5, total[0]
    for _ in range(3000):
        state = 0.5 * state + 0.5 * state  # as a tree, it would have 2^3000 leaves
    m.failure("named", total[2000] >= 0)
    for _ in range(2):
        event, twin, last = duplicate((unnamed, m, state))
        assert event.owner is twin is last.owner and last.args[0].args[1] is last.args[1].args[1]
    node = event.left
    for _ in range(999):
        node = node.args[0]
    assert node is twin.events["named"].left and node.args[1] is twin.variables["x"][2000]


@DUPLICATES
def test_a_long_chain_of_correlations_is_copied(duplicate):
    m = rb.Model()
    x = m.random("x", rb.Normal(mean=0, std=1), size=400)
    for pair in itertools.pairwise(x):
        m.correlate(*pair, 0.3)
    assert rb.analyze(duplicate(x[200] + x[201] >= 3), method="form").beta == pytest.approx(3 / 2.6**0.5)


def test_saving_keeps_a_files_mode_and_a_missing_objective(tmp_path):
    m, path = rb.Model(), tmp_path / "result.json"
    m.subject_to(rb.probability(m.random("L", rb.Normal(mean=20, std=4)) >= 40) <= 1e-3)
    result = rb.check(m)
    for mode in (0o600, 0o664):
        path.touch()
        path.chmod(mode)
        result.save(path)
        assert path.stat().st_mode & 0o777 == mode and rb.load_result(path) == result
    assert result != rb.check(m, seed=1)


def test_a_latex_document_has_no_character_that_pdflatex_lacks():
    m = rb.Model("Träger")
    m.minimize(sum(m.design(name, unit="m²·s⁻¹") for name in ("x₁", "σ_max", "Δ₁₂", "厚", "ą", "a\tb")))
    preamble, body = m.to_latex(document=True).split(r"\begin{document}")
    assert all(part in body for part in ("{x_{1}}", r"{\Delta _{12}}", r"m}{}^{\text{2}}", r"\text{a b}"))
    assert {own for own in body if not own.isascii()} == set("ä厚ą") and preamble.isascii()
    assert re.findall(r"Character{(\w+)}{(.*)}", preamble) == [("0105", "a"), ("539A", "[U+539A]")]


def test_an_infinite_bound_is_no_constraint():
    m = rb.Model()
    x = m.design("x", size=2, lower=0, upper=5)
    m.maximize(sum(x))
    m.subject_to(x <= [2, np.inf], name="room")
    assert list(m.constraints) == ["room[0]"] and rb.solve(m).objective == pytest.approx(7)
    with pytest.raises(rb.ModelError, match="can never hold"):
        m.subject_to(x[0] >= np.inf)
