"""Many limit states at one design, evaluated together on rows of points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rbdo_model.context import current_call
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.kernel import Kernel
from rbdo_model.reliability.limit_states.limit_state import LimitState

_BATCH_ENTRIES = 20_000


class Batch:
    """Row r of `u` is a point of the limit state `modes[rows[r]]`, padded with zeros to the common width."""

    def __init__(self, modes: Sequence[LimitState], values: Values) -> None:
        self.modes, self._call = modes, current_call()
        sizes = np.array([mode.size for mode in modes])
        self.width = max(1, int(sizes.max()))
        self.mask = np.arange(self.width) < sizes[:, None]
        self.linear = np.array([mode.kernel.linear for mode in modes])
        self.costly = any(mode.kernel.traits.costly for mode in modes)
        kernels: dict[Kernel, int] = {}
        self._kernel_of = np.array([kernels.setdefault(mode.kernel, len(kernels)) for mode in modes])
        self._kernels = list(kernels)
        inputs = [[*mode.coefficients, *(state.nominal for state in mode.states)] for mode in modes]
        flat = evaluate([item for row in inputs for item in row], values)
        lengths = np.array([len(row) for row in inputs])
        self._theta = np.zeros((len(modes), lengths.max()))
        self._theta[np.arange(lengths.max()) < lengths[:, None]] = flat

    def _groups(self, rows: np.ndarray, u: np.ndarray) -> Iterator[tuple[Kernel, np.ndarray, np.ndarray]]:
        self._call.evaluations += len(rows)
        which, theta = self._kernel_of[rows], self._theta[rows]
        for k, kernel in enumerate(self._kernels):
            chosen = (which == k).nonzero()[0]
            if len(chosen):
                parts = u[chosen, : kernel.size], theta[chosen, : kernel.coefficients + kernel.states]
                yield kernel, chosen, np.concatenate(parts, axis=1)

    def values(self, rows: np.ndarray, u: np.ndarray) -> np.ndarray:
        out = np.empty(len(rows))
        for kernel, chosen, inputs in self._groups(rows, u):
            out[chosen] = kernel.values(inputs)[:, 0]
        return out

    def states(self, row: int, u: np.ndarray) -> np.ndarray:
        """The coupled states of one limit state at one point."""
        kernel, _, inputs = next(self._groups(np.array([row]), u[None]))
        return kernel.values(inputs)[0, 1:]

    def derivatives(self, rows: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, gradient, hessian = np.empty(len(rows)), np.zeros(u.shape), np.zeros((*u.shape, self.width))
        for kernel, chosen, inputs in self._groups(rows, u):
            out, n = kernel.derivatives(inputs), kernel.size
            value[chosen], gradient[chosen, :n] = out[:, 0], out[:, 1 : n + 1]
            hessian[chosen, :n, :n] = out[:, n + 1 :].reshape(len(chosen), n, n)
        return value, gradient, hessian


def batches(modes: Sequence[LimitState]) -> Iterator[list[int]]:
    """Positions of limit states that are alike enough in size, and few enough, to share one batch."""
    classes: dict[tuple[int, bool], list[int]] = {}
    for k, mode in enumerate(modes):
        classes.setdefault((max(mode.size - 1, 15).bit_length(), mode.kernel.traits.costly), []).append(k)
    for members in classes.values():
        length = max(1, _BATCH_ENTRIES // max(4, max(modes[k].size for k in members)) ** 2)
        for start in range(0, len(members), length):
            yield members[start : start + length]
