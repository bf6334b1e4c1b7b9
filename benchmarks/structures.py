"""Trusses against plain dense solves of the same truss, and a plate at several sizes."""

import time

import numpy as np
from manual import table
from timing import agree, best_of, in_own_process  # isort: split

import trusses

import rbdo_model as rb

# For each: the truss, whether its modes form one series system, and the samples of the referee.
CASES = {
    "10-bar": (trusses.ten_bar, False, 2_000_000),
    "25-bar": (trusses.twenty_five_bar, False, 2_000_000),
    "25-bar, as one series system": (trusses.twenty_five_bar, True, 2_000_000),
    "200-bar": (trusses.two_hundred_bar, False, 200_000),
}


def million_solves(sizing, areas):
    """The time of np.linalg.solve alone, on stacks of matrices that are assembled beforehand."""
    count = max(200, 2_000_000 // len(sizing.truss.free) ** 2)
    systems = sizing.systems(areas, np.random.default_rng(0).standard_normal((count, 2 * sizing.groups + 2)))
    return best_of(lambda: np.linalg.solve(*systems), 9)[0] * 1e6 / count


def solved_truss(name):
    make, series, _ = CASES[name]
    sizing = make()
    rb.solve(trusses.ten_bar().model(), method="deterministic")  # loads the libraries
    seconds, result = best_of(lambda: rb.solve(sizing.model(series)), 3 if len(sizing.group) < 100 else 1)
    assert result.verified
    return {
        "seconds": seconds,
        "limits": len(result.constraints),
        "weight": result.objective,
        "areas": result.design["A"].tolist(),
    }


def sized_trusses():
    rows = []
    for name, (make, series, samples) in CASES.items():
        sizing, found = make(), in_own_process("structures", f"solved_truss({name!r})")
        if not series:
            agree(found["weight"], sizing.true_weight, 0.005, name)
        unit = million_solves(sizing, found["areas"])
        pf, error = (part[-1:] if series else part[:-1] for part in sizing.sampled(found["areas"], samples))
        assert (pf - 3.5 * error < 1.02 * trusses.TARGET).all()
        cost = [f"{found['seconds']:.1f} s", f"{found['seconds'] / unit:.2f}", f"{found['memory']:.0f} MB"]
        worst = f"{pf.max():.2e} ± {2 * error[pf.argmax()] / pf.max():.1%}"
        rows.append([name, found["limits"], *cost, f"{found['weight']:,.1f}", worst])
    headings = ["Truss", "Limits", "Time", "In units", "Memory", "Weight", "The referee's largest pf"]
    return {"sized_trusses": table(headings, rows), "tower_seconds": f"{found['seconds']:.0f}"}


def solved_plate(divisions):
    import plate

    started = time.perf_counter()
    model = plate.build(divisions)
    result = rb.solve(model, method="kkt")
    assert result.audit.passed
    return {"seconds": time.perf_counter() - started, "limits": len(model.constraints)}


def plates():
    rows = []
    for divisions in (4, 8, 12, 16):
        found, unknowns = in_own_process("structures", f"solved_plate({divisions})"), 8 * divisions * (divisions + 1)
        rows.append([f"{unknowns:,}", f"{found['limits']:,}", f"{found['seconds']:.1f} s", f"{found['memory']:.0f} MB"])
    return {"plates": table(["Unknowns", "Limits", "Time", "Memory"], rows)}
