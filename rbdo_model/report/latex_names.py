"""Users' names in LaTeX. Whatever they hold stays text."""

from __future__ import annotations

import re
import unicodedata

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_MATH = {letter: unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA") for letter in _GREEK}
_MATH = {letter: f"\\{name.lower() if letter.islower() else name.title()} " for letter, name in _MATH.items()}
_MATH |= {"\\": r"\backslash ", "^": r"{\wedge}", "~": r"{\sim}", "<": "{<}", ">": "{>}", "|": "{|}", "→": r"{\to}"}
_MATH |= {"⁻¹": "{}^{-1}", "₂": "{}_2", "²": "{}^2", "≤": r"{\le}", "≥": r"{\ge}"}
_SPECIAL = re.compile(f"({'|'.join(map(re.escape, _MATH))})")
_LONGEST = 70


def text_latex(text: str) -> str:
    """Text for use inside mathematics."""
    text = " ".join(text.splitlines())
    pieces = _SPECIAL.split(text if len(text) <= _LONGEST else f"{text[:45]} ... {text[-20:]}")
    escaped = (re.sub(r"([_$%&#{}])", r"\\\1", piece) for piece in pieces)
    return "".join(_MATH.get(raw, rf"\text{{{own}}}") for raw, own in zip(pieces, escaped) if raw)


def name_latex(name: str) -> str:
    """A symbol: a single letter is italic, and digits or brackets after it become its subscript."""
    match = re.fullmatch(rf"([A-Za-z{_GREEK}])(?:(\d+)|\[(.+)\])?", name)
    if not match:
        return f"{{{text_latex(name)}}}"
    letter, digits, inside = match.groups()
    index = digits or (inside and name_latex(inside))
    return f"{{{_MATH.get(letter, letter)}{f'_{{{index}}}' if index else ''}}}"
