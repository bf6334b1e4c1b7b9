"""The flat head of a combustion engine with the most specific power (Nguyen, Song and Paulino 2010, example 1).

First-order optimum with an index of 3 on each of nine modes: 50.967. The paper prints 50.9713 for the same design.
"""

import math

import rbdo_model as rb

VOLUME, FUEL_HEAT, PORT, CYLINDERS = 1.859e6, 43958, 0.44, 4
SWEPT = 4 * VOLUME / (math.pi * CYLINDERS)


def surface_to_volume(b, cr):
    return 0.83 * (8 + 4 * cr + 1.5 * (cr - 1) * b**3 * math.pi * CYLINDERS / VOLUME) / ((2 + cr) * b)


def power(b, intake, cr, speed):
    piston_speed = 2 * SWEPT * speed / b**2
    friction = 4.826 * (cr - 9.2) + 7.97 + 0.253 * piston_speed + 9.7e-6 * piston_speed**2
    thermal = 0.8595 * (1 - cr**-0.33) - surface_to_volume(b, cr) * rb.sqrt(1.5 / speed)
    slow = 0.637 + 0.13 * speed - 0.014 * speed**2 + 0.00066 * speed**3
    base = rb.where(speed >= 5.25, 1.067 - 0.038 * rb.exp(speed - 5.25), slow)
    volumetric = base * (1 + 5.96e-3 * speed**2) / (1 + (9.428e-5 * SWEPT / PORT * speed / intake**2) ** 2)
    return speed / 120 * (3688 * thermal * volumetric - friction)


def build(series: bool = False) -> rb.Model:
    m = rb.Model("engine")

    def toleranced(name, lower, upper, start, std):
        mean = m.design(name, lower=lower, upper=upper, start=start)
        return m.random(f"actual {name}", rb.Normal(mean=mean, std=std))

    b = toleranced("b", 70, 90, 80, 0.40)
    intake = toleranced("dI", 25, 50, 35, 0.15)
    exhaust = toleranced("dE", 25, 50, 30, 0.15)
    cr = toleranced("cr", 6, 12, 9, 0.05)
    speed = toleranced("omega", 5, 12, 5.5, 0.25)

    efficiency = 0.8595 * (1 - cr**-0.33) - surface_to_volume(b, cr)
    modes = [
        m.failure("bore wall", 1.2 * CYLINDERS * b >= 400),
        m.failure("height", b <= math.sqrt(SWEPT / 100)),
        m.failure("valve room", intake + exhaust >= 0.82 * b),
        m.failure("small exhaust", exhaust <= 0.83 * intake),
        m.failure("large exhaust", exhaust >= 0.89 * intake),
        m.failure("Mach index", 9.428e-5 * SWEPT * speed / intake**2 >= 0.6 * PORT),
        m.failure("knock", cr >= 13.2 - 0.045 * b),
        m.failure("converter speed", speed >= 6.5),
        m.failure("fuel economy", 230.5 * FUEL_HEAT * efficiency <= 3.6e6),
    ]

    m.maximize(rb.at_mean(power(b, intake, cr, speed)))
    if series:
        m.subject_to(rb.probability(rb.any_of(modes)) <= 0.006539, name="system")
    else:
        m.subject_to(rb.reliability_index(modes) >= 3)
    return m


model = build()

if __name__ == "__main__":
    print(rb.solve(model))
