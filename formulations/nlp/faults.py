"""What a review can find wrong with a solution."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Flaw(enum.Enum):
    UNMET = enum.auto()  # a constraint
    SCALING = enum.auto()
    POINT = enum.auto()  # a design point is not the nearest, or is degenerate
    PLAN = enum.auto()  # a rewrite's approximation does not fit this design
    UNDEFINED = enum.auto()  # a limit state is NaN, which no further solve from here would mend


@dataclass(frozen=True)
class Fault:
    flaw: Flaw
    text: str
