"""Systems of five correlated components, each with an index of 3 (Nguyen, Song and Paulino 2010).

Each system event is split into disjoint boxes, whose probabilities come from SciPy's multivariate normal integral.
"""

import numpy as np
from scipy import stats

from references.mathematics import ditlevsen_bounds, show

BETA = 3.0
CORRELATION = np.full((5, 5), 0.9) + 0.1 * np.eye(5)
CORRELATION[0, 1:] = CORRELATION[1:, 0] = [0.89, 0.88, 0.87, 0.86]


def box(pattern):
    """The probability of a pattern with one letter for each component: F fails, S survives, and a dot does either."""
    named = [k for k, letter in enumerate(pattern) if letter != "."]
    signs = np.array([1 if pattern[k] == "F" else -1 for k in named])
    correlation = CORRELATION[np.ix_(named, named)] * np.outer(signs, signs)
    return stats.multivariate_normal(cov=correlation, seed=0, maxpts=1_000_000, abseps=1e-8).cdf(-BETA * signs)


def probabilities():
    bounds = ditlevsen_bounds([BETA] * 5, CORRELATION)
    return {
        "series": sum(map(box, ["F....", "SF...", "SSF..", "SSSF.", "SSSSF"])),
        "parallel": box("FFFFF"),
        # The link sets are components 1 to 3, 2 to 4 and 3 to 5. The system fails when each has lost one.
        "link sets": sum(map(box, ["..F..", ".FSF.", ".FSSF", "FSSF."])),
        "series, lower bound": bounds["lower"],
        "series, upper bound": bounds["upper"],
    }


if __name__ == "__main__":
    show(probabilities())
