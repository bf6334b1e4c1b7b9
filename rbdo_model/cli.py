"""The `rbdo` command."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from rbdo_model import api, studies
from rbdo_model.aliases import Numbers, Option
from rbdo_model.errors import ModelError, RBDOError, require
from rbdo_model.html_report.page import write_report
from rbdo_model.language.model import Model
from rbdo_model.quiet import stdout_to_stderr
from rbdo_model.report.latex import latex_document
from rbdo_model.report.result import Result
from rbdo_model.report.storage import encode, result_json
from rbdo_model.version import __version__

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_REPORT_LABELS = ("title", "project", "author")


def load_model(file: str) -> Model:
    """Run a Python file, and return its `model`, or its only Model."""
    path = Path(file)
    if not path.is_file():
        raise ModelError(f"There is no file {file!r}. Give a Python file that defines model = rb.Model(...).")
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with stdout_to_stderr():  # what the file prints must not spoil the JSON
            names = runpy.run_path(str(path), run_name="rbdo_model_file")
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise ModelError(f"{place}: {type(error).__name__}: {error}") from error
    if isinstance(names.get("model"), Model):
        return names["model"]
    models = {id(value): value for value in names.values() if isinstance(value, Model)}
    if len(models) != 1:
        raise ModelError(f"{file} defines {len(models)} models. Name the one to use `model`, at the top level.")
    return next(iter(models.values()))


def read_assignments(items: Sequence[str] | None) -> dict[str, Numbers] | None:
    """Values from name=value pairs, with commas inside a vector, or from one JSON object."""
    if not items:
        return None
    text = " ".join(items).strip()
    try:
        if text.startswith("{"):
            return dict(json.loads(text))
        values: dict[str, list[float]] = {}
        name = None
        for token in (part.strip() for item in items for part in item.split(",") if part.strip()):
            if "=" in token:
                name, _, token = (part.strip() for part in token.rpartition("="))
                if name in values:
                    raise ValueError(name)
                values[name] = []
            values[name].append(float(token))  # type: ignore[index]
    except (ValueError, KeyError):
        raise ModelError(
            f"Cannot read {text!r}. Give each name once, as in b=2.5 h=4, or A=1,2,3 for a vector."
        ) from None
    return {name: numbers[0] if len(numbers) == 1 else numbers for name, numbers in values.items()}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rbdo", description="Reliability-based design optimization.")
    parser.add_argument("--version", action="version", version=f"rbdo-model {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, run: Callable[[Model, argparse.Namespace], int]) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary)
        own.set_defaults(run=run)
        own.add_argument("file", metavar="FILE", help="a Python file that defines `model`")
        own.add_argument("--parameters", nargs="+", action="extend", metavar="NAME=VALUE", help="parameter values")
        own.add_argument("--seed", type=int, default=0, help="the seed of all sampling (default: 0)")
        own.add_argument("--json", action="store_true", help="print JSON in place of tables")
        if name != "check":
            own.add_argument("--solver", default="ipopt", help="the NLP solver (default: ipopt)")
        if name != "show":
            own.add_argument("--samples", type=int, help="the budget for each sampled probability")
        return own

    solve = command("solve", "solve a model and print the result", _solve)
    solve.add_argument("--method", default="auto", help="the method (default: auto, the verified solve)")
    solve.add_argument("--max-evaluations", type=int, metavar="N", help="the most calls of an external")
    solve.add_argument("--starts", type=int, default=1, metavar="N", help="how many starts to try (default: 1)")
    solve.add_argument("--time-limit", type=float, metavar="SECONDS", help="when to stop with the best design so far")
    show = command("show", "print a model and its formulation", _show)
    show.add_argument("--method", default="auto", help="the method whose first NLP to show (default: auto)")
    show.add_argument("--latex", action="store_true", help="print a LaTeX document")
    check = command("check", "assess an existing design by sampling", _check)
    check.add_argument("--design", nargs="+", action="extend", metavar="NAME=VALUE", help="the design")
    for own in (solve, check):
        own.add_argument("--save", metavar="JSON", help="also save the result")
        own.add_argument("--report", metavar="HTML", help="also write a report, as one page")
        for label in _REPORT_LABELS:
            own.add_argument(f"--{label}", metavar="TEXT", help=f"the report's {label}")
    compare = command("compare", "solve by several methods, and sample each design", _compare)
    compare.add_argument("--methods", nargs="+", action="extend", metavar="METHOD", help="the methods (default: all)")
    return parser


def _common(options: argparse.Namespace) -> dict[str, Option]:
    return {"seed": options.seed, "samples": options.samples, "parameters": read_assignments(options.parameters)}


def _aside(options: argparse.Namespace) -> contextlib.AbstractContextManager[None]:
    """What a simulator prints must not spoil output that a program will read."""
    return stdout_to_stderr() if options.json or getattr(options, "latex", False) else contextlib.nullcontext()


def _report(model: Model, result: Result, options: argparse.Namespace) -> int:
    print(result_json(result) if options.json else result)  # first, so that a bad path loses nothing
    options.printed = True
    if options.save:
        result.save(options.save)
    if options.report:
        write_report(model, result, options.report, **{label: getattr(options, label) for label in _REPORT_LABELS})
    unconverged = result.surrogate is not None and not (result.surrogate.converged or result.verified)
    return FAILED if result.verification.passed is False or unconverged else 0


def _solve(model: Model, options: argparse.Namespace) -> int:
    settings = {"method": options.method, "solver": options.solver, "max_evaluations": options.max_evaluations}
    settings |= {"starts": options.starts, "time_limit": options.time_limit}
    with _aside(options):
        result = api.solve(model, **settings, **_common(options))
    return _report(model, result, options)


def _check(model: Model, options: argparse.Namespace) -> int:
    with _aside(options):
        result = api.check(model, design=read_assignments(options.design), **_common(options))
    return _report(model, result, options)


def _compare(model: Model, options: argparse.Namespace) -> int:
    methods = [name for item in options.methods or () for name in item.split(",")]
    with _aside(options):
        table = studies.compare(model, methods=methods, solver=options.solver, **_common(options))
    print(json.dumps(encode(table), indent=2) if options.json else table)
    return 0 if any(row.result for row in table) else FAILED


def _show(model: Model, options: argparse.Namespace) -> int:
    with _aside(options):
        formulation = api.formulate(model, method=options.method, parameters=read_assignments(options.parameters))
    if options.latex:
        print(latex_document([model.to_latex(), formulation.to_latex()]))
    elif options.json:
        names = {key: list(map(str, getattr(formulation, key))) for key in ("variables", "equations")}
        print(json.dumps({"model": model.name, "method": formulation.method, **names}, indent=2))
    else:
        print(f"{model}\n\n{formulation}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        # LaTeX reads UTF-8, whatever the console's encoding is.
        sys.stdout.reconfigure(encoding="utf-8" if getattr(options, "latex", False) else None, errors="replace")
    try:
        if getattr(options, "report", None):
            require("matplotlib", "plot")  # before a long solve
        return int(options.run(load_model(options.file), options))
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (RBDOError, OSError) as error:
        print(f"rbdo: {error}", file=sys.stderr)
        if options.json and not getattr(options, "printed", False):
            print(json.dumps({"error": type(error).__name__, "message": str(error)}))
        return BAD_INPUT if isinstance(error, (ModelError, OSError)) else FAILED
    except KeyboardInterrupt:
        print("rbdo: interrupted", file=sys.stderr)
        return INTERRUPTED
