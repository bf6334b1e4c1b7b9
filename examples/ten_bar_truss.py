"""The 10-bar truss (Venkayya 1971) under limits on stress, buckling and frequency. Inches, kips and pounds."""

import numpy as np
from parts.truss import Truss

import rbdo_model as rb

DENSITY, GRAVITY = 0.1, 386.09  # lb/in³ and in/s²
CARRIED = 1000.0  # lb at each free node
TUBE = 4.0  # I = TUBE × A², for a thin round tube

truss = Truss(
    nodes=[(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)],
    bars=[(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)],
    supports=[4, 5],
)

model = m = rb.Model("10-bar truss")
area = m.design("A", size=10, lower=0.1, upper=60, start=30)
modulus = m.random("E", rb.Lognormal(mean=10_000, cov=0.05), size=10)
strength = m.random("R", rb.Lognormal(mean=40, cov=0.08), size=10)
loads = rb.zeros((6, 2))
loads[[1, 3], 1] = -m.random("P", rb.Gumbel(mean=100, cov=0.15), size=2)

u, strain = truss.response(modulus * area, loads)
stress, euler = modulus * strain, np.pi**2 * modulus * TUBE * area / truss.lengths**2
weights = DENSITY * area * truss.lengths
mass = (truss.mass(weights) + CARRIED * np.eye(len(truss.free))) / (1000 * GRAVITY)
frequency = rb.sqrt(rb.linalg.eigenvalues(truss.stiffness(modulus * area), mass)[0]) / (2 * np.pi)  # Hz

m.minimize(weights.sum())
m.subject_to(rb.probability(m.failure("yields", abs(stress) >= strength)) <= 1e-3)
m.subject_to(rb.probability(m.failure("buckles", -stress >= euler)) <= 1e-3)
m.subject_to(rb.probability(m.failure("resonates", frequency <= 12)) <= 1e-3)

if __name__ == "__main__":
    print(rb.solve(model))
