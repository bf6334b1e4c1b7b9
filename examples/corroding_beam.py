"""The lightest steel beam that bears a fluctuating load for 20 years, while all its faces corrode.

The beam and its variables follow Andrieu-Renaud, Sudret and Lemaire (2004), who analyze one design. The correlation
length, the corrosion rate and the limits are chosen for this example. Units are metres, newtons and years.
"""

import numpy as np

import rbdo_model as rb

SPAN, UNIT_WEIGHT, CORROSION = 5.0, 78.5e3, 5e-5
YEARS, INSTANTS_A_YEAR = 20, 6

model = m = rb.Model("corroding beam")
width = m.design("width", lower=0.05, upper=0.3, start=0.2)
height = m.design("height", lower=0.02, upper=0.1, start=0.04)

t = np.arange(1, YEARS * INSTANTS_A_YEAR + 1) / INSTANTS_A_YEAR
b = m.random("b", rb.Lognormal(mean=width, cov=0.05))
h = m.random("h", rb.Lognormal(mean=height, cov=0.1))
strength = m.random("strength", rb.Lognormal(mean=240e6, cov=0.1))
load = m.field("load", rb.Normal(mean=3500, cov=0.2), at=t, correlation="squared_exponential", length=0.5)

lost = 2 * CORROSION * t
plastic_moment = strength * (b - lost) * (h - lost) ** 2 / 4
hinges = m.failure("hinges", plastic_moment <= load * SPAN / 4 + UNIT_WEIGHT * b * h * SPAN**2 / 8)
failed_by = rb.cumulative_probability(hinges.reshape(YEARS, INSTANTS_A_YEAR))  # one row is one year

m.minimize(UNIT_WEIGHT * SPAN * width * height)
m.subject_to(failed_by[-1] <= 1e-3, name="life")
m.subject_to(width >= 3 * height, name="flat enough")

if __name__ == "__main__":
    result = rb.solve(model)
    print(result)
    print("annual rates:", rb.reliability_over_time(failed_by, design=result, rate=True))
