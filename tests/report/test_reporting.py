import json
import os
import re
import sys
from pathlib import Path

import cantilever
import casadi
import i_beams
import matplotlib
import numpy as np
import pytest
import six_member_truss
import sympy
from formulations.test_kkt import margin_model
from reference import Page, Spy
from scipy import stats

import rbdo_model as rb
from rbdo_model.cli import main

matplotlib.use("Agg")

NAMES = ["wall thickness_1", "<script>alert(1)</script>", "$x^{2}$ & 50%", r"\input{secret}#~", "厚さ σ", "name"]


def awkward():
    m = rb.Model(NAMES[1])
    first, second = m.design(NAMES[0], lower=1, upper=9), m.design(NAMES[5], lower=1, upper=9)
    x, y = (m.random(name, rb.Normal(mean=1, std=0.2)) for name in (NAMES[2], NAMES[4]))
    m.minimize(first + second)
    m.subject_to(rb.probability(m.failure(NAMES[3], 4 * x + y >= first * second)) <= 1e-3, name=NAMES[1])
    return m


def test_names_stay_text_in_latex_and_pyomo():
    for text in (awkward().to_latex(), rb.formulate(awkward()).to_latex()):
        assert r"\text{wall thickness\_1}" in text and "厚さ" in text and r"\input" not in text
        assert not re.search(r"(?<!\\)[$%#]", text)
        assert len(re.findall(r"(?<!\\){", text)) == len(re.findall(r"(?<!\\)}", text))
    exported = rb.formulate(awkward()).to_pyomo()
    assert exported.component(NAMES[0]).bounds == exported.name_.bounds == (1, 9)


def test_names_stay_text_in_html_and_plots(tmp_path):
    model = awkward()
    result = rb.solve(model)
    rb.write_report(model, result, tmp_path / "page.html")
    whole = (tmp_path / "page.html").read_text(encoding="utf-8")
    for page in (Page(whole), Page(result._repr_html_())):
        assert "script" not in page.tags and NAMES[1] in page.text
    assert NAMES[2] in Page(whole[whole.index("<svg") : whole.rindex("</svg>")]).text


def test_latex_names_repeated_parts_and_stays_short(capsys):
    text = rb.formulate(cantilever.model)._repr_latex_()
    assert text.count("\n") < 50 and r"\text{with }" in text and r"\partial G/\partial {S} = 1" in text
    assert main(["show", cantilever.__file__, "--latex"]) == 0
    assert capsys.readouterr().out.startswith(r"\documentclass")


@pytest.mark.parametrize("model", [cantilever.model, i_beams.model], ids=["component", "chain"])
def test_sympy_equations_are_the_nlps(model):
    formulation = rb.formulate(model)
    objective, equations = formulation.to_sympy()
    problem, arguments = formulation.to_casadi()
    symbols, x = [sympy.Symbol(v.name, real=True) for v in formulation.variables], arguments["x0"] * 1.01
    expected = casadi.Function("g", [problem["x"]], [problem["g"]])(x).nonzeros()
    known, relations = dict(zip(symbols, map(sympy.Float, x))), list(equations.values())
    for definition in relations[len(expected) :]:
        known[definition.lhs] = definition.rhs.xreplace(known).doit()
    assert [float(row.lhs.xreplace(known).doit()) for row in relations[: len(expected)]] == pytest.approx(
        expected, abs=1e-8
    )
    assert objective.free_symbols == set(symbols[:2])


def test_sizes_and_sparsity():
    formulation = rb.formulate(cantilever.model)
    assert (formulation.sizes["variables"], formulation.sizes["equations"]) == (8, 8)
    assert not formulation.sparsity["jacobian"].toarray()[:4, 5:].any()


def test_importance_and_partial_factors():
    m, d, fails = margin_model()
    m.minimize(d)
    m.subject_to(rb.reliability_index(fails) >= 3)
    limit = rb.solve(m, method="kkt").constraints["f"]
    assert dict(limit.importance) == pytest.approx({"R": 0.36, "S": 0.64})
    assert dict(limit.partial_factors) == pytest.approx({"R": (13 - 3 * 0.36) / 13, "S": (10 + 3 * 0.64) / 10})


def test_a_sweep_over_a_target_or_a_parameter():
    m, d, fails = margin_model()
    m.minimize(m.parameter("price", 1) * d)
    m.subject_to(rb.probability(fails) <= 1e-3)
    m.subject_to(d <= 15)
    before, targets = str(m), [1e-2, 1e-9, 1e-4]
    swept = rb.sweep(m, "f", targets, method="kkt")
    assert swept.objectives[[0, 2]] == pytest.approx(10 + stats.norm.isf([1e-2, 1e-4]))
    assert swept.results[1] is None and "InfeasibleError" in str(swept) and str(m) == before
    assert rb.sweep(m, "price", [1, 2, 3]).objectives == pytest.approx(
        np.array([1, 2, 3]) * (10 + stats.norm.isf(1e-3))
    )
    assert rb.plot.tradeoff(swept).get_xscale() == "log"
    with pytest.raises(rb.ModelError, match="price, f"):
        rb.sweep(m, "cost", [1])


def test_a_solve_with_new_parameters_reuses_the_graph_and_repeats_exactly():
    model, spy = cantilever.build(), Spy(rb.Ipopt())
    first, strict, _, again, last = (
        rb.solve(model, solver=spy, parameters={"target": t}) for t in (1e-3, 1e-4, 1e-2, 1e-4, 1e-3)
    )
    assert strict == again and first == last and len({nlp.graph for nlp in spy.seen}) == 1
    assert strict.objective == pytest.approx(
        rb.solve(cantilever.build(), parameters={"target": 1e-4}).objective, rel=1e-6
    )
    model.subject_to(model.variables["b"] >= 3)
    assert rb.solve(model, parameters={"target": 1e-4}).design["b"] == pytest.approx(3)


def test_plots_show_the_results_numbers():
    result = rb.solve(six_member_truss.model, method="single_loop")
    bars = [bar.get_width() for bar in rb.plot.risk_shares(result).patches]
    assert bars == pytest.approx(
        sorted((100 * s for s in result.constraints["collapse"].risk_shares.values()), reverse=True)
    )
    assert rb.plot.importance(result).get_yticklabels()[0].get_text() == "F"
    assert list(rb.plot.convergence(result).lines[0].get_ydata()) == [cycle.objective for cycle in result.history]
    with pytest.raises(rb.ModelError, match="no shares"):
        rb.plot.risk_shares(rb.solve(cantilever.model))


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(rb.ModelError, match=r"rbdo-model\[plot\]"):
        rb.plot.convergence(rb.solve(cantilever.model))


@pytest.mark.parametrize("model", [awkward(), six_member_truss.model, i_beams.model], ids=["names", "vector", "chain"])
def test_a_result_survives_saving(model, tmp_path):
    result = rb.solve(model, seed=3)
    result.save(tmp_path / "result.json")
    assert rb.load_result(tmp_path / "result.json") == result
    assert os.listdir(tmp_path) == ["result.json"]


def test_the_stored_format_1_still_opens():
    result = rb.load_result(Path(__file__).parents[1] / "data" / "result_format_1.json")
    assert result.verified and result.design["A"].shape == (6,) and result.constraints["collapse"].sampled.interval
    assert result.optima == ()


def test_the_stored_format_2_still_opens():
    result = rb.load_result(Path(__file__).parents[1] / "data" / "result_format_2.json")
    assert [optimum.verified for optimum in result.optima][:1] == [True] and result.optima[-1].design["d"].shape == (2,)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rb.ModelError, match="No space"):
        rb.solve(cantilever.model).save(tmp_path / "result.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.json", "old")]


def test_bad_result_files(tmp_path):
    path = tmp_path / "result.json"
    rb.solve(cantilever.model).save(path)
    text = path.read_text()
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding=encoding)
        assert rb.load_result(path).verified
    for message, content in {
        "truncated": text[:200],
        "not a result": "[1, 2]",
        "newer format 5": json.dumps(json.loads(text) | {"format_version": 5}),
        "damaged": json.dumps(json.loads(text) | {"constraints": 3}),
    }.items():
        path.write_text(content)
        with pytest.raises(rb.ModelError, match=message):
            rb.load_result(path)
    with pytest.raises(rb.ModelError, match="Cannot read"):
        rb.load_result(tmp_path / "none.json")
