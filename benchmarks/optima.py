"""The default solve on generated models, against their referee."""

import statistics
import time
from concurrent.futures import ProcessPoolExecutor

from timing import line  # isort: split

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
    line("refused or not verified", f"{len(runs) - len(solved)} of {len(runs)}")
    counts = {
        "falsely verified": ("risk", TOO_RISKY),
        "over 1% above the nearest local optimum": ("nearest", TOO_COSTLY),
        "over 1% above the best design": ("best", TOO_COSTLY),
        "of those, still so with starts=16": ("with starts", TOO_COSTLY),
    }
    for title, (key, limit) in counts.items():
        seeds = [run["seed"] for run in solved if run[key] > limit]
        line(title, str(len(seeds)), f"worst ratio {max(run[key] for run in solved):.4f} {seeds or ''}")
    median, slowest = statistics.median(run["seconds"] for run in runs), max(runs, key=lambda run: run["seconds"])
    times = f"{median:.2f} s / {slowest['seconds']:.1f} s"
    line("CPU time: median / slowest", times, f"ratio {slowest['seconds'] / median:.0f}, seed {slowest['seed']}")
