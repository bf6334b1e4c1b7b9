"""The cheapest sea wall that is overtopped, or slides, less than once in 1,000 years.

The storm surge is fitted to 40 annual maxima. It comes with high waves, by a Gumbel copula, and their period is
conditional on their height. The cost of the wall is a table. All the numbers are made up for this example.
"""

import numpy as np

import rbdo_model as rb

SURGES = [  # metres above the datum
    *(1.62, 2.05, 1.48, 1.91, 2.44, 1.73, 1.55, 1.86, 2.21, 1.39, 1.68, 1.97, 2.83, 1.59, 1.77, 2.12, 1.51, 1.82),
    *(1.66, 2.31, 1.44, 1.94, 1.71, 2.02, 1.58, 2.58, 1.79, 1.35, 1.88, 2.16, 1.64, 1.75, 2.37, 1.53, 1.99, 1.69),
    *(1.84, 2.09, 1.61, 2.26),
]
GRAVITY = 9.81

surge_law = rb.fit(SURGES, families=[rb.Gumbel])  # the law of maxima; leave families= out to compare the others

model = m = rb.Model("sea wall")
crest = m.design("crest", lower=4, upper=14, start=9)
width = m.design("width", lower=2, upper=20, start=10)

surge = m.random("surge", surge_law)
height = m.random("H", rb.Weibull(mean=2.4, cov=0.25))
m.copula([surge, height], rb.copulas.Gumbel(tau=0.4))
period = m.random("T", rb.Lognormal(mean=3.5 + 2.2 * rb.sqrt(height), cov=0.06 + 0.1 * rb.exp(-height / 2)))
friction = m.random("friction", rb.Lognormal(mean=0.6, cov=0.1))

steepness = 2 * np.pi * height / (GRAVITY * period**2)
run_up = 0.2 * height / rb.sqrt(steepness)
thrust = 10 * (surge**2 / 2 + 0.7 * height * (surge + height))  # kN for each metre of wall
weight = width * (23 * crest - 10 * surge)

overtopped = m.failure("overtopped", surge + run_up >= crest)
slides = m.failure("slides", thrust >= friction * weight)
m.minimize(width * rb.interp(crest, [4, 6, 8, 11, 14], [1.0, 1.6, 2.5, 4.3, 6.8], kind="cubic"))
m.subject_to(rb.probability(overtopped | slides) <= 1e-3, name="each year")

if __name__ == "__main__":
    print(surge_law, rb.solve(model), sep="\n\n")
