"""Print pip constraints that hold each dependency of the library to the lower bound that it declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [project["optional-dependencies"][name] for name in ("plot", "kriging", "pyomo")]
for requirement in (own for listed in (project["dependencies"], *extras) for own in listed):
    if bound := re.fullmatch(r"([\w-]+)>=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
