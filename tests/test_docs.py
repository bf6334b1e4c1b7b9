"""The manual's code runs, its shown output is current, and its links lead somewhere."""

import contextlib
import io
import re
import runpy
import shlex
import subprocess
from pathlib import Path

import matplotlib
import pytest

import rbdo_model as rb
from rbdo_model.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {ROOT / "docs" / "index.md"})]  # that is the README
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.S | re.M)


NUMBER = r"\d[\d,]*\.?\d*(?:e[-+]\d+)?"


def assert_current(shown, printed):
    """The same words, and the same numbers but for what may differ between releases of NumPy and CasADi."""
    assert re.sub(f"{NUMBER}|─+", "", shown).split() == re.sub(f"{NUMBER}|─+", "", printed).split()
    unstable = rf"± {NUMBER}%|{NUMBER} iterations, largest residual {NUMBER}"
    expected, found = (
        [float(number.replace(",", "")) for number in re.findall(NUMBER, re.sub(unstable, "", text))]
        for text in (shown, printed)
    )
    assert found == pytest.approx(expected, rel=0.02, abs=0)


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "rbdo":
        assert main([str(ROOT / word) if word.startswith("examples/") else word for word in arguments]) == 0
    elif program == "make":
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    else:
        assert [program, *arguments] == ["pip", "install", "."]  # test_command.py installs it


@each_page
def test_every_code_block_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, io.StringIO()
    for language, text in blocks(page):
        if language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(compile(text, page.name, "exec"), names)
        elif language == "text":
            assert_current(text, printed.getvalue())
        else:
            assert language == "sh"
            for line in text.splitlines():
                run_command(line)


@each_page
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda example: example.stem)
def test_every_example_defines_a_model_that_prints(example):
    model = runpy.run_path(str(example))["model"]
    assert isinstance(model, rb.Model)
    assert all(name in str(rb.formulate(model, method="auto")) for name in list(model.constraints)[:1])


def test_every_public_name_loads():
    assert [name for name in rb.__all__ if getattr(rb, name) is None] == []
    assert callable(rb.reliability)  # a subpackage has the same name


@each_page
def test_every_named_source_file_exists(page):
    paths = re.findall(
        r"`((?:rbdo_model|formulations|solvers|tests|benchmarks|examples)/[\w./]*)`", page.read_text("utf-8")
    )
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_index_has_every_example():
    listed = re.findall(r"\(\.\./examples/(\w+\.py)\)", (ROOT / "docs" / "examples.md").read_text("utf-8"))
    assert sorted(listed) == sorted(example.name for example in ROOT.glob("examples/*.py"))


def test_every_place_for_a_figure_has_a_benchmark_that_fills_it():
    places = dict(re.findall(r"<!-- (\w+) -->(.*?)<!-- end -->", "".join(p.read_text("utf-8") for p in PAGES), re.S))
    code = "".join(file.read_text("utf-8") for file in ROOT.glob("benchmarks/*.py"))
    pictures = [picture.stem for picture in ROOT.glob("docs/*.png")]
    assert len(places) > 20 and [name for name in (*places, *pictures) if f'"{name}"' not in code] == []
    assert [name for name, figure in places.items() if not figure.strip()] == []
