"""Two I-beams that share a load, over 100 loads (Bala Subramaniyan, Pan and Du 2019).

                        first-order cost   exact cost
    one static load          218.743         219.581
    100 loads (DTMC)         310.603         312.105
    25 years (CTMC)          343.363         345.236

The paper's DTMC and CTMC designs (260.65 and 338.30) have reliabilities of 0.222 and 0.685 under its own chain, not
0.95. Its stress formula has 0.3 where loads in kN need 300.
"""

import rbdo_model as rb


def build(loading: str = "dtmc") -> rb.Model:
    m = rb.Model(f"two I-beams, {loading}")
    depth = m.design("mu1", lower=30, upper=55, start=45)
    wall = m.design("mu2", lower=0.9, upper=2, start=1.5)
    x1 = m.random("x1", rb.Normal(mean=depth, std=2.025))
    x2 = m.random("x2", rb.Normal(mean=wall, std=0.225))
    section = x2 * (x1 - 2 * x2) ** 3 + 2 * x1 * x2 * (4 * x2**2 + 3 * x1**2 - 6 * x1 * x2)

    def breaks(load):
        return 300 * load * x1 >= 16 * section

    options, life = {
        "static": ({"static": True}, None),
        "dtmc": ({"simultaneous": False}, 100),
        "ctmc": ({"simultaneous": False, "rate": 4}, 300),
    }[loading]
    beams = m.load_sharing("beams", components=breaks, count=2, load=600, **options)

    m.minimize(2 * (3 * depth * wall - 2 * wall**2))
    m.subject_to(rb.reliability(m.failure("collapse", beams.failure(by=life))) >= 0.95)
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model))
