"""How often a design is called verified, by how far its true failure probability is from the target."""

import functools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from manual import table

SEEDS, SOLVES = 200, 50
RATIOS = (1.0, 1.02, 1.1)  # of the true probability to the target


def calibrate(name, seeds, solves):
    from calibration.models import CASES

    case = CASES[name]
    return {ratio: case.passes(ratio, range(seeds)) / seeds for ratio in RATIOS}, case.solved_ratios(range(solves))


def calibration(seeds=SEEDS, solves=SOLVES):
    from calibration.models import CASES

    rows = []
    with ProcessPoolExecutor() as pool:
        found = pool.map(functools.partial(calibrate, seeds=seeds, solves=solves), CASES)
        for (name, case), (shares, ratios) in zip(CASES.items(), found):
            checks = [f"{case.exact(case.design):.1e}", *(f"{share:.1%}" for share in shares.values())]
            rows.append([name.capitalize(), *checks, len(ratios), f"{np.median(ratios):.3f}", f"{ratios.max():.3f}"])
    headings = ["Model", "True pf", "Pass at 1", "At 1.02", "At 1.10", f"Solves verified, of {solves}"]
    return {"calibration": table([*headings, "Their pf over the target: median", "Worst"], rows)}
