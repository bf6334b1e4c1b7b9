"""The samplers' speed, memory, honesty and efficiency."""

import time

import numpy as np
from timing import agree, best_of, in_own_process, line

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
    line("Monte Carlo, 7 mixed variables: OpenTURNS over ours", f"{theirs / ours:.1f}", "target 4")

    def draws():
        rng, block = np.random.Generator(np.random.SFC64(0)), np.empty((len(normal), 16_000))
        for _ in range(samples // 16_000):
            rng.standard_normal(out=block)

    ratio = best_of(lambda: crude(normal, samples, workers=1), 3)[0] / best_of(draws, 3)[0]
    line("all normal, one thread: ours over the draws alone", f"{ratio:.2f}", "target at most 1.5")


def billion():
    started, busy = time.perf_counter(), time.process_time()
    crude(MIXED, 10**9)
    seconds = time.perf_counter() - started
    return {"seconds": seconds, "cores": (time.process_time() - busy) / seconds}


def long_run():
    found = in_own_process("samplers", "billion()")
    line(
        f"1e9 samples in {found['seconds']:.0f} s",
        f"{found['memory']:.0f} MB, {found['cores']:.1f} cores",
        "target under 300 MB, 2 cores",
    )


def coverage():
    from analysis_problems import PROBLEMS, event

    methods = {name: name for name in ("auto", "monte_carlo", "importance", "line", "directional", "subset")} | {
        "metropolis": rb.Subset(sampler="metropolis")
    }
    names = ("RP8", "RP22", "RP25", "RP28", "RP53", "RP54", "four_branch", "two_design_points")
    for label, method in methods.items():
        covered, errors = {}, []
        for name in names:
            failing, exact = event(name), PROBLEMS[name][2]
            found = [rb.analyze(failing, method=method, seed=seed, samples=100_000) for seed in range(200)]
            covered[name] = np.mean([item.interval[0] <= exact <= item.interval[1] for item in found])
            errors.append(np.std([item.pf / exact for item in found]))
        worst = min(covered, key=covered.get)
        line(
            f"{label}: least coverage ({worst}) / median scatter",
            f"{covered[worst]:.1%} / {np.median(errors):.1%}",
            "target 90%",
        )
