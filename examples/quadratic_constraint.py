"""One constraint in a normal variable and two discrete ones (Gunawan and Papalambros 2007, section 4.1).

At the means (5.5, 7) its reliability is 0.8695 by the full factorial, which is exact, and 0.8743 by the partial one.
The paper only analyzes it. The objective and the limit are ours.
"""

import rbdo_model as rb

model = m = rb.Model("quadratic constraint")
mean1 = m.design("mu1", lower=0, upper=8, start=3)
mean2 = m.design("mu2", lower=2, upper=10, integer=True)
X1 = m.random("X1", rb.Normal(mean=mean1, std=0.2))
X2 = m.random("X2", rb.Discrete([mean2 + k for k in range(-2, 3)], [0.05, 0.15, 0.6, 0.15, 0.05]))
P = m.random("P", rb.Discrete([2, 3, 4, 5], [0.05, 0.3, 0.45, 0.2]))

g = (7 * X1**2 + 6 * X2**2 + 8 * P**2 - 6 * X1 * P + 4 * X2 * P - 15.8 * X1 - 93.2 * X2 - 63 * P) / 350 + 1
violated = m.failure("violated", g > 0)

m.maximize(mean1 + mean2)
m.subject_to(rb.reliability(violated) >= 0.95)

if __name__ == "__main__":
    print(rb.analyze(violated, design={"mu1": 5.5, "mu2": 7}, method="pfra"))
    print(rb.solve(model))
