"""Adaptive Kriging: its calls, its errors and its own time, with every limit state behind one external."""

import itertools
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

from manual import table  # isort: split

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
    rows = [
        [f"`{name}`", f"{calls.mean():.0f}", f"{errors.max():.2%}", f"{risks.max():.3f}", f"{seconds.mean():.2f} s"]
        for name, (calls, errors, risks, seconds) in zip(PROBLEMS, runs.mT)
    ]
    mean = f"{statistics.geometric_mean(runs[:, :, 0].flat):.0f}"
    headings = [
        "Problem",
        "Calls",
        "Worst error in the objective",
        "Worst true pf over the target",
        "Our time for a call",
    ]
    return {"kriging_designs": table(headings, [*rows, ["Geometric mean", mean, "", "", ""]]), "kriging_calls": mean}


def _ours(seed):
    estimate = rb.analyze(standard_event(four_branch)[0], method="kriging", seed=seed)
    return estimate.pf, estimate.evaluations


def kriging_against_egra():
    import peers

    rows = []
    methods = {
        "`kriging`": _ours,
        "Dakota's EGRA, with its defaults": lambda k: peers.dakota_egra(four_branch, 2, k + 1),
    }
    for name, method in methods.items():
        found, calls = np.transpose([method(seed) for seed in SEEDS])
        errors = found / FOUR_BRANCH_PF - 1
        counted = f"{calls.mean():.0f} ({calls.min():.0f} to {calls.max():.0f})"
        rows.append([name, counted, f"{errors.min():+.1%} to {errors.max():+.1%}"])
    return {"kriging_against_egra": table(["Method", "Calls", "Error"], rows)}
