"""A stand-in for a finite-element program: `solver.py INPUT OUTPUT`, both of them lines of `name = value`."""

import math
import sys
from pathlib import Path

source, target = map(Path, sys.argv[1:])
v = {name.strip(): float(value) for name, value in (line.split("=") for line in source.read_text().splitlines())}
stress = 600 * (v["Y"] / (v["w"] * v["t"] ** 2) + v["X"] / (v["w"] ** 2 * v["t"]))
deflection = 4e6 / (v["E"] * v["w"] * v["t"]) * math.hypot(v["Y"] / v["t"] ** 2, v["X"] / v["w"] ** 2)
target.write_text(f"stress = {stress:.12e}\ndeflection = {deflection:.12e}\n")
