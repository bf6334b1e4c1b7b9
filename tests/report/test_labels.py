"""Units and descriptions show everywhere, and change nothing."""

from pathlib import Path

import matplotlib
import pytest

import rbdo_model as rb

matplotlib.use("Agg")


def everything(labelled=True):
    def labels(name):
        return {"unit": f"u{name}", "description": f"about {name}"} if labelled else {}

    m = rb.Model()
    a, price = m.design("a", lower=1, upper=30, **labels("a")), m.parameter("p", 2, **labels("p"))
    section = m.catalogue("c", {"small": {"W": 1.0}, "large": {"W": 2.0}}, **labels("c"))
    x, y = m.random("x", rb.Normal(mean=5, std=1), **labels("x")), m.state("y", **labels("y"))
    w = m.field("w", rb.Normal(mean=1, std=0.1), at=[0, 1], length=4, **labels("w"))
    grade = m.categorical("g", {"A": 0.5, "B": 0.5}, **labels("g"))
    m.couple(y == x + sum(w))
    m.minimize(price * a + 9 * section["W"])
    m.subject_to(
        rb.probability(m.failure("f", y >= a * section["W"] + grade.lookup({"A": 0, "B": 1}), **labels("f"))) <= 1e-3
    )
    return m


def test_every_kind_shows_in_text_latex_and_saved_results(tmp_path):
    model = everything()
    result = rb.solve(model, method="kkt")
    result.save(tmp_path / "r.json")
    loaded = rb.load_result(tmp_path / "r.json")
    for name in "apcxywgf":
        assert (
            f"[u{name}] about {name}" in str(model)
            and rf"\text{{[u{name}]}}\quad \text{{about {name}}}" in model.to_latex()
        )
        assert (loaded.event_labels if name == "f" else loaded.labels)[name].unit == f"u{name}"
    assert all(f"about {name}" in text for name in "apcyf" for text in (str(loaded), loaded._repr_html_()))
    assert result.design == rb.solve(everything(labelled=False), method="kkt").design


def test_plots_and_sweeps_show_them():
    m = rb.Model()
    b = m.design("b", lower=1, upper=9, unit="$/m", description="width")
    load = m.random("L", rb.Normal(mean=m.parameter("q", 3, unit="kN"), std=1), size=2, unit="kN", description="load")
    m.minimize(b)
    m.subject_to(rb.probability(sum(load) >= 2 * b) <= 1e-3)
    result, swept = rb.solve(m, method="kkt"), rb.sweep(m, "q", [2, 3], method="kkt")
    assert rb.plot.design_space(m, result, points=3).get_xlabel() == r"b [\$/m]: width"
    assert rb.plot.importance(result).get_yticklabels()[0].get_text() == "L [kN]: load"
    assert rb.plot.tradeoff(swept).get_xlabel() == "q [kN]" and "b [$/m]" in str(swept)


def test_elements_and_columns_may_have_their_own():
    m = rb.Model()
    m.design("t", size=2, unit="mm", description=["flange", "web"])
    m.catalogue("s", {"one": {"W": 1.0}}, unit={"W": "cm³"})["W"]
    assert all(part in str(m) for part in ("[mm] flange", "[mm] web", "[cm³]"))


@pytest.mark.parametrize("labels", [{"unit": 3}, {"description": ["a"]}, {"unit": ["m", 2]}, {"unit": {"mass": "kg"}}])
def test_what_is_no_text_is_refused_and_changes_nothing(labels):
    m = rb.Model()
    for declare in (
        lambda: m.design("x", size=2, **labels),
        lambda: m.random("x", rb.Normal(mean=0, std=1), size=2, **labels),
        lambda: m.catalogue("x", {"one": {"W": 1.0}}, size=2, **labels),
    ):
        with pytest.raises(rb.ModelError, match="'x'"):
            declare()
    assert not m.variables and not m.labels and m.design("x").name == "x"


def joist():
    m = rb.Model("joist")
    t = m.design("t", lower=1, upper=9, size=2, unit="mm", description=["flange", "web"])
    mean = m.parameter("p", 5, unit="kN/m²")
    load = m.random("L", rb.Normal(mean=mean, std=1), unit="kN/m²", description="imposed load")
    m.minimize(sum(t))
    m.subject_to(rb.probability(m.failure("breaks", load >= t[0] + 2 * t[1], description="the web shears")) <= 1e-3)
    return m


def test_the_stored_format_4_still_opens():
    result = rb.load_result(Path(__file__).parents[1] / "data" / "result_format_4.json")
    assert (result.labels["t[1]"].description, result.labels["L"].unit) == ("web", "kN/m²")
    assert result.event_labels["breaks"].description and result.call.startswith("rb.solve(")
    assert result.model_digest == rb.solve(joist()).model_digest  # or its report would say that the model has changed
