"""The two-bar truss as a series system, with one limit of 0.003. First-order optimum: 642,097."""

from two_bar_truss import build

import rbdo_model as rb

model = build(series=True)

if __name__ == "__main__":
    print(rb.solve(model))
