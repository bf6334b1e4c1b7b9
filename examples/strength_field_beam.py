"""A timber beam in three parts, whose strength varies along its length. It breaks wherever it is weakest for its load.

Units are metres and meganewtons. All the numbers are made up for this example.
"""

import numpy as np

import rbdo_model as rb

SPAN, WIDTH, PARTS, SECTIONS = 9.0, 0.14, 3, 45

model = m = rb.Model("strength-field beam")
depths = m.design("depth", lower=0.1, upper=1.5, size=PARTS)

x = SPAN * (np.arange(SECTIONS) + 0.5) / SECTIONS
strength = m.field("strength", rb.Weibull(mean=35, cov=0.15), at=x, correlation="matern", length=1.0)
load = m.random("load", rb.Gumbel(mean=0.008, cov=0.2))

modulus = WIDTH * np.repeat(depths, SECTIONS // PARTS) ** 2 / 6
breaks = m.failure("breaks", rb.any_of(modulus * strength <= load * x * (SPAN - x) / 2))
m.minimize(WIDTH * SPAN * np.sum(depths) / PARTS)
m.subject_to(rb.probability(breaks) <= 1e-4)

if __name__ == "__main__":
    print(model.fields["strength"], rb.solve(model), sep="\n\n")
