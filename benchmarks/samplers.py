"""The samplers' speed, memory, honesty and efficiency."""

import itertools
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from manual import table
from timing import agree, best_of, in_own_process

import rbdo_model as rb

MIXED = [
    ("Normal", 10, 1),
    ("Lognormal", 10, 1),
    ("Gumbel", 4, 1),
    ("Weibull", 10, 1),
    ("Uniform", 4, 1),
    ("Gamma", 4, 1),
    ("Normal", 5, 1),
]


def margin(a, b, c, d, e, f, g):
    return a * b / 10 + d - c - e * f / g


def failure(laws):
    m = rb.Model()
    return (
        margin(
            *(m.random(f"x{k}", getattr(rb, family)(mean=mean, std=std)) for k, (family, mean, std) in enumerate(laws))
        )
        <= 6
    )


def crude(laws, samples, **options):
    return rb.analyze(failure(laws), method="monte_carlo", samples=samples, **options)


def monte_carlo():
    import peers

    samples, normal = 4_000_000, [("Normal", *law[1:]) for law in MIXED]
    theirs, pf = best_of(lambda: peers.openturns_monte_carlo(MIXED, lambda *x: margin(*x) - 6, samples), 3)
    ours, estimate = best_of(lambda: crude(MIXED, samples), 3)
    agree(estimate.pf, pf, 6 * estimate.cov, "Monte Carlo")

    def draws():
        rng, block = np.random.Generator(np.random.SFC64(0)), np.empty((len(normal), 16_000))
        for _ in range(samples // 16_000):
            rng.standard_normal(out=block)

    ratio = best_of(lambda: crude(normal, samples, workers=1), 3)[0] / best_of(draws, 3)[0]
    return {"monte_carlo_speed_up": f"{theirs / ours:.1f}", "monte_carlo_over_draws": f"{ratio:.1f}"}


def billion():
    started, busy = time.perf_counter(), time.process_time()
    crude(MIXED, 10**9)
    seconds = time.perf_counter() - started
    return {"seconds": seconds, "cores": (time.process_time() - busy) / seconds}


def long_run():
    found = in_own_process("samplers", "billion()")
    return {"long_run": f"{found['seconds']:.0f} s, {found['memory']:.0f} MB, {found['cores']:.1f} cores busy"}


SAMPLERS = {f"`{name}`": name for name in ("auto", "monte_carlo", "importance", "line", "directional", "subset")}
SAMPLERS["`subset`, modified Metropolis"] = rb.Subset(sampler="metropolis")
COVERED = ("RP8", "RP22", "RP25", "RP28", "RP53", "RP54", "four_branch", "two_design_points")


def covered(label, name):
    """How often the interval holds the exact value, and the relative scatter of the estimate."""
    from analysis_problems import PROBLEMS, event

    failing, exact = event(name), PROBLEMS[name][2]
    found = [rb.analyze(failing, method=SAMPLERS[label], seed=seed, samples=100_000, workers=1) for seed in range(200)]
    return np.mean([own.interval[0] <= exact <= own.interval[1] for own in found]), np.std(
        [own.pf / exact for own in found]
    )


def coverage():
    with ProcessPoolExecutor() as pool:
        found = np.reshape([*pool.map(covered, *zip(*itertools.product(SAMPLERS, COVERED)))], (len(SAMPLERS), -1, 2))
    rows = [
        [label, f"{shares.min():.1%}", f"{np.median(errors):.1%}"]
        for label, (shares, errors) in zip(SAMPLERS, found.mT)
    ]
    return {"coverage": table(["Sampler", "Least coverage", "Scatter"], rows)}
