"""Models and formulations as LaTeX (with amsmath). Repeated and long subexpressions get names."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from rbdo_model.aliases import Scalar, SympyObject
from rbdo_model.language.algebra.expression import Comparison, Symbol
from rbdo_model.language.algebra.graph import ordered
from rbdo_model.language.algebra.printing import expression_text, shortened
from rbdo_model.language.events import Event
from rbdo_model.language.labels import Labels, labels_of
from rbdo_model.language.model import Model
from rbdo_model.language.model_text import (
    correlation_note,
    distribution_text,
    domain_text,
    labelled_states,
    shown_variables,
    structures_of,
)
from rbdo_model.language.summaries import summaries_in
from rbdo_model.language.variables import Bounded, RandomVariable
from rbdo_model.report.latex_names import name_latex, stand_ins, text_latex
from rbdo_model.report.notation import MATRIX_STATES, Gradient, Line, Matrix, Section, relation, with_diagonal
from rbdo_model.report.structures import implicit_lines
from rbdo_model.report.sympy_form import to_sympy

_MOST_LINES, _MOST_NODES, _MOST_GRADIENTS = 40, 600, 12
_LINE_OPERATIONS = 18


def _printer(as_text: Callable[[str], str]) -> SympyObject:
    from sympy.printing.latex import LatexPrinter

    class Printer(LatexPrinter):
        def _print_Symbol(self, symbol: SympyObject, style: str = "plain") -> str:
            return name_latex(symbol.name, as_text)

        def _print_AppliedUndef(self, call: SympyObject, exp: str | None = None) -> str:
            text = rf"{name_latex(call.func.__name__, as_text)}\left({', '.join(map(self._print, call.args))}\right)"
            return text if exp is None else f"{text}^{{{exp}}}"

        def _print_Float(self, number: SympyObject) -> str:
            digits, _, power = expression_text(float(number)).partition("e")
            return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits

    return Printer({"order": "old", "mul_symbol": "dot"})


class Writer:
    """Turns sections into rows. The names of subexpressions count up through the whole text.

    Every word of the user's goes through `as_text`.
    """

    def __init__(self, as_text: Callable[[str], str] = text_latex) -> None:
        import sympy

        self._as_text, self._printer = as_text, _printer(as_text)
        self._names = (sympy.Symbol(f"τ{k}", real=True) for k in itertools.count(1))
        self._defined: list[tuple[SympyObject, SympyObject]] = []

    def _named(self, expression: SympyObject) -> SympyObject:
        self._defined.append((next(self._names), expression))
        return self._defined[-1][0]

    def _fitted(self, expression: SympyObject) -> SympyObject:
        """The expression with parts of it named until it fits on a line."""
        import sympy

        if sympy.count_ops(expression) <= _LINE_OPERATIONS or not isinstance(expression, sympy.Expr):
            return expression
        if isinstance(expression, sympy.Piecewise):
            return sympy.Piecewise(*((self._fitted(value), test) for value, test in expression.args), evaluate=False)
        parts, room = [self._fitted(part) for part in expression.args], _LINE_OPERATIONS
        while sum(sympy.count_ops(part) + 1 for part in parts) > room + 1:
            sizes = list(itertools.accumulate(sympy.count_ops(part) + 1 for part in parts))
            count = sum(size <= room for size in sizes) if expression.is_Add else 0
            if count > 1:
                parts = [self._named(sympy.Add(*parts[:count])), *parts[count:]]
            elif sympy.count_ops(largest := max(parts, key=sympy.count_ops)):
                parts[parts.index(largest)] = self._named(largest)
            else:
                break
        return expression.func(*parts)

    def _abbreviated(self, expressions: list[SympyObject]) -> list[SympyObject]:
        import sympy

        dummies = sympy.numbered_symbols(cls=sympy.Dummy, real=True)
        repeated, reduced = sympy.cse(expressions, symbols=dummies, order="none")
        back: dict[SympyObject, SympyObject] = {}
        for symbol, value in repeated:
            value = value.xreplace(back)
            worthwhile = isinstance(value, sympy.Expr) and sympy.count_ops(value) > 2
            back[symbol] = self._named(self._fitted(value)) if worthwhile else value
        return [self._fitted(item.xreplace(back)) for item in reduced]

    def rows(self, items: Sequence[Line | Matrix | Gradient]) -> list[str]:
        head, omitted, tail = shortened([line for item in items for line in _lines(item)], _MOST_LINES)
        lines = [*head, *[Line("", r"\vdots \quad {}", (f"{omitted} more lines",))] * bool(omitted), *tail]
        arguments = [[_symbolic(argument) for argument in line.arguments] for line in lines]
        self._defined = []
        short = iter(self._abbreviated([a for own in arguments for a in own if not isinstance(a, str)]))
        printer, as_text = self._printer, self._as_text
        rows = [
            line.latex.format(*(as_text(a) if isinstance(a, str) else printer.doprint(next(short)) for a in own))
            + "".join(rf"\quad {as_text(note)}" for note in line.notes)
            for line, own in zip(lines, arguments)
        ]
        defined = (map(printer.doprint, pair) for pair in self._defined)
        return rows + [rf"\quad\text{{with }} {name} = {value}" for name, value in defined]


def _symbolic(argument: SympyObject) -> SympyObject:
    if isinstance(argument, str) or hasattr(argument, "free_symbols"):
        return argument
    return (
        to_sympy(argument)
        if len(ordered([argument, *(s.expression for s in summaries_in(argument))])) <= _MOST_NODES
        else expression_text(argument)
    )


def _lines(item: Line | Matrix | Gradient) -> list[Line]:
    if isinstance(item, Gradient):
        if len(item.variables) > _MOST_GRADIENTS or len(ordered([item.of])) > _MOST_NODES / 4:
            return []
        whole, variables = to_sympy(item.of), list(map(to_sympy, item.variables))
        slopes = [(variable, whole.diff(variable)) for variable in variables]
        known = [pair for pair in slopes if not any(word in str(pair[1]) for word in ("Derivative", "Subs"))]
        return [Line("", r"\partial G/\partial {} = {}", pair) for pair in known]
    if not isinstance(item, Matrix):
        return [item]
    size, symbol = len(item.states), item.symbol
    if size > MATRIX_STATES / 2:
        pairs = item.entries.items()
        return [
            Line("", symbol + r"_{{{} \to {}}} = {}", (item.states[i], item.states[j], entry))
            for (i, j), entry in pairs
        ]
    short = {
        key: e if isinstance(e, float) else Symbol(f"{symbol}[{key[0] + 1}{key[1] + 1}]")
        for key, e in item.entries.items()
    }
    cells = [[state, *(short.get((i, j), 0.0) for j in range(size))] for i, state in enumerate(item.states)]
    row = " & ".join(["{}"] * (size + 1))
    body = r" \\ ".join([row] * size)
    table = rf"\begin{{{{array}}}}{{{{c|{'c' * size}}}}} {row} \\ \hline " + body + r" \end{{array}}"
    whole = Line("", table, [symbol, *item.states, *(cell for own in cells for cell in own)])
    return [
        whole,
        *(relation(short[key], "=", entry) for key, entry in item.entries.items() if not isinstance(entry, float)),
    ]


def sections_latex(sections: Sequence[Section], document: bool = False) -> str:
    """One align* environment, or with `document` a whole file."""
    writer, blocks = Writer(), []
    for section in sections:
        title = rf"[{text_latex(section.source)}]\ " * bool(section.source) + text_latex(section.title)
        rows = [rf"&\quad {row}" for row in writer.rows(section.lines)]
        blocks.append(" \\\\\n".join([rf"&\underline{{{title}}}", *rows]))
    body = "\\begin{align*}\n" + " \\\\[1ex]\n".join(blocks) + "\n\\end{align*}"
    return latex_document([body]) if document else body


def latex_document(bodies: Sequence[str]) -> str:
    packages = [r"\usepackage{amsmath}", r"\usepackage[margin=15mm]{geometry}"]
    head = [r"\documentclass{article}", *packages, r"\allowdisplaybreaks", *stand_ins("".join(bodies))]
    return "\n".join([*head, r"\begin{document}", "\n\\newpage\n".join(bodies), r"\end{document}"])


def _labelled(line: Line, name: str, table: Mapping[str, Labels]) -> Line:
    labels = labels_of(name, table)
    return replace(line, notes=[note for note in (labels.unit and f"[{labels.unit}]", labels.description) if note])


def objective_section(title: str, sense: str, objective: Scalar | None, variables: Sequence[Bounded]) -> Section:
    goal = [] if objective is None else [Line("", rf"\text{{{{{sense}}}}}\quad {{}}", (objective,))]
    domains = (_labelled(Line("", r"{} \in {}", (v, domain_text(v))), v.name, v.owner.labels) for v in variables)
    return Section("", title, [*goal, *domains])


def _comparison(label: str, event: Event) -> Line:
    if not isinstance(event, Comparison):
        return Line("", r"{}:\ {}", (label, event.definition()))
    line = relation(event.left, event.relation, event.right)
    return Line("", r"{}:\ " + line.latex, (label, *line.arguments))


def _distribution(variable: RandomVariable) -> Line:
    law = variable.distribution
    if variable.discrete or law.parts or not law.parameters:
        return Line("", r"{} \sim {}", (variable, distribution_text(variable)))
    fields = ",\\ ".join(["{} = {}"] * len(law.parameters))
    return Line("", r"{} \sim {}(" + fields + ")", [variable, law.label, *itertools.chain(*law.parameters.items())])


def model_sections(model: Model) -> list[Section]:
    labels, events = model.labels, model.events.items()
    groups: dict[str, Sequence[Line | Matrix]] = {
        "subject to": [_comparison(name, c.comparison) for name, c in model.constraints.items()],
        "failure events": [_labelled(_comparison(name, event), name, model.event_labels) for name, event in events],
        "linear algebra": implicit_lines(structures_of(model)),
        "coupled states": [_comparison(c.name, c.comparison) for c in model.coupling.equations]
        + [_labelled(Line("", "{}", (state,)), state.name, labels) for state in labelled_states(model)],
        "parameters": [_labelled(relation(p, "=", p.value), p.name, labels) for p in model.parameters],
        "random variables": [_labelled(_distribution(v), v.name, labels) for v in shown_variables(model)]
        + [
            Line("", r"\rho({}, {}) = {} {}", (*pair, rho, correlation_note(model, pair)))
            for pair, rho in model.correlations.items()
        ]
        + [Line("", "{}", (repr(group),)) for group in (*model.copulas, *model.fields.values())],
    }
    for name, chain in model.chains.items():
        symbol = "Q" if chain.continuous else "T"
        groups[f"the chain {name}"] = [Matrix(symbol, list(map(str, chain.states)), with_diagonal(chain))]
    sense = "maximize" if model.maximizes else "minimize"
    first = objective_section(model.name, sense, model.objective, model.design_variables)
    return [first, *(Section("", title, lines) for title, lines in groups.items() if lines)]
