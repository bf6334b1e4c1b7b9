"""Adaptive Kriging: its calls, its errors and its own time, with every limit state behind one external."""

import itertools
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

from timing import line  # isort: split

import numpy as np
from black_boxes import FOUR_BRANCH_PF, behind_one_external, four_branch, standard_event
from design_problems import PROBLEMS

import rbdo_model as rb

SEEDS = range(5)


def _solved(name, seed):
    """The calls, the error in the objective, the worst true pf over its target, and our own time for each call."""
    (model, simulator), started = behind_one_external(PROBLEMS[name]), time.process_time()
    result = rb.solve(model, method="kriging", seed=seed, workers=1)
    seconds, formulas = time.process_time() - started, PROBLEMS[name].model()
    best, limits = rb.solve(formulas).objective, rb.check(formulas, design=result.design).constraints.values()
    risk = max(limit.pf / limit.target for limit in limits if limit.target)
    return simulator.calls, abs(result.objective / best - 1), risk, seconds / simulator.calls


def kriging_designs():
    with ProcessPoolExecutor() as pool:
        runs = np.reshape([*pool.map(_solved, *zip(*itertools.product(PROBLEMS, SEEDS)))], (len(PROBLEMS), -1, 4))
    for name, (calls, errors, risks, seconds) in zip(PROBLEMS, runs.mT):
        worst = f"worst objective {errors.max():.2%}, worst pf/target {risks.max():.3f}, {seconds.mean():.2f} s a call"
        line(f"{name}: calls", f"{calls.mean():.0f} ({calls.min():.0f} to {calls.max():.0f})", worst)
    line("calls, geometric mean", f"{statistics.geometric_mean(runs[:, :, 0].flat):.1f}")


def _ours(seed):
    estimate = rb.analyze(standard_event(four_branch)[0], method="kriging", seed=seed)
    return estimate.pf, estimate.evaluations


def kriging_against_egra():
    import peers

    for name, method in {"kriging": _ours, "Dakota's EGRA": lambda k: peers.dakota_egra(four_branch, 2, k + 1)}.items():
        found, calls = np.transpose([method(seed) for seed in SEEDS])
        errors = found / FOUR_BRANCH_PF - 1
        spread = f"error {errors.min():+.1%} to {errors.max():+.1%}"
        line(f"four_branch by {name}: calls", f"{calls.mean():.0f} ({calls.min():.0f} to {calls.max():.0f})", spread)
