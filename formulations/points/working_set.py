"""Which of the many limits on a large structure have a point in the NLP.

Each point costs a factorization at every design that the solver tries, and most limits never bind. So the others wait
outside, and after each solve one step of Hasofer and Lind (1974) tells how near each has come. The nearest join, those
that have gone slack leave, and the frozen points move to their worst places. Only when that changes nothing does the
audit search every limit, waiting or not.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbdo_model.formulations.points.block import SAME_MODE, PointBlock
from rbdo_model.formulations.points.pma_form import PmaForm
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.design_points import worst_points

# In β.
_JOINS = 0.3  # a limit this near would probably bind after the next solve
_LEAVES = 1.0

_PER_VARIABLE, _LEAST_ROOM = 1.5, 8  # the limits that may join at once: an optimum has about one for each variable


def _looked_at(forms: Sequence[PmaForm], values: Values) -> tuple[list[PmaForm], list[float]]:
    """Each waiting form with a better direction, and its slack as the tangent plane at the last one has it."""
    radii, starts = [form.radius for form in forms], [form.radius * form.direction for form in forms]
    turned, slacks = [], []
    for form, point in zip(forms, worst_points([form.mode for form in forms], radii, values, starts, search=False)):
        usable = point.slope > 0 and math.isfinite(point.value + point.slope)
        turned.append(replace(form, direction=point.alpha) if usable else form)
        slacks.append(
            point.value / point.slope - form.radius * (1 - point.alpha @ form.direction) if usable else math.inf
        )
    return turned, slacks


def _joined(waiting: Sequence[PmaForm], slacks: Sequence[float], values: Values) -> list[PmaForm]:
    """The nearest, each with a point. Limits with the same variables outside the structure, such as the bars of one
    group, mostly stand for each other, so the worst of every such region comes before the second worst of any.
    """
    if not waiting:
        return []
    seen, ranks = Counter[object](), {}
    for k in np.argsort(slacks, kind="stable").tolist():
        region = waiting[k].mode.region
        ranks[k] = seen[region], slacks[k]
        seen[region] += 1
    room = max(_LEAST_ROOM, _PER_VARIABLE * len(waiting[0].mode.space.variables[0].owner.design_variables))
    chosen = [waiting[k] for k in sorted(ranks, key=ranks.__getitem__)[: int(room)]]
    found = worst_points([f.mode for f in chosen], [f.radius for f in chosen], values, [f.direction for f in chosen])
    return [form.placed(form.new_block(form.kind), point, form.radius, values) for form, point in zip(chosen, found)]


def first_set(forms: Sequence[PmaForm], values: Values) -> list[PmaForm]:
    """The waiting forms, and after them those that start in the NLP: the nearest, however far that is."""
    waiting, slacks = _looked_at(_looked_at(forms, values)[0], values)
    return [*waiting, *_joined(waiting, slacks, values)]


def _block_for(form: PmaForm, direction: np.ndarray) -> PointBlock | None:
    """For a point that has slid to another way of failing. The first stays, or the design would swing between them."""
    known = next((block for block in form.blocks if direction @ block.direction >= SAME_MODE), None)
    return known or (form.new_block(form.kind) if len(form.blocks) < form.most_points else None)


def _moved(forms: Sequence[PmaForm], values: Values) -> tuple[list[PmaForm], list[float]]:
    """With each point of the sphere at the worst place near it, and the slack there. A point in an island stays."""
    held = [(k, block) for k, form in enumerate(forms) for block in form.blocks if not block.inside]
    modes, radii = [block.mode for _, block in held], [forms[k].radius for k, _ in held]
    moved, slacks = list(forms), [0.0 if any(block.inside for block in form.blocks) else math.inf for form in forms]
    for (k, block), point in zip(held, worst_points(modes, radii, values, [block.direction for _, block in held])):
        if math.isfinite(point.value):
            form, direction = moved[k], point.u / point.beta
            if direction @ block.direction < SAME_MODE:
                block = _block_for(form, direction) or block
            moved[k] = replace(form.placed(block, point, point.beta, values), direction=direction)
        slacks[k] = min(slacks[k], float(np.nan_to_num(point.value / point.scale)))
    return moved, slacks


def next_set(forms: Sequence[PmaForm], values: Values, tolerance: float) -> tuple[list[PmaForm], float]:
    """After a solve: the forms that change, and by how much in β the worst falls short. None change if none does."""
    members, own = _moved([form for form in forms if form.blocks], values)
    waiting, slacks = _looked_at([form for form in forms if not form.blocks], values)
    shortfall = -min([0.0, *own, *slacks])
    if shortfall <= tolerance:
        return waiting, shortfall
    near = [k for k, slack in enumerate(slacks) if slack < _JOINS] if min(slacks, default=0.0) < 0 else []
    joined = _joined([waiting[k] for k in near], [slacks[k] for k in near], values)
    if joined:  # the equations are written anew in any case. A form leaves only once, so the set cannot cycle
        leaving = (slack > _LEAVES and not form.has_left for form, slack in zip(members, own))
        members = [
            replace(form, blocks=(), has_left=True) if leaves else form for form, leaves in zip(members, leaving)
        ]
    return [*members, *waiting, *joined], shortfall
