"""Names for common types. Those that a checker cannot follow are Any, so that an annotation still says what it is."""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import numpy as np

    from rbdo_model.language.algebra.expression import Expr

Scalar: TypeAlias = "Expr | float"
Scalars: TypeAlias = "np.ndarray | Sequence[Scalar]"
Numbers: TypeAlias = Any  # a float, or a NumPy array of them
Operand: TypeAlias = Any  # a number, an expression or an array of either, in a formula that is written once for all
Formula: TypeAlias = Callable[..., Operand]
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
Pool: TypeAlias = Executor | Any | None  # Any stands for a Dask client
Columns: TypeAlias = Any  # a DataFrame, a mapping of columns, or an array with one row for each run
Axes: TypeAlias = Any  # Matplotlib's
