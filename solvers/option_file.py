"""IPOPT and Bonmin read a file of options from the working folder unasked. It can change the answer."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from rbdo_model.aliases import Option


def option_file_notes(default: str, options: Mapping[str, Option]) -> tuple[str, ...]:
    """A warning that quotes the file, if the solver will find one with settings in it."""
    name = options.get("option_file_name", default)
    try:
        lines = Path(name).read_text(errors="replace").splitlines()
    except OSError:
        return ()
    settings = "; ".join(" ".join(words) for line in lines if (words := line.partition("#")[0].split()))
    if not settings:
        return ()
    return (f"The solver read the file {name!r}, which sets: {settings}. Move it away if that is not meant.",)
