"""The cantilever, the two-bar truss and the three-bar truss of examples/.

A limit on each mode is met by inverse FORM inside SLSQP. A limit on the series system is met by FORM inside SLSQP,
with the bivariate normal probability that both linearized modes fail.
"""

import numpy as np

from references.mathematics import (
    design_for_each_mode,
    design_for_series,
    deterministic_design,
    reliability_index,
    show,
)


def cantilever_area(design):
    b, h = design
    return b * h


def cantilever_margins(design, u):
    b, h = design
    Px, Py, E, S = 500 + 100 * u[0], 1000 + 100 * u[1], 29e6 + 3e6 * u[2], 40e3 + 2e3 * u[3]
    length = 100
    stress = 6 * length / (b * h) * (Px / b + Py / h)
    deflection = 4 * length**3 / E * np.hypot(Px / (b**3 * h), Py / (b * h**3))
    return [1 - stress / S, 1 - deflection / 2.5]


def two_bar_volume(design):
    d, H = design
    return 2 * np.pi * 2.5 * d * np.hypot(750, H)


def two_bar_margins(design, u):
    d, H = design
    E, F = 210e3 + 1000 * u[0], 150e3 + 7500 * u[1]
    wall, length = 2.5, np.hypot(750, H)
    stress = F * length / (2 * np.pi * wall * H * d)
    buckling_stress = np.pi**2 * E * (wall**2 + d**2) / (8 * length**2)
    return [1 - stress / 400, 1 - stress / buckling_stress]


def three_bar_volume(design):
    outer, middle = design
    return 2 * np.sqrt(2) * outer + middle


def three_bar_margins(design, u):
    outer, middle = design
    P, E = 40e3 + 2000 * u[0], 1e7 + 2e5 * u[1]
    length, density = 10, 0.1 / 386.4
    vertical = outer + np.sqrt(2) * middle
    eigenvalue = 3 * E * outer / (density * length**2 * (4 * outer + np.sqrt(2) * middle))
    return [
        1 - P / 2 * (1 / outer + 1 / vertical) / 5000,
        1 - P / vertical / 20000,
        1 - P / 2 * (1 / outer - 1 / vertical) / 5000,
        1 - length * P / (outer * E) / 0.005,
        1 - length * P / (vertical * E) / 0.005,
        eigenvalue / (2 * np.pi * 2500) ** 2 - 1,
    ]


def optima():
    cantilever = cantilever_area, cantilever_margins, 4, [(1, 10), (1, 20)], [2.5, 4]
    two_bar = two_bar_volume, two_bar_margins, 2, [(20, 80), (200, 1000)], [40, 700]
    three_bar = three_bar_volume, three_bar_margins, 2, [(0.1, 100)] * 2, [10, 5]
    beta = reliability_index(1e-3)
    return {
        "cantilever": cantilever_area(design_for_each_mode(*cantilever, beta)),
        "cantilever, pf 1e-4": cantilever_area(design_for_each_mode(*cantilever, reliability_index(1e-4))),
        "cantilever, deterministic": cantilever_area(deterministic_design(*cantilever)),
        "cantilever, series": cantilever_area(design_for_series(*cantilever, 0.0027)),
        "two-bar truss": two_bar_volume(design_for_each_mode(*two_bar, beta)),
        "two-bar truss, deterministic": two_bar_volume(deterministic_design(*two_bar)),
        "two-bar truss, series": two_bar_volume(design_for_series(*two_bar, 0.003)),
        "three-bar truss": three_bar_volume(design_for_each_mode(*three_bar, beta)),
        "three-bar truss, deterministic": three_bar_volume(deterministic_design(*three_bar)),
    }


if __name__ == "__main__":
    show(optima())
