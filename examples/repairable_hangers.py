"""Five unequal hangers under a random load, of which three must work. Broken ones are replaced. The data are ours."""

import rbdo_model as rb

model = m = rb.Model("repairable hangers")
grades = {"A": (235, 1.0), "B": (275, 1.15), "C": (355, 1.5), "D": (420, 1.8), "E": (460, 2.1)}  # MPa, and price
area = {name: m.design(f"area {name}", lower=600, upper=3000, start=1200) for name in grades}  # mm²
load = m.random("load", rb.Gumbel(mean=600e3, cov=0.08))  # N, once a week


def hanger(name):
    strength = m.random(f"strength {name}", rb.Lognormal(mean=grades[name][0], cov=0.1))
    return lambda carried: carried >= area[name] * strength


hangers = m.load_sharing(
    "hangers", components={name: hanger(name) for name in grades}, load=load, need=3, rate=52, repair=12
)

m.minimize(sum(price * area[name] for name, (_, price) in grades.items()))
m.subject_to(rb.probability(hangers.failure(by=30)) <= 0.01, name="30 years")
m.subject_to(hangers.availability(hangers.working) >= 0.9999, name="availability")

if __name__ == "__main__":
    print(rb.solve(model))
