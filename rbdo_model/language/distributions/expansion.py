"""A normal field at fixed points, on the eigenvectors of its correlation matrix (a discrete Karhunen-Loève expansion).

With R = V Λ Vᵀ, the scores are z = V Λ^½ ξ, for independent standard normal terms ξ. Whatever reads only the points S
needs only the terms' span that those see. A pivoted QR factorization of the rows S gives it:

    z[S] = L u,    u = Qᵀ ξ.

So a limit state at one instant has one dimension of the field, and Q takes it to the space of any other.

A search for design points may drop the small terms. A sampler never does, so no verdict rests on a truncation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.language.algebra.linear_map import Multiplier

if TYPE_CHECKING:
    from rbdo_model.language.variables import RandomVariable

MAX_TERMS = 400  # in a search, each step of which takes the eigenvalues of a matrix of that size
_ROUNDING = 1e-12  # of the largest eigenvalue
_NO_DIMENSION = 1e-7  # the scatter of a point, given the others, that is only rounding


class Expansion:
    """`root` has a row for each point and a column for each term, the largest first. The first `terms` are kept."""

    def __init__(self, eigenvalues: np.ndarray, vectors: np.ndarray, share: float) -> None:
        """From `numpy.linalg.eigh` of the correlation matrix. `share` of the variance is to be kept."""
        real = np.flatnonzero(eigenvalues > _ROUNDING * eigenvalues[-1])[::-1]
        root = vectors[:, real] * np.sqrt(eigenvalues[real])
        self.root = root / np.linalg.norm(root, axis=1, keepdims=True)
        shares = np.cumsum(eigenvalues[real]) / eigenvalues[real].sum()
        self.terms = min(1 + int(np.searchsorted(shares, share)), len(real), MAX_TERMS)
        self.loss = max(0.0, 1 - float(shares[self.terms - 1])) if self.terms < len(real) else 0.0


class FieldLaw:
    """The joint law of some points of one field. Each of the `owners` has a u, and together they fix the rest.

    `factor` is L and `basis` is Q. `loss` is the largest share of a point's variance that truncation has dropped.
    """

    def __init__(self, variables: Sequence[RandomVariable], truncated: bool) -> None:
        from scipy.linalg import qr

        assert variables[0].field
        self.variables, self.field = variables, variables[0].field
        rows = self.field.expansion.root[[self.field.place_of(variable) for variable in variables]]
        kept = np.arange(rows.shape[1]) < (self.field.expansion.terms if truncated else rows.shape[1])
        self.loss = float((rows[:, ~kept] ** 2).sum(axis=1).max())
        # Pivoting would choose between equal lengths by their rounding. The ramp makes it take the first.
        ramp = 1 - 1e-9 * np.arange(len(rows))
        basis, triangle, pivots = qr((rows * kept).T * ramp, mode="economic", pivoting=True, check_finite=False)
        rank = max(1, int(np.count_nonzero(np.abs(triangle.diagonal()) > _NO_DIMENSION)))
        order = np.argsort(pivots[:rank])
        self.owners = [variables[k] for k in pivots[order]]
        self.basis = basis[:, order] * np.where(triangle.diagonal()[order] < 0, -1, 1)
        factor = (rows * kept) @ self.basis
        self.factor = np.where(np.abs(factor) < _ROUNDING, 0.0, factor) if len(rows) > 1 or truncated else np.eye(1)
        self.normals_of = Multiplier(f"(L u)[{self.field.name}]", self.factor)

    def normals(self, u: Sequence[Scalar]) -> list[Scalar]:
        return self.normals_of(u)


def field_laws(variables: Sequence[RandomVariable], truncated: bool) -> list[FieldLaw]:
    """One for each field among the variables. Truncation applies only where it saves dimensions."""
    points: dict[Expansion, list[RandomVariable]] = {}
    for variable in variables:
        if variable.field:
            points.setdefault(variable.field.expansion, []).append(variable)
    laws = []
    for expansion, own in points.items():
        cut = truncated and expansion.terms < min(len(own), expansion.root.shape[1])
        cache, key = own[0].owner.compiled, (FieldLaw, cut, *(variable.position for variable in own))
        laws.append(cache[key] if key in cache else cache.setdefault(key, FieldLaw(own, cut)))
    return laws


def dimensions(variables: Sequence[RandomVariable], laws: Sequence[FieldLaw] | None = None) -> list[RandomVariable]:
    """The variables that have a u of their own: by default, in a sampler's space."""
    owners = {owner for law in (field_laws(variables, False) if laws is None else laws) for owner in law.owners}
    return [variable for variable in variables if not variable.field or variable in owners]
