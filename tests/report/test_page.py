"""The report that is signed."""

import dataclasses
import re
from pathlib import Path

import i_beams
import numpy as np
import pytest
import six_member_truss
from reference import Page
from scipy import stats

import rbdo_model as rb
from rbdo_model.cli import main
from rbdo_model.report.provenance import model_digest

MARKUP = "<script>alert(1)</script> $x$ \\frac{ & @0@"


def margin(load_std=0.8, text=None):
    """R - S, whose design point lies 0.36 β below the one mean and 0.64 β above the other."""
    m = rb.Model("margin")
    d = m.design("d", lower=10, upper=20, unit=text or "kN", description=text or "mean resistance")
    resistance = m.random("R", rb.Normal(mean=d, std=0.6), unit="kN", description=text or "resistance")
    load = m.random("S", rb.Normal(mean=10, std=load_std), unit="kN", description="load")
    m.minimize(d)
    m.subject_to(rb.reliability_index(m.failure("fails", resistance <= load, description=text)) >= 3)
    return m


@pytest.fixture
def report(tmp_path):
    def written(model, result, **options):
        rb.write_report(model, result, tmp_path / "page.html", **options)
        page = Page(html := (tmp_path / "page.html").read_text(encoding="utf-8"))
        page.html, page.verdict = html, re.search("<strong>(.*?)</strong>", html)[1]
        return page

    return written


def test_it_opens_with_the_verdict_and_ends_with_folded_equations(report):
    page = report(margin(), rb.solve(margin()), title="Tie T1", project="Footbridge", author="Design office")
    order = ["<h1>Tie T1", "Footbridge", "Design office", "Verified", "<h2>Design<", "<h2>Limits", "<h2>Inputs"]
    order += ["<h2>Design points", "<h2>Plots", "<h2>Assumptions", "<h2>To repeat", "Checked by", "<details>", "<math"]
    places = [page.html.index(part) for part in order]
    assert places == sorted(places) and "size: A4" in page.html
    assert "script" not in page.tags and all(link.startswith("#") for link in page.links)
    assert "Convergence" not in page.text and "\\" not in page.html[page.html.index("<details>") :]


def test_its_inputs_and_partial_factors_are_the_closed_forms(report):
    rows = report(margin(), rb.solve(margin(), method="kkt")).rows
    assert ["S", "load", "Normal", "10", "0.8", "8.0%", "kN", "independent"] in rows
    assert ["fails", "3.00", "R", "13", "11.92", "kN", f"{11.92 / 13:.3f}", "36.0%"] in rows
    assert ["", "", "S", "10", "11.92", "kN", "1.192", "64.0%"] in rows


def test_only_a_verified_result_of_this_very_model_is_called_verified(report):
    model, result = margin(), rb.solve(margin())
    with pytest.raises(rb.SolveError) as failure:
        rb.solve(model, solver=rb.Ipopt(max_iter=0))
    for other in (rb.solve(model, method="kkt"), rb.check(model, design={"d": 12}), failure.value.result):
        assert report(model, other).verdict == "Not verified"
    assert report(margin(text="labels make no difference"), result).verdict == "Verified"
    assert report(margin(load_std=0.81), result).verdict == "Not verified for this model"
    model.subject_to(model.variables["d"] <= 12)
    assert report(model, result).verdict == "Not verified for this model"
    with pytest.raises(rb.ModelError, match="other design variables"):
        report(i_beams.model, result)


def test_the_digest_sees_each_kind_of_change():
    def digest(rho=0.3, gate=rb.any_of, factor=2.0, law=rb.Gumbel, time=10, target=0.1):
        m = rb.Model()
        x = m.random("x", law(mean=0, std=1), size=2)
        m.correlate(x, rho)
        rate = rb.probability(m.failure("system", gate(factor * x >= 6)))
        m.subject_to(rb.probability(m.ctmc("c", start=1, rates={(1, 0): rate}).reaches(0, by=time)) <= target)
        return model_digest(m)

    changes = [
        {"rho": 0.4},
        {"gate": rb.all_of},
        {"factor": 2.000001},
        {"law": rb.Normal},
        {"time": 9},
        {"target": 0.2},
    ]
    assert digest() == digest() and len({digest(), *(digest(**change) for change in changes)}) == 7


def test_the_recorded_call_repeats_the_run():
    model = margin()
    options = {"method": rb.SORA(max_cycles=9), "solver": rb.SLSQP(maxiter=80), "start": {"d": np.float64(14)}}
    for result in (
        rb.solve(model, seed=5, samples=9000),
        rb.solve(model, **options),
        rb.check(model, design={"d": 13}),
    ):
        assert eval(result.call, {"rb": rb, "model": margin()}) == result


def test_labels_and_headings_stay_text(report):
    model = margin(text=MARKUP)
    page = report(model, rb.solve(model), title=MARKUP, project=MARKUP, author=MARKUP)
    equations = Page(page.html[page.html.index("<details>") :]).text.replace("\N{NO-BREAK SPACE}", " ")
    assert "script" not in page.tags and ["d", "13", MARKUP, MARKUP] in page.rows and MARKUP in equations


def test_a_chain_shows_its_curve_and_no_line_that_says_nothing(tmp_path, capsys):
    files = ["--report", str(tmp_path / "out.html"), "--save", str(tmp_path / "out.json")]
    assert main(["solve", i_beams.__file__, *files, "--project", "Hall"]) == 0
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    expected = ("Hall", "Formulation", "Reliability over time", "Design space", "afresh at each load")
    assert page.tags.count("svg") == 3 and all(part in page.text for part in expected)
    assert str(rb.load_result(tmp_path / "out.json")) in capsys.readouterr().out
    assert not re.search(r"β\(.*\) = β\[", str(rb.formulate(i_beams.model)))


def test_a_system_shows_the_design_points_of_its_leading_modes(report):
    m = rb.Model()
    x = m.random("x", rb.Normal(mean=10, std=1), size=3)
    m.subject_to(rb.probability(rb.any_of(m.failure("mode", x >= [13.0, 13.2, 17.0]))) <= 0.01, name="series")
    page = report(m, rb.check(m))
    assert ["series: mode[0]", "3.00", "x[0]", "10", "13", "1.300"] in page.rows
    assert "series: mode[1]" in page.text and "series: mode[2]" not in page.text and "Shares of the risk" in page.text


def test_a_large_model_leaves_out_no_value(report):
    m = rb.Model()
    d, t = m.design("d", size=40, lower=0, upper=20), np.arange(40.0)
    load = m.field("w", rb.Normal(mean=5 + t / 10, std=1), at=t, length=5)
    m.minimize(sum(d))
    m.subject_to(rb.probability(m.failure("over", load >= d)) <= 1e-3)
    rows = report(m, rb.solve(m, method="kkt")).rows
    assert ["d[39]", f"{8.9 + stats.norm.isf(1e-3):.6g}"] in rows
    assert ["w[0] to w[39]", "Normal", "5 to 8.9"] in [row[:3] for row in rows]
    assert all(f"over[{k}]" in [row[0] for row in rows] for k in range(40))


def test_a_life_shows_its_curve(report):
    m = rb.Model()
    failed_by = rb.cumulative_probability(m.random("L", rb.Normal(mean=0, std=1), size=5) >= 3.5)
    m.subject_to(failed_by[-1] <= 2e-3)
    assert "by the end of each period" in report(m, rb.check(m)).text


def test_it_calls_no_simulator(report):
    m, simulator = rb.Model(), rb.external(lambda x, d: x - d, name="program")
    d = m.design("d", lower=0, upper=9)
    rate = rb.probability(simulator(m.random("x", rb.Normal(mean=0, std=1)), d) >= 0)
    m.minimize(d)
    m.subject_to(rb.probability(m.ctmc("c", start=1, rates={(1, 0): rate}).reaches(0, by=10)) <= 0.01)
    result = rb.solve(m)
    calls = simulator.calls + simulator.rechecks
    assert "The simulator program" in report(m, result).text and simulator.calls + simulator.rechecks == calls


def test_a_result_of_the_first_format_has_a_report(report):
    result = rb.load_result(Path(__file__).parents[1] / "data" / "result_format_1.json")
    page = report(six_member_truss.model, result)
    assert page.verdict == "Verified" and "no other option was kept" in page.text
    renamed = dataclasses.replace(result, constraints={"other": result.constraints["collapse"]})
    assert report(six_member_truss.model, renamed).verdict == "Not verified for this model"


def test_mixtures_and_lookups_show_their_whole_mean(report):
    m = rb.Model()
    ice = m.random("ice", rb.Mixture([rb.Constant(0), rb.Normal(mean=10, std=1)], [0.9, 0.1]))
    grade = m.categorical("grade", {"A": 0.25, "B": 0.75})
    strength = m.random("R", rb.Normal(mean=grade.lookup({"A": 14, "B": 18}), std=1))
    m.subject_to(rb.probability(ice + m.random("noise", stats.cauchy(0, 1e-4)) >= strength) <= 1e-3)
    rows = {row[0]: row for row in report(m, rb.check(m)).rows}
    assert rows["ice"][2:4] == ["1", f"{9.1**0.5:.4g}"] and rows["ice"][-1] == "independent"
    assert rows["R"][2] == "17" and rows["noise"][2] == "" and "ice.component" not in rows


def test_the_digest_sees_matrices_tables_and_catalogues():
    def digest(stiffness=1.0, mass=1.0, table=2.0, row=2.0, weights=1.0):
        m = rb.Model()
        d, x = m.design("d", lower=1, upper=9), m.random("x", rb.Normal(mean=1, std=0.1), size=80)
        section, pattern = m.catalogue("s", {"a": {"W": 1.0}, "b": {"W": row}}), np.array([[2.0, -1], [-1, 1]])
        effect = rb.linalg.solve(d * (stiffness * pattern), x[:2])[1] + rb.interp(x[0], [0, 3], [1, table])
        effect += rb.linalg.eigenvalues(d * pattern, np.diag([1, mass]))[0] + (np.full((80, 80), weights) @ x)[0]
        m.subject_to(rb.probability(m.failure("fails", effect >= section["W"])) <= 1e-3)
        return model_digest(m)

    changes = [{name: 1.5} for name in ("stiffness", "mass", "table", "row", "weights")]
    assert digest() == digest() and len({digest(), *(digest(**change) for change in changes)}) == 6
