"""A Belleville spring in gauged sheet of an uncertain grade (Gunawan and Papalambros 2007, section 4.2).

The optimum is 34.10 kN at t = 6.75 mm. The paper stopped at 25.4 kN, on a flat step of the reliability of the stress
limit. It omits the spring's formulas; these reproduce its reliabilities. Lengths are in mm and stresses in MPa.
"""

import math

import numpy as np

import rbdo_model as rb


def stiffness(outer, inner, height, modulus):
    ratio = outer / inner
    c = 6 / (math.pi * rb.log(ratio))
    return modulus * height / (0.91 * c * ((ratio - 1) / ratio) ** 2 * (outer / 2) ** 2)


def stress(outer, inner, height, thickness, modulus):
    ratio = outer / inner
    c = 6 / (math.pi * rb.log(ratio))
    lever = c * ((ratio - 1) / rb.log(ratio) - 1) * height / 2 + c * (ratio - 1) * thickness / 2
    return stiffness(outer, inner, height, modulus) * lever


model = m = rb.Model("Belleville spring")
de = m.design("de", lower=245, upper=310, start=300)
di = m.design("di", lower=100, upper=240, start=200)
h = m.design("h", lower=4, upper=10, start=5)
t = m.design("t", choices=np.arange(4, 10.1, 0.25), start=7)

outer = m.random("outer", rb.Normal(mean=de, std=0.0866))
inner = m.random("inner", rb.Normal(mean=di, std=0.0767))
height = m.random("height", rb.Normal(mean=h, std=0.0333))
gauge = m.random("gauge", rb.Discrete(t + 0.25 * np.arange(-2, 3), [0.05, 0.2, 0.5, 0.2, 0.05]))
steel = m.categorical("steel", {"A": 0.1, "B": 0.25, "C": 0.6, "D": 0.05})
modulus = steel.lookup({"A": 190e3, "B": 200e3, "C": 205e3, "D": 210e3})
allowed = steel.lookup({"A": 1100, "B": 1350, "C": 1500, "D": 1600})

modes = [
    m.failure("stress", stress(outer, inner, height, gauge, modulus) / allowed > 1),
    m.failure("mass", 7830e-9 * math.pi / 4 * (outer**2 - inner**2) * gauge / 2 > 1),
    m.failure("deflection", height < 5),
    m.failure("stack", (height + gauge) / 20 > 1),
    m.failure("diameter", outer > 300),
    m.failure("bore", 1.25 * inner > outer),
    m.failure("slope", height > 0.3 * (outer - inner)),
]

m.maximize(stiffness(de, di, h, 205e3) * t**3 / 1000)  # kN
m.subject_to(rb.reliability(modes) >= 0.99)

if __name__ == "__main__":
    print(rb.solve(model))
