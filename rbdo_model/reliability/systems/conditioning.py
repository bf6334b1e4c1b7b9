"""Any correlation, singular too: each path of the diagram by sequential conditioning on fixed nodes (Genz 1992)."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from rbdo_model.aliases import Operand
from rbdo_model.language.algebra.functions import erf, erfinv, log, ndtr, ndtri_exp
from rbdo_model.language.distributions.correlation import cholesky
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.reliability.systems.diagram import Diagram, Literals

MAX_PATHS = 3000
_FEWEST_NODES, _NEGLIGIBLE = 64, 1e-12  # for a path with a small mass, and the share of the largest that counts as none
RIDGE = 0.02  # the scatter that makes a singular integrand smooth, in standard deviations


@functools.lru_cache(maxsize=8)
def uniform_nodes(dimension: int, count: int) -> np.ndarray:
    from scipy.stats import qmc

    return np.clip(qmc.Sobol(max(dimension, 1), rng=2010).random(count), 1e-12, 1 - 1e-12)


def ordered_paths(diagram: Diagram, root: int, betas: Sequence[float]) -> list[Literals]:
    """The disjoint paths, each with its least likely outcome first, which is what makes the integrand flat."""
    return [
        tuple(sorted(literals, key=lambda literal: round(-betas[literal[0]] if literal[1] else betas[literal[0]], 2)))
        for literals, _ in diagram.exits(root, diagram.size)
    ]


def _below(limit: Operand, node: Operand, rare: bool) -> tuple[Operand, Operand]:
    """Φ(limit), and the `node` quantile of the normal below it. erf is far cheaper where the mass is not small."""
    if rare:
        mass = ndtr(limit)
        return mass, ndtri_exp(log(node * mass + 1e-100))
    mass = (1 + erf(limit / math.sqrt(2))) / 2
    return mass, math.sqrt(2) * erfinv(2 * node * mass * (1 - 2e-10) + 1e-10 - 1)


def smooth_path_mass(
    path: Literals, betas: Sequence[Operand], covariance: Sequence[Sequence[Operand]], nodes: Sequence[Operand]
) -> Operand:
    """One node's term for the NLP. The ridge keeps every pivot positive, and the marginals exact."""
    signs = [-1.0 if fails else 1.0 for _, fails in path]  # then each outcome reads sign · Z ≤ sign · β
    matrix = [
        [si * sj * covariance[i][j] + RIDGE**2 * (i == j) for sj, (j, _) in zip(signs, path)]
        for si, (i, _) in zip(signs, path)
    ]
    total = 1.0
    drawn: list[Operand] = []
    for k, (row, (level, fails)) in enumerate(zip(cholesky(matrix), path)):
        limit = signs[k] * betas[level] * math.sqrt(1 + RIDGE**2) - sum(a * y for a, y in zip(row, drawn))
        mass, value = _below(limit / row[k], nodes[k] if k + 1 < len(path) else 0.5, rare=fails or k == 0)
        total = total * mass
        drawn.append(value)
    return total


def path_masses(path: Literals, betas: np.ndarray, directions: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Every node's term, with no ridge: an outcome that adds no dimension narrows the last variable that it uses."""
    basis = np.empty((0, directions.shape[1]))
    bounds: list[list[tuple[np.ndarray, float]]] = []
    for level, fails in path:
        sign = -1.0 if fails else 1.0
        row = basis @ (sign * directions[level])
        rest = sign * directions[level] - row @ basis
        if (pivot := np.linalg.norm(rest)) > 1e-5:
            basis, row = np.vstack([basis, rest / pivot]), np.append(row, pivot)
            bounds.append([])
        last = int((np.abs(row) > 1e-5).nonzero()[0][-1])
        bounds[last].append((row[: last + 1], sign * betas[level]))
    total, drawn = np.ones(len(nodes)), np.empty((len(bounds), len(nodes)))
    for k, own in enumerate(bounds):
        low, high = np.full(len(nodes), -SURE_INDEX), np.full(len(nodes), SURE_INDEX)
        for row, limit in own:
            edge = (limit - row[:k] @ drawn[:k]) / row[k]
            low, high = (low, np.minimum(high, edge)) if row[k] > 0 else (np.maximum(low, edge), high)
        flip = low + high > 0  # work in the lower tail, where Φ keeps its digits
        start, end = special.ndtr(np.where(flip, -high, low)), special.ndtr(np.where(flip, -low, high))
        mass = np.maximum(end - start, 0.0)
        total *= mass
        if k + 1 < len(bounds):
            fraction = np.where(flip, 1 - nodes[:, k], nodes[:, k])
            quantile = special.ndtri(np.clip(start + mass * fraction, 1e-310, 1 - 1e-16))
            drawn[k] = np.where(flip, -quantile, quantile)
    return total


def total_mass(
    paths: Sequence[Literals], usual: np.ndarray, betas: np.ndarray, directions: np.ndarray, nodes: np.ndarray
) -> float:
    """Of all the paths. Each gets nodes in proportion to the root of a bound on its mass, at the `usual` indexes."""
    bounds = np.array([_mass_bound(path, usual, directions) for path in paths])
    shares = bounds / max(bounds.max(initial=0.0), 1e-300)
    counts = np.maximum(len(nodes) * np.exp2(np.ceil(np.log2(shares + 1e-300) / 2)), _FEWEST_NODES).astype(int)
    kept: list[int] = np.flatnonzero(shares > _NEGLIGIBLE).tolist()
    return sum(float(path_masses(paths[k], betas, directions, nodes[: counts[k]]).mean()) for k in kept)


def _mass_bound(path: Literals, betas: np.ndarray, directions: np.ndarray) -> float:
    """Its rarest outcomes together imply that their sum passes the sum of their limits, which is one half-space."""
    levels, signs = [level for level, _ in path], np.array([1.0 if fails else -1.0 for _, fails in path])
    limits = np.cumsum(signs * betas[levels])
    lengths = np.linalg.norm(np.cumsum(signs[:, None] * directions[levels], axis=0), axis=1)
    return float(special.ndtr(-(limits / np.maximum(lengths, 1e-9)).max(initial=-np.inf)))
