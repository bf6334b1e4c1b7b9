"""Whole lives and random fields, against the time of drawing 1e8 normal numbers."""

import numpy as np
from manual import table
from timing import agree, best_of, in_own_process  # isort: split

import lifetime_problems as problems

import rbdo_model as rb

# For each: the model, its arguments, and the independent optimum as a function of those.
CASES = {
    "A tie with 50 annual loads and a discounted risk": (problems.tie, (), lambda: problems.tie_optimum()[0]),
    **{
        f"A process, `{kernel}`, at {instants:,} instants": (
            problems.process,
            (kernel, instants),
            problems.process_optimum,
        )
        for kernel, counts in (("squared_exponential", (40, 400, 1000)), ("exponential", (30, 100, 300, 1000)))
        for instants in counts
    },
    "A beam with a modulus field of 200 terms": (problems.modulus_beam, (), problems.modulus_beam_optimum),
}


def solved(name):
    make, arguments, _ = CASES[name]
    rb.solve(problems.modulus_beam(10), method="kkt")  # loads the libraries
    seconds, result = best_of(lambda: rb.solve(make(*arguments)), 1)
    assert result.verified
    return {"seconds": seconds, "objective": result.objective}


def lives_and_fields():
    rng = np.random.default_rng(0)
    unit = 100 * best_of(lambda: rng.standard_normal(1_000_000), 50)[0]
    rows = []
    for name, (_, arguments, optimum) in CASES.items():
        found, true = in_own_process("lifetimes", f"solved({name!r})"), optimum(*arguments)
        agree(found["objective"], true, 0.005, name)
        cost = [f"{found['seconds']:.1f} s", f"{found['seconds'] / unit:.1f}", f"{found['memory']:.0f} MB"]
        rows.append([name, *cost, f"{found['objective'] / true - 1:+.2%}"])
    return {"lives_and_fields": table(["Problem", "Time", "In units", "Memory", "Error"], rows)}
