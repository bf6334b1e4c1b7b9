"""The lowest eigenvalues of K(c) φ = λ M(c) φ as one operation.

Each pencil is put in the form A φ = a B φ with B positive definite. Where K is definite, as it is for a supported
structure, that is (A, B) = (-M, K) and λ = -1/a: the lowest λ are then the best resolved, and M may be singular, or
indefinite as in buckling. Otherwise it is (K, M) and λ = a.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from rbdo_model.aliases import ScipyObject
from rbdo_model.language.algebra.implicit import Implicit, blockwise
from rbdo_model.language.algebra.operations import Smoothness
from rbdo_model.language.linalg.factors import SINGULAR
from rbdo_model.language.linalg.ranks import REACH, RoundedRank
from rbdo_model.language.linalg.terms import Terms

LARGEST_DENSE = 250  # up to here, all the modes of a dense pencil take less time than a few by Lanczos iteration
_SPARE_MODES = 3  # past those asked for, to see whether the last is repeated
_NEVER = 1e-12  # of the largest |a|: a mode with less has no mass, or does not buckle
_LEAST_GAP = 1e-3  # in widths of the rounding: repeated roots are parted by this, so that divided differences exist


@dataclass
class Modes:
    """Of some rows of arguments: the lowest a in rising order, with their shapes by column, scaled to φᵀ B φ = 1."""

    rows: np.ndarray
    inverted: bool
    roots: np.ndarray
    shapes: np.ndarray | None

    def eigenvalues(self, roots: np.ndarray) -> np.ndarray:
        if not self.inverted:
            return roots
        finite = roots < -_NEVER * np.abs(self.roots).max(axis=1, keepdims=True)
        return np.where(finite, -1 / np.where(finite, roots, -1.0), np.inf)


def _cholesky(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower factors, and which of the matrices are positive definite."""
    try:
        lower = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return matrices, np.zeros(1, dtype=bool)
        lower, definite = map(np.concatenate, zip(*map(_cholesky, np.array_split(matrices, 2))))
        return lower, definite
    pivots, diagonal = np.diagonal(lower, axis1=1, axis2=2), np.diagonal(matrices, axis1=1, axis2=2)
    return lower, (pivots**2 > SINGULAR * diagonal).all(axis=1)


def _definite_inverse(matrix: ScipyObject) -> ScipyObject | None:
    """A sparse matrix's inverse as an operator, if it is positive definite. Without pivoting, its pivots tell."""
    try:
        factors = linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = factors.U.diagonal()[factors.perm_c]
    definite = (factors.perm_r == factors.perm_c).all() and (pivots > SINGULAR * np.abs(matrix.diagonal())).all()
    return linalg.LinearOperator(matrix.shape, factors.solve, dtype=float) if definite else None


class Eigenvalues(Implicit):
    """The arguments are the coefficients of K, and then those of M."""

    has_corners, equation = True, "{} φ = {} {} φ"

    def __init__(self, stiffness: Terms, mass: Terms, count: int, suffix: str = "") -> None:
        self.size, self.suffix, terms = stiffness.shape[0], suffix, stiffness.count + mass.count
        self.stiffness, self.mass = stiffness.among(terms, 0), mass.among(terms, stiffness.count)
        self.dense = self.size <= LARGEST_DENSE or 4 * (count + _SPARE_MODES) > self.size
        work = 3 * self.size * (self.size if self.dense else count + _SPARE_MODES)
        super().__init__(f"eig{suffix}", count, work, smoothness=Smoothness.KINKED)
        self.first_terms, self.symbols = stiffness.count, (f"K{suffix}", self.name, f"M{suffix}")

    def constants(self) -> tuple[np.ndarray, ...]:
        return (*self.stiffness.listed(), *self.mass.listed())

    def pencil(self, inverted: bool) -> tuple[float, Terms, Terms]:
        """(s, A', B), where A = s A'."""
        return (-1.0, self.mass, self.stiffness) if inverted else (1.0, self.stiffness, self.mass)

    def modes(self, arguments: np.ndarray, rounding: np.ndarray | None = None) -> Iterator[Modes]:
        """With a `rounding`, they have shapes. A row that neither form fits is left out."""
        rows = np.flatnonzero(np.isfinite(arguments).all(axis=1))
        if self.dense:
            yield from self._dense_modes(arguments, rows, rounding is not None)
            return
        for k in rows.tolist():
            if found := self._sparse_modes(arguments[k], k, 0.0 if rounding is None else float(rounding[k])):
                yield found

    def _dense_modes(self, arguments: np.ndarray, rows: np.ndarray, with_shapes: bool) -> Iterator[Modes]:
        def dense(terms: Terms, chosen: np.ndarray) -> np.ndarray:
            matrices = np.zeros((len(chosen), *terms.shape))
            matrices[:, terms.rows, terms.columns] = terms.entries(arguments[chosen])
            return matrices

        for inverted in (True, False):
            sign, left, right = self.pencil(inverted)
            lower, definite = _cholesky(dense(right, rows))
            if definite.any():
                inverse = np.linalg.inv(lower[definite])
                standard = inverse @ (sign * dense(left, rows[definite])) @ inverse.mT
                roots, shapes = np.linalg.eigh(standard) if with_shapes else (np.linalg.eigvalsh(standard), None)
                yield Modes(rows[definite], inverted, roots, None if shapes is None else inverse.mT @ shapes)
            rows = rows[~definite]

    def _sparse_modes(self, coefficients: np.ndarray, row: int, rounding: float) -> Modes | None:
        """By Lanczos iteration on (K + shift M)⁻¹ M, with a shift only where K alone is not definite."""
        stiffness, mass, shift = self.stiffness.at(coefficients), self.mass.at(coefficients), 0.0
        inverse = _definite_inverse(stiffness)
        if inverse is None and _definite_inverse(mass) is not None:
            shift = 1e-9 * (float(np.median(np.abs(stiffness.diagonal()) / mass.diagonal())) or 1.0)
            while (inverse := _definite_inverse(stiffness + shift * mass)) is None and np.isfinite(shift):
                shift *= 10
        if inverse is None:
            return None
        start, count = np.random.default_rng(0).standard_normal(self.size), self.outputs + _SPARE_MODES
        while True:
            try:
                roots, shapes = linalg.eigsh(-mass, count, stiffness + shift * mass, Minv=inverse, which="SA", v0=start)
            except linalg.ArpackError:
                return None
            roots, shapes = (-1 / roots - shift, shapes / np.sqrt(-roots)) if shift else (roots, shapes)
            last = roots[self.outputs - 1]
            if roots[-1] - last >= min(REACH * rounding, 0.25) * abs(last) or 4 * count > self.size:
                return Modes(np.array([row]), not shift, roots[None], shapes[None])
            count *= 2

    def solved(self, arguments: np.ndarray) -> np.ndarray:
        found = np.full((len(arguments), self.outputs), np.nan)
        for modes in self.modes(arguments):
            found[modes.rows] = modes.eigenvalues(modes.roots[:, : self.outputs])
        return found

    def linearized(self, arguments: np.ndarray, varying: tuple[int, ...]) -> _Rounded:
        return _Rounded(self, arguments[:, :-1], arguments[:, -1])


class _Rounded:
    """The eigenvalues with their corners rounded. The last argument, the rounding itself, has no derivative."""

    def __init__(self, op: Eigenvalues, arguments: np.ndarray, rounding: np.ndarray) -> None:
        self._parts = [_Spectrum(op, m, arguments[m.rows], rounding[m.rows]) for m in op.modes(arguments, rounding)]
        self.values = np.full((len(arguments), op.outputs), np.nan)
        self._slopes = np.full((*self.values.shape, arguments.shape[1] + 1), np.nan)
        self._slopes[:, :, -1] = 0.0
        for part in self._parts:
            self.values[part.modes.rows], self._slopes[part.modes.rows, :, :-1] = part.values, part.slopes

    def pushed(self, changes: np.ndarray) -> np.ndarray:
        return self._slopes @ changes

    def pulled(self, weights: np.ndarray) -> np.ndarray:
        return self._slopes.mT @ weights

    def curvature(self, weights: np.ndarray, changes: np.ndarray, moves: np.ndarray) -> np.ndarray:
        found = np.full((len(weights), changes.shape[2], changes.shape[2]), np.nan)
        for part in self._parts:
            found[part.modes.rows] = part.curvature(weights[part.modes.rows], changes[part.modes.rows, :-1])
        return found


class _Spectrum:
    """Derivatives through the roots, by perturbation theory. With V_ij = φ_jᵀ (dA - a_i dB) φ_i:

    da_i = V_ii,    d²a_i = 2 Σ_{j≠i} V_ij²/(a_i - a_j) - 2 da_i φ_iᵀ dB φ_i.
    """

    def __init__(self, op: Eigenvalues, modes: Modes, arguments: np.ndarray, rounding: np.ndarray) -> None:
        assert modes.shapes is not None
        self._op, self.modes, self._shapes, self._arguments, self._rounding = (
            op,
            modes,
            modes.shapes,
            arguments,
            rounding,
        )
        ranks = [RoundedRank(modes.roots, k, rounding) for k in range(op.outputs)]
        levels, shares = np.column_stack([r.level for r in ranks]), np.stack([r.slopes for r in ranks], axis=1)
        self._used = 1 + int(np.flatnonzero((shares > 1e-16).any(axis=(0, 1))).max(initial=0))
        if modes.inverted:  # a solver needs a finite number where nothing buckles
            highest = -_NEVER * np.abs(modes.roots).max(axis=1, keepdims=True) - 1e-100
            shares, levels = shares * (levels < highest)[:, :, None], np.minimum(levels, highest)
        self.values = -1 / levels if modes.inverted else levels
        self._rates = self.values**2 if modes.inverted else np.ones(levels.shape)  # dλ/da
        gradients = [blockwise(self._force(i)[0].T, self._shapes[:, :, i, None]) for i in range(self._used)]
        self._level_slopes = shares[:, :, : self._used] @ np.concatenate(gradients, axis=2).mT
        self.slopes = self._rates[:, :, None] * self._level_slopes

    def _force(self, i: int, roots: np.ndarray | None = None) -> tuple[ScipyObject, ScipyObject]:
        """The derivatives in c of (A - a_i B) φ_i and of B φ_i, with a_i and φ_i held."""
        (sign, left, right), shape = self._op.pencil(self.modes.inverted), self._shapes[:, :, i]
        root = (self.modes.roots if roots is None else roots)[:, i, None]
        return left.applied(sign * shape) - right.applied(root * shape), right.applied(shape)

    def curvature(self, weights: np.ndarray, changes: np.ndarray) -> np.ndarray:
        roots, shapes, weights = self.modes.roots.copy(), self._shapes, weights * self._rates
        for j in range(1, min(self._used + 1, roots.shape[1])):
            gap = _LEAST_GAP * self._rounding * np.maximum(np.abs(roots[:, j - 1]), 1e-150)
            roots[:, j:] = np.maximum(roots[:, j:], (roots[:, j - 1] + gap)[:, None])
        ranks = {k: RoundedRank(roots, k, self._rounding) for k in np.flatnonzero(weights.any(axis=0)).tolist()}
        shares = sum((weights[:, k, None] * rank.slopes for k, rank in ranks.items()), np.zeros(roots.shape))
        moves = self._level_slopes @ changes
        total = 2 * (moves.mT * (weights * self.values * self.modes.inverted)[:, None]) @ moves  # d²λ/da²
        root_moves = []
        for i in range(self._used):
            force, inertia = (blockwise(matrix, changes) for matrix in self._force(i, roots))
            couplings, gaps = shapes.mT @ force, roots[:, i, None] - roots
            gaps[:, i] = np.inf
            root_moves.append(couplings[:, i])
            cross = couplings[:, i, :, None] * (shapes[:, None, :, i] @ inertia)
            second = 2 * (couplings.mT / gaps[:, None]) @ couplings - cross - cross.mT
            total += shares[:, i, None, None] * (second if self._op.dense else second + self._higher_modes(i, force))
        for k, rank in ranks.items():
            total += weights[:, k, None, None] * rank.curvature(np.stack(root_moves, axis=1))
        return total

    def _higher_modes(self, i: int, force: np.ndarray) -> np.ndarray:
        """The sum over the modes that were not found, by a solve with A - a_i B across those that were."""
        sign, left, right = self._op.pencil(self.modes.inverted)
        weight = right.at(self._arguments[0])
        shifted = sign * left.at(self._arguments[0]) - self.modes.roots[0, i] * weight
        border = weight @ self._shapes[0]
        border *= abs(shifted).max() / np.abs(border).max(axis=0)
        bordered = sparse.block_array([[shifted, sparse.csc_array(border)], [sparse.csc_array(border.T), None]])
        sides = np.vstack([force[0], np.zeros((border.shape[1], force.shape[2]))])
        try:
            factors = linalg.splu(bordered.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError:  # a_i is repeated among them too
            return np.zeros((force.shape[2],) * 2)
        return -2 * sides.T @ factors.solve(sides)
