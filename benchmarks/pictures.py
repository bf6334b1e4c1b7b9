"""The pictures of the manual."""

import numpy as np
import timing  # noqa: F401  (puts the examples on the path)
from matplotlib.figure import Figure

import rbdo_model as rb

GREY, BLUE = "#8a93a0", "#0072b2"


def _axes():
    return Figure(figsize=(6.0, 4.2), layout="constrained").subplots()


def pictures():
    import cantilever
    import tower_truss
    from black_boxes import behind_one_external
    from design_problems import PROBLEMS

    learned = rb.solve(behind_one_external(PROBLEMS["dakota_cantilever"])[0], method="kriging")
    return {
        "design_space": rb.plot.design_space(cantilever.model, rb.solve(cantilever.model), ax=_axes()).figure,
        "learning": rb.plot.learning(learned, ax=_axes()).figure,
        "tower": tower_truss.draw(rb.solve(tower_truss.model)),
    }


def against_first_order(names, risks, seconds):
    """`risks` has the true pf over its target, and `seconds` the time: by problem, first order and then verified."""
    left, right = Figure(figsize=(8.6, 3.3), layout="constrained").subplots(1, 2, sharey=True)
    places = np.arange(len(names))
    panels = (
        (left, np.array(risks), "True failure probability, over its target", "first-order optimum"),
        (right, 1000 * np.array(seconds), "Time to solve, ms", "OpenTURNS, unchecked"),
    )
    for ax, values, title, theirs in panels:
        ax.hlines(places, *values.T, color="#d5dae1", zorder=0)
        ax.plot(values[:, 0], places, "o", color=GREY, label=theirs)
        ax.plot(values[:, 1], places, "o", color=BLUE, label="rbdo-model, verified")
        ax.set_title(title, fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(fontsize="small", frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.1))
    left.axvline(1, color="black", linewidth=0.8, zorder=0)
    left.set_yticks(places, [name.replace("_", " ") for name in names])
    left.invert_yaxis()
    right.set_xscale("log")
    right.xaxis.set_major_formatter("{x:,.0f}")
    return left.figure
