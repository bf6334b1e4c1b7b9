"""Names for the types that a checker cannot follow, so that an annotation still says what a value is."""

from typing import Any, TypeAlias

Numbers: TypeAlias = Any  # a float, or a NumPy array of them
Operand: TypeAlias = Any  # a number, an expression or an array of either, in a formula that is written once for all

SX: TypeAlias = Any  # a symbolic CasADi matrix: SX, or MX where a graph calls large functions
CasadiFunction: TypeAlias = Any
PyomoObject: TypeAlias = Any
SympyObject: TypeAlias = Any
Axes: TypeAlias = Any  # Matplotlib's
