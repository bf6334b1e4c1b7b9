"""Means, scatter and tails: their optima against closed forms, their intervals, and the cost of a rare tail."""

import itertools

from timing import best_of, line  # isort: split

import numpy as np
import statistic_problems as problems

import rbdo_model as rb


def statistic_optima():
    kinds = [*itertools.product(problems.STATISTICS, (False, True)), ("buffered", True)]
    for count in (1, 30):
        errors = []
        for family, (kind, limited) in itertools.product((problems.Product, problems.Sum), kinds):
            model, design, objective = problems.two_parts(kind, family, count, limited)
            result = rb.solve(model)
            assert result.verified
            errors.append([result.objective / objective - 1, result.design["d"] / design - 1])
        worst = np.abs(errors).max(axis=0)
        line(f"{count} variable(s): worst error in the objective / design", f"{worst[0]:.2%} / {worst[1]:.2%}")


def buffered_bridge():
    for target in (1e-3, 1e-6):
        seconds, result = best_of(lambda target=target: rb.solve(problems.bridge(target)), 2)
        assert result.verified
        line(f"bridge at {target:g}: time / volume", f"{seconds:.1f} s / {result.objective:.3f}")


def statistic_coverage(seeds=100):
    for name, (statistic, exact) in problems.estimates().items():
        found = (rb.analyze(statistic, seed=seed, samples=20_000).interval for seed in range(seeds))
        line(name, f"{np.mean([low <= exact <= high for low, high in found]):.0%}", "target 90%")
