"""An existing design against every constraint of its model."""

from __future__ import annotations

import dataclasses
import itertools

from rbdo_model.assessment import Assessment
from rbdo_model.context import current_call
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.task import Task
from rbdo_model.formulations.driver.verdict import with_verification
from rbdo_model.report.result import Result, Verdict
from rbdo_model.verification.evidence import Verification
from rbdo_model.verification.margins import holds_and_binds, outside_domains
from rbdo_model.verification.rule import LOG_ALLOWANCE


def check_design(task: Task) -> Result:
    model, values = task.model, task.values
    assessment = Assessment.search(model, values)
    assessment.require_valid()
    verification = Verification(assessment, task.run.branch(3))
    verification.run(itertools.count(), close=model.constraints)
    plain = {name: holds_and_binds(c, values) for name, c in model.constraints.items() if not c.probabilistic}
    binding = {name for name, (_, binds) in plain.items() if binds}
    binding |= {name for name, s in verification.standings.items() if abs(s.room.distance) < LOG_ALLOWANCE + s.error}
    unsolved = Verdict(None, "not run: the design was given"), Verdict(None, "not needed")
    outcome = with_verification(Outcome(assessment, *unsolved, binding), verification)
    outcome = dataclasses.replace(
        outcome, verified={**outcome.verified, **{n: holds for n, (holds, _) in plain.items()}}
    )
    broken = [name for name, (holds, _) in plain.items() if not holds]
    broken += [f"the domain of {name}" for name in outside_domains(model, values)]
    if broken:
        also = "" if verification.passed else f" {outcome.verification}"
        verdict = Verdict(False, f"NOT verified: the design violates {', '.join(broken[:10])}.{also}")
        outcome = dataclasses.replace(outcome, verification=verdict)
    return dataclasses.replace(
        outcome.result(task, "check", current_call().evaluations + verification.evaluations, ()), solver="none"
    )
