"""An algebraic modeling layer for reliability-based design optimization.

The public names are listed in `__init__.pyi`. Each is imported on first use.
"""

import lazy_loader

# `rb.reliability` is the function. Loading the subpackage of that name later would replace it.
from . import reliability

del reliability

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
