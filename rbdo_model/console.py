"""Text for a standard output that lacks Greek letters and mathematical signs, as a Windows pipe does."""

from __future__ import annotations

import functools
import sys
import unicodedata
from collections.abc import Callable
from typing import TypeVar

Shown = TypeVar("Shown")

_WORDS = {
    **{"─": "-", "−": "-", "±": "+/-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≠": "!=", "→": "->", "⇔": "<=>"},
    **{"∂": "d", "∇": "grad ", "√": "sqrt", "∫": "integral", "∞": "inf", "∩": "&", "‖": "||", "′": "'", "°": "deg"},
    **{"Σ": "sum", "Π": "product", "½": "1/2", "µ": "u", "⁻": "^-"},
}


def _plain(character: str) -> str:
    if character in _WORDS:
        return _WORDS[character]
    name, parts = unicodedata.name(character, ""), unicodedata.normalize("NFKD", character)
    if parts != character:  # a subscript, a superscript, or a letter with an accent
        mark = {"<sub>": "_", "<super>": "^"}.get(unicodedata.decomposition(character).split(" ")[0], "")
        return mark + "".join(own if own.isascii() else _plain(own) for own in parts if not unicodedata.combining(own))
    if name.startswith("GREEK") and character.isalpha():
        word = name.split()[-1].replace("LAMDA", "LAMBDA")
        return word.lower() if character.islower() else word.title()
    return character.encode("ascii", "backslashreplace").decode()


def for_console(text: str) -> str:
    """The text, with plain words for whatever standard output cannot encode: "beta" for β, and "<=" for ≤."""
    encoding = getattr(sys.stdout, "encoding", None)
    if text.isascii() or not isinstance(encoding, str):
        return text
    lacking = {own: _plain(own) for own in set(text) if not own.encode(encoding, "ignore")}
    return text.translate(str.maketrans(lacking))


def printable(show: Callable[[Shown], str]) -> Callable[[Shown], str]:
    """For the `__repr__` of an object that users print, and whose text is never a name or a key."""

    @functools.wraps(show)
    def shown(self: Shown) -> str:
        return for_console(show(self))

    return shown
