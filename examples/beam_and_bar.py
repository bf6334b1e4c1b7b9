"""A cantilever beam that hangs from a brittle bar, under a limit on the buffered probability of its collapse.

The problem is from Byun, de Oliveira and Royset (2023), who find 2742.9. A buffered probability needs one margin, so
the system is a minimum over its ways to fail, each the maximum of the margins that must all run out.
"""

import rbdo_model as rb

HALF_LENGTH = 5

model = m = rb.Model("beam and bar")
bar = m.design("bar", lower=50, upper=150, start=100)
beam = m.design("beam", lower=500, upper=1500, start=1000)

strength = m.random("T", rb.Normal(mean=bar, std=20))
capacity = m.random("M", rb.Normal(mean=beam, std=300))
load = m.random("X", rb.Normal(mean=150, std=30))

bar_holds = strength - 5 * load / 16
root_holds = capacity - 3 * HALF_LENGTH * load / 8
root_holds_alone = capacity - HALF_LENGTH * load
middle_holds_after_hinge = capacity - HALF_LENGTH * load / 3
bar_holds_after_hinge = capacity + 2 * HALF_LENGTH * strength - HALF_LENGTH * load

bar_first = rb.maximum(bar_holds, root_holds_alone)
root_first = rb.maximum(root_holds, rb.minimum(middle_holds_after_hinge, bar_holds_after_hinge))
collapse = m.failure("collapse", rb.minimum(bar_first, root_first) <= 0)

m.minimize(2 * beam + bar)
m.subject_to(rb.buffered_probability(collapse) <= 1e-3, name="safety")

if __name__ == "__main__":
    result = rb.solve(model)
    print(result, rb.analyze(collapse, design=result), sep="\n\n")
