"""The tie with the least life-cycle cost: its steel, plus the discounted cost of a failure in any of 50 years.

Its strength and its rate of corrosion are kept for life, and each year brings a new largest load. All the numbers are
made up for this example.
"""

import numpy as np

import rbdo_model as rb

YEARS, INTEREST, COST_OF_FAILURE = np.arange(1, 51), 0.03, 200

model = m = rb.Model("life-cycle tie")
area = m.design("area", lower=4, upper=20)
strength = m.random("strength", rb.Lognormal(mean=300, cov=0.08))
corrosion = m.random("corrosion", rb.Lognormal(mean=0.004, cov=0.3))
load = m.random("load", rb.Gumbel(mean=1000, cov=0.2), size=len(YEARS))

breaks = m.failure("breaks", area * strength * rb.exp(-corrosion * YEARS) <= load)
failed_by = rb.cumulative_probability(breaks)
fails_in = np.diff(failed_by, prepend=0)
m.minimize(area + COST_OF_FAILURE * np.sum(fails_in / (1 + INTEREST) ** YEARS))

if __name__ == "__main__":
    print(rb.solve(model))
