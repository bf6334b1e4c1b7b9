"""The model and its formulation in MathML, which a browser typesets by itself."""

from __future__ import annotations

import contextlib
import html
import re
from collections.abc import Sequence
from xml.etree import ElementTree

from rbdo_model import api
from rbdo_model.errors import RBDOError
from rbdo_model.formulations.methods.registry import METHODS
from rbdo_model.html_report.subject import Subject
from rbdo_model.report.latex import Writer, model_sections
from rbdo_model.report.notation import Section

_MOST_BLOCKS = 8  # of a formulation: the rest are of the same kinds
_MOST_NODES = 3000  # of a model whose formulation is shown, since building it takes a search on every limit
_SLOT = re.compile(r"@(\d+)@")


class _Typesetter:
    """The user's words never pass through LaTeX. A numbered slot stands for each, to be filled in the tree."""

    def __init__(self) -> None:
        self._words: list[str] = []
        self._writer = Writer(self._slot)

    def _slot(self, words: str) -> str:
        self._words.append(words.replace(" ", "\N{NO-BREAK SPACE}"))
        return rf"\text{{@{len(self._words) - 1}@}}"

    def _mathml(self, latex: str) -> str:
        from latex2mathml.converter import convert_to_element

        root = convert_to_element(latex)
        del root.attrib["xmlns"]
        for element in (element for element in root.iter() if element.text):
            text = html.unescape(element.text or "")
            if _SLOT.fullmatch(text):  # as a name, since an operator next to plain text loses its spacing
                element.tag, element.attrib = "mi", {"mathvariant": "normal"}
            elif text == "~":
                element.tag, text = "mo", "∼"
            element.text = _SLOT.sub(lambda slot: self._words[int(slot[1])], text)
        return ElementTree.tostring(root, encoding="unicode", method="html")

    def html(self, sections: Sequence[Section]) -> str:
        parts = []
        for section in sections:
            parts.append(f"<h4>{html.escape(f'[{section.source}] ' * bool(section.source) + section.title)}</h4>")
            parts += [f'<div class="equation">{self._mathml(row)}</div>' for row in self._writer.rows(section.lines)]
        return "\n".join(parts)


def equations_html(subject: Subject) -> str:
    model, result, typesetter = subject.model, subject.result, _Typesetter()
    parts = ["<h3>Model</h3>", typesetter.html(model_sections(model))]
    if result.method in METHODS and subject.can_be_evaluated and len(subject.nodes) <= _MOST_NODES:
        with contextlib.suppress(RBDOError):  # not every model has one to show
            shown = api.formulate(model, method=result.method, parameters=subject.parameters, start=result)
            note = '<p class="note">The first equations that the method solves, before any correction by sampling.</p>'
            parts += ["<h3>Formulation</h3>", note, typesetter.html(shown.sections(_MOST_BLOCKS))]
    return "\n".join(parts)
