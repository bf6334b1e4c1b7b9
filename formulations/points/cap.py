"""The cap on an index in the NLP.

Past it, the radius of a design point levels off, and the index goes on as G over its scale. A mode that is far from
failing, or cannot fail, then still has equations that can be solved.
"""

from __future__ import annotations

import casadi as ca

from rbdo_model.aliases import SX
from rbdo_model.reliability.limit_states.design_points import SearchResult
from rbdo_model.reliability.limit_states.limit_state import LimitState

DEFAULT_CAP = 7.5


def levelled(beta: SX, cap: SX) -> SX:
    """β within ±cap, and at most 1/2 more beyond, with two continuous derivatives."""
    inside = ca.fmin(ca.fmax(beta, -cap), cap)
    return inside + ca.tanh(2 * (beta - inside)) / 2


def far_radius(mode: LimitState, found: SearchResult, cap: float) -> float | None:
    """Where to start if the search has no design point within the cap."""
    if found.points and abs(found.points[0].beta) <= cap + 0.25:
        return None
    return (cap + 0.5) * (1 if found.safe else -1) if mode.size else 0.0
