"""Solves against the peers, and against ourselves at other sizes."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from manual import table
from timing import agree, best_of, in_own_process

import rbdo_model as rb


def dakota(name):
    import dakota.environment  # noqa: F401  (loaded before the clock starts)
    import peers
    from design_problems import PROBLEMS

    seconds, answer = best_of(functools.partial(peers.dakota_solve, peers.Statement(PROBLEMS[name])), 1)
    return {"timed": [seconds, *answer]}


def true_risk(problem, result):
    """The largest probability over its target, from samples of another seed."""
    limits = rb.check(problem.model(), design=result, seed=1).constraints.values()
    return max(limit.pf / limit.target for limit in limits if limit.target)


def against_dakota(name, optimum, our_seconds):
    runs = [in_own_process("solving", f"dakota({name!r})") for _ in range(3)]  # it caches calls for good
    seconds, objective, calls = min(run["timed"] for run in runs)
    agree(objective, optimum, 1e-3, f"Dakota on {name}")
    return [f"`{name}`", f"{calls:,}", *(f"{seconds / own:.1f}" for own in our_seconds)]


def against_peers():
    import file_simulator
    import peers
    import pictures
    from design_problems import PROBLEMS

    rows, dakota_rows, times, risks, right = [], [], [], [], []
    for name, problem in PROBLEMS.items():
        theirs, answer = best_of(functools.partial(peers.openturns_solve, peers.Statement(problem)), 3)
        (kkt, rough), (auto, verified) = (
            best_of(lambda p=problem, m=method: rb.solve(p.model(), method=m), 7) for method in ("kkt", "auto")
        )
        agree(rough.objective, problem.optimum, 1e-4, name)
        assert verified.verified
        right.append(abs(answer / problem.optimum - 1) < 1e-3)
        times.append([theirs, kkt, auto])
        risks.append([true_risk(problem, result) for result in (rough, verified)])
        peer = f"{1000 * theirs:,.0f}" + ", wrong" * (not right[-1])
        rows.append([f"`{name}`", peer, f"{1000 * kkt:.0f}", f"{1000 * auto:.0f}", *(f"{x:.2f}" for x in risks[-1])])
        if name in ("dakota_cantilever", "short_column"):
            dakota_rows.append(against_dakota(name, problem.optimum, (kkt, auto)))
    times = np.array(times)
    every, fair = ([statistics.geometric_mean(own[:, 0] / own[:, k]) for k in (1, 2)] for own in (times, times[right]))
    for title, means in (("of all", every), (f"of the {sum(right)} where the peer is right", fair)):
        rows.append([f"Speed-up, geometric mean {title}", "", *(f"{mean:.1f}" for mean in means), "", ""])
    headings = ["Problem", "OpenTURNS, ms", "`kkt`, ms", "`auto`, ms", "True pf over the target: `kkt`", "`auto`"]
    return {
        "against_peers": table(headings, rows),
        "against_dakota": table(["Problem", "Dakota's calls", "Speed-up of `kkt`", "Of `auto`"], dakota_rows),
        "black_box_calls": str(rb.solve(file_simulator.model).evaluations),
        "kkt_speed_up": f"{fair[0]:.0f}",
        "auto_speed_up": f"{fair[1]:.1f}",
        "first_order": pictures.against_first_order(list(PROBLEMS), risks, times[:, [0, 2]]),
    }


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
    rows = [[f"{count:,}", f"{own['seconds']:.1f} s", f"{own['memory']:.0f} MB"] for count, own in found.items()]
    return {"many_limits": table(["Sparse limits, by `kkt`", "Time", "Memory"], rows)}


def large_system():
    import six_member_truss

    (small, _), (large, result) = (
        best_of(lambda n=n: rb.solve(six_member_truss.build(members=n), method="kkt"), 3) for n in (6, 60)
    )
    agree(result.objective, 381.474, 1e-5, "60 members")
    return {"large_system": f"{large / small:.1f}"}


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
    rows = []
    for count, identical in ((50, True), (6, False)):
        (first, rough), (second, result) = (
            best_of(lambda m=m, c=count, i=identical: rb.solve(bundle(c, i), method=m), 1) for m in ("kkt", "auto")
        )
        agree(rough.objective, result.objective, 0.02, "load sharing")
        rows.append([f"{count} {'identical' if identical else 'different'}", f"{first:.1f} s", f"{second:.1f} s"])
    return {"load_sharing": table(["Components that share a random load", "`kkt`", "`auto`"], rows)}


def new_parameters():
    import cantilever

    ratios = {}
    for method in ("kkt", "auto"):
        model = cantilever.build()
        first, _ = best_of(lambda m=method: rb.solve(cantilever.build(), method=m), 9)
        options = {"method": method, "parameters": {"target": 1e-4}, "start": rb.solve(model, method=method)}
        again, result = best_of(functools.partial(rb.solve, model, **options), 9)
        agree(result.objective, 9.9936, 2e-3, "the re-solve")
        ratios[method] = f"{first / again:.1f}"
    return {"resolve_kkt": ratios["kkt"], "resolve_auto": ratios["auto"]}


def importing():
    """With compiled bytecode, as after an install. Names load on first use, so the first solve's share is shown too."""
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}

        def seconds(code):
            return best_of(lambda: subprocess.run([sys.executable, "-c", code], check=True, env=settings), 1)[0]

        codes = [f"import rbdo_model as rb; {names}" for names in ("", "rb.Model, rb.Normal, rb.solve")]
        codes.append("import casadi, numpy, scipy.special")
        bare, loaded, base = np.min([list(map(seconds, codes)) for _ in range(25)], axis=0)  # in turn, against drift
    return {"import_bare": f"{bare / base:.1f}", "import_loaded": f"{loaded / base:.1f}"}


def reports():
    import cantilever
    import corroding_beam
    import ten_bar_truss
    import tower_truss

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        rb.write_report(cantilever.build(), rb.solve(cantilever.build()), page)  # loads the libraries
        for example in (cantilever, corroding_beam, ten_bar_truss, tower_truss):
            example.model.compiled.clear()
            solving, result = best_of(functools.partial(rb.solve, example.model), 1)
            writing, _ = best_of(functools.partial(rb.write_report, example.model, result, page), 1)
            size = f"{page.stat().st_size / 1000:.0f} kB"
            rows.append([f"`{example.__name__}`", f"{solving:.1f} s", f"{writing:.1f} s", size])
    return {"reports": table(["Example", "Solve", "Report", "Its size"], rows)}
