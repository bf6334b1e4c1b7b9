"""What the surrogate does not know yet of a mean, a scatter or a tail.

With errors εᵢ in the values at its nodes, a summary errs by  Σ slopesᵢ εᵢ + ½ Σ bendingᵢ εᵢ²,  and the process gives
their covariance. A tail also rests on where the loss passes its quantile, which is the doubt of an event.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rbdo_model.kriging.doubt import SLOPE_TOLERANCE, Doubt, EventDoubt, Question
from rbdo_model.kriging.reading import Reading
from rbdo_model.language.summaries import Buffered, Summary
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import probability_of
from rbdo_model.sampling.intervals import RISK, normal_quantile
from rbdo_model.summaries.approximation import OnNodes, on_nodes
from rbdo_model.summaries.buffered import LEVELS, BufferedAnalysis, tail_nodes
from rbdo_model.summaries.functionals import Expansion, Ranked, SuperquantileOf

_ASKED = 96  # of the nodes
_ONE_ALLOWANCE = 0.025  # the tolerance, Kriging's default, at which a moment is learned to its allowance
_WIDTH = 0.1  # of a tail's mean excess: so many nodes then lie at its threshold that they stand for all of it
_MOST_EXCESS = 30.0  # so that one doubt leaves calls for the others


def _thinned(sizes: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, drawn systematically by their sizes, and how many times its own part each stands for."""
    shares = sizes / sizes.sum()
    drawn = np.searchsorted(np.cumsum(shares), (rng.random() + np.arange(_ASKED)) / _ASKED)
    chosen, counts = np.unique(np.minimum(drawn, len(sizes) - 1), return_counts=True)
    return chosen, counts / (_ASKED * shares[chosen])


class SummaryDoubt:
    def __init__(self, source: Summary | Buffered, tolerance: float) -> None:
        self._source, self._tolerance, self._reading = source, tolerance, Reading([source.loss.expression])
        self._analysis = BufferedAnalysis(source) if isinstance(source, Buffered) else None

    def _nodes(self, values: Values) -> OnNodes:
        if self._analysis is None:
            return on_nodes(self._source, values)  # type: ignore[arg-type]
        level = float(np.clip(np.nan_to_num(self._analysis.own_index(values)), *LEVELS))
        return OnNodes(SuperquantileOf(probability_of(level)), tail_nodes(self._analysis.event, level, values))

    def _of_sums(
        self,
        u: np.ndarray,
        designs: Sequence[Values],
        expansions: Sequence[Expansion],
        tolerated: float,
        rng: np.random.Generator,
    ) -> tuple[Doubt, float]:
        """Of the value, and of its changes to the other designs. And the value's standard error."""
        first = expansions[0]
        sizes = sum(np.abs(own.slopes) / (np.abs(own.slopes).sum() or 1.0) for own in expansions)
        chosen, times = _thinned(sizes + np.abs(first.bending) / (np.abs(first.bending).sum() or 1.0) + 1e-300, rng)
        changes = np.linalg.norm([own.value - first.value for own in expansions])
        tolerances = np.array([tolerated, *[max(SLOPE_TOLERANCE * changes, tolerated / 4)] * (len(designs) - 1)])
        rows = np.eye(len(designs)) - np.outer(np.arange(len(designs)) > 0, np.eye(len(designs))[0])
        gains = [self._reading.gains(design, u[:, chosen]) for design in designs]
        questions, variances, bias = [], np.zeros(len(designs)), 0.0
        for k, prediction in enumerate(self._reading.predictions):
            points = np.vstack([self._reading.points(k, design, u[:, chosen]) for design in designs])
            parts = [times * own.slopes[chosen] * gain[k] for own, gain in zip(expansions, gains)]
            weights = np.repeat(rows, len(chosen), axis=1) * np.concatenate(parts)
            covariance = prediction.process.covariance(points, points)
            own = np.maximum(((weights @ covariance) * weights).sum(axis=1), 0.0)
            squares = times * np.abs(first.bending[chosen]) * gains[0][k] ** 2 * np.diag(covariance)[: len(chosen)] / 2
            worth = np.concatenate([np.sqrt(own) / tolerances, np.maximum(squares, 0.0) / tolerated])
            questions.append(
                Question(prediction, points, np.vstack([weights, np.eye(len(chosen), len(points))]), worth)
            )
            variances, bias = variances + own, bias + float(np.maximum(squares, 0.0).sum())
        error = math.sqrt(variances[0]) + bias
        excess = min(max(error / tolerated, math.sqrt(variances[1:].sum()) / tolerances[-1]), _MOST_EXCESS)
        total = sum(question.worth.sum() for question in questions)
        asked = [Question(q.prediction, q.points, q.weights, q.worth * excess / total) for q in questions if excess > 1]
        return Doubt(float(excess), asked), error

    def at(self, designs: Sequence[Values], rng: np.random.Generator) -> Doubt:
        """At the first of the designs. Any others are a step from it."""
        on, loss = self._nodes(designs[0]), self._source.loss
        functional, weights, tail = on.functional, on.nodes.weights, on.functional.tail
        found = [np.nan_to_num(on.nodes.at(design)) for design in designs]
        fit = functional.fit(found[0], weights)
        spread = fit.spread or 1e-9 * abs(fit.value) or 1.0
        tolerated = self._tolerance * (spread if tail else fit.tolerance / _ONE_ALLOWANCE or spread)
        expansions = [functional.expand(own, weights, _WIDTH * spread) for own in found]
        doubt, error = self._of_sums(on.nodes.u, designs, expansions, tolerated, rng)
        reach = abs(normal_quantile(RISK)) * error
        if not tail:
            ends = fit.value - fit.at(-reach), fit.at(reach) - fit.value
            return Doubt(doubt.excess, doubt.questions, value=fit.value, reach=max(ends))
        at_threshold = designs[0] | {loss.threshold: Ranked(found[0], weights).quantile(tail)}
        region = EventDoubt(loss.beyond, None, self._tolerance).at([at_threshold], rng).joined(doubt)
        share = min(reach / spread, 1e6)  # of a buffered probability, since dS/d ln(tail) is the mean excess
        value = tail if self._analysis else fit.value
        return Doubt(region.excess, region.questions, tail, tail * share, tail * share, region.failures, value, reach)
