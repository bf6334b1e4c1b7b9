"""A random expression at one design, and whether its moments exist."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from rbdo_model.aliases import Node, Scalar
from rbdo_model.errors import ModelError
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import CONTINUOUS, Comparison, Expr, kinds_of
from rbdo_model.language.algebra.functions import cos
from rbdo_model.language.algebra.graph import ordered
from rbdo_model.language.algebra.tape import Tape
from rbdo_model.language.dependence import dependence
from rbdo_model.language.summaries import Buffered, OfTail, Summary
from rbdo_model.language.values import Values
from rbdo_model.sampling.margin import EventMargin, explicit_margins
from rbdo_model.sampling.monte_carlo import chunk_length

_TAIL_RADII = np.array([6.0, 6.5, 7.0, 7.5])  # far enough for a power law to show, and near enough for any quantile
_DIVERGES = 0.97  # the order times the tail index, which is 1 where a moment just fails to exist
_LINE = np.linspace(-8.0, 8.0, 32)
_NEAR_A_POLE, _NEGLIGIBLE = 1e-3, 1e-3  # in standard space; and the share of a moment that may lie that near
_MOMENTS = {1: "mean", 2: "variance"}


class Outcomes:
    """Its values at the columns of a block u of standard space."""

    def __init__(self, expression: Scalar, values: Values) -> None:
        self.expression, self.values = expression, values
        self.problem = EventMargin(Comparison(expression, ">=", 0.0), values, as_stated=True)
        self.size = self.problem.size

    def __call__(self, u: np.ndarray) -> np.ndarray:
        step = max(u.shape[1], 1) if self.problem.costly else chunk_length(self.problem)
        return -np.concatenate([self.problem.margin(u[:, k : k + step]) for k in range(0, u.shape[1], step)])

    def along_rays(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Directions by row: both ways along its slope and along each axis. And its change from the origin on each."""
        axes = np.eye(self.size)
        with np.errstate(all="ignore"):
            slope = np.nan_to_num(self(axes) - self(-axes), posinf=0.0, neginf=0.0)
            rays = np.vstack([axes, slope / np.linalg.norm(slope)]) if np.count_nonzero(slope) > 1 else axes
            rays = np.vstack([rays, -rays])
            found = self(np.multiply.outer(rays.T, radii).reshape(self.size, -1)) - self(np.zeros((self.size, 1)))
        return rays, found.reshape(len(rays), len(radii))


def _tail_index(outcomes: Outcomes, upper_only: bool) -> tuple[float, np.ndarray]:
    """The largest ξ for which the values grow as p^(-ξ) with the probability p past them, and its direction."""
    rays, changes = outcomes.along_rays(_TAIL_RADII)
    with np.errstate(all="ignore"):
        sizes = np.log(np.minimum(np.maximum(changes, 0.0) if upper_only else np.abs(changes), 1e300))
        indexes = np.nan_to_num((np.diff(sizes) / -np.diff(special.log_ndtr(-_TAIL_RADII))).min(axis=1))
    indexes[sizes[:, -1] > 690] = np.inf
    return float(indexes.max()), rays[indexes.argmax()]


def _denominators(expression: Expr) -> list[Node]:
    found = []
    for node in ordered([expression]):
        if node.op is ops.DIVIDE:
            found.append(node.args[1])
        elif node.op and node.op.name == "tan":
            found.append(cos(node.args[0]))
        elif node.op is ops.POWER and isinstance(node.args[1], float) and node.args[1] < 0:
            found.append(node.args[0])
    return [item for item in dict.fromkeys(found) if kinds_of(item) & CONTINUOUS]


def _zero_of(denominator: Tape, size: int) -> tuple[np.ndarray, float] | None:
    """Its direction and distance, on the line of the denominator's steepest change."""

    def at(u: np.ndarray) -> np.ndarray:
        return np.broadcast_to(denominator(u)[0], u.shape[1])

    slope = np.nan_to_num(at(np.eye(size)) - at(-np.eye(size)), posinf=0.0, neginf=0.0)
    direction, line = slope / (np.linalg.norm(slope) or 1.0), _LINE
    for _ in range(8):
        signs = np.sign(at(np.outer(direction, line)))
        if not len(crossings := np.flatnonzero(signs[:-1] * signs[1:] <= 0)):
            return None
        k = crossings[np.abs(line[crossings]).argmin()]
        line = np.linspace(line[k], line[k + 1], len(_LINE))
    return direction, float(line[0])


def _pole_distance(outcomes: Outcomes, order: int, upper_only: bool, tail: float) -> float | None:
    """Of a zero denominator that has a part in the moment. Each normal variable has one somewhere, mostly harmless."""
    space, (explicit,) = explicit_margins([outcomes.expression], outcomes.values, direct=False)
    denominators = _denominators(explicit) if isinstance(explicit, Expr) else []
    bulk = outcomes(np.random.default_rng(0).standard_normal((outcomes.size, 200))) if denominators else np.zeros(1)
    low, middle, high = np.nanquantile(bulk, [0.16, 0.5, 0.84])
    for denominator in denominators:
        if zero := _zero_of(Tape(space.u, [denominator]), outcomes.size):
            direction, distance = zero
            # Off the line, where the numerator may vanish too.
            aside = np.random.default_rng(1).standard_normal(outcomes.size)
            aside -= direction * (direction @ aside)
            beside = np.outer(direction, distance + _NEAR_A_POLE * np.array([-1, 1]))
            near = np.nan_to_num(outcomes(np.hstack([beside, beside + aside[:, None]])) - middle)
            size = (np.maximum(near, 0.0) if upper_only else np.abs(near)).max() / ((high - low) / 2 or 1.0)
            if (
                size * _NEAR_A_POLE > 0.1
                and math.exp(-(distance**2) / 2) * _NEAR_A_POLE * size**order > _NEGLIGIBLE * tail
            ):
                return abs(distance)
    return None


def require_finite(source: Summary | Buffered, values: Values) -> None:
    """Refuse a statistic whose moment does not exist at this design. A sample of it would still look precise.

    A simulator is not run that far out, so there the moments of its inputs must exist.
    """
    order, upper_only = (1, True) if isinstance(source, Buffered) else (source.order, isinstance(source, OfTail))
    if not order:
        return
    outcomes, needs = Outcomes(source.loss.expression, values), dependence([source.loss.expression])
    missing = f"'{source}' does not exist at this design, as its expression has no finite {_MOMENTS[order]}"
    advice = "Use rb.quantile, or a distribution with a lighter or a bounded tail."
    if outcomes.problem.costly:
        for variable in needs.variables:
            if isinstance(std := variable.distribution.std, float) and not math.isfinite(std):
                raise ModelError(f"'{source}' may not exist, as {variable.name!r} has no finite variance. {advice}")
        return
    index, ray = _tail_index(outcomes, upper_only)
    if order * index >= _DIVERGES:
        name = needs.dimensions[int(np.abs(ray).argmax())].name
        raise ModelError(f"{missing}: with {name!r}, its tail falls only as x^-{1 / index:.2g}. {advice}")
    if (distance := _pole_distance(outcomes, order, upper_only, getattr(source, "tail", 1.0))) is not None:
        raise ModelError(f"{missing}: a denominator passes zero {distance:.2g} standard deviations out. {advice}")
