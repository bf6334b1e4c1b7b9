"""Two I-beams under one static load. Exact cost: 219.581."""

from i_beams import build

import rbdo_model as rb

model = build("static")

if __name__ == "__main__":
    print(rb.solve(model))
