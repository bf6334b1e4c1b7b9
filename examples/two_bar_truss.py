"""The two-bar truss of least volume that neither yields nor buckles.

First-order optimum: 650,803 at a reliability of 0.999 on each mode, and 574,763 with no scatter. The designs printed
in the thesis that proposed the two-level method (567,930 and 580,500) fail more than half the time with its own data.
"""

import math

import rbdo_model as rb


def build(series: bool = False) -> rb.Model:
    m = rb.Model("two-bar truss")
    d = m.design("d", lower=20, upper=80, start=40)
    H = m.design("H", lower=200, upper=1000, start=700)
    E = m.random("E", rb.Normal(mean=210e3, std=1000))
    F = m.random("F", rb.Normal(mean=150e3, std=7500))
    wall, half_span = 2.5, 750

    length = rb.sqrt(half_span**2 + H**2)
    stress = F * length / (2 * math.pi * wall * H * d)
    yields = m.failure("yields", stress >= 400)
    buckles = m.failure("buckles", stress >= math.pi**2 * E * (wall**2 + d**2) / (8 * length**2))

    m.minimize(2 * math.pi * wall * d * length)
    if series:
        m.subject_to(rb.probability(yields | buckles) <= 0.003, name="system")
    else:
        m.subject_to(rb.reliability([yields, buckles]) >= 0.999)
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model))
