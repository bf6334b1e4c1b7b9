"""The lightest steel floor bay of 7.2 by 6 m, with its joists and its girders from a table of IPE sections.

The properties are the nominal ones: mass in kg/m, plastic modulus W in cm³, second moment I in cm⁴. The loads are ours.
"""

import rbdo_model as rb

IPE = {
    f"IPE {depth}": {"mass": mass, "W": modulus, "I": inertia}
    for depth, mass, modulus, inertia in [
        (120, 10.4, 60.7, 318),
        (140, 12.9, 88.3, 541),
        (160, 15.8, 124, 869),
        (180, 18.8, 166, 1317),
        (200, 22.4, 221, 1943),
        (220, 26.2, 285, 2772),
        (240, 30.7, 367, 3892),
        (270, 36.1, 484, 5790),
        (300, 42.2, 628, 8356),
        (330, 49.1, 804, 11_770),
        (360, 57.1, 1019, 16_270),
        (400, 66.3, 1307, 23_130),
        (450, 77.6, 1702, 33_740),
        (500, 90.7, 2194, 48_200),
        (550, 106, 2787, 67_120),
        (600, 122, 3512, 92_080),
    ]
}
JOIST_SPAN, GIRDER_SPAN = 6.0, 7.2  # m
MODULUS = 210e6  # kN/m²

model = m = rb.Model("floor")
joist, girder = m.catalogue("joist", IPE), m.catalogue("girder", IPE)
joists = m.design("joists", lower=3, upper=8, integer=True)  # in one bay

slab = m.random("slab", rb.Normal(mean=3.0, cov=0.08))  # kN/m²
imposed = m.random("imposed", rb.Maximum(rb.Gamma(mean=0.9, cov=0.6), 10))  # the worst of ten tenancies
strength = m.random("fy", rb.Lognormal(mean=300e3, cov=0.07), size=2)  # kN/m²

sag = 0.0
for section, span, loaded_width, own_strength in (
    (joist, JOIST_SPAN, GIRDER_SPAN / joists, strength[0]),
    (girder, GIRDER_SPAN, JOIST_SPAN, strength[1]),
):
    load = (slab + imposed) * loaded_width + section["mass"] / 100
    yields = m.failure(f"{section.name} yields", load * span**2 / 8 >= own_strength * section["W"] * 1e-6)
    m.subject_to(rb.reliability_index(yields) >= 3.8)
    sag += 5 * load * span**4 / (384 * MODULUS * section["I"] * 1e-8)

m.subject_to(rb.reliability_index(m.failure("sags", sag >= 0.04)) >= 1.5)
m.minimize(joists * JOIST_SPAN * joist["mass"] + GIRDER_SPAN * girder["mass"])

if __name__ == "__main__":
    print(rb.solve(model))
