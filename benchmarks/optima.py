"""The default solve on generated models, against their referee."""

import statistics
import time
from concurrent.futures import ProcessPoolExecutor

from manual import table  # isort: split

import generated

import rbdo_model as rb

SEEDS = 324
TOO_COSTLY = 1.01
TOO_RISKY = 1.03  # the allowance, and the referee's own error


def _solved(seed):
    case, started = generated.Case(seed), time.process_time()
    try:
        result = rb.solve(case.model(), workers=1)
    except rb.RBDOError:
        return {"seed": seed, "seconds": time.process_time() - started, "verified": False}
    found = {"seed": seed, "seconds": time.process_time() - started, "verified": result.verified}
    found["best"], found["nearest"], found["risk"] = generated.refereed(case, result)
    found["with starts"] = found["best"]
    if found["best"] > TOO_COSTLY:
        found["with starts"] = generated.refereed(case, rb.solve(case.model(), workers=1, starts=16))[0]
    return found


def generated_models():
    rb.solve(generated.Case(1).model())  # loads the libraries
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(_solved, range(SEEDS)))
    solved = [run for run in runs if run["verified"]]
    rows = [["Refused, or not verified", len(runs) - len(solved), ""]]
    counts = {
        "Falsely verified: the true pf over its target": ("risk", TOO_RISKY),
        "Over 1% above the nearest local optimum": ("nearest", TOO_COSTLY),
        "Over 1% above the best design": ("best", TOO_COSTLY),
        "Still so with `starts=16`": ("with starts", TOO_COSTLY),
    }
    for title, (key, limit) in counts.items():
        rows.append([title, sum(run[key] > limit for run in solved), f"{max(run[key] for run in solved):.3f}"])
    seconds = [run["seconds"] for run in runs]
    return {
        "generated_models": table(["Outcome", f"Models, of {SEEDS}", "Worst ratio"], rows),
        "generated_seconds": f"{statistics.median(seconds):.1f} s, and the longest {max(seconds):.1f} s",
        "falsely_verified": f"{rows[1][1]} of {SEEDS}",
    }
