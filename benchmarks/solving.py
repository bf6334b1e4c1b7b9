"""Solves against the peers, and against ourselves at other sizes."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np
from timing import agree, best_of, in_own_process, line

import rbdo_model as rb


def dakota(name):
    import dakota.environment  # noqa: F401  (loaded before the clock starts)
    import peers
    from design_problems import PROBLEMS

    seconds, answer = best_of(functools.partial(peers.dakota_solve, peers.Statement(PROBLEMS[name])), 1)
    return {"timed": [seconds, *answer]}


def against_peers():
    import peers
    from design_problems import PROBLEMS

    ratios = {"kkt": {}, "auto": {}}
    for name, problem in PROBLEMS.items():
        statement = peers.Statement(problem)
        theirs, answer = best_of(functools.partial(peers.openturns_solve, statement), 3)
        ours = {method: best_of(lambda p=problem, m=method: rb.solve(p.model(), method=m), 7) for method in ratios}
        agree(ours["kkt"][1].objective, problem.optimum, 1e-4, name)
        assert ours["auto"][1].verified
        right = abs(answer / problem.optimum - 1) < 1e-3
        for method in ratios:
            ratios[method][name] = theirs / ours[method][0], right
        times = " / ".join(f"{1000 * seconds:.0f}" for seconds in (theirs, ours["kkt"][0], ours["auto"][0]))
        line(f"{name}: OpenTURNS / kkt / auto, ms", times, "" if right else f"OpenTURNS is wrong: {answer:.6g}")
        if name in ("dakota_cantilever", "short_column"):
            runs = [in_own_process("solving", f"dakota({name!r})") for _ in range(3)]  # it caches calls for good
            seconds, objective, calls = min(run["timed"] for run in runs)
            agree(objective, problem.optimum, 1e-3, f"Dakota on {name}")
            line(
                f"{name}: Dakota over kkt / over auto",
                " / ".join(f"{seconds / own[0]:.1f}" for own in ours.values()),
                f"{calls} calls",
            )
    for method, target in (("kkt", 15), ("auto", 2)):
        every, agreeing = (
            [ratio for ratio, right in ratios[method].values() if right or wrong] for wrong in (True, False)
        )
        means = f"{statistics.geometric_mean(every):.1f} / {statistics.geometric_mean(agreeing):.1f}"
        line(f"OpenTURNS over {method}: all / where it is right", means, f"target {target}")


def chain_of_members(count):
    """Each limit ties two neighbouring areas to its own strength and load."""
    started, m = time.perf_counter(), rb.Model()
    area = m.design("A", size=count + 1, lower=0.1, upper=10, start=2)
    strength = m.random("F", rb.Lognormal(mean=10, cov=0.1), size=count)
    load = m.random("L", [rb.Normal(mean=mean, cov=0.1) for mean in np.random.default_rng(0).uniform(15, 25, count)])
    m.minimize(area @ area)
    m.subject_to(rb.reliability_index(m.failure("yields", (area[:-1] + area[1:]) * strength <= load)) >= 3)
    result = rb.solve(m, method="kkt")
    agree(min(limit.beta for limit in result.constraints.values()), 3, 1e-4, "the smallest index")
    return {"seconds": time.perf_counter() - started}


def many_limits():
    found = {count: in_own_process("solving", f"chain_of_members({count})") for count in (200, 2000, 10_000)}
    for count, own in found.items():
        line(f"{count} limits", f"{own['seconds']:.2f} s, {own['memory']:.0f} MB")
    for small, large, target in ((200, 2000, 13), (2000, 10_000, 6.5)):
        growth = " / ".join(f"{found[large][key] / found[small][key]:.1f}" for key in ("seconds", "memory"))
        line(f"{large} over {small}: time / memory", growth, f"target at most {target}")


def large_system():
    import six_member_truss

    (small, _), (large, result) = (
        best_of(lambda n=n: rb.solve(six_member_truss.build(members=n), method="kkt"), 3) for n in (6, 60)
    )
    agree(result.objective, 381.474, 1e-5, "60 members")
    line("60 modes over 6", f"{large / small:.1f} ({large:.2f} s)", "target at most 20")


def bundle(count, identical):
    m = rb.Model()
    load, size = m.random("L", rb.Gumbel(mean=100 * count, cov=0.1)), 1 if identical else count
    area = m.design("A", lower=0.1, upper=20, size=size)
    strength = m.random("S", [rb.Lognormal(mean=100 + 10 * k, cov=0.1 + 0.01 * k) for k in range(size)])
    parts = [lambda carried, k=k: carried >= area[k] * strength[k] for k in range(size)]
    chain = m.load_sharing(
        "bundle", components=parts[0] if identical else parts, count=count if identical else None, load=load
    )
    m.minimize(sum(area))
    m.subject_to(rb.probability(chain.failure(by=100)) <= 0.01)
    return m


def load_sharing():
    for count, identical in ((50, True), (6, False)):
        (first, rough), (second, result) = (
            best_of(lambda m=m, c=count, i=identical: rb.solve(bundle(c, i), method=m), 1) for m in ("kkt", "auto")
        )
        agree(rough.objective, result.objective, 0.02, "load sharing")
        line(
            f"{count} {'identical' if identical else 'different'} components, one random load: kkt / auto",
            f"{first:.1f} s / {second:.1f} s",
        )


def new_parameters():
    import cantilever

    for method in ("kkt", "auto"):
        model = cantilever.build()
        first, _ = best_of(lambda m=method: rb.solve(cantilever.build(), method=m), 9)
        options = {"method": method, "parameters": {"target": 1e-4}, "start": rb.solve(model, method=method)}
        again, result = best_of(functools.partial(rb.solve, model, **options), 9)
        agree(result.objective, 9.9936, 2e-3, "the re-solve")
        line(f"first solve over re-solve, {method}", f"{first / again:.1f}", "target 3" * (method == "kkt"))


def importing():
    """With compiled bytecode, as after an install. Names load on first use, so the first solve's share is shown too."""
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}

        def seconds(code):
            return best_of(lambda: subprocess.run([sys.executable, "-c", code], check=True, env=settings), 1)[0]

        codes = [f"import rbdo_model as rb; {names}" for names in ("", "rb.Model, rb.Normal, rb.solve")]
        codes.append("import casadi, numpy, scipy.special")
        bare, loaded, base = np.min([list(map(seconds, codes)) for _ in range(25)], axis=0)  # in turn, against drift
    line(
        "import over CasADi, NumPy, scipy.special: bare / ready to solve",
        f"{bare / base:.2f} / {loaded / base:.2f}",
        "target at most 1.3",
    )
