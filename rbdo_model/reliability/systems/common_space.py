"""The standard space that several limit states have in common."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rbdo_model.aliases import Operand, Scalar
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.distributions.correlation import is_numerical, is_singular, lower_factor
from rbdo_model.language.distributions.expansion import FieldLaw, field_laws
from rbdo_model.language.distributions.nataf import correlated_groups, normal_matrix
from rbdo_model.language.values import Values
from rbdo_model.language.variables import RandomVariable
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.systems.sources import factor_loadings

Sparse = dict[int, Operand]  # coefficients by dimension of the common space
_Block = tuple[list[int], slice, np.ndarray]  # some of a mode's u, some common dimensions, and the one in the other
_ROUNDING = 1e-12


def _combined(factors: Sequence[Operand], rows: Sequence[Sparse]) -> Sparse:
    total: Sparse = {}
    for factor, row in zip(factors, rows):
        total.update({dimension: total.get(dimension, 0.0) + factor * value for dimension, value in row.items()})
    return total


def _square_root(group: Sequence[RandomVariable]) -> list[list[Scalar]]:
    """Rows T with T Tᵀ = the normal correlation: common factors and private parts if that is exact, else Cholesky's."""
    matrix = normal_matrix(group)
    if len(group) > 1 and is_numerical(matrix) and not is_singular(matrix):
        for count in (1, 2):
            loadings, errors = factor_loadings(np.array(matrix), count)
            if errors.max() < 1e-9:
                return np.hstack([loadings, np.diag(np.sqrt(1 - (loadings**2).sum(axis=1)))]).tolist()
    return lower_factor(matrix)


class CommonSpace:
    """Independent standard normals behind all the modes.

    `embeddings[i][k]` is mode i's own u_k in terms of them. The u of a field come as whole matrices instead.
    """

    def __init__(self, modes: Sequence[LimitState]) -> None:
        variables = sorted({v for mode in modes for v in mode.space.stated}, key=lambda v: v.position)
        normals: dict[RandomVariable, Sparse] = {}
        self.size = 0
        for group in correlated_groups([variable for variable in variables if not variable.field]):
            rows = _square_root(group)
            for variable, row in zip(group, rows):
                kept = [(k, e) for k, e in enumerate(row) if not isinstance(e, float) or abs(e) > _ROUNDING]
                normals[variable] = {self.size + k: e for k, e in kept}
            self.size += len(rows[-1])
        self.normals = normals
        self.embeddings = [self._embedding(mode, normals) for mode in modes]
        self._fields = self._field_blocks(modes, variables)
        self.support = np.zeros((len(modes), self.size), dtype=bool)
        for used, embedding, blocks in zip(self.support, self.embeddings, self._fields):
            used[[dimension for own in embedding for dimension in own]] = True
            for _, span, matrix in blocks:
                used[span] = matrix.any(axis=0)

    def _field_blocks(self, modes: Sequence[LimitState], variables: list[RandomVariable]) -> list[list[_Block]]:
        """It adds the dimensions of the fields, which are truncated only if every mode's are."""
        used = dict.fromkeys(law for mode in modes for law in mode.space.fields)
        blocks: dict[FieldLaw, tuple[slice, np.ndarray]] = {}
        for common in field_laws(variables, truncated=all(law.loss for law in used)):
            span = slice(self.size, self.size + len(common.owners))
            for law in (law for law in used if law.field is common.field):
                matrix = law.basis.T @ common.basis
                blocks[law] = span, np.where(np.abs(matrix) > _ROUNDING, matrix, 0.0)
            self.size = span.stop
        return [[(mode.space.places(law.owners), *blocks[law]) for law in mode.space.fields] for mode in modes]

    @staticmethod
    def _embedding(mode: LimitState, normals: dict[RandomVariable, Sparse]) -> list[Sparse]:
        """u = L⁻¹ z. The u of a copula, and of a conditional variable, are the same in every mode."""
        solved = {variable: normals.get(variable, {}) for variable in mode.space.variables}
        for group in mode.space.correlated:
            for variable, row in zip(group.variables, group.inverse):
                solved[variable] = _combined(row, [normals[other] for other in group.variables])
        return list(solved.values())

    def direction(self, mode: int, alpha: Sequence[Operand]) -> Sparse:
        """A mode's α in the common space, for an α of expressions."""
        found = _combined(alpha, self.embeddings[mode])
        for places, span, matrix in self._fields[mode]:
            rows = [{span.start + k: float(row[k]) for k in np.flatnonzero(row).tolist()} for row in matrix]
            found |= _combined([alpha[k] for k in places], rows)
        return found

    def directions(self, alphas: Sequence[Operand], values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The directions by row, and where they may be nonzero. A mode without one gets a dimension of its own."""
        lost = np.array([alpha is None or not len(alpha) or not np.isfinite(alpha).all() for alpha in alphas])
        matrix = np.zeros(self.support.shape)
        for k in np.flatnonzero(~lost).tolist():
            row = _combined(alphas[k].tolist(), self.embeddings[k])
            matrix[k, list(row)] = evaluate(list(row.values()), values)
            for places, span, block in self._fields[k]:
                matrix[k, span] = alphas[k][places] @ block
        own = np.eye(len(lost), dtype=bool)[:, lost]
        return np.hstack([matrix, own]), np.hstack([self.support & ~lost[:, None], own])
