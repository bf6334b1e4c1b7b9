"""What the surrogate does not know yet, of all that could change a probability or move the optimum.

Two things can. The sign of a limit state: a sample is misclassified with the probability Φ(-|U|), and the sum of that
over an importance sample is the expected error in the event's probability (Bect et al. 2012). And its slopes in the
design: the optimum rests on those, and calls at one design cannot show them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from rbdo_model.kriging.cliffs import Edge
from rbdo_model.kriging.operation import Prediction
from rbdo_model.kriging.reading import Given, Predicted, Reading, predicted_outputs
from rbdo_model.language.algebra.expression import RANDOM
from rbdo_model.language.dependence import comparisons_of, dependence
from rbdo_model.language.events import Circuit, Event, replace_leaves
from rbdo_model.language.kinks import Branches, KinkFinder
from rbdo_model.language.monotony import Ranges
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import index_of
from rbdo_model.sampling.adaptive.fitting import wide_densities
from rbdo_model.sampling.adaptive.hints import searched_hints
from rbdo_model.sampling.adaptive.mixture import Mixture
from rbdo_model.sampling.intervals import RISK, normal_quantile
from rbdo_model.sampling.margin import EventMargin, kth_lowest

SLOPE_TOLERANCE = 0.1  # of a gradient's length. The objective is flat at an optimum, so it loses about the square.
_INDEX_TOLERANCE = 0.01  # in β, over one step: it always suffices, also for a mode that the design hardly moves
_VALUE_TOLERANCE = 0.02  # of a plain expression, over its change in one step of the design: 0.1% of the design
_SURE = 3.0  # deviations, by which a plain constraint that does not bind must hold
_SAMPLES, _CENTRES, _ASKED = 2500, 12, 120  # of a population; of the doubtful ones, to sample around and to ask about
_MOST_HINTS = 16
_FARTHER = (1.25, 1.6)
_RAY_STEP, _RAY_REACH = 0.05, 0.5  # of the distance to the origin: for a slope, and the most that it is trusted for
_LEAST_THAT_MATTERS = 1e-12  # for an event with no target
_NEARLY_BINDING = 0.5  # of its target
_SHARE_OF_NOISE = 1 / 3  # of the errors that noise makes in any case: less doubt would not narrow the interval
_LEAST_SHARE = 0.1  # of an event's probability, from which a mode's slopes count


@dataclass(frozen=True)
class Question:
    """Each row of `weights` sums one output's errors at the `points`. `worth` is the doubt that rests on each sum."""

    prediction: Prediction
    points: np.ndarray
    weights: np.ndarray
    worth: np.ndarray
    beyond: Sequence[np.ndarray] = ()  # further points to choose from: a sound run out there pushes an edge away


@dataclass(frozen=True)
class Doubt:
    """`excess` is the doubt over what is tolerated. The truth may lie so far `under` or `over` the predicted `pf`.

    Of a summary, the truth lies within `reach` of its `value`.
    """

    excess: float
    questions: list[Question] = field(default_factory=list)
    pf: float = 0.0
    under: float = 0.0
    over: float = 0.0
    failures: list[Question] = field(default_factory=list)  # about typical ones, if the event matters
    value: float | None = None
    reach: float = 0.0

    def joined(self, other: Doubt) -> Doubt:
        return replace(self, excess=max(self.excess, other.excess), questions=[*self.questions, *other.questions])


def _of_slopes(reading: Reading, row: int, u: np.ndarray, designs: Sequence[Given], share: float = 1.0) -> Doubt:
    """For one expression at one outcome. The first design is the present one, and the others are a step from it.

    A mode has this `share` of its event's probability. With nothing random in it, the expression's value counts too.
    """
    stacked = {leaf: np.array([design[leaf] for design in designs]) for leaf in designs[0]}
    at = reading.at(stacked, np.tile(u[:, None], len(designs)))
    changes = np.nan_to_num(at.values[row] - at.values[row, 0])
    tolerated = SLOPE_TOLERANCE * float(np.linalg.norm(changes))
    if len(u):  # the optimum rests on where the limit state lies, so follow that along the ray
        slope = (at.values[row, 0] - reading.at(designs[0], (1 - _RAY_STEP) * u[:, None]).values[row, 0]) / _RAY_STEP
        at = reading.at(stacked, np.outer(u, 1 - np.clip(changes / (slope or np.inf), -_RAY_REACH, _RAY_REACH)))
        tolerated = max(tolerated, _INDEX_TOLERANCE / share * abs(slope) / float(np.linalg.norm(u)))
    weights = np.eye(len(designs)) - np.eye(len(designs))[0]
    weights[0, 0] = (not len(u)) * SLOPE_TOLERANCE / _VALUE_TOLERANCE
    parts = []
    for prediction, points, effects, deviations in zip(reading.predictions, at.points, at.effects, at.deviations):
        if (gain := effects[row, 0] / deviations[0]) > 0 and np.isfinite(points).all():
            variances = ((weights @ prediction.process.covariance(points, points)) * weights).sum(axis=1)
            parts.append((prediction, points, gain**2 * np.maximum(variances, 0.0)))
    variance = sum(float(part.sum()) for _, _, part in parts)
    excess = min(np.sqrt(variance) / (tolerated + 1e-300), 1 / SLOPE_TOLERANCE)
    questions = [Question(p, points, weights, excess * part / variance) for p, points, part in parts if excess > 1]
    return Doubt(float(excess), questions)


def of_plain(reading: Reading, designs: Sequence[Given], *, is_margin: bool) -> Doubt:
    """For an expression with nothing random in it. A margin that surely holds with room needs no more."""
    if is_margin and reading.at(designs[0], np.empty((0, 1))).certainty[0, 0] < -_SURE:
        at_steps = (reading.at(design, np.empty((0, 1))).values[0, 0] for design in designs)
        if all(value < 0 for value in at_steps):
            return Doubt(0.0)
    return _of_slopes(reading, 0, np.empty(0), designs)


def _band(certainty: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The probability on either side of the limit state whose sign is not sure (Dubourg et al. 2011).

    Many samples that are each nearly sure can add up to more, so the expected error is the least that it gives.
    """
    unsure, errors = np.abs(certainty) < normal_quantile(RISK), special.ndtr(-np.abs(certainty))
    under, over = (
        max(weights @ (unsure & side), weights @ (errors * side)) for side in (certainty < 0, certainty >= 0)
    )
    return float(under), float(over)


class EventDoubt:
    """`target` is the probability that a limit allows the event, if there is one."""

    def __init__(self, event: Event, target: float | None, tolerance: float) -> None:
        self._event, self._target, self._tolerance = event, target, tolerance
        # Each branch of a minimum has a certainty of its own, whatever its units are.
        finder = KinkFinder(Ranges(), RANDOM)
        split = replace_leaves(event, {c: Branches(c.margin, c.strict, finder).event for c in comparisons_of(event)})
        same = dependence(split.expressions()).variables == dependence(event.expressions()).variables
        event = split if same and predicted_outputs(split.expressions()) else event
        self._reading, self._circuit = Reading([leaf.margin for leaf in comparisons_of(event)]), Circuit(event)

    def _certainty(self, at: Predicted) -> np.ndarray:
        return self._circuit.evaluate(at.certainty, kth_lowest, np.negative)

    def _population(self, values: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Samples and their weights: around the design points, far and wide, and then where those show doubt."""
        hints = searched_hints(self._event, EventMargin(self._event, values), values, thorough=False)
        likeliest = np.argsort(-hints.masses)[:_MOST_HINTS]
        points, size = Mixture.around(hints.points[likeliest], np.sqrt(hints.masses[likeliest])), self._reading.size
        radius = abs(index_of(self._target or float(np.clip(hints.masses.sum(), _LEAST_THAT_MATTERS, 0.3))))
        proposal = Mixture.blend((1.0, points), (1.0, wide_densities(size, 2 * radius)), (0.5, wide_densities(size, 0)))
        u = proposal.draw(rng, _SAMPLES // 2)
        errors = proposal.weights(u) * special.ndtr(-np.abs(self._certainty(self._reading.at(values, u))))
        if errors.sum() > 0:
            centres = u[:, rng.choice(len(errors), _CENTRES, p=errors / errors.sum())].T
            proposal = Mixture.blend((1.0, proposal), (0.5, Mixture.around(centres)))
        u = proposal.draw(rng, _SAMPLES)
        return u, proposal.weights(u) / _SAMPLES

    def _questions(
        self, values: Values, u: np.ndarray, at: Predicted, worth: np.ndarray, rng: np.random.Generator
    ) -> list[Question]:
        """About a few samples, drawn by their worth. Each output answers for its share of the deciding comparison."""
        asked, counts = np.unique(rng.choice(len(worth), _ASKED, p=worth / worth.sum()), return_counts=True)
        effects = at.effects[:, self._deciding(at)[asked], asked] ** 2
        shares = effects / (effects.sum(axis=0) + 1e-300) * counts * worth.sum() / _ASKED
        questions = []
        for k in np.flatnonzero(shares.any(axis=1)).tolist():
            prediction, own = self._reading.predictions[k], asked[shares[k] > 0]
            farther = _FARTHER if isinstance(prediction.process, Edge) else ()
            beyond = [self._reading.points(k, values, factor * u[:, own]) for factor in farther]
            questions.append(
                Question(prediction, at.points[k][own], np.eye(len(own)), shares[k][shares[k] > 0], beyond)
            )
        return questions

    def _deciding(self, at: Predicted) -> np.ndarray:
        """For each sample, the comparison whose certainty is the event's."""
        return (np.abs(at.certainty) == np.abs(self._certainty(at))).argmax(axis=0)

    def at(self, designs: Sequence[Values], rng: np.random.Generator) -> Doubt:
        """At the first of the designs. Any others are a step from it."""
        u, weights = self._population(designs[0], rng)
        at = self._reading.at(designs[0], u)
        certainty = self._certainty(at)
        failed, errors = certainty < 0, weights * special.ndtr(-np.abs(certainty))
        pf, rest = float(weights @ failed), float(weights @ ~failed)
        pf, rarer = (pf, failed) if pf < rest else (1 - rest, ~failed)
        of_calls = self._certainty(self._reading.at(designs[0], u, noisy=True))
        doubt = Doubt(0.0, [], pf, *_band(of_calls, weights))
        target = self._target or 0.0
        if pf + 2 * doubt.over < _NEARLY_BINDING * target:
            return doubt
        matters = max(float(weights @ rarer), min(target, 1 - target), _LEAST_THAT_MATTERS)
        tolerated = max(
            self._tolerance * matters, abs(target - pf) / 10 if target else 0.0
        )  # far off, a direction will do
        tolerated = max(tolerated, _SHARE_OF_NOISE * float(weights @ special.ndtr(-np.abs(of_calls)) - errors.sum()))
        if (excess := float(errors.sum()) / tolerated) > 1:
            return doubt.joined(Doubt(excess, self._questions(designs[0], u, at, errors / tolerated, rng)))
        failures = self._questions(designs[0], u, at, weights * rarer, rng) if weights @ rarer > 0 else []
        doubt, deciding = replace(doubt, excess=excess, failures=failures), self._deciding(at)
        for leaf in np.unique(deciding[rarer]) if len(designs) > 1 and pf > _NEARLY_BINDING * target else ():
            own = np.flatnonzero(rarer & (deciding == leaf))
            if (share := weights[own].sum() / matters) > _LEAST_SHARE:
                nearest = u[:, own[(u[:, own] ** 2).sum(axis=0).argmin()]]
                doubt = doubt.joined(_of_slopes(self._reading, leaf, nearest, designs, share))
        return doubt
