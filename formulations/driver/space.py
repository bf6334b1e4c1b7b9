"""Full or reduced space: whether the unknowns of a model's structures are variables of its NLP.

In full space, each design point has its own copy of the unknowns and of their adjoints. The equations are then
explicit, and one solve gives the first-order optimum, but the NLP grows with the limits times the unknowns. In reduced
space the points are frozen, and the structure is solved at each of them.
"""

from __future__ import annotations

from rbdo_model.assessment import events_in, events_of_model
from rbdo_model.language.algebra.expression import Comparison
from rbdo_model.language.algebra.implicit import is_structure
from rbdo_model.language.model import Model

# Of the unknowns times the limits.
_FULL_IS_QUICKER = 60
_FULL_CAN_BE_WRITTEN = 5000


def is_reduced(model: Model, *, written_out: bool) -> bool:
    """With `written_out`, the equations are for reading or export, so the full space is kept for as long as can be."""
    operations = [op for op in model.traits.operations if is_structure(op)]
    # Every eigenpair meets K φ = λ M φ, so no equation names the lowest.
    if any(op.has_corners or not op.has_equations for op in operations):
        return True
    unknowns = sum(op.outputs for op in operations) + len(model.coupling.states)
    if not unknowns:
        return False
    events, limits = events_of_model(model), 0
    while events:
        leaves = {leaf for event in events for leaf in event.leaves()}
        limits += sum(isinstance(leaf, Comparison) for leaf in leaves)
        events = events_in(*(e for leaf in leaves if not isinstance(leaf, Comparison) for e in leaf.expressions()))
    return unknowns * max(limits, 1) > (_FULL_CAN_BE_WRITTEN if written_out else _FULL_IS_QUICKER)
