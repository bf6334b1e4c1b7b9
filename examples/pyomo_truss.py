"""A truss written in plain Pyomo, and the lines that turn it into a verified design. The data are ours.

Each bar's force is a variable of the equilibrium equations, so the forces are listed as states.
"""

import math

import pyomo.environ as pyo

import rbdo_model as rb

NODES = {"A": (0, 0), "B": (0, 3000), "C": (4000, 0), "D": (4000, 3000), "E": (8000, 0)}  # mm; A and B are pinned
BARS = ["AC", "BC", "BD", "CD", "CE", "DE"]

truss = pyo.ConcreteModel(name="bracket")
truss.bars = pyo.Set(initialize=BARS)
truss.tip_load = pyo.Param(initialize=50e3, mutable=True)
truss.strength = pyo.Param(truss.bars, initialize=250, mutable=True)
truss.area = pyo.Var(truss.bars, bounds=(10, 5000), initialize=1000)
truss.force = pyo.Var(truss.bars, initialize=1e4)
truss.length = pyo.Expression(truss.bars, rule=lambda _, bar: math.dist(NODES[bar[0]], NODES[bar[1]]))
truss.volume = pyo.Objective(expr=sum(truss.length[bar] * truss.area[bar] for bar in BARS))


@truss.Constraint(["C", "D", "E"], [0, 1])
def balance(t, node, axis):
    pulls = [
        t.force[bar] * (NODES[bar.replace(node, "")][axis] - NODES[node][axis]) / t.length[bar]
        for bar in BARS
        if node in bar
    ]
    return sum(pulls) == (t.tip_load if (node, axis) == ("E", 1) else 0)


@truss.Constraint(truss.bars)
def stress(t, bar):
    return abs(t.force[bar]) <= t.strength[bar] * t.area[bar]


scatter = {"tip_load": rb.Gumbel(mean=50e3, cov=0.2), "strength": lambda value: rb.Lognormal(mean=value, cov=0.08)}
model = rb.from_pyomo(truss, random=scatter, reliability={"stress": 0.9999}, states=["force"])

if __name__ == "__main__":
    result = rb.solve(model)
    model.load(result)
    print(result)
