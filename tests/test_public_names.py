"""What a program written against a release relies on: names, parameters and their defaults, and flags.

`data/public_names.json` lists them. A release may add to it, and never takes from it.
"""

import inspect
import itertools
import json
import operator
from pathlib import Path

import pytest

import rbdo_model as rb
from rbdo_model.cli import main

RELEASED = json.loads((Path(__file__).parent / "data" / "public_names.json").read_text(encoding="utf-8"))
Parameter = inspect.Parameter


def described(function):
    """Each parameter as "name", "name=default", "*name" or "**name", with a lone "*" before those taken by keyword."""
    words = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is Parameter.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}.get(p.kind, "")
        default = "" if p.default is p.empty else f"={getattr(p.default, '__name__', None) or repr(p.default)}"
        words.append(stars + p.name + default)
    return words


def samples():
    """One of each kind of object that users hold, and never make by name."""
    m = rb.Model()
    d, x, p = m.design("d", lower=0, upper=9), m.random("x", rb.Normal(mean=0, std=1)), m.parameter("p", 1)
    event, grade = m.failure("f", x >= d), m.categorical("grade", {"a": 0.5, "b": 0.5})
    chain = m.load_sharing("bars", components=lambda load: load + x >= d, count=2, load=1)
    m.minimize(p * d)
    constraint = m.subject_to(rb.probability(event) <= 1e-3, name="c")
    result, table = rb.solve(m), rb.compare(m, methods=["kkt"])
    estimate = rb.analyze(event, design=result, method="form")
    return {
        **{"model": m, "design": d, "random": x, "parameter": p, "categorical": grade, "event": event, "chain": chain},
        **{"constraint": constraint, "result": result, "limit": result.constraints["c"], "estimate": estimate},
        **{"verification": result.verification, "sweep": rb.sweep(m, "p", [1]), "table": table, "row": table[0]},
        **{"formulation": rb.formulate(m), "external": rb.external(abs)},
    }


def assert_still_takes(function, released, name):
    now, before = described(function), released.split(", ") if released else []
    positional = list(itertools.takewhile(lambda word: word != "*" and not word.startswith("**"), before))
    assert now[: len(positional)] == positional and set(before) <= set(now), name
    assert all("=" in word or word.startswith("*") for word in set(now) - set(before)), name


def test_every_name_keeps_its_parameters():
    for name, parameters in RELEASED["names"].items():
        found = operator.attrgetter(name)(rb)
        if parameters is not None:
            assert_still_takes(found, parameters, name)
    assert {name.partition(".")[0] for name in RELEASED["names"]} == set(rb.__all__)


def test_every_object_keeps_its_members():
    for kind, sample in samples().items():
        for name, parameters in RELEASED["members"][kind].items():
            found = getattr(sample, name)
            if parameters is not None:
                assert_still_takes(found, parameters, f"{kind}.{name}")


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split()[1:], "--help"])
    assert set(RELEASED["flags"][command].split()) <= set(capsys.readouterr().out.split())
