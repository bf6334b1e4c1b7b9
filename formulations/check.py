"""An existing design against every constraint of its model."""

from __future__ import annotations

import dataclasses

from rbdo_model.formulations.outcome import Outcome
from rbdo_model.formulations.task import Task
from rbdo_model.formulations.verification import Verification
from rbdo_model.language.constraints import Constraint
from rbdo_model.reliability.assessment import Assessment
from rbdo_model.reliability.field import Counter
from rbdo_model.report.result import Result, Verdict


def _relative_excess(constraint: Constraint, assessment: Assessment) -> float:
    left, right = (abs(assessment.value(side)) for side in (constraint.comparison.left, constraint.comparison.right))
    excess = assessment.value(constraint.margin) / (max(left, right) if left and right else 1.0)
    return abs(excess) if constraint.equality else excess


def check_design(task: Task) -> Result:
    model, values, counter = task.model, task.values, Counter()
    assessment = Assessment.search(model, values, counter)
    assessment.require_valid()
    verification = Verification(assessment, set(model.constraints), task.run.branch(3))
    excess = {c.name: _relative_excess(c, assessment) for c in model.constraints.values() if not c.probabilistic}
    binding = {name for name, gap in excess.items() if abs(gap) < 1e-5}
    binding |= {name for name, found in verification.checks.items() if abs(found.excess) < found.allowed + found.error}
    unsolved = Verdict(None, "not run: the design was given"), Verdict(None, "not needed")
    outcome = verification.apply_to(Outcome(assessment, *unsolved, binding))
    outcome.verified = {**outcome.verified, **{name: gap < 1e-5 for name, gap in excess.items()}}
    broken = [name for name, gap in excess.items() if not gap < 1e-5]
    broken += [
        f"the domain of {v.name}"
        for v in model.design_variables
        if abs(v.domain(values).nearest(values[v]) - values[v]) > 1e-9 * abs(values[v])
    ]
    if broken:
        also = "" if verification.passed else f" {outcome.verification}"
        outcome.verification = Verdict(False, f"NOT verified: the design violates {', '.join(broken[:10])}.{also}")
    return dataclasses.replace(
        outcome.result(task, "check", counter.evaluations + verification.evaluations, ()), solver="none"
    )
