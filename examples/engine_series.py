"""The engine as a series system, with one limit of 0.006539.

First-order optimum: 51.100. Nguyen, Song and Paulino (2010) print 51.1014.
"""

from engine import build

import rbdo_model as rb

model = build(series=True)

if __name__ == "__main__":
    print(rb.solve(model))
