"""A cantilever plate in plane stress, sized zone by zone from the matrices of scikit-fem. Metres, MN and tonnes.

Each zone has a thickness, and each column of zones its own modulus. Needs: pip install scikit-fem
"""

import numpy as np
import skfem
from skfem.models.elasticity import linear_elasticity

import rbdo_model as rb

LENGTH, HEIGHT, POISSON = 4.0, 1.0, 0.3
COLUMNS, ROWS = 4, 4  # of zones


def build(divisions=4):
    """With about 8 × divisions² unknowns. `divisions`, over the height, is a multiple of 4."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, LENGTH, 4 * divisions + 1), np.linspace(0, HEIGHT, divisions + 1))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    zone = ROWS * (x / LENGTH * COLUMNS).astype(int) + (y / HEIGHT * ROWS).astype(int)
    form = linear_elasticity(POISSON / (1 - POISSON**2), 1 / (2 + 2 * POISSON))  # for E = 1
    matrices = [form.assemble(basis.with_elements(np.flatnonzero(zone == k))) for k in range(COLUMNS * ROWS)]
    free = basis.complement_dofs(basis.get_dofs(lambda p: p[0] == 0))
    patterns = np.zeros((2, basis.N))  # a unit pull and a unit lift, spread over the free end
    for pattern, dofs in zip(patterns, basis.nodal_dofs[:, mesh.p[0] == LENGTH]):
        pattern[dofs] = 1 / len(dofs)

    m = rb.Model("plate")
    thickness = m.design("t", size=COLUMNS * ROWS, lower=0.002, upper=0.1, start=0.03)
    modulus = m.random("E", rb.Lognormal(mean=70_000, cov=0.05), size=COLUMNS).repeat(ROWS)
    strength = m.random("fy", rb.Lognormal(mean=240, cov=0.07))
    pull, weight = m.random("pull", rb.Normal(mean=0.3, std=0.06)), m.random("weight", rb.Gumbel(mean=0.1, cov=0.2))

    K, F = rb.linalg.combine(modulus * thickness, matrices), rb.linalg.combine([pull, -weight], patterns)
    u = rb.zeros(basis.N)
    u[free] = rb.linalg.solve(K[np.ix_(free, free)], F[free])

    def von_mises(element):
        """At the element's centre."""
        corners = mesh.t[:, element]
        offsets = mesh.p[:, corners] - [[x[element]], [y[element]]]
        (ux, uy), (vx, vy) = u[basis.nodal_dofs[:, corners]] @ (offsets / (offsets**2).sum(axis=1, keepdims=True)).T
        along, across = (ux + POISSON * vy) / (1 - POISSON**2), (vy + POISSON * ux) / (1 - POISSON**2)
        shear = (uy + vx) / (2 + 2 * POISSON)
        return modulus[zone[element]] * rb.sqrt(along**2 - along * across + across**2 + 3 * shear**2)

    sag = -(patterns[1] @ u)
    m.minimize(2.7 * LENGTH * HEIGHT * thickness.mean())
    m.subject_to(rb.probability(m.failure("yields", [von_mises(k) >= strength for k in range(len(zone))])) <= 1e-3)
    m.subject_to(rb.probability(m.failure("sags", sag >= 0.04)) <= 1e-2)
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model))
