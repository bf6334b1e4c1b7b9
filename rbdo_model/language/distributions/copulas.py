"""Copulas, each as its inverse Rosenblatt transform from independent normals u to the variables' normal scores z."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rbdo_model.aliases import Formula, Numbers, Operand
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import apply, finite
from rbdo_model.language.algebra.functions import arcsinh, sinh, sqrt
from rbdo_model.language.algebra.operations import Operation, by_formula
from rbdo_model.language.arrays import is_array
from rbdo_model.language.distributions import archimedean
from rbdo_model.language.distributions.correlation import lower_factor, require_possible, square_matrix
from rbdo_model.language.distributions.special import root_between
from rbdo_model.language.distributions.tables import Tabulated

MAX_ARCHIMEDEAN, MAX_STUDENT = 10, 100  # variables
MAX_TAU = 0.98  # past it, Frank's exponentials overflow
_FLIPS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}  # of the first variable, and of the others


class Copula:
    """`rotation` turns the density: 90 flips the first of two variables, 270 the second, and 180 all of them."""

    most: ClassVar[int]

    def __init__(self, rotation: int, **parameters: object) -> None:
        shown = [f"{key}={value!r:.200}" for key, value in parameters.items() if value is not None]
        self._text = f"{type(self).__name__}({', '.join(shown + [f'rotation={rotation}'] * (rotation != 0))})"
        if rotation not in list(_FLIPS):
            raise ModelError(f"{self}: the rotation must be 0, 90, 180 or 270 degrees.")
        self._flips = _FLIPS[rotation]

    def require_size(self, size: int) -> None:
        if not 2 <= size <= self.most:
            raise ModelError(f"{self} joins 2 to {self.most} variables, not {size}.")
        if size > 2 and self._flips[0] != self._flips[1]:
            raise ModelError(f"{self} has negative dependence, so it joins only two variables. Use Student for more.")

    def normals(self, u: Sequence[Operand], size: int) -> list[Operand]:
        """The scores of the first few of `size` variables. Each follows from its own u and the earlier ones."""
        signs = [self._flips[k > 0] for k in range(len(u))]
        flipped = [own if sign > 0 else -own for sign, own in zip(signs, u)]
        return [z if sign > 0 else -z for sign, z in zip(signs, self._unrotated(flipped, size))]

    def _unrotated(self, u: Sequence[Operand], size: int) -> list[Operand]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._text


class _Archimedean(Copula):
    most = MAX_ARCHIMEDEAN
    symmetric: ClassVar[bool] = False  # whether a negative parameter is the same copula, flipped
    independence: ClassVar[float] = 0.0  # the θ of it
    conditional: ClassVar[Formula]

    def __init__(self, *, tau: float | None = None, theta: float | None = None, rotation: int = 0) -> None:
        """Give Kendall's `tau`, or the family's own parameter `theta`."""
        super().__init__(rotation, tau=tau, theta=theta)
        if (tau is None) == (theta is None):
            raise ModelError(f"{self} needs exactly one of tau= and theta=.")
        given = finite(theta if tau is None else tau, f"The parameter of {self}")
        if given < 0 and self.symmetric:
            self._flips = (self._flips[0], -self._flips[1])
        elif given < 0 and (tau is None or rotation not in (90, 270)):
            raise ModelError(f"{self} has only positive dependence. For a negative one, add rotation=90 or 270.")
        self.theta = abs(given) if tau is None else self._theta(abs(given)) if abs(given) <= MAX_TAU else math.inf
        if not self.independence <= self.theta <= self._theta(MAX_TAU):
            raise ModelError(
                f"{self} needs |tau| up to {MAX_TAU}, which is theta from {self.independence:g} to "
                f"{self._theta(MAX_TAU):.0f}. For perfect dependence, use m.correlate with kind='spearman'."
            )
        self._next = by_formula(type(self).__name__.lower(), functools.partial(type(self).conditional, self.theta))

    def _theta(self, tau: float) -> float:
        raise NotImplementedError

    def _unrotated(self, u: Sequence[Operand], size: int) -> list[Operand]:
        scores = [u[0]]
        for own in u[1:]:
            scores.append(own if self.theta == self.independence else apply(self._next, *scores, own))
        return scores


class Clayton(_Archimedean):
    """Low values come together, however rare they are. High ones do not.

    Args:
        tau: Kendall's rank correlation, up to 0.98.
        theta: The family's own parameter, in its place.
        rotation: For two variables, 90 flips the first and 270 the second. 180 flips all.

    Example:
        >>> copula = rb.copulas.Clayton(tau=0.5)
    """

    conditional = archimedean.clayton

    def _theta(self, tau: float) -> float:
        return 2 * tau / (1 - tau)


class Gumbel(_Archimedean):
    """High values come together, however rare they are. Low ones do less.

    Args:
        tau: Kendall's rank correlation, up to 0.98.
        theta: The family's own parameter, in its place.
        rotation: For two variables, 90 flips the first and 270 the second. 180 flips all.

    Example:
        >>> copula = rb.copulas.Gumbel(theta=2)
    """

    conditional, independence = archimedean.gumbel, 1.0

    def _theta(self, tau: float) -> float:
        return 1 / (1 - tau)


def _frank_tau(theta: float) -> float:
    """1 - 4 (1 - D(θ))/θ, with Debye's function D by the dilogarithm, or by its series where that cancels."""
    if theta < 0.1:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    rest = -math.expm1(-theta)
    debye = (math.pi**2 / 6 + theta * math.log(rest) - special.spence(rest)) / theta
    return float(1 - 4 * (1 - debye) / theta)


class Frank(_Archimedean):
    """The dependence lies in the middle, and fades in both tails.

    Args:
        tau: Kendall's rank correlation, of either sign.
        theta: The family's own parameter, in its place.
        rotation: For two variables, 90 flips the first and 270 the second. 180 flips all.

    Example:
        >>> copula = rb.copulas.Frank(tau=-0.3)
    """

    conditional, symmetric = archimedean.frank, True

    def _theta(self, tau: float) -> float:
        return root_between(lambda theta: _frank_tau(theta) - tau, 0.0, 8 / (1 - MAX_TAU))


def _student_quantile(u: Numbers, df: Numbers) -> Numbers:
    """arcsinh of Student's quantile at Φ(u), which is nearly a parabola in u where the quantile itself explodes."""
    outer = special.betaincinv(df / 2, 0.5, 2 * special.ndtr(-np.abs(u)))  # df/(df + t²)
    inner = np.where(outer < 0.5, 1 - outer, special.betainccinv(0.5, df / 2, 2 * special.ndtr(-np.abs(u))))
    return np.sign(u) * np.arcsinh(np.sqrt(df * inner / outer))


def _student_score(stretched: Numbers, df: Numbers) -> Numbers:
    """The inverse of that."""
    return -np.sign(stretched) * special.ndtri(special.stdtr(df, -np.sinh(np.abs(stretched))))


_STUDENT_QUANTILE = Operation("arcsinh_student_quantile", Tabulated(_student_quantile), absolute=(0,))
_STUDENT_SCORE = Operation("student_score_of_sinh", Tabulated(_student_score), absolute=(0,))


class Student(Copula):
    """Extremes come together in both tails.

    Args:
        rho: The correlation of the underlying Student variables: a matrix, or one number for all pairs.
        df: The degrees of freedom. The fewer, the more the extremes come together.
        rotation: For two variables, 90 flips the first and 270 the second. 180 flips all.

    Example:
        >>> copula = rb.copulas.Student(rho=0.6, df=4)
    """

    most = MAX_STUDENT

    def __init__(self, *, rho: ArrayLike, df: float, rotation: int = 0) -> None:
        super().__init__(rotation, rho=rho.tolist() if isinstance(rho, np.ndarray) else rho, df=df)
        self._rho, self._df = rho, finite(df, f"The df of {self}")
        if not self._df >= 1:
            raise ModelError(f"{self} needs df of at least 1.")
        self.require_size(len(np.array(rho, dtype=object)) if is_array(rho) else 2)

    def require_size(self, size: int) -> None:
        super().require_size(size)
        require_possible(f"in {self}", square_matrix(f"{self}", self._rho, size))

    def _unrotated(self, u: Sequence[Operand], size: int) -> list[Operand]:
        """Uncorrelated Student variables one by one, each scaled by the earlier ones, and then their correlation."""
        spherical: list[Operand] = []
        for k, own in enumerate(u):
            scale = sqrt((self._df + sum(s * s for s in spherical)) / (self._df + k))
            spherical.append(scale * sinh(apply(_STUDENT_QUANTILE, own, self._df + k)))
        rows = lower_factor(square_matrix(f"{self}", self._rho, size).tolist())
        mixed = (sum(entry * s for entry, s in zip(row, spherical)) for row in rows[1 : len(u)])
        return [u[0], *(apply(_STUDENT_SCORE, arcsinh(t), self._df) for t in mixed)]
