"""The engine of examples/engine.py.

A limit on each mode is met by inverse FORM inside SLSQP. The series system is solved twice by FORM inside SLSQP, once
with each of Ditlevsen's bounds. Its first-order optimum lies between the two results.
"""

import numpy as np

from references.mathematics import design_for_each_mode, design_for_series, show

SWEPT = 1.859e6 / np.pi  # 4 V / (π Nc), for four cylinders
STDS = [0.40, 0.15, 0.15, 0.05, 0.25]
BOUNDS = [(70, 90), (25, 50), (25, 50), (6, 12), (5, 12)]


def thermal_efficiency(bore, compression, speed):
    surface = 0.83 * (8 + 4 * compression + 6 * (compression - 1) * bore**3 / SWEPT) / ((2 + compression) * bore)
    return 0.8595 * (1 - compression**-0.33) - surface * np.sqrt(1.5 / speed)


def mach_index(intake, speed):
    return 9.428e-5 * SWEPT / 0.44 * speed / intake**2


def power(design):
    bore, intake, _, compression, speed = design
    piston_speed = 2 * SWEPT * speed / bore**2
    friction = 4.826 * (compression - 9.2) + 7.97 + 0.253 * piston_speed + 9.7e-6 * piston_speed**2
    if speed >= 5.25:
        base = 1.067 - 0.038 * np.exp(speed - 5.25)
    else:
        base = 0.637 + 0.13 * speed - 0.014 * speed**2 + 0.00066 * speed**3
    volumetric = base * (1 + 5.96e-3 * speed**2) / (1 + mach_index(intake, speed) ** 2)
    return speed / 120 * (3688 * thermal_efficiency(bore, compression, speed) * volumetric - friction)


def margins(design, u):
    bore, intake, exhaust, compression, speed = (mean + std * score for mean, std, score in zip(design, STDS, u))
    return [
        400 - 4.8 * bore,
        bore - np.sqrt(SWEPT / 100),
        0.82 * bore - intake - exhaust,
        exhaust - 0.83 * intake,
        0.89 * intake - exhaust,
        0.6 - mach_index(intake, speed),
        13.2 - 0.045 * bore - compression,
        6.5 - speed,
        230.5 * 43958 * thermal_efficiency(bore, compression, 1.5) / 3.6e6 - 1,
    ]


def optima():
    problem = lambda design: -power(design), margins, len(STDS)
    design = design_for_each_mode(*problem, BOUNDS, start=[80, 35, 30, 9, 5.5], beta=3)
    found = {"each mode": power(design)}
    # The series optimum is well inside this box. Far outside it failure is certain, and SLSQP loses its way.
    nearby = np.outer(design, [0.98, 1.02])
    for bound in ("lower", "upper"):
        found[f"series, {bound} bound on pf"] = power(design_for_series(*problem, nearby, design, 0.006539, bound))
    return found


if __name__ == "__main__":
    show(optima())
