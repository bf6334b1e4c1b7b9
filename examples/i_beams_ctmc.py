"""Two I-beams under four loads a month for 25 years. Exact cost: 345.236."""

from i_beams import build

import rbdo_model as rb

model = build("ctmc")

if __name__ == "__main__":
    print(rb.solve(model))
