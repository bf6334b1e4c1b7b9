"""Coupling equations: which of them a state needs, and their solution for whole blocks of outcomes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from rbdo_model.aliases import Node, Numbers, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import Expr, Symbol, apply
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.tape import Tape
from rbdo_model.language.constraints import Constraint
from rbdo_model.language.variables import State


class Coupling:
    """A model's states and the equations that determine them."""

    def __init__(self) -> None:
        self.states: list[State] = []
        self.equations: list[Constraint] = []

    def matching(self) -> dict[State, Constraint]:
        """One equation for each state."""
        if len(self.states) != len(self.equations):
            fix = "Add an equation with m.couple" if len(self.states) > len(self.equations) else "Remove an equation"
            raise ModelError(
                f"The model has {len(self.states)} states {self.states} but {len(self.equations)} coupling "
                f"equations. {fix}, so that there is one for each state."
            )
        if not self.states:
            return {}
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        used = [set(leaves([equation.margin], State)) for equation in self.equations]
        pattern = csr_array(np.array([[state in row for row in used] for state in self.states]))
        match = maximum_bipartite_matching(pattern, perm_type="column")
        if (match < 0).any():
            loose = [state for state, k in zip(self.states, match) if k < 0]
            raise ModelError(f"The coupling is singular: no equation is left to determine {loose}. Restate m.couple.")
        return {state: self.equations[k] for state, k in zip(self.states, match)}

    def needed_for(self, wanted: Sequence[State]) -> tuple[list[State], list[Scalar]]:
        """The smallest closed set of states that holds the wanted ones, and its residuals."""
        equation_of, needed = self.matching(), dict.fromkeys(wanted)
        pending = list(needed)
        while pending:
            found = leaves([equation_of[pending.pop()].margin], State)
            pending.extend(state for state in found if state not in needed)
            needed.update(dict.fromkeys(found))
        states = [state for state in self.states if state in needed]
        return states, [equation_of[state].margin for state in states]


class Newton:
    """Solves the residuals for every column of a block at once. A column with no solution becomes NaN."""

    def __init__(self, residuals: Callable[[np.ndarray, np.ndarray], np.ndarray], size: int) -> None:
        self._residuals, self._size = residuals, size  # (unknowns, knowns) by column → residuals by row

    def __call__(self, *starts_and_knowns: Numbers) -> np.ndarray:
        block = np.array(np.broadcast_arrays(*starts_and_knowns), dtype=float)
        columns = block.reshape(len(block), -1)
        y, knowns = columns[: self._size], columns[self._size :]
        floor = np.where(y == 0, 1.0, np.abs(y)) * 1e-3
        solved = np.full_like(y, np.nan)
        alive = np.arange(y.shape[1])
        with np.errstate(all="ignore"):
            for _ in range(60):
                size = np.abs(y) + floor
                y, length = self._step(y, knowns, size)
                done = length < 1e-10
                solved[:, alive[done]] = y[:, done]
                keep = ~done & np.isfinite(length)
                if not keep.any():
                    break
                y, knowns, floor, alive = y[:, keep], knowns[:, keep], floor[:, keep], alive[keep]
        return solved.reshape(self._size, *block.shape[1:])

    def _step(self, y: np.ndarray, knowns: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A damped Newton step in units of `size`, and the length of the full step."""
        residual, unit = self._residuals(y, knowns), np.eye(self._size)
        slopes = [(self._residuals(y + 1e-6 * size * axis[:, None], knowns) - residual) / 1e-6 for axis in unit]
        jacobian = np.stack(slopes, axis=-1)
        rows = np.abs(jacobian).max(axis=-1)
        jacobian, residual = jacobian / rows[..., None], residual / rows
        regular = np.abs(np.linalg.det(np.nan_to_num(jacobian))) > 1e-9**self._size
        jacobian[~regular] = unit
        step = -np.linalg.solve(np.nan_to_num(jacobian), residual[..., None])[..., 0].T
        length = np.where(regular, np.abs(step).max(axis=0), np.nan)
        for _ in range(20):
            after = self._residuals(y + step * size, knowns) / rows
            worse = ~((after**2).sum(axis=1) <= (residual**2).sum(axis=1)) & (length > 1e-7)
            if not worse.any():
                break
            step[:, worse] /= 2
        return y + step * size, length


def _residual_rows(program: Tape, y: np.ndarray, knowns: np.ndarray) -> np.ndarray:
    return np.array(np.broadcast_arrays(*program([*y, *knowns]), y[0])[:-1]).T


def solved_states(unknowns: Sequence[Symbol], residuals: Sequence[Scalar], starts: Sequence[Scalar]) -> list[Node]:
    """The unknowns as explicit functions of the residuals' other leaves."""
    hidden = set(unknowns)
    knowns = [leaf for leaf in leaves(residuals, Symbol) if leaf not in hidden]
    newton = Newton(functools.partial(_residual_rows, Tape([*unknowns, *knowns], residuals)), len(unknowns))
    if not knowns and not any(isinstance(start, Expr) for start in starts):
        return newton(*starts).tolist()
    stacked = apply(ops.Operation("coupled", newton), *starts, *knowns)
    return [apply(ops.OUTPUT, stacked, float(k)) for k in range(len(unknowns))]
