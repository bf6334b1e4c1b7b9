"""The verified solve: solve, sample, shift each index by the error seen, and solve again until sampling agrees."""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

from rbdo_model.context import current_call
from rbdo_model.errors import Halted, InfeasibleError, SolveError
from rbdo_model.formulations.driver.correction import Corrector
from rbdo_model.formulations.driver.optimizer import Optimizer
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.driver.verdict import with_verification
from rbdo_model.formulations.methods.kkt import KKT
from rbdo_model.reliability.assessment import Assessment
from rbdo_model.report.result import Result
from rbdo_model.sampling.run import Run
from rbdo_model.verification.budget import CallBudget
from rbdo_model.verification.evidence import Verification
from rbdo_model.verification.rule import Finding

MAX_CORRECTIONS = 12
_DISCRETE_ROUNDS = 3  # in which every limit is estimated closely, since a cheaper discrete design may be within reach
_LEAST_GAIN = 0.01  # in β


@dataclass(frozen=True, kw_only=True)
class Auto(KKT):
    """`kkt`, corrected and confirmed by sampling."""

    name: ClassVar[str] = "auto"

    def run(self, optimizer: Optimizer) -> Result:
        return verified_solve(optimizer, optimizer.task.run)


def _first_solve(optimizer: Optimizer, run: Run) -> None:
    try:
        optimizer.run()
    except InfeasibleError as error:
        if optimizer.model.traits.costly:
            raise
        # First order may overstate the risk so much that it alone makes the model infeasible.
        assessment = Assessment.search(optimizer.model, optimizer.program.design.values())
        verification = Verification(assessment, run.branch(2))
        verification.run(itertools.count(), close=error.conflicts, movable=optimizer.model.constraints)
        gains = {event: index - assessment.index(event) for event, index in verification.indexes.items()}
        if not any(_LEAST_GAIN < gain < math.inf for gain in gains.values()):
            raise
        for event, gain in gains.items():
            optimizer.shifts[event].value = gain if math.isfinite(gain) else 0.0
        optimizer.run()


def verified_solve(optimizer: Optimizer, run: Run, budget: CallBudget | None = None) -> Result:
    """With a `budget`, a simulator's events share that, and `run` serves the others."""
    _first_solve(optimizer, run)
    corrector, looks = Corrector(optimizer.shifts), itertools.count()
    best: tuple[float, Outcome] | None = None
    notes: list[str] = []
    for round_ in range(MAX_CORRECTIONS):
        solved, binding = optimizer.outcome(), optimizer.program.binding(steps=False)
        close = set(optimizer.model.constraints) if optimizer.discrete and round_ < _DISCRETE_ROUNDS else binding
        verification = Verification(solved.assessment, run.branch(1, round_))
        calls = budget.for_round(verification) if budget else None
        verification.run(looks, close, movable=() if optimizer.discrete else binding, calls=calls)
        current_call().evaluations += verification.evaluations
        spent = budget is not None and budget.is_spent()
        short = spent or verification.rushed or verification.starved
        outcome = with_verification(solved, verification, budget.advice(verification) if budget and short else 0.0)
        if verification.passed and (best is None or optimizer.goal() < best[0]):
            best = optimizer.goal(), outcome
        blind = budget is None and not all(trial.sampler.explored for trial in verification.trials.values())
        if budget and best is None and budget.is_nearly_spent():
            corrector.beware()
        changed = corrector.correct(verification, binding, close, round_)
        if not changed or (blind and round_):
            break
        if spent or round_ + 1 == MAX_CORRECTIONS:
            notes.append(f"The correction did not settle in {round_ + 1} round(s).")
            break
        for event in changed:
            optimizer.follow(event, verification.trials[event].leads)
        try:
            optimizer.reoptimize()
        except Halted:
            raise
        except SolveError as error:
            if best is not None:
                break
            if not _refuted(verification):
                notes.append(f"The design could not be corrected further. {error}")
                break
            error.args = (f"{error}\nThis is after sampling showed that first order understates the risk.",)
            raise
        if verification.passed and optimizer.program.design.values() == outcome.assessment.values:
            break
    if best and not verification.passed:
        outcome, notes = best[1], ["This is the best verified design on the way; a cheaper one may exist."]
    result = optimizer.result(dataclasses.replace(outcome, warnings=[*outcome.warnings, *notes]))
    if not result.verified and _refuted(verification) and not (spent or blind):
        reasons = " ".join([str(result.verification), *result.warnings])
        raise SolveError(f"No design of {result.model!r} passed the sampling check. {reasons}", result)
    return result


def _refuted(verification: Verification) -> bool:
    """Undefined samples leave a constraint undecided, but no budget or design that was tried would mend that."""
    undefined = any(trial.estimate.undefined for trial in verification.trials.values())
    findings = {standing.finding for standing in verification.standings.values()}
    return Finding.REFUTED in findings or (undefined and Finding.UNDECIDED in findings and not verification.starved)
