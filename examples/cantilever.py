"""The lightest cantilever that neither yields nor deflects too far under two random tip loads (Wu et al. 2001).

First-order optimum: 9.5794 at a reliability of 0.999 on each mode, and 7.6681 with no scatter.
"""

import rbdo_model as rb


def build(series: bool = False) -> rb.Model:
    m = rb.Model("cantilever")
    b = m.design("b", lower=1, upper=10, start=3, unit="in", description="width")
    h = m.design("h", lower=1, upper=20, start=4, unit="in", description="height")
    Px = m.random("Px", rb.Normal(mean=500, std=100), unit="lb", description="horizontal tip load")
    Py = m.random("Py", rb.Normal(mean=1000, std=100), unit="lb", description="vertical tip load")
    E = m.random("E", rb.Normal(mean=29e6, std=3e6), unit="psi", description="Young's modulus")
    S = m.random("S", rb.Normal(mean=40e3, std=2e3), unit="psi", description="yield strength")
    length = 100

    stress = 6 * length / (b * h) * (Px / b + Py / h)
    deflection = 4 * length**3 / E * rb.sqrt((Px / (b**3 * h)) ** 2 + (Py / (b * h**3)) ** 2)
    yields = m.failure("yields", stress >= S, unit="psi", description="the root yields")
    sags = m.failure("sags", deflection >= 2.5, unit="in", description="the tip moves too far")

    m.minimize(b * h)
    target = m.parameter("target", 0.0027 if series else 1e-3)
    if series:
        m.subject_to(rb.probability(yields | sags) <= target, name="system")
    else:
        m.subject_to(rb.probability(yields) <= target, name="strength")
        m.subject_to(rb.probability(sags) <= target, name="stiffness")
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model))
