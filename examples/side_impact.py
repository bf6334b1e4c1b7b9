"""The lightest vehicle side that passes a side-impact test (Youn, Choi, Yang and Gu 2004).

First-order optimum with an index of 3 on each mode: 27.0667. The pubic force has two mirror design points, so that
design fails 2.2 times too often; the default solve corrects it.
"""

import rbdo_model as rb


def build(series: bool = False) -> rb.Model:
    m = rb.Model("side impact")
    gauges = [m.design(f"d{k}", lower=0.5, upper=1.5, start=1) for k in range(1, 8)]
    materials = [m.design(f"d{k}", lower=0.192, upper=0.345, start=0.3) for k in (8, 9)]
    laws = [rb.Normal(mean=d, std=0.03) for d in gauges] + [rb.Normal(mean=d, std=0.006) for d in materials]
    laws += [rb.Normal(mean=0, std=10)] * 2  # the barrier's height, and where it hits
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11 = (m.random(f"x{k}", law) for k, law in enumerate(laws, start=1))

    exceeded = {
        "abdomen_load": 1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * x10 - 0.484 * x3 * x9 + 0.01343 * x6 * x10 >= 1,
        "rib_1": 28.98
        + 3.818 * x3
        - 4.2 * x1 * x2
        + 0.0207 * x5 * x10
        + 6.63 * x6 * x9
        - 7.7 * x7 * x8
        + 0.32 * x9 * x10
        >= 32,
        "rib_2": 33.86
        + 2.95 * x3
        + 0.1792 * x10
        - 5.057 * x1 * x2
        - 11 * x2 * x8
        - 0.0215 * x5 * x10
        - 9.98 * x7 * x8
        + 22 * x8 * x9
        >= 32,
        "rib_3": 46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10 >= 32,
        "vc_1": 0.261
        - 0.0159 * x1 * x2
        - 0.188 * x1 * x8
        - 0.019 * x2 * x7
        + 0.0144 * x3 * x5
        + 0.0008757 * x5 * x10
        + 0.08045 * x6 * x9
        + 0.00139 * x8 * x11
        + 0.00001575 * x10 * x11
        >= 0.32,
        "vc_2": 0.214
        + 0.00817 * x5
        - 0.131 * x1 * x8
        - 0.0704 * x1 * x9
        + 0.03099 * x2 * x6
        - 0.018 * x2 * x7
        + 0.0208 * x3 * x8
        + 0.121 * x3 * x9
        - 0.00364 * x5 * x6
        + 0.0007715 * x5 * x10
        - 0.0005354 * x6 * x10
        + 0.00121 * x8 * x11
        + 0.00184 * x9 * x10
        - 0.018 * x2**2
        >= 0.32,
        "vc_3": 0.74 - 0.61 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9 + 0.227 * x2**2 >= 0.32,
        "pubic_force": 4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10 + 0.000191 * x11**2
        >= 4,
        "b_pillar_velocity": 10.58
        - 0.674 * x1 * x2
        - 1.95 * x2 * x8
        + 0.02054 * x3 * x10
        - 0.0198 * x4 * x10
        + 0.028 * x6 * x10
        >= 9.9,
        "door_velocity": 16.45
        - 0.489 * x3 * x7
        - 0.843 * x5 * x6
        + 0.0432 * x9 * x10
        - 0.0556 * x9 * x11
        - 0.000786 * x11**2
        >= 15.7,
    }
    modes = [m.failure(name, comparison) for name, comparison in exceeded.items()]

    m.minimize(rb.at_mean(1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 2.73 * x7))
    if series:
        m.subject_to(rb.probability(rb.any_of(modes)) <= 0.1, name="system")
    else:
        m.subject_to(rb.reliability_index(modes) >= 3)
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model))
