"""Where the outcomes that make up a summary lie, as proposals for importance sampling."""

from __future__ import annotations

import dataclasses

import numpy as np

from rbdo_model.aliases import Scalar
from rbdo_model.language.algebra.expression import CONTINUOUS, STATE
from rbdo_model.language.algebra.graph import implicit_nodes, ordered
from rbdo_model.language.algebra.operations import Smoothness
from rbdo_model.language.summaries import Loss
from rbdo_model.sampling.adaptive.fitting import defended, fit_sampler, wide_densities
from rbdo_model.sampling.adaptive.hints import searched_hints
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.margin import EventMargin
from rbdo_model.sampling.quantile import subset_tail
from rbdo_model.sampling.run import Run
from rbdo_model.sampling.subset import Scheme
from rbdo_model.summaries.functionals import Functional, Ranked
from rbdo_model.summaries.outcomes import Outcomes
from rbdo_model.summaries.switches import switch_regions

COMMON_TAIL = 0.1  # from which plain samples reach it often enough
_PILOT, _PER_LEVEL = 4096, 500
_FITTING_BUDGET = 300_000  # evaluations: enough for the default estimator to explore
_MISJUDGED = 3.0  # a tail that holds this many times its probability has a region that the descent missed
_DEEPER = 100.0  # a region with a small share of a tail may have most of its excess, and shows at a rarer level
_RUNGS = np.arange(1.5, 36.1, 1.5)  # radii: unit normals this far apart cover a ray evenly
_WORTH_A_RUNG, _MOST_RUNGS = 1e-3, 48  # of the largest part of the moment on any ray
_FAR, _HEAVY_RAY = 4.0, 0.02  # nearer rungs go only on a ray whose part past that radius is this large
_OUTLYING, _MOST_REGIONS = 2.0, 4  # a region nearer to the origin is covered as it is
_NOMINAL, _WIDE, _HEAVY = 0.6, 0.15, 0.25  # shares


def is_smooth(loss: Loss) -> bool:
    """In its continuous variables."""
    nodes = (node for node in ordered([loss.expression]) if node.kinds & (CONTINUOUS | STATE))
    return all(node.op.smoothness is Smoothness.SMOOTH for node in nodes if node.op)


def is_learned(expression: Scalar) -> bool:
    """Whether it reads a surrogate."""
    return any(not node.op.has_equations for node in implicit_nodes([expression]))


def nominal(size: int) -> Mixture:
    return Mixture.around(np.zeros((1, size)))


def _rungs(outcomes: Outcomes, order: int) -> Mixture:
    """Along each ray on which the density times the change to that power is still large where plain samples are few."""
    rays, changes = outcomes.along_rays(_RUNGS)
    with np.errstate(all="ignore"):
        parts = order * np.log(np.abs(changes)) - _RUNGS**2 / 2
    parts[~np.logical_and.accumulate(parts < np.inf, axis=1)] = -np.inf
    if not np.isfinite(parts.max()):
        return Mixture.around(rays[:0])
    parts, far = np.exp(parts - parts.max()), _RUNGS > _FAR
    heavy = parts[:, far].max(axis=1, keepdims=True) > _HEAVY_RAY
    parts *= far | heavy
    best = np.argsort(-parts, axis=None)[: min(_MOST_RUNGS, np.count_nonzero(parts > _WORTH_A_RUNG))]
    ray, rung = np.unravel_index(best, parts.shape)
    return Mixture.around(rays[ray] * _RUNGS[rung, None], np.sqrt(parts[ray, rung]))


def _regions(outcomes: Outcomes, order: int, rng: np.random.Generator) -> Mixture:
    """By a blind search, which in few variables also finds the regions that have no design point."""
    scout = Mixture.blend((1.0, nominal(outcomes.size)), (3.0, wide_densities(outcomes.size, 5.0)))
    u = scout.draw(rng, 2 * _PILOT)
    found = outcomes(u)
    parts = np.nan_to_num(np.abs(found - outcomes(0 * u[:, :1])) ** order, posinf=0.0) * scout.weights(u)
    if not parts.sum() > 0:
        return Mixture.around(u.T[:0])
    regions = Mixture.around(u.T[rng.choice(len(parts), _MOST_REGIONS, p=parts / parts.sum())])
    regions = Mixture.around(regions.centres / max(1.0, outcomes.size / 10)).fitted(u, parts).fitted(u, parts)
    far = np.linalg.norm(regions.centres, axis=1) > _OUTLYING
    return Mixture.around(regions.centres[far], regions.shares[far])


def _for_moment(loss: Loss, outcomes: Outcomes, order: int, run: Run) -> Mixture:
    plain = Mixture.blend((_NOMINAL, nominal(outcomes.size)), (_WIDE, wide_densities(outcomes.size, 2.0)))
    if outcomes.problem.costly:
        return plain
    found = [_rungs(outcomes, order)]
    if not is_smooth(loss):
        middle = np.nanmedian(outcomes(run.rng(2).standard_normal((outcomes.size, _PER_LEVEL))))
        found.append(switch_regions(outcomes, lambda e: np.abs(e - middle) ** order, plain, run.rng(1)))
        found.append(_regions(outcomes, order, run.rng(0)))
    return Mixture.blend((1 - _HEAVY, plain), *((_HEAVY, part) for part in found))


def _for_tail(loss: Loss, outcomes: Outcomes, tail: float, run: Run) -> Mixture:
    """Subset simulation finds about the quantile. Past it lies an event, which the default estimator explores."""
    descent = subset_tail(outcomes.problem, tail, Scheme(per_level=_PER_LEVEL), run.rng(0))
    threshold, proposal = -descent.quantile, defended(Mixture.around(descent.samples.mean(axis=1)[None]))
    for turn in range(3 if np.isfinite(threshold) else 0):
        values = outcomes.values | {loss.threshold: threshold}
        problem, own = (
            EventMargin(loss.beyond, values),
            dataclasses.replace(run.branch(1, turn), budget=_FITTING_BUDGET),
        )
        hints = searched_hints(loss.beyond, problem, values, thorough=False)
        proposal = fit_sampler(problem, hints, own, matters=tail).proposal or proposal
        u = proposal.draw(run.rng(2, turn), _PILOT)
        found, weights = np.nan_to_num(outcomes(u), nan=-np.inf), proposal.weights(u) / _PILOT
        if weights @ (found > threshold) < _MISJUDGED * tail < _MISJUDGED**2 * (weights @ (found >= threshold)):
            break
        threshold = Ranked(found, weights).quantile(tail)
    return proposal


def proposal_for(loss: Loss, outcomes: Outcomes, functional: Functional, order: int, run: Run) -> Mixture:
    """`order` is that of the moment which the summary rests on."""
    if functional.tail is None or functional.tail >= COMMON_TAIL:
        return _for_moment(loss, outcomes, order, run) if order else nominal(outcomes.size)
    proposal = _for_tail(loss, outcomes, functional.tail, run)
    if not order:
        return proposal
    deeper = _for_tail(loss, outcomes, functional.tail / _DEEPER, run.branch(3))
    proposal = Mixture.blend((1.0, proposal), (_HEAVY, deeper), (_WIDE, _rungs(outcomes, order)))
    if is_smooth(loss):
        return proposal
    u = proposal.draw(run.rng(4), _PILOT)
    threshold = Ranked(np.nan_to_num(outcomes(u), nan=-np.inf), proposal.weights(u) / _PILOT).quantile(functional.tail)
    missed = switch_regions(outcomes, lambda e: np.maximum(e - threshold, 0.0), proposal, run.rng(5))
    return Mixture.blend((1.0, proposal), (_HEAVY, missed))
