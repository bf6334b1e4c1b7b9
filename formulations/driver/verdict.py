"""What a verification found, in the words and fields of a result."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from rbdo_model.assessment import events_of_model
from rbdo_model.formulations.driver.outcome import Outcome
from rbdo_model.formulations.nlp.rows import risk_budget
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.dependence import traits_of
from rbdo_model.language.events import Event
from rbdo_model.reliability.estimate import Estimate, index_of
from rbdo_model.report.result import Verdict
from rbdo_model.sampling.chains.transitions import from_indexes
from rbdo_model.summaries.reading import MAX_SAMPLES
from rbdo_model.verification.evidence import Verification
from rbdo_model.verification.margins import Requirement, with_levels
from rbdo_model.verification.rule import STATEMENT, SUMMARY_STATEMENT, Finding, margin_range

_MOST_NAMES = 10


def rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(0, int(math.log10(count)) - 1)
    return math.ceil(count / unit) * unit


def _verdict(verification: Verification, calls_needed: float) -> Verdict:
    standings = verification.standings
    unbounded = [summary.name for summary, gauge in verification.gauges.items() if math.isinf(gauge.reading.high)]
    if verification.passed and unbounded:
        return Verdict(False, f"NOT verified: sampling gives no interval for {', '.join(unbounded[:_MOST_NAMES])}.")
    if not standings:
        sampled = ", and its objective is sampled" * bool(verification.trials or verification.summaries)
        return Verdict(True, f"verified: the model has no probability limit{sampled}")
    requirements = verification.requirements.values()
    of_summaries = f" {SUMMARY_STATEMENT}" * any(requirement.summaries for requirement in requirements)
    if verification.passed and not any(requirement.events for requirement in requirements):
        return Verdict(True, f"verified, in samples that the design was not fitted to.{of_summaries}")
    if verification.passed:
        text = f"verified: for every limit, in samples that the design was not fitted to, {STATEMENT}.{of_summaries}"
        return Verdict(True, text)
    wrong, unsure = (
        [name for name, standing in standings.items() if standing.finding is finding]
        for finding in (Finding.REFUTED, Finding.UNDECIDED)
    )
    often = "" if any(verification.requirements[name].summaries for name in wrong) else " too often"
    parts = [f"{', '.join(wrong[:_MOST_NAMES])} fail(s){often}"] * bool(wrong)
    parts += [f"the samples cannot decide {', '.join(unsure[:_MOST_NAMES])}"] * bool(unsure)
    needed = calls_needed or (0.0 if wrong else max(map(verification.budget_needed, unsure)))
    unit = "calls" if any(trial.costly for trial in verification.trials.values()) else "samples"
    if needed:
        parts.append(f"the budget is too small, and about {rounded_up(needed):,} {unit} would do (raise samples=)")
        if any(traits_of(trial.event.expressions()).costly for trial in verification.trials.values()):
            parts.append("method='kriging' finds the design from far fewer calls, and checks it with the rest")
    elif any(trial.estimate.undefined for trial in verification.trials.values()):
        parts.append("undefined samples count against a constraint")
    if not needed and any(gauge.reading.starved for gauge in verification.gauges.values()) and unsure:
        parts.append(f"a statistic wanted more samples than samples= and the limit of {MAX_SAMPLES:,} allow")
    return Verdict(False, f"NOT verified: {'; '.join(parts)}. A limit is verified when {STATEMENT}.{of_summaries}")


def _of_several(verification: Verification, requirement: Requirement) -> dict[Event, Estimate]:
    """The estimate of a limit on a derived chain, or of a function of probabilities that must stay under one."""
    constraint, values = requirement.constraint, verification.assessment.values
    evidence = [verification.evidence_of(event) for event in requirement.events]
    if constraint.limit:
        event, index, ends = constraint.limit.event, evidence[0].index, (evidence[0].low, evidence[0].high)
    else:
        budget = risk_budget(constraint.margin)
        allowed = math.nan if budget is None else float(evaluate([budget], values)[0])
        at = with_levels(constraint, {e: item.index for e, item in zip(requirement.events, evidence)}, values)
        used = allowed + float(evaluate([constraint.margin], at)[0])
        if not (allowed > 0 and 0 <= used <= 1):
            return {}
        low, high = np.clip(allowed + np.array(margin_range(requirement.margins[0], evidence)), 0, 1)
        event, index, ends = constraint.comparison, index_of(used), (index_of(high), index_of(low))
    return {event: from_indexes(index, ends, "sampled terms", verification.evaluations, verification.risk)}


def _audit(verification: Verification, audit: Verdict) -> Verdict:
    """Sampling overturns the audit if it finds a nearer design point."""
    for event, trial in verification.trials.items() if audit.passed else ():
        if trial.nearer is not None:
            return Verdict(
                False,
                f"sampling found a failure of {event} at β = {trial.nearer:.4g}, nearer than the searches' "
                f"{trial.first_order:.4g}: its first-order values are wrong, and its sampled ones stand",
            )
    return audit


def with_verification(outcome: Outcome, verification: Verification, calls_needed: float = 0.0) -> Outcome:
    """`calls_needed` is the budget to advise, if that of the whole solve ran out."""
    estimates = {event: trial.reported for event, trial in verification.trials.items()}
    notes = [f"{event}: {note}" for event, found in estimates.items() for note in found.warnings if found.undefined]
    for requirement in verification.requirements.values():
        if not (
            requirement.summaries or (requirement.constraint.limit and requirement.events[0] in verification.trials)
        ):
            estimates |= _of_several(verification, requirement)
    for event in events_of_model(verification.assessment.model):
        if event not in estimates:  # a chain, or a conditional event, inside a larger expression
            own = verification.evidence_of(event)
            ends, spent = (own.low, own.high), verification.evaluations
            estimates[event] = from_indexes(own.index, ends, "sampled terms", spent, verification.risk)
    return dataclasses.replace(
        outcome,
        audit=_audit(verification, outcome.audit),
        verification=_verdict(verification, calls_needed),
        estimates=estimates,
        sampled=verification.levels,
        readings=verification.reading,
        verified={name: standing.verified for name, standing in verification.standings.items()},
        warnings=[*outcome.warnings, *notes],
    )
