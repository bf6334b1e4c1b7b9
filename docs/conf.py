"""Sphinx's settings for `make docs`, which fails on a broken link. The reference lists the package's own names."""

import inspect
from pathlib import Path

import rbdo_model as rb

project, release = "rbdo-model", rb.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"rbdo-model {release}"
html_show_copyright = html_show_sphinx = False
myst_heading_anchors = 3
smartquotes = False  # an option such as "pearson" must be fit to copy
default_role = "code"
autodoc_typehints = "none"  # the docstrings say what each argument takes
autodoc_preserve_defaults = True
napoleon_use_ivar = True

# The title of each page of the reference, by the start of the module that a name comes from. The first match counts.
PAGES = {
    "Models": ("language.model", "interop.pyomo_import"),
    "Solving and checking": ("api", "analysis", "studies", "over_time", "reliability.systems"),
    "Distributions": ("language.distributions", "fitting", "copulas"),
    "Events and statistics": ("language.events", "language.statistics", "language.summaries", "language.lifetimes"),
    "Functions": ("language", "linalg"),
    "Simulators": ("simulators",),
    "Results": ("report", "html_report", "reliability.estimate", "formulations.formulation", "plot"),
    "Methods": ("formulations", "reliability", "sampling"),
    "Solvers": ("solvers", "interop"),
    "Errors": ("errors",),
}

STATEMENTS = """design, catalogue, parameter, random, field, categorical, correlate, copula, state, couple, failure,
dtmc, ctmc, load_sharing, minimize, maximize, subject_to, to_latex"""
MEMBERS = {
    "Model": " ".join(STATEMENTS.split()),
    "Result": "verified, save",
    "Formulation": "variables, equations, sizes, sparsity, to_casadi, to_pyomo, to_sympy, to_latex",
    "NLP": "hessian, to_casadi",
}

# What calls return, and users never make by name: each with its members.
RETURNED = {
    "language.chains.Chain": "in_state, reaches, steady_state, availability, mean_time_to",
    "language.load_sharing.LoadSharing": "failure",
    "language.catalogues.Catalogue": "",
    "language.distributions.discrete.Categorical": "lookup",
    "language.labels.Labels": "",
    "simulators.external.External": "",
    "simulators.surface.ResponseSurface": "residual",
    "fitting.Candidates": "",
    "fitting.Candidate": "",
    "report.result.ConstraintResult": "",
    "report.result.Verdict": "",
    "report.result.Optimum": "",
    "report.result.Cycle": "",
    "report.sweep.Sweep": "objectives",
    "report.comparison.MethodTable": "",
    "report.comparison.MethodRow": "",
    "reliability.estimate.DesignPoint": "",
    "reliability.estimate.Surrogate": "",
    "reliability.systems.msr.SystemReliability": "bounds, sensitivities, conditional_importance, risk_shares",
    "interop.pyomo_import.PyomoModel": "load",
}


def directive(path, is_class, members=""):
    options = f"   :members: {members}\n   :inherited-members:\n" if members else ""
    return f".. auto{'class' if is_class else 'function'}:: rbdo_model.{path}\n{options}"


def entries(name):
    """The directives of a public name, or of all those in a public module."""
    found = getattr(rb, name)
    if inspect.ismodule(found):
        return [directive(f"{name}.{own}", inspect.isclass(getattr(found, own))) for own in found.__all__]
    constructors = [own for own in dir(found) if own.startswith("from_") and inspect.ismethod(getattr(found, own))]
    return [directive(name, inspect.isclass(found), MEMBERS.get(name, ", ".join(constructors)))]


def page_of(name):
    found = getattr(rb, name)
    module = (found.__name__ if inspect.ismodule(found) else found.__module__).removeprefix("rbdo_model.")
    return next(title for title, modules in PAGES.items() if module.startswith(modules))


def write_reference(app):
    pages = {title: [] for title in PAGES}
    for name in sorted(set(rb.__all__) - {"__version__"}):
        pages[page_of(name)] += entries(name)
    pages["Objects that calls return"] = [directive(path, True, members) for path, members in RETURNED.items()]
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    files = {title: title.lower().replace(" ", "-") for title in pages}
    for title, directives in pages.items():
        (folder / f"{files[title]}.rst").write_text("\n".join([title, "=" * len(title), "", *directives]), "utf-8")
    contents = "".join(f"   {file}\n" for file in files.values())
    front = f"API reference\n=============\n\n.. automodule:: rbdo_model\n\n.. toctree::\n   :maxdepth: 1\n\n{contents}"
    (folder / "index.rst").write_text(front, "utf-8")


def setup(app):
    app.connect("builder-inited", write_reference)
