"""Users' names in LaTeX. Whatever they hold stays text, and a whole document compiles under pdflatex."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_MATH = {letter: unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA") for letter in _GREEK}
_MATH = {letter: f"\\{name.lower() if letter.islower() else name.title()} " for letter, name in _MATH.items()}
_MATH |= {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧΥο", "ABEZHIKMNOPTXYo")}
_MATH |= {"ς": r"\varsigma ", "ϕ": r"\phi ", "ϑ": r"\vartheta ", "ϵ": r"\epsilon ", "µ": r"\mu ", "ℓ": r"\ell "}
_MATH |= {"\\": r"\backslash ", "^": r"{\wedge}", "~": r"{\sim}", "<": "{<}", ">": "{>}", "|": "{|}", "→": r"{\to}"}
_MATH |= {"≤": r"{\le}", "≥": r"{\ge}", "≠": r"{\ne}", "≈": r"{\approx}", "±": r"{\pm}", "−": "{-}", "×": r"{\times}"}
_MATH |= {"·": r"{\cdot}", "°": r"{}^{\circ}", "′": "{}'", "∞": r"\infty ", "√": r"\surd ", "∂": r"\partial "}
_SCRIPTS = {"<sub>": "_", "<super>": "^"}  # by the tags of Unicode's decompositions
_LONGEST = 70

# The letters past ASCII that pdflatex sets in its default font encoding.
_KNOWN = set("ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿĆćČčĎďĚěĞğİıŁłŃńŇňŐőŒœŘřŚśŞşŠšŤťŮůŰűŹźŻżŽž–—")


def _kind(character: str) -> str:
    """One of "_" for a subscript, "^" for a superscript, "math" for a sign, and otherwise "text"."""
    if character in _MATH:
        return "math"
    return _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "text")


def _escaped(text: str) -> str:
    pieces: list[str] = []
    for kind, group in itertools.groupby(text, _kind):
        run = "".join(group)
        if kind == "math":
            pieces += map(_MATH.__getitem__, run)
        elif kind == "text":
            pieces.append(r"\text{" + re.sub(r"([_$%&#{}])", r"\\\1", run) + "}")
        else:
            pieces.append(f"{{}}{kind}{{{_escaped(unicodedata.normalize('NFKC', run))}}}")
    return "".join(pieces)


def text_latex(text: str) -> str:
    """Text for use inside mathematics."""
    text = "".join(own if own.isprintable() else " " for own in unicodedata.normalize("NFC", text))
    return _escaped(text if len(text) <= _LONGEST else f"{text[:45]} ... {text[-20:]}")


def name_latex(name: str, as_text: Callable[[str], str] = text_latex) -> str:
    """A symbol: a single letter is italic, and digits or brackets after it become its subscript."""
    match = re.fullmatch(rf"([A-Za-z{_GREEK}])(?:([0-9₀-₉]+)|\[(.+)\])?", name)
    if not match:
        return f"{{{as_text(name)}}}"
    letter, digits, inside = match.groups()
    index = unicodedata.normalize("NFKC", digits) if digits else inside and name_latex(inside, as_text)
    return f"{{{_MATH.get(letter, letter)}{f'_{{{index}}}' if index else ''}}}"


def stand_ins(body: str) -> list[str]:
    """A preamble for the characters that pdflatex lacks: the letter without its accent, or else the code point.

    The body keeps them, since notebooks and the Unicode engines show them as they are.
    """
    lines = []
    for character in sorted(own for own in set(body) - _KNOWN if not own.isascii()):
        letters = "".join(own for own in unicodedata.normalize("NFKD", character) if not unicodedata.combining(own))
        shown = letters if letters.isascii() and letters.isalnum() else f"[U+{ord(character):04X}]"
        lines.append(rf"\DeclareUnicodeCharacter{{{ord(character):04X}}}{{{shown}}}")
    return [r"\ifdefined\DeclareUnicodeCharacter", *lines, r"\fi"] if lines else []
