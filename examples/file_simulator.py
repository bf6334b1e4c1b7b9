"""The cantilever of Wu et al. (2001), analyzed by a separate program through files. First-order optimum: 9.5203.

Pass `store="beam.sqlite"` to `build`, and a run that is stopped goes on where it was.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import rbdo_model as rb

PROGRAM = Path(__file__).parent / "beam_program" / "solver.py"


def beam(w, t, E, X, Y):
    with tempfile.TemporaryDirectory() as folder:  # one for each call, so that calls can run side by side
        source, target = Path(folder, "beam.in"), Path(folder, "beam.out")
        source.write_text("\n".join(f"{name} = {value!r}" for name, value in zip("wtEXY", (w, t, E, X, Y))))
        subprocess.run([sys.executable, "-S", PROGRAM, source, target], check=True, timeout=60)
        return [float(line.split("=")[1]) for line in target.read_text().splitlines()]


def build(store=None) -> rb.Model:
    m = rb.Model("cantilever by a separate program")
    w = m.design("w", lower=1, upper=10, start=2.5)
    t = m.design("t", lower=1, upper=10, start=2.5)
    R = m.random("R", rb.Normal(mean=40e3, std=2e3))
    E = m.random("E", rb.Normal(mean=29e6, std=1.45e6))
    X = m.random("X", rb.Normal(mean=500, std=100))
    Y = m.random("Y", rb.Normal(mean=1000, std=100))

    stress, deflection = rb.external(beam, outputs=2, store=store)(w, t, E, X, Y)

    m.minimize(w * t)
    m.subject_to(rb.reliability_index(m.failure("yields", stress >= R)) >= 3)
    m.subject_to(rb.reliability_index(m.failure("sags", deflection >= 2.2535)) >= 3)
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model, workers=2))
