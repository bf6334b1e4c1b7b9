"""A hydraulic folding mechanism with the most torque, after Meng, Li, Huang, Wang and Liu (2015, section 5).

The variables, bounds, links, 505 MPa and pf = 2e-6 are the paper's. Its response surfaces were never published, so
the torque and the stresses are our own plain statics, with sections of our choice, and its Table 4 does not apply.
A cylinder anchored at E pushes a slider at C along a rail, against a rod hinged at B. Units: mm, N, MPa, degrees.
"""

import math

import numpy as np

import rbdo_model as rb

PRESSURE, YIELD, TARGET = 10.8, 505, 2e-6
DESIGN = {  # lower, upper, start
    "xB": (0, 954, 125),
    "yB": (-208, 0, -104),
    "l": (132, 160, 146),
    "alpha": (4.5, 6.5, 5.5),
    "beta": (3.5, 6.5, 5),
    "xE": (0, 954, 948),
    "yE": (-208, 0, -114),
    "D": (80, 120, 100),
}


def forces(alpha, beta, tilt, thrust):
    """The rod's axial force and the rail's normal force, from the balance of the slider."""
    alpha, beta = np.radians(alpha), np.radians(beta)
    return thrust * rb.cos(tilt - beta) / rb.cos(alpha - beta), thrust * rb.sin(alpha - tilt) / rb.cos(alpha - beta)


def bearing_stress(alpha, beta, tilt, thrust):
    return math.sqrt(3) * forces(alpha, beta, tilt, thrust)[0] / (2 * math.pi / 4 * 17**2)  # a pin in double shear


def build(fitted: bool = True) -> rb.Model:
    m = rb.Model("hydraulic mechanism")
    means = [m.design(name, lower=low, upper=high, start=start) for name, (low, high, start) in DESIGN.items()]
    xB, yB, length, alpha, beta, xE, yE, bore = m.random("actual", [rb.Normal(mean=mean, cov=0.01) for mean in means])

    xC = m.state("xC", lower=0, upper=954, start=270)
    yC = m.state("yC", lower=-208, upper=0, start=-90)
    thrust = m.state("F", upper=12.2e4, start=8.48e4)
    m.couple(xC == xB + length * rb.cos(np.radians(alpha)), discipline="input")
    m.couple(yC == yB + length * rb.sin(np.radians(alpha)), discipline="input")
    m.couple(thrust == PRESSURE * math.pi / 4 * bore**2, discipline="transmission")

    tilt = rb.arctan2(yE - yC, xE - xC)
    if fitted:  # as the paper does for its simulations, with the fit's error as one more random variable
        ranges = {"alpha": (4, 7), "beta": (3, 7), "tilt": (0.1, 0.3), "thrust": (10e4, 14e4)}
        surface = rb.response_surface(bearing_stress, bounds=ranges, samples=60)
        in_bearing = surface(alpha, beta, tilt, thrust) + m.random("fit error", surface.residual)
    else:
        in_bearing = bearing_stress(alpha, beta, tilt, thrust)
    in_rod, on_rail = forces(alpha, beta, tilt, thrust)
    stresses = {
        "bearing": (in_bearing, "input"),
        "connecting rod": (in_rod / (20 * 15), "input"),
        "rail": (abs(on_rail) * 300 / 4 / (30 * 20**2 / 6), "transmission"),
        "piston rod": (thrust / (math.pi / 4 * 56**2) * (1 + 8 * 0.02 * (xE - xC) / 56), "transmission"),
    }
    for name, (stress, discipline) in stresses.items():
        m.subject_to(rb.probability(m.failure(name, stress >= YIELD)) <= TARGET, discipline=discipline)
    m.subject_to(rb.at_mean(xE - xC) >= 500, name="stroke", discipline="transmission")
    m.maximize(rb.at_mean(thrust * (xC * rb.sin(tilt) - yC * rb.cos(tilt))) / 1000)  # N m about the origin
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model))
