"""The 200-bar truss (Venkayya, Khot and Reddy 1969) in the 29 groups of Lee and Geem (2004). Inches, kips and pounds.

It has 150 unknowns, 60 random variables and 201 limits. To draw the design too: python tower_truss.py tower.png
"""

import sys

import numpy as np
from parts.truss import Truss

import rbdo_model as rb

STOREYS = 5  # each has a floor of 5 nodes and one of 9 under it


def geometry():
    """The truss, and the group of each bar."""
    nodes, grouped = [], []
    for level in range(2 * STOREYS + 1):
        nodes += [(x, 1800 - 144 * level) for x in np.linspace(0, 960, 9 if level % 2 else 5)]
    nodes += [(240, 0), (720, 0)]

    def fan(floor, middle, vertical, diagonal):
        pairs = [(k, j) for k in range(5) for j in (2 * k - 1, 2 * k, 2 * k + 1) if 0 <= j <= 8]
        return [((floor + k, middle + j), vertical if j == 2 * k else diagonal) for k, j in pairs]

    for storey in range(STOREYS):
        top, middle, bottom, first = 14 * storey, 14 * storey + 5, 14 * storey + 14, 5 * storey + 1
        chord, upper, inner, lower, diagonal = range(first, first + 5) if storey else (0, 1, 2, 4, 5)
        grouped += [((top + k, top + k + 1), chord) for k in range(4)] + fan(top, middle, upper, diagonal)
        grouped += [((middle + k, middle + k + 1), 3 if k in (0, 7) else inner) for k in range(8)]
        grouped += fan(bottom, middle, lower, diagonal)
    grouped += [((70 + k, 71 + k), 26) for k in range(4)]
    grouped += [((70 + k, foot), 27 + k % 2) for k, foot in zip((0, 1, 2, 2, 3, 4), (75, 75, 75, 76, 76, 76))]
    return Truss(nodes, [bar for bar, _ in grouped], supports=[75, 76]), np.array([group for _, group in grouped])


truss, group = geometry()
x, y = truss.nodes.T

model = m = rb.Model("200-bar truss")
area = m.design("A", size=29, lower=0.1, upper=40, start=20)[group]
modulus = m.random("E", rb.Lognormal(mean=30_000, cov=0.05), size=29)[group]
strength = m.random("R", rb.Lognormal(mean=16, cov=0.08), size=29)[group]
wind, gravity = m.random("P", rb.Gumbel(mean=1, cov=0.15), size=2)
loads = np.column_stack([wind * (x == 0), -10 * gravity * (x % 240 == 0)])

u, strain = truss.response(modulus * area, loads)

m.minimize(0.283 * area @ truss.lengths)
m.subject_to(rb.probability(m.failure("yields", abs(modulus * strain) >= strength)) <= 1e-3)
m.subject_to(rb.probability(m.failure("sways", abs(u[0, 0]) >= 1.5)) <= 1e-3)


def draw(result, path=None):
    binding = np.array([result.constraints[f"yields[{k}]"].binds for k in range(len(group))])
    return truss.draw(result.design["A"][group], binding, path)


if __name__ == "__main__":
    print(result := rb.solve(model))
    for path in sys.argv[1:]:
        draw(result, path)
