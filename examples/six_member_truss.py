"""An indeterminate truss that collapses when two members yield (Nguyen, Song and Paulino 2010, examples 2 and 3).

First-order optima at a collapse probability of 0.001: 34.4547 with normal variables, 35.1466 with lognormal ones, and
38.0349 when the load is redistributed. The paper's areas are three times these: they fit a strength of 248 MPa, not
the stated 745. With correlated strengths these optima are lighter than the paper's. They are local: from a start
that gives up one diagonal, the first falls to 29.767.
"""

import math

import numpy as np

import rbdo_model as rb


def build(*, family=rb.Normal, rho: float = 0.0, progressive: bool = False, members: int = 6, choices=None) -> rb.Model:
    m = rb.Model("six-member truss" if members == 6 else f"truss of {members} members")
    diagonal = np.arange(members) < members // 3
    area = m.design("A", size=members, lower=1, upper=20, start=6, choices=choices)
    strength = m.random("F", family(mean=745, std=62), size=members)
    load = m.random("L", family(mean=4450, std=445))
    m.correlate(strength, rho)

    yields = m.failure("yields", area * strength <= np.where(diagonal, 0.707, 0.5) * load)
    collapse = rb.at_least(2, yields)
    if progressive:
        # The first member to yield sheds its load onto the other of two sets of members.
        overloaded = m.failure("overloaded", area * strength <= np.where(diagonal, 1.414, 1.0) * load)
        first, second = [0, 2, 3, 5], [1, 4]
        collapse |= rb.any_of(yields[first]) & rb.any_of(overloaded[second])
        collapse |= rb.any_of(yields[second]) & rb.any_of(overloaded[first])

    m.minimize(np.where(diagonal, math.sqrt(2), 1) @ area)
    m.subject_to(rb.probability(m.failure("collapse", collapse)) <= 1e-3)
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model))
