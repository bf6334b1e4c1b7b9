"""How often a design is called verified, by how far its true failure probability is from the target."""

import functools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from timing import line

SEEDS, SOLVES = 200, 50
MOST_PASSES = {1.0: 1.0, 1.02: 0.05, 1.1: 0.005}  # by the true probability over the target


def calibrate(name, seeds, solves):
    from calibration.models import CASES

    case = CASES[name]
    return {ratio: case.passes(ratio, range(seeds)) / seeds for ratio in MOST_PASSES}, case.solved_ratios(range(solves))


def calibration(seeds=SEEDS, solves=SOLVES):
    from calibration.models import CASES

    line("checks that pass at 1 / 1.02 / 1.10 times the target", "", "solves: verified, past 1.02, median ratio")
    with ProcessPoolExecutor() as pool:
        found = pool.map(functools.partial(calibrate, seeds=seeds, solves=solves), CASES)
        for name, (shares, ratios) in zip(CASES, found):
            solved = f"{len(ratios)} of {solves}, {np.count_nonzero(ratios > 1.02)}, {np.median(ratios):.3f}"
            over = " TOO MANY" * any(shares[ratio] > most for ratio, most in MOST_PASSES.items())
            pf = CASES[name].exact(CASES[name].design)
            line(f"{name}, pf {pf:.1e}", " / ".join(f"{share:.1%}" for share in shares.values()), solved + over)
