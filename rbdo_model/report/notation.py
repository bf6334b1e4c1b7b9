"""What a rewrite shows of itself: sections of lines, each with a plain and a LaTeX form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rbdo_model.aliases import Scalar, SympyObject
from rbdo_model.language.algebra.expression import Expr
from rbdo_model.language.algebra.printing import expression_text, listing
from rbdo_model.language.chains import Chain
from rbdo_model.report.tables import Grid

MATRIX_STATES = 8  # a larger matrix is listed by its entries


@dataclass(frozen=True)
class Line:
    """Templates with a `{}` for each argument. An argument is an expression, a number, or a name as a string."""

    text: str
    latex: str
    arguments: Sequence[Scalar | str | SympyObject] = ()
    notes: Sequence[str] = ()  # words that follow it in LaTeX

    def __str__(self) -> str:
        return self.text.format(*(a if isinstance(a, str) else expression_text(a) for a in self.arguments))


def relation(left: Scalar | str, sign: str, right: Scalar | str) -> Line:
    latex = {"=": "=", "==": "=", "<=": r"\le", ">=": r"\ge", "<": "<", ">": ">"}[sign]
    return Line(f"{{}} {sign} {{}}", f"{{}} {latex} {{}}", (left, right))


@dataclass(frozen=True)
class Matrix:
    """A square matrix over named states."""

    symbol: str
    states: Sequence[str]
    entries: dict[tuple[int, int], Scalar]


def with_diagonal(chain: Chain) -> dict[tuple[int, int], Scalar]:
    """A chain's transitions, with the implied diagonal if the matrix is small enough to show whole."""
    entries = dict(chain.transitions)
    for i in range(len(chain.states)) if len(chain.states) <= MATRIX_STATES else ():
        entries[i, i] = float(not chain.continuous) - sum(e for key, e in chain.transitions.items() if key[0] == i)
    return entries


@dataclass(frozen=True)
class Gradient:
    """The derivatives of a limit state, which LaTeX writes out and plain text leaves to the notation."""

    of: Scalar
    variables: Sequence[Expr]


@dataclass(frozen=True)
class Section:
    """The lines that one rewrite adds for one constraint."""

    source: str
    title: str
    lines: Sequence[Line | Matrix | Gradient]


def _matrix_lines(matrix: Matrix) -> list[str]:
    states = matrix.states
    if len(states) > MATRIX_STATES:
        pairs = matrix.entries.items()
        entries = [f"{matrix.symbol}[{states[i]} → {states[j]}] = {expression_text(e)}" for (i, j), e in pairs]
        return [
            f"{matrix.symbol} has {len(states)} states: {', '.join(listing(states, most=12, indent=''))}",
            *listing(entries, most=16),
        ]
    cells = [[expression_text(matrix.entries.get((i, j), 0.0)) for j in range(len(states))] for i in range(len(states))]
    rows = [[name, *row] for name, row in zip(states, cells)]
    return str(Grid([f"{matrix.symbol} from \\ to", *states], rows)).splitlines()


def section_text(section: Section) -> str:
    if any(isinstance(item, Matrix) for item in section.lines):
        blocks = (_matrix_lines(item) if isinstance(item, Matrix) else [str(item)] for item in section.lines)
        lines = ["  " + text for block in blocks for text in block]
    else:
        lines = listing([item for item in section.lines if isinstance(item, Line)], most=40)
    return "\n".join([f"[{section.source}] {section.title}", *lines])
