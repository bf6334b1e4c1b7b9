"""The single-level formulation: every design point is part of one NLP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.formulations.method import Method


@dataclass(frozen=True, kw_only=True)
class KKT(Method):
    """The first-order optimum, with each design point's KKT conditions as equations.

    `system` is "msr", "ditlevsen" or "sum", and `mixed` is "full" or "partial".
    """

    name: ClassVar[str] = "kkt"
