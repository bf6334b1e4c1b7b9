"""The audit of a solution's design points.

The KKT conditions also hold at saddles, and at points that are not the nearest. So each limit state is searched afresh
at the solution, and a form that disagrees with the search is repaired.
"""

from __future__ import annotations

import math
from dataclasses import replace

from rbdo_model.formulations.nlp.faults import Fault, Flaw
from rbdo_model.formulations.points.point_set import PointSet, evaluated
from rbdo_model.language.values import Values
from rbdo_model.report.result import Verdict


def inspected(points: PointSet, values: Values) -> PointSet:
    """With every limit state searched from the NLP's own points, and evaluated at them."""
    points = points.searched(points.forms, values, warm=True)
    wanted = [(b, form.radius_of(b), form.position(b)) for form in points.forms if form.mode.size for b in form.blocks]
    found = evaluated(wanted, values)
    for (block, _, _), point in zip(wanted, found):
        points.searches[block.mode].witness(point, points.style.tolerance)
    return replace(points, inspection={block.key: p for (block, _, _), p in zip(wanted, found)}, shortfall=None)


def repaired(points: PointSet, values: Values) -> tuple[PointSet, list[Fault]]:
    """Act on the last inspection. With no fault, the points are the true ones."""
    forms, faults = [], []
    for form in points.forms:
        found, name = points.searches[form.mode], form.mode.name
        if math.isnan(found.origin):
            faults.append(Fault(Flaw.UNDEFINED, f"{name!r} is NaN at the medians"))
            continue
        form, wrong = form.repaired(found, points.inspection, values, points.style.tolerance)
        if wrong:
            forms.append(form)
            faults.append(Fault(Flaw.POINT, f"{name!r} {wrong}"))
    return points.with_forms(forms), faults


def violation(points: PointSet) -> float:
    """The largest disagreement between the NLP's points and the last inspection, in β."""
    if points.shortfall is not None:
        return points.shortfall
    gaps = [form.disagreement(points.searches[form.mode]) for form in points.forms]
    return math.inf if any(map(math.isnan, gaps)) else max([0.0, *gaps])


def verdict(points: PointSet, repairs: int) -> Verdict:
    """What the last inspection did, and whether it confirms the points."""
    if not points.forms:
        return Verdict(True, "no design points")
    blind = [repr(mode.name) for mode, found in points.searches.items() if found.stalled and not found.points]
    if blind:
        return Verdict(False, f"the search stalled on {', '.join(blind[:10])}, so first order says nothing there")
    starts, rays = sum(f.starts for f in points.searches.values()), sum(f.rays for f in points.searches.values())
    done = f"{len(points.searches)} limit state(s) show no nearer failure in {starts} local search(es)"
    done += f" and along {rays} rays" * bool(rays) + f", after {repairs} repair(s)" * bool(repairs)
    costly = any(mode.traits.costly for mode in points.searches)
    return Verdict(True, done + "; a simulator is too costly to scan, so it may fail elsewhere too" * costly)
