"""The side impact as a series system. The limit of 0.1 on all ten modes together is ours."""

from side_impact import build

import rbdo_model as rb

model = build(series=True)

if __name__ == "__main__":
    print(rb.solve(model))
