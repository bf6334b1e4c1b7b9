"""An algebraic modeling layer for reliability-based design optimization.

The examples in the docstrings go on from this one:

>>> import numpy as np
>>> import rbdo_model as rb
>>> model = rb.Model("rod")
>>> area = model.design("A", lower=1, upper=10)
>>> strength = model.random("F", rb.Lognormal(mean=10, cov=0.1))
>>> load = model.random("L", rb.Gumbel(mean=20, cov=0.2))
>>> breaks = model.failure("breaks", area * strength <= load)
>>> model.minimize(area)
>>> model.subject_to(rb.probability(breaks) <= 1e-3, name="safety")
>>> result = rb.solve(model)
"""

# The public names are listed in `__init__.pyi`. Each is imported on first use.

import lazy_loader

# `rb.reliability` is the function. Loading the subpackage of that name later would replace it.
from . import reliability

del reliability

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
