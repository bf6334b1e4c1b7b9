"""Means, scatter and tails: their optima against closed forms, their intervals, and the cost of a rare tail."""

import itertools

from manual import table
from timing import best_of  # isort: split

import numpy as np
import statistic_problems as problems

import rbdo_model as rb


def statistic_optima():
    kinds = [*itertools.product(problems.STATISTICS, (False, True)), ("buffered", True)]
    rows = []
    for count in (1, 30):
        errors = []
        for family, (kind, limited) in itertools.product((problems.Product, problems.Sum), kinds):
            model, design, objective = problems.two_parts(kind, family, count, limited)
            result = rb.solve(model)
            assert result.verified
            errors.append([result.objective / objective - 1, result.design["d"] / design - 1])
        rows.append([count, *(f"{worst:.2%}" for worst in np.abs(errors).max(axis=0))])
    return {"statistic_optima": table(["Random variables", "Worst error in the objective", "In the design"], rows)}


def buffered_bridge():
    rows = []
    for target in (1e-3, 1e-6):
        seconds, result = best_of(lambda target=target: rb.solve(problems.bridge(target)), 1)
        assert result.verified
        rows.append([f"{target:.0e}", f"{seconds:.1f} s", f"{result.objective:.2f}"])
    return {"buffered_bridge": table(["Buffered limit", "Time", "Volume"], rows)}


def statistic_coverage(seeds=100):
    shares = []
    for statistic, exact in problems.estimates().values():
        found = (rb.analyze(statistic, seed=seed, samples=20_000).interval for seed in range(seeds))
        shares.append(np.mean([low <= exact <= high for low, high in found]))
    row = [len(shares), f"{min(shares):.0%}", f"{np.mean(shares):.0%}"]
    return {"statistic_coverage": table(["Statistics", "Least coverage of the 95% interval", "Mean"], [row])}
