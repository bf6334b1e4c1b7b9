"""Mixtures of round normal densities in standard space, as proposals for importance sampling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

_WORTH_BLAS = 1000  # entries: on fewer, its own threads cost more than it saves
_WORTH_SINGLE = 40_000  # entries. Single precision then halves the time, and is off by about 1e-5 in a weight
_FEW = 64  # components, whose weights cost less than the event's own margin
_SAME_CENTRE, _NEIGHBOURING = 1e-3, 0.7  # a component that is off by d multiplies a variance by about exp(d²)


def projected(directions: np.ndarray, u: np.ndarray) -> np.ndarray:
    """directions @ u."""
    if directions.size > _WORTH_SINGLE:
        return (directions.astype(np.float32) @ u.astype(np.float32)).astype(float)
    return directions @ u if directions.size > _WORTH_BLAS else np.einsum("ki,in->kn", directions, u)


@dataclass(frozen=True)
class Mixture:
    """Component k is N(centres[k], widths[k]² I), drawn with the probability shares[k]."""

    centres: np.ndarray
    widths: np.ndarray
    shares: np.ndarray

    @classmethod
    def around(cls, centres: np.ndarray, shares: np.ndarray | None = None, width: float = 1.0) -> Mixture:
        shares = np.ones(len(centres)) if shares is None else shares
        return cls(centres, np.full(len(centres), width), shares / max(shares.sum(), 1e-300))

    @classmethod
    def blend(cls, *parts: tuple[float, Mixture]) -> Mixture:
        shares = np.concatenate([weight * part.shares for weight, part in parts])
        centres, widths = np.vstack([p.centres for _, p in parts]), np.concatenate([p.widths for _, p in parts])
        return cls(centres[shares > 0], widths[shares > 0], shares[shares > 0] / shares.sum())

    def __len__(self) -> int:
        return len(self.shares)

    def merged(self, within: float = _SAME_CENTRE) -> Mixture:
        """From the largest share down, each component takes over those of its width that lie this near."""
        squares, owners = (self.centres**2).sum(axis=1), np.full(len(self), -1)
        for k in np.argsort(-self.shares.astype(np.float32), kind="stable").tolist():
            if owners[k] < 0:
                near = squares + squares[k] - 2 * self.centres @ self.centres[k] <= within**2
                owners[near & (self.widths == self.widths[k]) & (owners < 0)] = k
        kept = np.unique(owners)
        return Mixture(self.centres[kept], self.widths[kept], np.bincount(owners, self.shares)[kept])

    def thinned(self) -> Mixture:
        """The instants of a smooth process have far more design points than it takes to cover them."""
        return self.merged(_NEIGHBOURING) if len(self) > _FEW else self

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        u, start = rng.standard_normal((self.centres.shape[1], count)), 0
        # Between equal shares, NumPy's draw turns on their last digit. Rounded, a nearly equal design draws alike.
        shares = self.shares.astype(np.float32).astype(float)
        for centre, width, size in zip(self.centres, self.widths, rng.multinomial(count, shares / shares.sum())):
            part = u[:, start : start + size]
            if width != 1:
                part *= width
            part += centre[:, None]
            start += size
        return u

    def draw_evenly(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """A Latin hypercube in each component, and about its exact share of the samples."""
        edges = np.floor(np.cumsum(self.shares[:-1]) * count + rng.random()).astype(int)
        parts = []
        for centre, width, size in zip(self.centres, self.widths, np.diff([0, *np.minimum(edges, count), count])):
            strata = rng.permuted(np.tile(np.arange(size), (len(centre), 1)), axis=1)
            levels = (strata + rng.uniform(1e-9, 1, strata.shape)) / max(size, 1)
            parts.append(centre[:, None] + width * special.ndtri(levels))
        return np.hstack(parts)

    def quasi_random(self, count: int) -> np.ndarray:
        """Fixed points of Sobol's sequence, each component taking a run of it in proportion to its share."""
        from scipy.stats import qmc

        levels = qmc.Sobol(self.centres.shape[1], rng=0).random(count).T
        owners = np.searchsorted(np.cumsum(self.shares[:-1]), (np.arange(count) + 0.5) / count)
        return self.centres[owners].T + self.widths[owners] * special.ndtri(np.clip(levels, 1e-12, None))

    def _log_ratios(self, u: np.ndarray) -> np.ndarray:
        """For each component and sample, log(share × density / the standard normal density)."""
        precision = self.widths**-2.0
        constant = np.log(self.shares) - len(u) * np.log(self.widths) - precision * (self.centres**2).sum(axis=1) / 2
        ratios = projected(precision[:, None] * self.centres, u) + constant[:, None]
        return ratios + ((1 - precision) / 2)[:, None] * np.einsum("in,in->n", u, u)

    def weights(self, u: np.ndarray) -> np.ndarray:
        """The standard normal density over the mixture's."""
        ratios = self._log_ratios(u)
        largest = ratios.max(axis=0)
        return np.exp(np.minimum(-largest, 700.0)) / np.exp(ratios - largest).sum(axis=0)

    def fitted(self, u: np.ndarray, weights: np.ndarray) -> Mixture:
        """One step of expectation-maximization on weighted samples. A thinly sampled component stays in place."""
        ratios = self._log_ratios(u)
        owned = np.exp(ratios - ratios.max(axis=0))
        owned *= weights / weights.max() / owned.sum(axis=0)
        mass = owned.sum(axis=1) + 1e-150
        effective = mass**2 / ((owned**2).sum(axis=1) + 1e-290)
        means = owned @ u.T / mass[:, None]
        variances = (owned @ (u**2).sum(axis=0) / mass - (means**2).sum(axis=1)) / len(u)
        enough = effective > 10 + 2 * len(u)
        widths = np.sqrt(np.clip(1.2 * variances if len(u) < 10 else variances, 0.01, 4.0))
        widths = np.where(np.abs(np.log(widths)) * np.sqrt(len(u)) < 0.4, 1.0, widths)
        centres = np.where(enough[:, None], means, self.centres)
        return Mixture(centres, np.where(enough, widths, self.widths), mass / mass.sum())
