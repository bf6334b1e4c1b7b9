"""Distributions from measured data, by maximum likelihood, ranked by Akaike's criterion."""

from __future__ import annotations

import copy
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rbdo_model.aliases import Option, ScipyObject
from rbdo_model.console import printable
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.data import measurements, named
from rbdo_model.language.distributions import bounded, families
from rbdo_model.language.distributions.distribution import Distribution
from rbdo_model.report.tables import Grid

LEAST_VALUES = 5
LEVELS = (1e-6, 1e-3, 1 - 1e-3, 1 - 1e-6)  # of the far quantiles
PLAUSIBLE = 4.0  # in AIC: a candidate this near the best is at least about a seventh as likely
_TAIL, _DISAGREEMENT = 1e-4, 3.0  # where the tails are compared, and the ratio of probabilities that is worth a warning
_POOR_FIT = 2.0  # Anderson and Darling's A², which data from a fitted family pass in about 1% of samples or fewer

_REALS, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


@dataclass(frozen=True)
class _Family:
    """SciPy's name for it, and our distribution from SciPy's parameters.

    A family `of_logarithm` is fitted to log x. There it has a location and a scale, which SciPy finds by a root.
    """

    scipy: str
    build: Callable[..., Distribution]
    support: tuple[float, float] = _REALS
    of_logarithm: bool = False
    by_default: bool = True


def _placed(family: Any) -> Callable[..., Distribution]:
    return lambda location, scale: family.from_location_scale(location=location, scale=scale)


def _shaped(family: Any) -> Callable[..., Distribution]:
    return lambda location, scale: family.from_shape_scale(shape=1 / scale, scale=math.exp(location))


_FAMILIES = {
    "Normal": _Family("norm", lambda mean, std: families.Normal(mean=mean, std=std)),
    "Lognormal": _Family("norm", lambda mu, sigma: families.Lognormal.from_log(mu=mu, sigma=sigma), _POSITIVE, True),
    "Gumbel": _Family("gumbel_r", _placed(families.Gumbel)),
    "GumbelMin": _Family("gumbel_l", _placed(families.GumbelMin)),
    "Logistic": _Family("logistic", _placed(families.Logistic)),
    "Weibull": _Family("gumbel_l", _shaped(families.Weibull), _POSITIVE, True),
    "Frechet": _Family("gumbel_r", _shaped(families.Frechet), _POSITIVE, True),
    "Gamma": _Family("gamma", lambda a, _, scale: families.Gamma.from_shape_scale(shape=a, scale=scale), _POSITIVE),
    "Exponential": _Family("expon", _placed(families.Exponential), _POSITIVE),
    "Rayleigh": _Family("rayleigh", _placed(families.Rayleigh), _POSITIVE),
    # Likelihood puts the bounds of these at the data, which would rule out anything worse than what was seen.
    "Uniform": _Family("uniform", lambda low, width: bounded.Uniform(lower=low, upper=low + width), by_default=False),
    "Beta": _Family("beta", lambda a, b, *_: bounded.Beta.from_shapes(a=a, b=b), (0.0, 1.0), by_default=False),
}


@dataclass(frozen=True)
class Candidate:
    """One family's best fit. A lower `aic` is likelier, and lower distances `ks` and `anderson_darling` fit better.

    `quantiles` are by their probability.
    """

    name: str
    distribution: Distribution
    log_likelihood: float
    aic: float
    ks: float
    anderson_darling: float
    quantiles: Mapping[float, float]


@dataclass(frozen=True, eq=False)
class Candidates(Sequence[Candidate]):
    """The fits, the best first. `left_out` has the reason for each family that was not fitted."""

    ranked: tuple[Candidate, ...]
    left_out: Mapping[str, str]

    def __getitem__(self, key: Option) -> Option:
        """By rank, or by the family's name."""
        if not isinstance(key, str):
            return self.ranked[key]
        by_name = {candidate.name: candidate for candidate in self.ranked}
        if key not in by_name:
            raise unknown("candidate", key, by_name)
        return by_name[key]

    def __len__(self) -> int:
        return len(self.ranked)

    @property
    def plausible(self) -> list[Candidate]:
        return [candidate for candidate in self.ranked if candidate.aic - self.ranked[0].aic <= PLAUSIBLE]

    @property
    def warnings(self) -> tuple[str, ...]:
        best, notes = self.ranked[0], []
        if best.anderson_darling > _POOR_FIT:
            notes.append(
                f"Even the best candidate, {best.name}, fits poorly: A² = {best.anderson_darling:.3g}. "
                "Look at rb.plot.fit, and consider rb.Empirical or rb.Mixture."
            )
        if found := list(self._disagreements()):
            notes.append(
                f"The plausible candidates disagree in the tail, and so will a design. {best.name} gives the "
                f"probability {_TAIL:g} to a value {', and to one '.join(found)}. "
                "Solve with each, or choose by physical reasons with families=."
            )
        return tuple(notes)

    def _disagreements(self) -> Iterator[str]:
        best, *others = self.plausible
        for side, word in ((1, "above"), (-1, "below")) if others else ():
            x = best.distribution.from_normal(np.array([-side * special.ndtri(_TAIL)]))
            tails = {own.name: float(special.ndtr(-side * own.distribution.to_normal(x)[0])) for own in others}
            heaviest, lightest = max(tails, key=tails.__getitem__), min(tails, key=tails.__getitem__)
            name = heaviest if tails[heaviest] > _DISAGREEMENT * _TAIL else lightest
            if not 1 / _DISAGREEMENT <= tails[name] / _TAIL <= _DISAGREEMENT:
                yield f"{word} {x[0]:.4g}, where {name} gives {round(tails[name], 30):.2g}"

    @printable
    def __repr__(self) -> str:
        headings = ["family", "AIC", "ΔAIC", "KS", "A²", "1e-6", "1e-3", "1 - 1e-3", "1 - 1e-6"]
        rows = [
            [
                own.name,
                *(f"{aic:.1f}" for aic in (own.aic, own.aic - self.ranked[0].aic)),
                *(f"{distance:.3f}" for distance in (own.ks, own.anderson_darling)),
                *(f"{x:.4g}" for x in own.quantiles.values()),
            ]
            for own in self.ranked
        ]
        notes = [f"not fitted: {name} {reason}" for name, reason in self.left_out.items()]
        return "\n".join(
            [str(Grid(headings, rows)), *notes, *(textwrap.fill(f"warning: {note}", 118) for note in self.warnings)]
        )


def _likeliest(family: _Family, x: np.ndarray) -> tuple[ScipyObject, Sequence[float], int]:
    """SciPy's distribution, its parameters, and how many were free. Its searches expect values of about unit size."""
    from scipy import stats

    law, (low, high) = getattr(stats, family.scipy), _REALS if family.of_logarithm else family.support
    held = {"floc": 0.0} if low == 0 else {}
    held |= {"fscale": 1.0} if high == 1 else {}
    centre, size = (0.0, 1.0 if high == 1 else x.mean()) if held else (x.mean(), x.std())
    *shapes, location, scale = law.fit((x - centre) / size, **held)
    parameters = [*map(float, shapes), float(centre + size * location), float(size * scale)]
    if family.scipy == "uniform":  # so that rounding leaves the largest value inside
        parameters[-2:] = float(x[0]), float(np.nextafter(x[-1] - x[0], np.inf))
    return law(*parameters), parameters, len(parameters) - len(held)


def _candidate(name: str, values: np.ndarray) -> Candidate:
    family, count = _FAMILIES[name], len(values)
    x = np.log(values) if family.of_logarithm else values
    frozen, parameters, free = _likeliest(family, x)
    likelihood = float(frozen.logpdf(x).sum() - (x.sum() if family.of_logarithm else 0.0))
    if not math.isfinite(likelihood):
        raise ValueError("the likelihood is not finite")
    ranks, law = np.arange(1, count + 1), family.build(*parameters)
    ks = float(np.abs(frozen.cdf(x) - (ranks - 0.5) / count).max() + 0.5 / count)
    squared = float(-count - ((2 * ranks - 1) * (frozen.logcdf(x) + frozen.logsf(x)[::-1])).mean())
    quantiles = dict(zip(LEVELS, law.from_normal(special.ndtri(LEVELS)).tolist()))
    return Candidate(name, law, likelihood, 2 * free - 2 * likelihood, ks, squared, quantiles)


def _names(given: Option) -> list[str]:
    if given is None:
        return [name for name, family in _FAMILIES.items() if family.by_default]
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    known = {name.lower(): name for name in _FAMILIES}
    names = [getattr(item, "__name__", item) for item in items]
    for name in names or ["none"]:
        if not isinstance(name, str) or name.lower() not in known:
            raise unknown("family to fit", name, _FAMILIES)
    return list(dict.fromkeys(known[name.lower()] for name in names))


def _fitted(name: str, values: np.ndarray) -> Candidate | str:
    """Or the reason why the family has no fit."""
    low, high = _FAMILIES[name].support
    inside = ((values > low) | ((values == low) & (name == "Exponential"))) & (values < high)
    if len(outside := values[~inside]):
        return f"lies between {low:g} and {high:g}, and {len(outside)} value(s) do not, such as {outside[0]:g}"
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return _candidate(name, values)
    except (RuntimeError, ValueError, OverflowError, ModelError) as error:
        return f"has no maximum of the likelihood that SciPy can find ({error})"


def fit(data: Iterable[float], families: Option = None) -> Distribution:
    """The likeliest distribution for measured values. Its `candidates` show every family's fit.

    It warns if plausible candidates disagree in a tail, or if none fits well.

    Args:
        data: A list, an array or a pandas column, of at least 5 values.
        families: Classes such as `rb.Gumbel`, or their names. By default, all the unbounded ones are tried.

    Example:
        >>> round(rb.fit([31.2, 29.5, 33.0, 30.1, 28.8, 32.4], families=[rb.Normal]).mean, 1)
        30.8
    """
    values = measurements(data, role := "The data of fit", LEAST_VALUES)
    found = {name: _fitted(name, values) for name in _names(families)}
    left_out = {name: reason for name, reason in found.items() if isinstance(reason, str)}
    if left_out and (families is not None or len(left_out) == len(found)):
        name, reason = next(iter(left_out.items()))
        raise ModelError(f"{named(role, data)} do not suit {name}, which {reason}. Correct them, or leave it out.")
    ranked = sorted((own for own in found.values() if isinstance(own, Candidate)), key=lambda own: own.aic)
    best = copy.copy(ranked[0].distribution)
    best.data, best.candidates = values, Candidates(tuple(ranked), left_out)
    for note in best.candidates.warnings:
        warnings.warn(note, stacklevel=2)
    return best
