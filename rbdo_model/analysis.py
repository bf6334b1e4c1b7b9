"""Reliability analysis of one event at one design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rbdo_model.arguments import design_values, make_run
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.events import Event
from rbdo_model.reliability.estimate import Estimate
from rbdo_model.reliability.form import SORM, form, mean_value, sorm
from rbdo_model.reliability.limit_state import Modes
from rbdo_model.sampling.estimators import Subset, sample

ANALYSES = ("auto", "mean_value", "form", "sorm", "monte_carlo", "importance", "subset")
_CONFIGURED: dict[str, Any] = {"sorm": SORM, "subset": Subset}


def analyze(
    event: Event,
    *,
    design: Any = None,
    method: Any = "auto",
    seed: int = 0,
    samples: int | None = None,
    cov: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate the probability of `event` at a design, which is a mapping by name or a Result.

    Sampling stops at the coefficient of variation `cov` (1% by default, 2% for subset simulation), or after `samples`
    evaluations (10 million by default). Given `samples` alone, a named sampler uses them all.
    """
    if not isinstance(event, Event):
        raise ModelError(f"analyze needs an event, not '{event}'. Make one with m.failure(name, comparison).")
    if event.owner is None:
        raise ModelError(f"'{event}' has nothing random in it. Use a variable from m.random.")
    if not isinstance(method, tuple(_CONFIGURED.values())):
        if not isinstance(method, str) or method not in ANALYSES:
            raise unknown("analysis method", method, ANALYSES)
        method = _CONFIGURED[method]() if method in _CONFIGURED else method
    if cov is not None and not (isinstance(cov, (int, float)) and 0 < cov < 1):
        raise ModelError(f"cov must be a fraction between 0 and 1, such as 0.01, not {cov!r}.")
    if cov is None:
        cov = 0.0 if samples is not None and method != "auto" else 0.02 if isinstance(method, Subset) else 0.01
    run = make_run(seed, samples, workers, executor, cov)
    values, modes = design_values(event.owner, event.expressions(), design, parameters), Modes(event.owner.compiled)
    if isinstance(method, SORM):
        return sorm(event, values, modes, method)
    if method in ("form", "mean_value"):
        return (form if method == "form" else mean_value)(event, values, modes)
    return sample(event, values, modes, method, run)
