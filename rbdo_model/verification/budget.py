"""The simulator calls that one solve may spend on sampling, shared out over its rounds of correction."""

from __future__ import annotations

from rbdo_model.context import current_call
from rbdo_model.sampling.adaptive.exploration import SCAN_SAMPLES
from rbdo_model.verification.evidence import Verification

_ROUNDS = 3  # one to see the error of first order, one to verify the corrected design, and one to spare
_SAMPLING_SHARE = 0.7  # of what max_evaluations leaves: the solves between the rounds need the rest
_ADVISED_COV = 0.05  # a design then leaves about a fifth of its target unused
_TYPICAL_SIZE = 1500  # for that c.o.v., where too few calls were made to foresee the scatter


class CallBudget:
    def __init__(self, total: int, plan: list[int] | None = None) -> None:
        """A `plan` is for a solve on a surrogate, which needs no calls between its rounds."""
        self._total = self._left = total
        self._share = _SAMPLING_SHARE if plan is None else 1.0
        self._plan = None if plan is None else [*plan, 0]  # what is kept back for each later round
        self._least = self._started = 0

    def _affordable(self) -> int:
        calls = current_call()
        return self._left if calls.limit is None else min(self._left, int(self._share * (calls.limit - calls.made)))

    def for_round(self, verification: Verification) -> tuple[int, int]:
        """The calls for this round, and at least those for the next.

        They are equal parts, each enough for a verdict. If there is not enough for two, the first round only steers.
        """
        total, self._least = self._affordable(), verification.least_calls()
        if self._plan is None:
            rounds = min(_ROUNDS, total // max(self._least, 1))
            steered = total >= 1.1 * self._least
            self._plan = [total // rounds] * (rounds - 1) if rounds > 1 else [self._least if steered else total // 2]
        elif self._plan:
            self._plan.pop()
        while self._plan and total - sum(self._plan) < min(self._least, self._plan[0]) // 10:
            self._plan.pop()
        self._started = len(current_call().needed)
        calls = max(1, total - sum(self._plan))
        return calls, self._plan[-1] if self._plan else calls

    def end_round(self) -> bool:
        """Count the round that has just been sampled. Returns whether it was the last that there are calls for."""
        self._left -= len(current_call().needed) - self._started
        return not self._plan and self._affordable() < self._least

    def is_nearly_spent(self) -> bool:
        return len(self._plan or ()) <= 1

    def advice(self, verification: Verification) -> float:
        """A budget that should do: for each round the scans, the searches that were needed, and a fair sample."""
        sizes = verification.sizes_to_decide(verification.requirements, _ADVISED_COV)
        samples = sum(
            max(0, trial.sampler.spent - SCAN_SAMPLES)
            + (min(size, _TYPICAL_SIZE) if verification.rushed or not trial.sampler.explored else size)
            for trial, size in sizes.items()
            if trial.costly
        )
        return max(2 * self._total, _ROUNDS * (2 * self._least + samples))
