import copy
import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sections import ContinuousBeam, table

import rbdo_model as rb

IPE = {
    "IPE 160": {"mass": 15.8, "W": 124, "curve": "a"},
    "IPE 200": {"mass": 22.4, "W": 221, "curve": "a"},
    "IPE 180": {"mass": 18.8, "W": 166, "curve": "a"},
    "IPE 240": {"mass": 30.7, "W": 367, "curve": "b"},
}
FACTOR = np.exp(-0.2 * special.ndtri(1e-3))


def joist(rows=IPE, simulator=False):
    """It needs W ≥ 100 × 1.855."""
    m = rb.Model("joist")
    section, moment = m.catalogue("joist", rows), m.parameter("M", 100)
    load = m.random("q", rb.Lognormal.from_log(mu=0, sigma=0.2))
    use = (rb.external(lambda a, b: a / b) if simulator else lambda a, b: a / b)(load * moment, section["W"])
    m.minimize(section["mass"])
    m.subject_to(rb.probability(m.failure("yields", use >= 1)) <= 1e-3, name="strength")
    return m


@pytest.mark.parametrize("rows", [IPE, pd.DataFrame.from_dict(IPE, orient="index")], ids=["mapping", "DataFrame"])
def test_the_result_names_the_row(rows, tmp_path):
    m = joist(rows)
    result = rb.solve(m)
    assert (result.verified, result.choices["joist"], result.objective) == (True, "IPE 200", 22.4)
    assert result.design["joist.W"] == 221
    assert all("IPE 200" in text for text in (str(result), result._repr_html_(), str(m), m.to_latex()))
    result.save(tmp_path / "joist.json")
    assert rb.load_result(tmp_path / "joist.json") == result
    rb.write_report(m, result, tmp_path / "joist.html")
    assert "IPE 200" in (tmp_path / "joist.html").read_text(encoding="utf-8")


def test_a_design_is_given_by_its_label():
    m = joist()
    found = rb.analyze(m.events["yields"], design={"joist": "IPE 180"}, method="form")
    assert found.beta == pytest.approx(np.log(1.66) / 0.2)
    assert [rb.check(m, design={"joist": label}).verified for label in ("IPE 180", "IPE 200")] == [False, True]
    assert "domain of joist.W" in str(rb.check(m, design={"joist": "IPE 180", "joist.W": 221}).verification)
    assert rb.solve(m, start={"joist": "IPE 240"}).choices["joist"] == "IPE 200"


def test_numbers_as_labels_stay_numbers():
    result = rb.solve(joist({int(label[4:]): row for label, row in IPE.items()}))
    assert result.choices["joist"] == result.design["joist"] == 200


def test_with_sweeps_starts_copies_and_simulators():
    swept = rb.sweep(joist(), "M", [60, 80, 150], method="kkt")
    assert [result.choices["joist"] for result in swept.results] == ["IPE 160", "IPE 180", "IPE 240"]
    results = [
        rb.solve(joist(), starts=3),
        rb.solve(copy.deepcopy(joist()), method="sora"),
        rb.solve(pickle.loads(pickle.dumps(joist())), solver="bonmin"),
        rb.solve(joist(simulator=True)),
        rb.solve(joist(simulator=True), method="kriging"),
    ]
    assert {result.choices["joist"] for result in results} == {"IPE 200"}


def test_the_formulation_has_a_binary_for_each_row():
    formulation = rb.formulate(joist())
    assert "joist.W" in str(formulation)
    import pyomo.environ as pyo

    assert sum(v.is_integer() for v in formulation.to_pyomo().component_data_objects(pyo.Var)) == len(IPE)


@pytest.mark.parametrize(("spans", "rows", "seed"), [(2, 12, 0), (3, 14, 1), (3, 20, 2), (4, 9, 3)])
def test_the_search_matches_brute_force_on_a_frame(spans, rows, seed):
    beam = ContinuousBeam(spans, rows, seed=seed)
    result, (mass, labels) = rb.solve(beam.model(), method="auto" if seed < 2 else "kkt"), beam.brute_force()
    assert (result.objective, result.choices["span"]) == (pytest.approx(mass), labels)
    assert result.choices["span[1]"] == labels[1]
    assert ("branch and bound" in str(result.search)) == (spans > 2)


def test_ten_members_with_thirty_sections_under_one_deflection():
    """The answer is by dynamic programming over the pairs of mass and flexibility that no other beats."""
    rows, rng, m = table(30, 0.12, 4), np.random.default_rng(4), rb.Model()
    lengths, weights = rng.uniform(3, 8, 10), rng.uniform(100, 2000, 10)
    section, load = m.catalogue("s", rows, size=10), m.random("q", rb.Lognormal.from_log(mu=0, sigma=0.2))
    m.minimize(lengths @ section["mass"])
    m.subject_to(rb.probability(load * sum(weights / section["I"]) >= 2) <= 1e-3)
    front = np.zeros((1, 2))
    for length, weight in zip(lengths, weights):
        front = (front[:, None] + [[length * row["mass"], weight / row["I"]] for row in rows.values()]).reshape(-1, 2)
        front = front[front[:, 0].argsort()]
        front = front[(front[:, 1] == np.minimum.accumulate(front[:, 1])) & (front[:, 1] * FACTOR <= 2)]
    assert rb.solve(m, method="kkt").objective == pytest.approx(front[0, 0])


def test_beside_continuous_and_whole_variables():
    rows, m = table(12, 0.12, 5), rb.Model()
    joists, girder = m.catalogue("joist", rows), m.catalogue("girder", rows)
    spacing, bays = m.design("spacing", lower=0.5, upper=4), m.design("bays", lower=2, upper=6, integer=True)
    load = m.random("q", rb.Lognormal.from_log(mu=0, sigma=0.2))
    m.minimize(30 * joists["mass"] / spacing + 4 * bays * girder["mass"] + 150 * spacing)
    m.subject_to(rb.probability(load * 900 * spacing / bays**2 >= joists["W"]) <= 1e-3)
    m.subject_to(rb.probability(load * 900 / bays >= girder["W"]) <= 1e-3)

    def cost(joist, girder, bays):
        widest = min(4, joist["W"] * bays**2 / 900 / FACTOR)
        s = min(widest, np.sqrt(joist["mass"] / 5))
        fits = widest >= 0.5 and FACTOR * 900 / bays <= girder["W"]
        return 30 * joist["mass"] / s + 4 * bays * girder["mass"] + 150 * s if fits else np.inf

    best = min(itertools.starmap(cost, itertools.product(rows.values(), rows.values(), range(2, 7))))
    assert rb.solve(m, method="kkt").objective == pytest.approx(best, rel=1e-5)


def test_no_row_is_strong_enough():
    with pytest.raises(rb.InfeasibleError, match="strength"):
        rb.solve(joist(), parameters={"M": 1000})
    m = rb.Model()
    section = m.catalogue("s", table(12, 0.0, 0), size=3)
    m.minimize(sum(section["mass"]))
    m.subject_to([section[0]["mass"] >= 8.5, section[0]["mass"] <= 9.5])
    with pytest.raises(rb.InfeasibleError, match=r"between the rows of .'s'"):
        rb.solve(m)


BAD_TABLES = {
    "row 'b' of the catalogue 's' lacks the column 'W'": lambda m: m.catalogue("s", {"a": {"W": 1}, "b": {}}),
    "row 1 of the catalogue 's' lacks the column 'W'": lambda m: m.catalogue("s", pd.DataFrame({"W": [1, None]})),
    "has the row 'a' twice": lambda m: m.catalogue("s", pd.DataFrame({"W": [1, 2]}, index=["a", "a"])),
    "'s' needs a DataFrame": lambda m: m.catalogue("s", {"W": [1, 2]}),
    "Unknown column of the catalogue 's'.*Did you mean 'mass'": lambda m: m.catalogue("s", IPE)["mas"],
    "'curve' of the row 'IPE 160' is 'a'": lambda m: m.catalogue("s", IPE)["curve"],
    "Unknown row of the catalogue 'joist'": lambda m: rb.check(joist(), design={"joist": "IPE 20"}),
    "size of 's'": lambda m: m.catalogue("s", IPE, size=0),
}


@pytest.mark.parametrize("message", BAD_TABLES)
def test_a_bad_table_is_named(message):
    with pytest.raises(rb.ModelError, match=message):
        BAD_TABLES[message](rb.Model())


def test_the_stored_format_3_still_opens():
    result = rb.load_result(Path(__file__).parents[1] / "data" / "result_format_3.json")
    assert result.choices == {"joist": "IPE 200"} and "IPE 200" in str(result)
