"""Python functions inside CasADi graphs, as Taylor polynomials about the point of evaluation.

A callback returns its own arguments and the coefficients there, and CasADi takes both as constants. The polynomial
in (argument - returned argument) then has the function's value and derivatives, up to its order.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, CasadiFunction, CasadiObject, Numbers
from rbdo_model.context import current_call, in_call
from rbdo_model.language.algebra.operations import BlackBox, Operation

_ORDER = 3  # the Hessian of a KKT equation holds third derivatives of the limit state


def guarded(function: Callable[..., Numbers], arguments: Sequence[np.ndarray], size: int) -> np.ndarray:
    """The function's value, or NaN. CasADi would print an exception and go on, so that waits in the call."""
    call = current_call()
    if call.pending is None and not np.isnan(arguments[0]).any():
        try:
            with np.errstate(all="ignore"):
                return np.asarray(function(*arguments), dtype=float)
        except BaseException as error:
            if not in_call():
                raise
            call.pending = error
    return np.full(size, np.nan)


class ConstantCallback(ca.Callback):
    """A vector function whose outputs CasADi does not differentiate."""

    def __init__(self, function: Callable[[np.ndarray], Numbers], inputs: int, outputs: int) -> None:
        super().__init__()
        self._function, self._sizes = function, (inputs, outputs)
        self.construct("python", {"never_inline": True, "is_diff_in": [False], "is_diff_out": [False]})

    def get_sparsity_in(self, index: int) -> CasadiObject:
        return ca.Sparsity.dense(self._sizes[0])

    def get_sparsity_out(self, index: int) -> CasadiObject:
        return ca.Sparsity.dense(self._sizes[1])

    def has_forward(self, directions: int) -> bool:
        return True

    def has_reverse(self, directions: int) -> bool:
        return True

    def get_forward(self, directions: int, name: str, *signature: CasadiObject) -> CasadiFunction:
        return self._zero(name, directions, self._sizes, signature)

    def get_reverse(self, directions: int, name: str, *signature: CasadiObject) -> CasadiFunction:
        return self._zero(name, directions, self._sizes[::-1], signature)

    def _zero(self, name: str, directions: int, sizes: Sequence[int], signature: CasadiObject) -> CasadiFunction:
        inputs = [*(ca.SX.sym("v", size) for size in self._sizes), ca.SX.sym("seed", sizes[0], directions)]
        # CasADi would pass on never_inline, and then gives NaN for the next derivative.
        return ca.Function(name, inputs, [ca.SX.zeros(sizes[1], directions)], *signature[:2], {"always_inline": True})

    def eval(self, arguments: list[CasadiObject]) -> list[np.ndarray]:
        return [guarded(self._function, [np.array(arguments[0].nonzeros())], self._sizes[1])]


def _powers(count: int) -> list[tuple[int, ...]]:
    return [p for p in itertools.product(range(_ORDER + 1), repeat=count) if sum(p) <= _ORDER]


@functools.cache
def _stencil(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets on a tensor grid, and the matrix that takes values there to Taylor coefficients."""
    reach = 3 if count <= 3 else 2
    line = np.arange(-reach, reach + 1.0)
    weights = np.linalg.inv(np.vander(line, increasing=True))
    matrix = [functools.reduce(np.kron, weights[list(power)]) for power in _powers(count)]
    return np.array(list(itertools.product(line, repeat=count))), np.array(matrix)


def _coefficients(op: Operation, varying: tuple[int, ...], point: np.ndarray) -> np.ndarray:
    offsets, matrix = _stencil(len(varying))
    steps = np.array([0.05 if k in op.absolute else 0.01 * (abs(point[k]) or 1.0) for k in varying])
    grid = np.tile(point, (len(offsets), 1))
    grid[:, varying] += offsets * steps
    values = op.evaluate(*grid.T)
    centre = values[len(values) // 2]
    coefficients = matrix @ (values - centre) / np.prod(steps ** np.array(_powers(len(varying))), axis=1)
    return np.concatenate([point[list(varying)], [centre], coefficients[1:]])


# CasADi holds no reference to a Python callback, so each operation keeps its own. They hold no state.
def _stencil_callback(op: Operation, count: int, varying: tuple[int, ...]) -> ConstantCallback:
    if (count, varying) not in op.callbacks:
        size = len(varying) + len(_powers(len(varying)))
        made = ConstantCallback(functools.partial(_coefficients, op, varying), count, size)
        op.callbacks.setdefault((count, varying), made)
    return op.callbacks[count, varying]


def _black_box_callbacks(op: BlackBox, count: int, varying: tuple[int, ...]) -> tuple[ConstantCallback, ...]:
    """Of its value, of its Jacobian, and of the varying arguments themselves."""
    if (count, varying) not in op.callbacks:
        made = (
            ConstantCallback(lambda point: op.evaluate(*point), count, op.outputs),
            ConstantCallback(lambda x: op.jacobian(x, varying).ravel(order="F"), count, op.outputs * len(varying)),
            ConstantCallback(lambda point: point, len(varying), len(varying)),
        )
        op.callbacks.setdefault((count, varying), made)
    return op.callbacks[count, varying]


def taylor_polynomial(op: Operation, args: Sequence[SX], varying: tuple[int, ...]) -> SX:
    """An operation that CasADi lacks, with three derivatives in the `varying` arguments."""
    returned = ca.vertsplit(_stencil_callback(op, len(args), varying)(ca.vertcat(*args)))
    offsets = [args[k] - centre for k, centre in zip(varying, returned)]
    return sum(
        math.prod((h for h, exponent in zip(offsets, power) for _ in range(exponent)), start=coefficient)
        for power, coefficient in zip(_powers(len(varying)), returned[len(varying) :])
    )


def black_box_value(op: BlackBox, args: Sequence[SX]) -> SX:
    """The outputs alone, for graphs that are never differentiated."""
    return _black_box_callbacks(op, len(args), (0,))[0](ca.vertcat(*args))


def black_box_tangent(op: BlackBox, args: Sequence[SX], varying: tuple[int, ...]) -> SX:
    """The outputs, with first derivatives in the `varying` arguments."""
    value, jacobian, same = _black_box_callbacks(op, len(args), varying)
    point, moving = ca.vertcat(*args), ca.vertcat(*(args[k] for k in varying))
    return value(point) + ca.reshape(jacobian(point), op.outputs, len(varying)) @ (moving - same(moving))
