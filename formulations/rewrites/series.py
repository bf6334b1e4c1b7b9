"""A long series system, or a span of a life. Only a few of its modes enter the NLP, and each stands for a group.

The modes of a group are those whose indexes move alike with the design. So the group's joint index is that of its
leader plus a constant δ, and the groups combine as if they were independent:

    b = Φ⁻¹(Π Φ(β_j + δ_j)),    index = base + gain · b + Σ tilt_v tanh(rate_v (d_v - anchor_v)).

The constants make its value and its gradient those of the whole system at the anchor, with the correlations held. The
last term is what the gain leaves of that gradient. It levels off, so that it cannot lead a solver far. A design that
has moved gets new constants, and a mode that moves like no leader becomes one.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import special

from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.rewrites.rewrite import LEAST_MASS, Plan, Rewrite, Rewriter, Situation
from rbdo_model.language.algebra.expression import Scalar
from rbdo_model.language.algebra.printing import listing
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.reliability import normal
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.systems.passages import log_density
from rbdo_model.reliability.systems.series import FirstFailure, LinearSeries
from rbdo_model.report.notation import Line

_ALIKE = 0.3  # the distance between two gradients, over the longer
_IN_SIGHT = 6.0  # in β, above the likeliest mode: any further, and a mode needs no leader yet
_SHADOWED = 0.05  # of its likeliest mode: what a group counts for at least, though others now fail before it
_ABSENT = 2 * SURE_INDEX  # the δ of a group with no mode in the span
_GAINS, _MOST_TILT = (0.3, 3.0), 0.5
_STALE, _PATIENT_AFTER = 0.1, 4  # in β: how far a design may move on one plan. After so many plans, ever further
_SLACK = 0.5  # in β: a limit with this much needs no true gradient
_LIKELY = 1.0  # an index: if failure before a span is likelier, little is left to fail in it


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesPlan(Plan):
    """Its `modes` are the leaders."""

    offsets: np.ndarray
    base: float
    gain: float
    tilt: np.ndarray
    rates: np.ndarray
    anchor: np.ndarray
    number: int

    @property
    def shape(self) -> Hashable:
        return tuple(self.modes)

    @property
    def figures(self) -> object:
        return self.anchor.tolist()

    @property
    def holds_correlations(self) -> bool:
        return True


def _distances(gradients: np.ndarray, leader: int) -> np.ndarray:
    lengths = np.linalg.norm(gradients, axis=1)
    return np.linalg.norm(gradients - gradients[leader], axis=1) / np.maximum(
        np.maximum(lengths, lengths[leader]), 1e-9
    )


def grouped(linear: LinearSeries, leaders: list[int]) -> tuple[list[int], np.ndarray]:
    """The given leaders and as many more as it takes, the likeliest first; and the group of each mode."""
    leaders, betas = leaders or [int(linear.betas.argmin())], linear.betas
    distances = [_distances(linear.gradients, leader) for leader in leaders]
    nearest, in_sight = np.min(distances, axis=0), betas < max(betas.min(), 0.0) + _IN_SIGHT
    while (strays := in_sight & (nearest > _ALIKE)).any():
        leaders = [*leaders, int(np.where(strays, betas, np.inf).argmin())]
        distances.append(_distances(linear.gradients, leaders[-1]))
        nearest = np.minimum(nearest, distances[-1])
    order = np.argsort(leaders)
    return sorted(leaders), np.argmin(np.array(distances)[order], axis=0)


class SeriesRewrite(Rewrite[SeriesPlan]):
    analysis: FirstFailure
    is_local = True

    def __init__(self, analysis: FirstFailure, key: Hashable, rewriter: Rewriter) -> None:
        super().__init__(analysis, key, rewriter)
        self.first_modes, self.watched = (), analysis.modes

    def _linear(self, at: Situation) -> LinearSeries:
        return self.analysis.series.linearized(at.searches, at.values)

    def _grouped(self, at: Situation) -> tuple[list[int], np.ndarray]:
        """Whatever has equations already leads a group, so that all the spans of a life have the same leaders."""
        return grouped(self._linear(at), [k for k, mode in enumerate(self.analysis.modes) if mode in at.forms])

    def _group_indexes(self, linear: LinearSeries, groups: np.ndarray, count: int) -> np.ndarray:
        span, likeliest = self.analysis.span, np.zeros(count)
        np.maximum.at(likeliest, groups[span], special.ndtr(-linear.betas[span]))
        masses = np.maximum(np.bincount(groups[span], linear.passages.masses[span], count), _SHADOWED * likeliest)
        return np.where(likeliest > 0, -special.ndtri(np.clip(masses, 1e-300, 1 - 1e-9)), _ABSENT)

    def plan(self, at: Situation, target: float | None, last: SeriesPlan | None = None) -> SeriesPlan:
        linear, (leaders, groups), index = self._linear(at), self._grouped(at), self.index_of(at)
        modes, gradients = [self.analysis.modes[k] for k in leaders], linear.gradients[leaders]
        joint = self._group_indexes(linear, groups, len(leaders))
        log_safe = special.log_ndtr(joint).sum() - LEAST_MASS
        combined = float(special.ndtri_exp(log_safe))
        shares = np.exp(log_density(joint) - special.log_ndtr(joint) + log_safe - log_density(combined))
        own, true = shares @ gradients, self.analysis.index_slopes(linear, index) @ linear.gradients
        if not (0 < index < SURE_INDEX - 1 and own.any()) or self.misleads(at):  # where the true gradient is no guide
            index, true = combined, own
        gain = float(np.clip(true @ own / (own @ own), *_GAINS)) if own @ own > 0 else 1.0
        rates = np.abs(linear.gradients[np.union1d(leaders, linear.betas.argmin())]).max(axis=0)
        betas = [
            at.forms[m].beta * linear.signs[k] if m in at.forms and m.size else linear.betas[k]
            for k, m in zip(leaders, modes)
        ]
        return SeriesPlan(
            owner=self.key,
            modes=modes,
            offsets=np.where(joint < _ABSENT, joint - betas, _ABSENT),
            base=index - gain * combined,
            gain=gain,
            tilt=np.clip((true - gain * own) / np.where(rates > 0, rates, np.inf), -_MOST_TILT, _MOST_TILT),
            rates=rates / linear.sizes,
            anchor=np.array([at.values[unknown] for unknown in linear.unknowns]),
            number=last.number + 1 if last else 0,
        )

    def review(self, plan: SeriesPlan, at: Situation, target: float | None) -> tuple[SeriesPlan, str] | None:
        if len(self._grouped(at)[0]) > sum(mode in at.forms for mode in self.analysis.modes):
            return self.plan(at, target, plan), f"more modes of {self.analysis.event} turned out to matter"
        design = np.array([at.values[unknown] for unknown in self._linear(at).unknowns])
        moved = np.abs(plan.rates * (design - plan.anchor)).max(initial=0.0)
        slack = target is not None and self.index_of(at) > target + _SLACK
        if slack or moved < _STALE * 1.5 ** max(0, plan.number - _PATIENT_AFTER):
            return None
        return self.plan(at, target, plan), f"the shares of the modes of {self.analysis.event} had moved"

    def misleads(self, at: Situation) -> bool:
        """A design that has surely failed by then looks safe in its later years."""
        return bool(self._linear(at).passages.masses[: self.analysis.span.start].sum() > special.ndtr(-_LIKELY))

    def guarded(self, at: Situation, target: float | None) -> list[LimitState]:
        """The likeliest mode of each group, up to the end of the span."""
        linear, groups = self._linear(at), self._grouped(at)[1][: self.analysis.span.stop]
        ranked = np.lexsort(([item.origin for item in linear.found[: len(groups)]], linear.betas[: len(groups)]))
        chosen = ranked[np.unique(groups[ranked], return_index=True)[1]]
        return [self.analysis.modes[k] for k in chosen if linear.signs[k] > 0]

    def emit(self, plan: SeriesPlan, builder: Builder) -> Scalar:
        event, series = self.analysis.event, self.analysis.series
        offsets, base, gain, tilt, rates, anchor = (
            builder.constants(plan.slot(name)) for name in ("offsets", "base", "gain", "tilt", "rates", "anchor")
        )
        signs = dict(zip(series.modes, series.signs.tolist()))
        joint = builder.sx([signs[mode] * builder.index(mode).beta for mode in plan.modes]) + offsets
        combined = normal.ndtri_exp(sum(map(normal.log_ndtr, joint.nonzeros())) - LEAST_MASS)
        moves = ca.tanh(rates * (builder.sx(builder.design_symbols[: len(plan.anchor)]) - anchor))
        leaders = ", ".join(listing(plan.modes, most=8, indent=""))
        note = f"{len(plan.modes)} of {len(series.modes)} modes, each for a group that moves alike: {leaders}"
        lines = [
            Line("P({}) = 1 - Π Φ(β[j] + δ[j])", r"P({}) = 1 - \prod_j \Phi(\beta_j + \delta_j)", (repr(event),)),
            Line("j runs over {}", r"j \text{{ runs over }} {}", (note,)),
            Line(
                "its value and gradient are matched to those of all the modes",
                r"\text{{its value and gradient are matched to those of all the modes}}",
            ),
        ]
        builder.show(f"probability of the series system {event}", lambda: lines)
        return builder.symbol(f"-Φ⁻¹(P({event}))", base + gain * combined + ca.dot(tilt, moves))
