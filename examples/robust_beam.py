"""A robust cantilever: little material, and a tip deflection that is small and varies little.

The width and the depth are made with a tolerance. The sweep gives the front of cost against scatter.
All the numbers are made up for this example.
"""

import rbdo_model as rb

LENGTH = 2000  # mm

model = m = rb.Model("robust beam")
width = m.design("width", lower=30, upper=150, start=80)
depth = m.design("depth", lower=50, upper=300, start=150)

b = m.random("b", rb.Normal(mean=width, std=1.5))
h = m.random("h", rb.Normal(mean=depth, std=1.5))
modulus = m.random("E", rb.Lognormal(mean=70e3, cov=0.05))
down = m.random("down", rb.Gumbel(mean=4000, cov=0.15))
aside = m.random("aside", rb.Gumbel(mean=800, cov=0.3))

deflection = 4 * LENGTH**3 / (modulus * b * h) * rb.sqrt((down / h**2) ** 2 + (aside / b**2) ** 2)
stress = 6 * LENGTH / (b * h) * (down / h + aside / b)

m.minimize(rb.mean(b * h))
m.subject_to(rb.mean(deflection) + 3 * rb.std(deflection) <= 20, name="service")
m.subject_to(rb.std(deflection) <= 1.5, name="scatter")
m.subject_to(rb.quantile(stress, 0.9999) <= 70, name="strength")

if __name__ == "__main__":
    print(rb.solve(model), rb.sweep(model, "scatter", [0.5, 1.0, 1.5, 2.0]), sep="\n\n")
