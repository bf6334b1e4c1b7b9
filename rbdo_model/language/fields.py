"""Random fields and processes: one variable at each point, with normal scores that are correlated by distance."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import TypeAlias

import numpy as np
from scipy import special

from rbdo_model.aliases import Option, Scalar
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.dependence import reachable
from rbdo_model.language.distributions.correlation import ROUNDING
from rbdo_model.language.distributions.expansion import Expansion
from rbdo_model.language.variables import RandomVariable

MAX_POINTS = 2000  # the expansion takes time with the cube of this, and memory with its square
_WIDEST_GAP = 0.5  # of the correlation length
_MOST_SMOOTHNESS = 50.0  # past this, Matérn's Bessel function overflows, and it is the squared exponential anyway

Correlation: TypeAlias = str | Callable[..., Option]


def _matern(r: np.ndarray, smoothness: float) -> np.ndarray:
    """2^(1 - ν)/Γ(ν) · s^ν K_ν(s), with s = √(2ν) r. At ν = 1/2 it is the exponential."""
    s = math.sqrt(2 * smoothness) * r
    with np.errstate(all="ignore"):
        found = 2 * (s / 2) ** smoothness * special.kv(smoothness, s) / special.gamma(smoothness)
    return np.where(np.isfinite(found), found, s < 1)


_KERNELS: dict[str, Callable[..., np.ndarray]] = {  # of the distance over the length
    "exponential": lambda r: np.exp(-r),
    "squared_exponential": lambda r: np.exp(-(r**2)),
    "matern32": functools.partial(_matern, smoothness=1.5),
    "matern52": functools.partial(_matern, smoothness=2.5),
    "matern": functools.partial(_matern, smoothness=1.5),
}


def _numbers(given: object) -> np.ndarray:
    """Empty if they are no table of finite numbers."""
    try:
        found = np.array(given, dtype=float)
    except (TypeError, ValueError, ModelError):
        return np.empty(0)
    return found if np.isfinite(found).all() else np.empty(0)


def _points(title: str, at: object) -> np.ndarray:
    points = _numbers(at)
    if not points.size or points.ndim not in (1, 2) or (points.ndim == 2 and points.shape[1] > 3):
        raise ModelError(
            f"{title} needs at= to be a list of finite numbers, or of points that all have the same dimension: "
            f"1, 2 or 3 coordinates each. It got {at!r:.80}."
        )
    if len(points) > MAX_POINTS:
        raise ModelError(
            f"{title} has {len(points):,} points, past the limit of {MAX_POINTS:,}. State it on a coarser grid, and "
            "let neighbouring elements share a value."
        )
    return points.reshape(len(points), -1)


def _lengths(title: str, length: object, axes: int) -> np.ndarray:
    lengths = _numbers(length)
    if lengths.shape not in ((), (1,), (axes,)) or not (lengths > 0).all():
        raise ModelError(f"{title} needs length= to be a positive number, or one for each axis, not {length!r}.")
    return lengths


def _kernel(title: str, name: str, smoothness: object) -> Callable[..., np.ndarray]:
    if name not in _KERNELS:
        raise unknown(f"correlation of {title[0].lower()}{title[1:]}", name, [*_KERNELS, "or a function"])
    if smoothness is None:
        return _KERNELS[name]
    if not isinstance(smoothness, Real) or not 0 < float(smoothness) <= _MOST_SMOOTHNESS:
        raise ModelError(f"{title} needs a smoothness above 0 and at most {_MOST_SMOOTHNESS:g}, not {smoothness!r}.")
    return functools.partial(_matern, smoothness=float(smoothness))


def _takes_two_points(function: Callable[..., Option]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # as for most of NumPy's own functions
        return False
    return sum(p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters) == 2


def _by_function(function: Callable[..., Option], points: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Of a distance, on all of them at once if it takes arrays; or of two points."""
    if _takes_two_points(function):
        listed = points[:, 0].tolist() if points.shape[1] == 1 else list(points)
        return _numbers([[function(a, b) for b in listed] for a in listed])
    try:
        return _numbers(function(distances))
    except (TypeError, ValueError):
        distinct, which = np.unique(distances, return_inverse=True)
        return _numbers(np.array([function(r) for r in distinct.tolist()], dtype=object)[which])


def _weakest_link(matrix: np.ndarray) -> float:
    """The least correlation between neighbours, on the tree that joins all the points most closely."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    return 2 - float(minimum_spanning_tree(2 - matrix).max()) if len(matrix) > 1 else 1.0


class Field:
    """What `m.field` states. Its `variables` are set once the model has taken them."""

    variables: list[RandomVariable]

    def __init__(
        self, name: str, at: object, correlation: Correlation, length: object, smoothness: object, variance: object
    ) -> None:
        from scipy.spatial.distance import cdist

        self.name, title = name, f"The field {name!r}"
        self.points = _points(title, at)
        if not isinstance(variance, Real) or not 0 < float(variance) <= 1:
            raise ModelError(f"{title} needs variance= to be the share to keep, such as 0.999, not {variance!r}.")
        if smoothness is not None and correlation != "matern":
            raise ModelError(f"{title} has smoothness=, which only correlation='matern' takes.")
        lengths = _lengths(title, 1.0 if length is None and callable(correlation) else length, self.points.shape[1])
        distances = cdist(self.points / lengths, self.points / lengths)
        if callable(correlation):
            kernel, matrix = _KERNELS["exponential"], _by_function(correlation, self.points / lengths, distances)
            self.correlation = "given"
        else:
            kernel = _kernel(title, str(correlation), smoothness)
            matrix, self.correlation = kernel(distances), f"{correlation}" + f"({smoothness})" * bool(smoothness)
        self.length = "" if length is None else " by ".join(f"{own:g}" for own in lengths.ravel())
        self.expansion = Expansion(*self._spectrum(title, matrix), float(variance))
        self._link, self._least_link = _weakest_link(matrix), float(kernel(np.array(_WIDEST_GAP)))

    def _spectrum(self, title: str, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        square = matrix.shape == (len(self.points),) * 2
        if not (square and np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
            raise ModelError(
                f"{title} needs a correlation function that gives one finite number for each distance or pair of "
                "points, that is symmetric, and that is 1 at the distance 0."
            )
        eigenvalues, vectors = np.linalg.eigh(matrix)
        if eigenvalues[0] < -ROUNDING:
            raise ModelError(
                f"{title} has a correlation function that is not positive semidefinite: at these points its matrix "
                f"has the eigenvalue {eigenvalues[0]:.3g}. Use a valid one, such as 'exponential' or 'matern'."
            )
        return eigenvalues, vectors

    def place_of(self, variable: RandomVariable) -> int:
        return variable.position - self.variables[0].position

    @property
    def terms(self) -> int:
        """How many eigenvectors a search for design points keeps."""
        return self.expansion.terms

    @property
    def loss(self) -> float:
        """The share of the variance that those leave out."""
        return self.expansion.loss

    @property
    def warnings(self) -> list[str]:
        if self._link >= self._least_link - ROUNDING:
            return []
        return [
            f"The points of the field {self.name!r} are too far apart for its correlation length: some neighbours "
            f"have a correlation of only {self._link:.2f}. Extremes between them are missed, so the probability may be "
            "too low. Space them by at most half the length."
        ]

    def __repr__(self) -> str:
        length = f" over a length of {self.length}" * bool(self.length)
        return (
            f"{self.name}: {len(self.points):,} points, {self.correlation} correlation{length}; "
            f"{self.terms} terms keep {100 * (1 - self.loss):.5g}% of the variance"
        )


def field_warnings(expressions: Iterable[Scalar | None], fields: Iterable[Field]) -> list[str]:
    """Of those among the fields that the expressions read."""
    doubtful = [field for field in fields if field.warnings]
    read = {node.field for node in reachable(expressions) if isinstance(node, RandomVariable)} if doubtful else set()
    return [note for field in doubtful if field in read for note in field.warnings]
