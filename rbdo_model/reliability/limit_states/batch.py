"""Many limit states at one design, evaluated together on rows of points."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.context import current_call
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.values import Values
from rbdo_model.reliability.limit_states.kernel import Kernel
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.lowering.response import Responded
from rbdo_model.threads import Outcome, in_threads

_BATCH_ENTRIES = 20_000  # in the Hessians of one batch
_STRUCTURE_ENTRIES = 200_000  # limit states on one structure share more, the more of them there are in a batch

Block = TypeVar("Block")
Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]  # G, its gradient and its Hessian


def padded(rows: Sequence[Sequence[Scalar] | np.ndarray], width: int | None = None) -> np.ndarray:
    out = np.zeros((len(rows), max(map(len, rows)) if width is None else width))
    for target, row in zip(out, rows):
        target[: len(row)] = row
    return out


def _evaluated(rows: Sequence[Sequence[Scalar]], values: Values) -> np.ndarray:
    lengths = np.array([len(row) for row in rows])
    table = np.zeros((len(rows), lengths.max()))
    table[np.arange(lengths.max()) < lengths[:, None]] = evaluate([item for row in rows for item in row], values)
    return table


class Batch:
    """Row r of `u` is a point of the limit state `modes[rows[r]]`, padded with zeros to the common width."""

    def __init__(self, modes: Sequence[LimitState], values: Values) -> None:
        self.modes, self._call = modes, current_call()
        sizes = np.array([mode.size for mode in modes])
        self.width = max(1, int(sizes.max()))
        self.mask = np.arange(self.width) < sizes[:, None]
        self.linear = np.array([mode.linear for mode in modes])
        self.costly = any(mode.traits.costly for mode in modes)
        kernels: dict[Kernel, int] = {}
        self._kernel_of = np.array([kernels.setdefault(mode.kernel, len(kernels)) for mode in modes])
        self._kernels = list(kernels)
        self._theta = _evaluated([mode.coefficients for mode in modes], values)

    @staticmethod
    def of(modes: Sequence[LimitState], values: Values) -> Batch:
        """They must be of one class, as `batches` gives them."""
        return StructureBatch(modes, values) if modes[0].reading else Batch(modes, values)

    def _groups(self, rows: np.ndarray, u: np.ndarray) -> Iterator[tuple[Kernel, np.ndarray, np.ndarray]]:
        self._call.check_time()
        which, theta = self._kernel_of[rows], self._theta[rows]
        for k, kernel in enumerate(self._kernels):
            chosen = (which == k).nonzero()[0]
            if len(chosen):
                parts = u[chosen, : kernel.size], theta[chosen, : kernel.coefficients]
                yield kernel, chosen, np.concatenate(parts, axis=1)

    def values(self, rows: np.ndarray, u: np.ndarray) -> np.ndarray:
        self._call.evaluations += len(rows)
        out = np.empty(len(rows))
        for kernel, chosen, inputs in self._groups(rows, u):
            out[chosen] = kernel.values(inputs)[:, 0]
        return out

    def derivatives(self, rows: np.ndarray, u: np.ndarray) -> Derivatives:
        self._call.evaluations += len(rows)
        return self._of_kernels(rows, u)

    def _of_kernels(self, rows: np.ndarray, u: np.ndarray) -> Derivatives:
        value, gradient, hessian = np.empty(len(rows)), np.zeros(u.shape), np.zeros((*u.shape, u.shape[1]))
        for kernel, chosen, inputs in self._groups(rows, u):
            out, n = kernel.derivatives(inputs), kernel.size
            value[chosen], gradient[chosen, :n] = out[:, 0], out[:, 1 : n + 1]
            hessian[chosen[:, None], *kernel.hessian_places] = out[:, n + 1 :]
        return value, gradient, hessian


class StructureBatch(Batch):
    """Of limit states that read one structure. Their kernels are the g of G = g(v), and v picks from (u, y, 0).

    With V = dv/du:  ∇G = Vᵀ ∇g,  and the Hessian is Vᵀ ∇²g V + ∇²(∇g · v).
    """

    def __init__(self, modes: Sequence[LimitState], values: Values) -> None:
        super().__init__(modes, values)
        readings = [mode.reading for mode in modes if mode.reading]
        self._structure, self._second_order = readings[0].structure, all(m.traits.second_order for m in modes)
        self._thread_safe = all(mode.traits.thread_safe for mode in modes)
        self._inputs = np.array([reading.inputs for reading in readings])
        self._coefficients, self._variant = _distinct(_evaluated([r.coefficients for r in readings], values))
        self._direct = padded([[*(r.direct + 1), *(0 * r.picks)] for r in readings]).astype(int) - 1
        self._picks = padded([[*(0 * r.direct), *(r.picks + 1)] for r in readings]).astype(int) - 1

    def _unknowns(self, rows: np.ndarray, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        direct = self._direct[rows]
        return np.where(direct >= 0, np.take_along_axis(u, direct, axis=1), y)

    def values(self, rows: np.ndarray, u: np.ndarray) -> np.ndarray:
        """A point that several limit states ask for is solved once."""
        (response, places), length = self._structure.plain, self._structure.rows_at_once(0)
        inputs = np.take_along_axis(u, self._inputs[rows], axis=1)
        points, which = _distinct(np.column_stack([inputs, self._variant[rows]]))
        y, order = np.empty(self._picks[rows].shape), np.argsort(which, kind="stable")
        starts = np.arange(0, len(points), length)

        def solve(block: tuple[int, np.ndarray]) -> None:
            start, asking = block
            own = points[start : start + length]
            z = Responded(response, own[:, :-1], self._coefficients[own[:, -1].astype(int)]).z
            y[asking] = z[which[asking, None] - start, places[self._picks[rows[asking]]]]

        self._each(solve, list(zip(starts.tolist(), np.split(order, np.searchsorted(which[order], starts[1:])))))
        return super().values(rows, self._unknowns(rows, u, y))

    def _each(self, function: Callable[[Block], Outcome], blocks: Sequence[Block]) -> list[Outcome]:
        def quietly(block: Block) -> Outcome:
            with np.errstate(all="ignore"):
                return function(block)

        return in_threads(quietly, blocks, self._call.workers if self._thread_safe else 1)

    def derivatives(self, rows: np.ndarray, u: np.ndarray) -> Derivatives:
        self._call.evaluations += len(rows)
        length = self._structure.rows_at_once(self._structure.size)
        blocks = [slice(start, start + length) for start in range(0, len(rows), length)]
        parts = self._each(lambda block: self._chained(rows[block], u[block]), blocks)
        value, gradient, hessian = map(np.concatenate, zip(*parts))
        return value, gradient, hessian

    def _chained(self, rows: np.ndarray, u: np.ndarray) -> Derivatives:
        (response, places), inputs, each = self._structure.differentiable, self._inputs[rows], np.arange(len(rows))
        at = Responded(response, np.take_along_axis(u, inputs, axis=1), self._coefficients[self._variant[rows]])
        read, picked, moving = self._picks[rows] >= 0, places[self._picks[rows]], inputs[:, response.moving]
        value, slopes, bending = self._of_kernels(rows, self._unknowns(rows, u, at.z[each[:, None], picked]))
        moves = np.zeros((len(rows), self.width, read.shape[1]))  # Vᵀ
        moves[each[:, None], moving] = np.where(read[:, :, None], at.slopes[each[:, None], picked], 0.0).mT
        moves += self._direct[rows][:, None, :] == np.arange(self.width)[:, None]
        hessian = moves @ bending @ moves.mT * self._second_order
        if self._second_order:
            weights = np.zeros(at.z.shape)
            np.add.at(weights, (each[:, None], picked), np.where(read, slopes, 0.0))
            hessian[each[:, None, None], moving[:, :, None], moving[:, None, :]] += at.curvature(weights)
        return value, (moves @ slopes[:, :, None])[:, :, 0], hessian


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and which of them each row is."""
    rows = np.column_stack([rows + 0.0, np.zeros(len(rows))]).copy(order="C")
    _, first, which = np.unique(rows.view(f"V{rows.shape[1] * 8}")[:, 0], return_index=True, return_inverse=True)
    return rows[first, :-1], which


def batches(modes: Sequence[LimitState]) -> Iterator[list[int]]:
    """Positions of limit states that are alike enough, and few enough, to share one batch."""
    classes: dict[Hashable, list[int]] = {}
    for k, mode in enumerate(modes):
        structure = mode.reading and mode.reading.structure
        classes.setdefault((max(mode.size - 1, 15).bit_length(), mode.traits.costly, structure), []).append(k)
    for members in classes.values():
        entries = _STRUCTURE_ENTRIES if modes[members[0]].reading else _BATCH_ENTRIES
        length = max(1, entries // max(10 if modes[members[0]].reading else 4, *(modes[k].size for k in members)) ** 2)
        for start in range(0, len(members), length):
            yield members[start : start + length]
