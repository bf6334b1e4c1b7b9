"""Two coupled disciplines (Meng, Li, Huang, Wang and Liu 2015, equation 12), with a c.o.v. of 0.01.

As printed, neither limit binds: the optimum is 3.6 at (-0.3, 0.3, 0.9), and the paper's 3.60 to 3.62 are unconverged.
Tightened, it is 3.63670 at a probability of 1.5e-3 and 3.64264 at 2e-6. The states follow the random variables.
"""

import rbdo_model as rb


def build(tightened: bool = True) -> rb.Model:
    m = rb.Model("coupled disciplines")
    means = m.design("mu", size=3, lower=[-5, 0, 0], upper=[0, 1, 5], start=[-1, 0.5, 1])
    x1, x2, x3 = m.random("x", [rb.Normal(mean=mean, cov=0.01) for mean in means])
    y12 = m.state("y12", lower=0, upper=10, start=1)
    y21 = m.state("y21", lower=0, upper=10, start=1)
    m.couple(y12 == x1 - x2 + 2 * y21, discipline="one")
    m.couple(y21 == x3 - y12, discipline="two")

    first, second = (0.28, 1.15) if tightened else (0.4, 1.75)
    target = m.parameter("target", 1.5e-3)
    m.minimize(rb.at_mean((y12 - 1) ** 2 + (y21 - 2) ** 2) + means @ means)
    m.subject_to(rb.probability(m.failure("g1", x1 * x2**2 + y12 > first)) <= target, discipline="one")
    m.subject_to(rb.probability(m.failure("g2", x3**2 + y12**2 + y21 > second)) <= target, discipline="two")
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(build(tightened=False)))
    print(rb.solve(model, method=rb.SSRA(step="collaborative")))
