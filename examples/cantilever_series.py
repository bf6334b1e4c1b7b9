"""The cantilever as a series system, with one limit of 0.0027 on both modes.

With Ditlevsen's upper bound, the first-order optimum is 9.4822.
"""

from cantilever import build

import rbdo_model as rb

model = build(series=True)

if __name__ == "__main__":
    print(rb.solve(model))
