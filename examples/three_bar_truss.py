"""Arora's symmetric three-bar truss, with limits on stress, deflection and the lowest frequency.

The distributions are ours. First-order optimum: 26.5879 at a reliability of 0.999 on each mode, and 22.7274 with no
scatter. With a standard deviation of 5e5 for E, no design meets the frequency limit.
"""

import math

import rbdo_model as rb

model = m = rb.Model("three-bar truss")
outer = m.design("A1", lower=0.1, upper=100, start=10)
middle = m.design("A2", lower=0.1, upper=100, start=5)
P = m.random("P", rb.Normal(mean=40e3, std=2000))
E = m.random("E", rb.Normal(mean=1e7, std=m.parameter("modulus_std", 2e5)))
length, density, root2 = 10, 0.1 / 386.4, math.sqrt(2)

load = P / root2  # each component of a load at 45 degrees
vertical_area = outer + root2 * middle
eigenvalue = 3 * E * outer / (density * length**2 * (4 * outer + root2 * middle))
modes = [
    m.failure("stress 1", (load / outer + load / vertical_area) / root2 >= 5000),
    m.failure("stress 2", root2 * load / vertical_area >= 20000),
    m.failure("stress 3", (load / outer - load / vertical_area) / root2 >= 5000),
    m.failure("sway", root2 * length * load / (outer * E) >= 0.005),
    m.failure("sag", root2 * length * load / (vertical_area * E) >= 0.005),
    m.failure("frequency", eigenvalue <= (2 * math.pi * 2500) ** 2),
]

m.minimize(2 * root2 * outer + middle)
m.subject_to(rb.reliability(modes) >= 0.999)

if __name__ == "__main__":
    print(rb.solve(model))
