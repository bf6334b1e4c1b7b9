"""A nonlinear coupling of our own: temperature sets a resistance, and the resistance sets the heat."""

import rbdo_model as rb

model = m = rb.Model("heated resistor")
cold = m.design("cold resistance", lower=1, upper=50, start=10)  # Ω
area = m.design("fin area", lower=0.01, upper=1, start=0.2)  # m²
voltage = m.random("voltage", rb.Normal(mean=48, std=1.5))
ambient = m.random("ambient", rb.Gumbel(mean=300, std=6))  # K
convection = m.random("convection", rb.Lognormal(mean=12, cov=0.15))  # W/(m² K)

temperature = m.state("temperature", start=350)
power = m.state("power", start=200)
radiated = 0.8 * 5.67e-8 * (temperature**4 - ambient**4)
m.couple(power == area * (convection * (temperature - ambient) + radiated), discipline="thermal")
m.couple(power * cold * (1 + 0.004 * (temperature - 293)) == voltage**2, discipline="electrical")

m.minimize(area)
m.subject_to(rb.probability(m.failure("overheats", temperature >= 420)) <= 1e-4, discipline="thermal")
m.subject_to(rb.probability(m.failure("too weak", power <= 150)) <= 1e-2, discipline="electrical")

if __name__ == "__main__":
    print(rb.solve(model))
