"""How linear solves and eigenvalue problems read: by name, and never entry by entry."""

from __future__ import annotations

from collections.abc import Iterable

from rbdo_model.aliases import Node, Scalar
from rbdo_model.language.algebra.expression import RANDOM, Symbol
from rbdo_model.language.algebra.printing import shortened
from rbdo_model.report.notation import Line

_MOST_TERMS = 4
_FORMS = ("({}) {}", "..."), (r"\left({}\right) {}", r"\cdots")  # a term and an omission, in text and in LaTeX


def _sum_line(name: str, coefficients: list[Scalar]) -> Line:
    head, omitted, tail = shortened(list(enumerate(coefficients, start=1)), _MOST_TERMS)
    text, latex = (
        " + ".join([term] * len(head) + [dots] * bool(omitted) + [term] * len(tail)) for term, dots in _FORMS
    )
    parts = [part for k, coefficient in (*head, *tail) for part in (coefficient, Symbol(f"{name}[{k}]"))]
    return Line("{} = " + text, "{} = " + latex, [Symbol(name), *parts])


def implicit_lines(nodes: Iterable[Node]) -> list[Line]:
    """Each equation, and its matrices as sums of expressions times constant ones."""
    lines = []
    for node in nodes:
        op, size = node.op, f"{node.op.size} unknowns" + ", lowest first" * node.op.has_corners
        latex = op.equation.replace(" φ", r"\,\phi").replace("} {", r"}\,{") + r" \quad ({})"
        lines.append(Line(op.equation + "    ({})", latex, [*map(Symbol, op.symbols), size]))
        split = op.first_terms
        lines += [_sum_line(op.symbols[0], node.args[:split]), _sum_line(op.symbols[2], node.args[split:])]
    return lines


def adjoint_lines(nodes: Iterable[Node], *, coupled: bool) -> list[Line]:
    """How the gradient of G in the variables x follows from the random ones of the equations."""
    lines = []
    for node in (node for node in nodes if node.kinds & RANDOM):
        names = [*map(Symbol, node.op.symbols), Symbol(f"λ{node.op.suffix}")]
        if node.op.has_corners:
            latex = (
                r"\partial {1}/\partial x = \phi^\top (\partial {0}/\partial x - {1}\,\partial {2}/\partial x)\,\phi"
            )
            text = "∂{1}/∂x = φᵀ (∂{0}/∂x - {1} ∂{2}/∂x) φ,  with φᵀ {2} φ = 1"
            lines.append(Line(text, latex + r", \quad \phi^\top {2}\,\phi = 1", names[:3]))
            continue
        latex = r"{0}^\top {3} = \partial G/\partial {1} \quad \text{{(adjoint)}}"
        lines.append(Line("{0}ᵀ {3} = ∂G/∂{1}    (adjoint)", latex, names))
        latex = r"dG/dx = \partial G/\partial x - {3}^\top \partial({0}\,{1} - {2})/\partial x"
        lines.append(Line("dG/dx = ∂G/∂x - {3}ᵀ ∂({0} {1} - {2})/∂x", latex, names))
    if coupled:
        latex = r"(\partial h/\partial y)^\top \lambda = \partial G/\partial y \quad \text{{(adjoint of the coupling)}}"
        lines.append(Line("(∂h/∂y)ᵀ λ = ∂G/∂y    (adjoint of the coupling equations h in the states y)", latex))
    return lines
