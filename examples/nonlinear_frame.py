"""A two-storey steel frame under gravity and wind, analyzed to second order by PyNite, and sized by adaptive Kriging.

The gravity load amplifies the sway, and a frame that is too slender loses its stability. PyNite then raises, and that
run counts as a failure. It needs `pip install PyNiteFEA "rbdo-model[kriging]"`. Units are kN and m.
"""

from Pynite import FEModel3D

import rbdo_model as rb

SPAN, STOREY = 6.0, 3.5


def section(depth):
    """The area and the second moment of a family of I-sections."""
    return 0.11 * depth**2, 0.019 * depth**4


def frame(column_depth, beam_depth, E, gravity, wind):
    """The sway of the roof, and the largest stress in the lower columns."""
    model = FEModel3D()
    model.add_material("steel", E, E / 2.6, 0.3, 0.0)
    for name, depth in (("column", column_depth), ("beam", beam_depth)):
        area, inertia = section(depth)
        model.add_section(name, area, inertia, inertia, inertia)
    for level in range(3):
        for side, x in (("L", 0.0), ("R", SPAN)):
            model.add_node(f"{side}{level}", x, level * STOREY, 0.0)
            model.def_support(f"{side}{level}", level == 0, level == 0, True, True, True, level == 0)
    for level in (1, 2):
        for side in "LR":
            model.add_member(f"column {side}{level}", f"{side}{level - 1}", f"{side}{level}", "steel", "column")
            model.add_node_load(f"{side}{level}", "FY", -gravity)
        model.add_member(f"beam {level}", f"L{level}", f"R{level}", "steel", "beam")
        model.add_node_load(f"L{level}", "FX", wind)
    model.analyze_PDelta()

    sway = model.nodes["L2"].DX["Combo 1"]
    if sway <= 0:
        raise ArithmeticError("past the buckling load, the frame leans into the wind")
    area, inertia = section(column_depth)
    foot = model.nodes["R0"]
    return sway, foot.RxnFY["Combo 1"] / area + abs(foot.RxnMZ["Combo 1"]) * column_depth / 2 / inertia


def build(store=None) -> rb.Model:
    m = rb.Model("nonlinear frame")
    column = m.design("column depth", lower=0.15, upper=0.45)
    beam = m.design("beam depth", lower=0.15, upper=0.45)
    E = m.random("E", rb.Lognormal(mean=205e6, cov=0.04))
    gravity = m.random("gravity", rb.Normal(mean=450, std=55))
    wind = m.random("wind", rb.Gumbel(mean=14, cov=0.25))
    strength = m.random("yield strength", rb.Lognormal(mean=300e3, cov=0.07))

    sway, stress = rb.external(frame, outputs=2, on_error="fail", store=store)(column, beam, E, gravity, wind)

    m.minimize(7850 * (4 * STOREY * section(column)[0] + 2 * SPAN * section(beam)[0]))  # kg
    m.subject_to(rb.reliability_index(m.failure("sways", sway >= 2 * STOREY / 200)) >= 1.5)
    m.subject_to(rb.reliability_index(m.failure("yields", stress >= strength)) >= 3.8)
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model, method="kriging"))
