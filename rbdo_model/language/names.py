"""The names that a model has given out. Variables, events, constraints and chains each have names of their own."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from rbdo_model.aliases import Option
from rbdo_model.errors import ModelError
from rbdo_model.language.constraints import caller


class Names:
    def __init__(self) -> None:
        self._origins: dict[tuple[str, str], str] = {}  # the line that declared each

    def claim(self, kind: str, name: str | None, elements: Sequence[str | None] = ()) -> None:
        names: list[Option] = [*elements] if name is None and kind == "constraint" else [name, *elements]
        for own in names:
            if not isinstance(own, str) or not own.strip():
                raise ModelError(f"The name of a {kind} must be a non-empty string, not {own!r}.")
            if (kind, own) in self._origins:
                raise ModelError(
                    f"Duplicate name: the {kind} {own!r} is already declared ({self._origins[kind, own]}). "
                    "Choose another name."
                )
        self._origins.update(dict.fromkeys([(kind, own) for own in names], caller()))

    def for_constraint(self, preferred: str | None, count: int, pending: Collection[str]) -> str:
        """The preferred name if it is free, or else one with a number past `count`."""
        name = preferred
        while name is None or name in pending or ("constraint", name) in self._origins:
            count += 1
            name = f"{preferred or 'constraint'}_{count}"
        return name
