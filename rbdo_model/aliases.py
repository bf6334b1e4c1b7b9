"""Names for the types that a checker cannot follow, so that an annotation still says what a value is."""

from collections.abc import Hashable
from typing import Any, TypeAlias

Numbers: TypeAlias = Any  # a float, or a NumPy array of them
Operand: TypeAlias = Any  # a number, an expression or an array of either, in a formula that is written once for all
Node: TypeAlias = Any  # an expression or a float, in a walk that tells them apart by `type(node) is float` for speed
Label: TypeAlias = Any  # the user's name for a state, a category, a component or a column: anything hashable
Option: TypeAlias = Any  # a keyword's value that is passed on, as to a solver
Json: TypeAlias = Any
Cache: TypeAlias = dict[Hashable, Any]  # each kind of key has its own type of value

SX: TypeAlias = Any  # a symbolic CasADi matrix: SX, or MX where a graph calls large functions
CasadiFunction: TypeAlias = Any
CasadiObject: TypeAlias = Any  # a sparsity pattern, a numerical matrix or a callback
PyomoObject: TypeAlias = Any
SympyObject: TypeAlias = Any
ScipyObject: TypeAlias = Any  # a frozen distribution or a sparse matrix
DaskClient: TypeAlias = Any
Columns: TypeAlias = Any  # a DataFrame, a mapping of columns, or an array with one row for each run
Axes: TypeAlias = Any  # Matplotlib's
