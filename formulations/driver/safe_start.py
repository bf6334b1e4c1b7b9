"""A start on the safe side. Where failure is almost certain, a probability is flat and shows no way out."""

from __future__ import annotations

import math
from dataclasses import replace

from rbdo_model.formulations.driver.infeasibility import elastic_solve
from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.outline import Outline, Target, riskless_outline
from rbdo_model.formulations.driver.problem import Located, Start
from rbdo_model.formulations.points.point_set import FROZEN

_TYPICAL_INDEX = 3.0
HOPELESS = 1.0  # in β: more than first order is off, once it has been shifted
_BISECTIONS, _FIRST_STEP = 6, 2.0


def _screen(located: Located, extra: float, explores: bool = False) -> Outline:
    """The same design problem, with each harmful mode held at an index of its own: a guess, plus `extra`."""
    radii = {form.mode: form.radius for form in located.points.pma.values()}
    for term in (term for term in located.terms.values() if not term.nested):
        guess = extra + (_TYPICAL_INDEX if term.target is None else max(term.target, 1.0))
        guarded = term.rewrite.least_guarded if explores else term.rewrite.guarded
        radii |= {mode: max(radii.get(mode, guess), guess) for mode in guarded(located.situation, term.target)}
    targets = [Target(mode.name, mode, lambda _, radius=radius: radius, [mode]) for mode, radius in radii.items()]  # type: ignore[misc]
    style = replace(FROZEN, reduced=located.outline.style.reduced, screens=False)
    return replace(riskless_outline("safe start", located.outline.model, style), targets=targets)


def safe_start(optimizer: Optimizer, first: Located) -> Located:
    """The outline at a design where its probabilities are of a useful size, by bisection on the modes' index."""
    start, extra, step = Start(first.start.values, first.start.fixed), 0.0, _FIRST_STEP
    for k in range(_BISECTIONS):
        screen = _screen(first, extra, optimizer.task.explores)
        for _ in range(1 if k else 2):
            attempt = optimizer.solve_once(Located.at(screen, start).planned(optimizer.graphs), warm=False)
            before, start = start.values, replace(start, values=attempt.values)
        located = Located.at(first.outline, replace(first.start, values=start.values))
        excess = located.excess_safety()
        stuck = k and all(math.isclose(value, before[v], rel_tol=1e-6) for v, value in start.values.items())
        if not excess or (stuck if attempt.solved else excess < 0):
            break
        step = step / 2 if k and (excess > 0) != (extra < 0) else step
        extra -= excess * step
    return located


def is_hopeless(optimizer: Optimizer, start: Start) -> bool:
    """Whether some limit is far out of reach even at the safest design that its modes allow.

    That takes one small solve which cannot fail, where showing the whole NLP infeasible takes many long ones.
    """
    outline = optimizer.outline(FROZEN)
    if not any(term.event is target.event for target in outline.targets for term in outline.terms.values()):
        return False
    located = Located.at(outline, start)
    if located.excess_safety() >= 0:
        return False
    screen = Located.at(_screen(located, 0.0), Start(start.values, start.fixed))
    safest = elastic_solve(screen.planned(optimizer.graphs))
    if safest is None or not safest.sources:
        return False
    located = Located.at(outline, replace(start, values=safest.design.values))
    limited = (term for term in located.terms.values() if term.target is not None)
    return any(term.rewrite.index_of(located.situation) < (term.target or 0.0) - HOPELESS for term in limited)
