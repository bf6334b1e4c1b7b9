"""A steel frame of two storeys under limits on bending, drift and sway buckling. Metres, kN and tonnes.

Buckling takes two steps, as in any finite-element program: a solve for the axial forces, and then the lowest
eigenvalue of the stiffness against the geometric stiffness of those forces.
"""

import itertools

import numpy as np

import rbdo_model as rb

SPAN, HEIGHT, PIECES = 8.0, 4.5, 2  # each member is split into so many elements
BENDING = np.ix_([1, 2, 4, 5], [1, 2, 4, 5])


def element_matrices(length):
    """In the element's own axes: its stiffness for E A = 1 and for E I = 1, and the geometric one for unit tension."""
    axial, bending, geometric = np.zeros((3, 6, 6))
    scale = np.outer(*[[1, length, 1, length]] * 2)
    axial[np.ix_([0, 3], [0, 3])] = np.array([[1, -1], [-1, 1]]) / length
    bending[BENDING] = scale * [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]] / length**3
    geometric[BENDING] = scale * [[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]] / (30 * length)
    return axial, bending, geometric


model = m = rb.Model("portal frame")
depth = m.design("depth", size=4, lower=0.1, upper=0.8, start=0.4)  # the columns of each storey, and then its beam
area, inertia = 0.08 * depth**2, 0.013 * depth**4  # of similar I-sections
modulus = m.random("E", rb.Lognormal(mean=2.1e8, cov=0.04))
strength = m.random("fy", rb.Lognormal(mean=3.9e5, cov=0.07))
wind = m.random("wind", rb.Gumbel(mean=12, cov=0.3))  # at each floor
weight = m.random("weight", rb.Gumbel(mean=260, cov=0.15), size=2)  # on each column, at each floor

members = [((x, floor * HEIGHT), (x, (floor + 1) * HEIGHT), 2 * floor) for floor in (0, 1) for x in (0, SPAN)]
members += [((0, (floor + 1) * HEIGHT), (SPAN, (floor + 1) * HEIGHT), 2 * floor + 1) for floor in (0, 1)]
numbers, elements = {}, []
for start, end, section in members:
    nodes = [numbers.setdefault(tuple(p), len(numbers)) for p in np.linspace(start, end, PIECES + 1).round(9).tolist()]
    span = np.subtract(end, start)
    c, s = span / np.linalg.norm(span)
    rotation = np.kron(np.eye(2), [[c, s, 0], [-s, c, 0], [0, 0, 1]])
    for a, b in itertools.pairwise(nodes):
        elements.append((np.r_[3 * a : 3 * a + 3, 3 * b : 3 * b + 3], rotation, np.linalg.norm(span) / PIECES, section))

size = 3 * len(numbers)
free = np.delete(np.arange(size), [3 * numbers[x, 0] + k for x in (0, SPAN) for k in (0, 1)])  # the feet are pinned
K, geometric, F, u = rb.zeros((size, size)), rb.zeros((size, size)), rb.zeros(size), rb.zeros(size)
for dofs, rotation, length, section in elements:
    axial, bending, _ = element_matrices(length)
    K[np.ix_(dofs, dofs)] += modulus * (rotation.T @ (area[section] * axial + inertia[section] * bending) @ rotation)
for floor in (0, 1):
    left, right = (3 * numbers[x, (floor + 1) * HEIGHT] for x in (0, SPAN))
    F[left] = wind
    F[[left + 1, right + 1]] = -weight[floor]
u[free] = rb.linalg.solve(K[np.ix_(free, free)], F[free])

stresses = []
for k, (dofs, rotation, length, section) in enumerate(elements):
    (axial, bending, unit), own = element_matrices(length), rotation @ u[dofs]
    direct = modulus * (axial[3] @ own)
    geometric[np.ix_(dofs, dofs)] += direct * area[section] * (rotation.T @ unit @ rotation)
    for row in [2] * (k % PIECES == 0) + [5] * (k % PIECES == PIECES - 1):  # at the member's two ends
        stresses.append(abs(direct) + abs(modulus * (bending[row] @ own)) * depth[section] / 2)
load_factor = rb.linalg.eigenvalues(K[np.ix_(free, free)], -geometric[np.ix_(free, free)])[0]

m.minimize(7.85 * sum(area[section] * length for _, _, length, section in elements))
m.subject_to(rb.probability(m.failure("yields", [stress >= strength for stress in stresses])) <= 1e-4)
m.subject_to(rb.probability(m.failure("drifts", u[3 * numbers[0, 2 * HEIGHT]] >= 0.15)) <= 1e-2)
m.subject_to(rb.probability(m.failure("buckles", load_factor <= 2.5)) <= 1e-4)

if __name__ == "__main__":
    print(rb.solve(model))
