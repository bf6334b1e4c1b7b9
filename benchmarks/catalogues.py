"""The search over catalogues: its time on ten members, and its answers against brute force."""

import itertools

from manual import table
from timing import best_of  # isort: split

from sections import ContinuousBeam

import rbdo_model as rb


def catalogues():
    figures = []
    for noise in (0.0, 0.12):
        beam = ContinuousBeam(10, 30, noise)
        seconds, result = best_of(lambda beam=beam: rb.solve(beam.model()), 1)
        assert result.verified
        figures.append(
            [f"The default solve of 10 spans with 30 sections each, {noise:.0%} scatter", f"{seconds:.1f} s"]
        )
    matches = []
    for seed, (spans, rows, noise) in itertools.product(range(10, 26), [(3, 30, 0.12), (4, 14, 0.2), (5, 10, 0.03)]):
        beam = ContinuousBeam(spans, rows, noise, seed)
        matches.append(rb.solve(beam.model(), method="kkt").choices["span"] == beam.brute_force()[1])
    title = "Beams of 27,000 to 100,000 designs on which `kkt` matches brute force"
    return {"catalogues": table(["Measure", "Result"], [*figures, [title, f"{sum(matches)} of {len(matches)}"]])}
