"""Transient and long-run solutions of a Markov chain, for NumPy arrays and CasADi matrices alike.

Nothing here subtracts probabilities or uses eigenvectors, so tiny probabilities keep their digits and repeated
eigenvalues do no harm.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Operand
from rbdo_model.errors import ModelError
from rbdo_model.language.chains import ChainEvent


@dataclass(frozen=True)
class MatrixAlgebra:
    constant: Callable[[np.ndarray], Operand]
    diagonal: Callable[[Operand], Operand]
    beside: Callable[[Operand, Operand], Operand]


NUMPY = MatrixAlgebra(np.asarray, np.diagflat, lambda left, right: np.hstack([left, right]))


def _reachable(edges: set[tuple[int, int]], origins: set[int]) -> set[int]:
    following: dict[int, list[int]] = {}
    for i, j in edges:
        following.setdefault(i, []).append(j)
    seen, pending = set(origins), list(origins)
    while pending:
        new = set(following.get(pending.pop(), ())) - seen
        seen |= new
        pending.extend(new)
    return seen


class Reduction:
    """The smallest chain that decides an event: absorbing states are merged, and states that cannot matter dropped.

    `entries` maps each of its transitions to the chain's transitions that add up to it.
    """

    def __init__(self, event: ChainEvent) -> None:
        chain, self.event = event.chain, event
        sink = min(event.absorbing, default=-1)
        merged = [sink if k in event.absorbing else k for k in range(len(chain.states))]
        keys = [key for key in chain.transitions if key[0] not in event.absorbing]
        origins = {merged[k] for k, mass in enumerate(chain.start) if mass}
        edges = {(i, merged[j]) for i, j in keys}
        kept = _reachable(edges, origins)
        if event.time is None:
            kept = self._recurrent(edges, kept, sink)
        self.states = sorted(kept, key=lambda k: (k == sink, k not in origins, k))
        place = {state: k for k, state in enumerate(self.states)}
        self.entries: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for i, j in (key for key in keys if key[0] in place):
            self.entries.setdefault((place[i], place[merged[j]]), []).append((i, j))
        cells = [i * len(self.states) + j for (i, j), keys in self.entries.items() for _ in keys]
        self._cells = np.array(cells, dtype=int)  # of each of those, in the flattened matrix
        self.start = np.array([[sum(m for k, m in enumerate(chain.start) if merged[k] == s) for s in self.states]])
        self.inside = np.array([[s in event.inside, s not in event.inside] for s in self.states], dtype=float)

    def _recurrent(self, edges: set[tuple[int, int]], kept: set[int], sink: int) -> set[int]:
        chain = self.event.chain
        onward = {state: _reachable(edges, {state}) for state in kept}
        closed = {frozenset(seen) for state, seen in onward.items() if all(state in onward[other] for other in seen)}
        if sink >= 0:
            if closed != {frozenset({sink})}:
                stuck = min(min(group) for group in closed if sink not in group)
                raise ModelError(
                    f"The mean time of '{self.event}' is infinite: from {chain.states[stuck]!r} there is no way there."
                )
            return kept
        if len(closed) > 1:
            ends = [chain.states[min(group)] for group in closed]
            raise ModelError(
                f"The chain {chain.name!r} has no single steady state: it can be caught at any of {ends}. Use in_state."
            )
        return set(next(iter(closed)))

    def sums(self, values: dict[tuple[int, int], Operand]) -> list[Operand]:
        return [sum(values[key] for key in keys) for keys in self.entries.values()]

    def matrix(self, values: dict[tuple[int, int], Operand]) -> np.ndarray:
        size = len(self.states)
        weights = [values[key] for keys in self.entries.values() for key in keys]
        return np.bincount(self._cells, weights, size**2).astype(float).reshape(size, size)

    def squarings(self, matrix: np.ndarray, time: float) -> int:
        """Halve the time until a piece is unlikely to hold many of the jumps of any path."""
        jumps = float(np.nan_to_num(matrix.sum(axis=1).max() * time, posinf=0.0))
        return math.ceil(math.log2(4 * len(matrix) * max(1.0, jumps)))

    def masses(self, algebra: MatrixAlgebra, matrix: Operand, time: Operand, squarings: int, order: int) -> Operand:
        """The row (inside the event, outside it). `matrix` holds the off-diagonal probabilities or rates."""
        size, start = len(self.states), algebra.constant(self.start)
        ones = algebra.constant(np.ones((size, 1)))
        identity = algebra.diagonal(ones)
        if self.event.time is None:
            if self.event.absorbing and size > 1:
                renewal = np.eye(size)[:, -1:] @ self.start
                matrix = matrix + algebra.constant(renewal - np.diagflat(renewal.diagonal()))
            return stationary(algebra, matrix, size) @ algebra.constant(self.inside)
        generator = matrix - algebra.diagonal(matrix @ ones)
        step, steps = identity + generator, 2**squarings if self.event.chain.continuous else int(time)
        if self.event.chain.continuous:
            generator, step = generator * (time / steps), identity
            for k in range(order, 0, -1):
                step = identity + generator @ step / k
        while steps:
            start = start @ step if steps & 1 else start
            steps >>= 1
            if steps:
                step = step @ step
                step = algebra.diagonal(1 / (step @ ones)) @ step  # or rounding would double with each squaring
        return start @ algebra.constant(self.inside)


def stationary(algebra: MatrixAlgebra, matrix: Operand, size: int) -> Operand:
    """The long-run row of an irreducible chain, by state elimination (Grassmann, Taksar and Heyman 1985)."""
    columns = []
    for k in range(size - 1, 0, -1):
        leaving = matrix[k : k + 1, :k]
        columns.append(matrix[:k, k : k + 1] / (leaving @ algebra.constant(np.ones((k, 1))) + 1e-100))
        matrix = matrix[:k, :k] + columns[-1] @ leaving
    row = algebra.constant(np.ones((1, 1)))
    for k, column in enumerate(reversed(columns), start=2):
        row = algebra.beside(row, row @ column)
        row = row / (row @ algebra.constant(np.ones((k, 1))))
    return row
