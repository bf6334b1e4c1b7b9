"""Expressions as functions of the design and of standard normal space, with the predictions in them laid open."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Node, Numbers, Scalar
from rbdo_model.kriging.operation import Prediction
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.graph import ordered
from rbdo_model.language.algebra.tape import Tape
from rbdo_model.language.dependence import dependence
from rbdo_model.reliability.coupled.states import with_solved_states
from rbdo_model.reliability.limit_states.space import StandardSpace

_PROBE = 2.5  # deviations. A warp or a kink bends the margin, so its change is taken about where a sign is decided.

Given = Mapping[Node, Numbers]  # a number for each leaf that is not random


def predicted_outputs(expressions: Sequence[Scalar | None]) -> list[Node]:
    return [n for n in ordered(expressions) if n.op is ops.OUTPUT and isinstance(n.args[0].op, Prediction)]


class InStandardSpace:
    """A block `u` has a row for each random variable that the expressions rest on."""

    def __init__(self, expressions: Sequence[Scalar]) -> None:
        needs = dependence(expressions)
        space = StandardSpace(needs.variables)
        self.expressions, self.size = space.expand(with_solved_states(expressions, needs)), len(space.u)
        self._u, random = space.u, set(space.u)
        self._leaves = [node for node in ordered(self.expressions) if node.op is None and node not in random]

    def tape(self, outputs: Sequence[Scalar], known: Sequence[Node] = ()) -> Tape:
        return Tape([*self._leaves, *self._u, *known], outputs)

    def rows(self, tape: Tape, given: Given, u: np.ndarray, known: Sequence[np.ndarray] = ()) -> np.ndarray:
        found = tape([*(given[leaf] for leaf in self._leaves), *u, *known])
        return np.array([np.broadcast_to(row, u.shape[1]) for row in found], dtype=float)


class Inputs(InStandardSpace):
    """Those of one simulator, wherever the model calls it."""

    def __init__(self, calls: Sequence[Node]) -> None:
        super().__init__([argument for call in calls for argument in call.args])
        self._tape, self.uses = self.tape(self.expressions), len(calls)

    def at(self, given: Given, u: np.ndarray) -> np.ndarray:
        """By use, sample and input."""
        return self.rows(self._tape, given, u).reshape(self.uses, -1, u.shape[1]).mT


@dataclass(frozen=True)
class Predicted:
    """The expressions at a block of samples. The first axis of the other arrays runs over the predicted outputs."""

    values: np.ndarray  # by expression and sample
    points: list[np.ndarray]
    deviations: np.ndarray  # of each warped output
    effects: np.ndarray  # how far one deviation of that output alone can move each expression toward zero

    @property
    def spread(self) -> np.ndarray:
        return np.sqrt((self.effects**2).sum(axis=0))

    @property
    def certainty(self) -> np.ndarray:
        """U: each value, in its own deviations (Echard, Gayton and Lemaire 2011). An undefined one surely fails."""
        with np.errstate(all="ignore"):
            return np.where(np.isnan(self.values), -np.inf, self.values / (self.spread + 1e-300))


class Reading(InStandardSpace):
    def __init__(self, expressions: Sequence[Scalar]) -> None:
        super().__init__(expressions)
        outputs = predicted_outputs(self.expressions)
        self.predictions: list[Prediction] = [output.args[0].op for output in outputs]
        self._inputs = [self.tape(output.args[0].args) for output in outputs]
        self._tape = self.tape(self.expressions, outputs)

    def points(self, output: int, given: Given, u: np.ndarray) -> np.ndarray:
        return self.rows(self._inputs[output], given, u).T

    def at(self, given: Given, u: np.ndarray, *, noisy: bool = False) -> Predicted:
        """With `noisy`, the deviations are those of a call, and not of the smooth process alone."""
        points = [self.points(k, given, u) for k in range(len(self.predictions))]
        processes = [prediction.process for prediction in self.predictions]
        with np.errstate(all="ignore"):
            means, deviations = np.stack([p.mean_and_deviation(x) for p, x in zip(processes, points)], axis=1)
            if noisy:
                deviations = np.sqrt(deviations**2 + [[process.call_variance] for process in processes])
            outputs = [process.scaling.inverse(mean)[0] for process, mean in zip(processes, means)]
            values = self.rows(self._tape, given, u, outputs)
            effects = np.zeros((len(outputs), *values.shape))
            for k, process in enumerate(processes):
                for probe in (-_PROBE, _PROBE):
                    moved = process.scaling.inverse(means[k] + probe * deviations[k])[0]
                    change = self.rows(self._tape, given, u, [*outputs[:k], moved, *outputs[k + 1 :]]) - values
                    effects[k] = np.fmax(effects[k], np.minimum(np.where(values > 0, -change, change) / _PROBE, 1e100))
        return Predicted(values, points, deviations, effects)

    def gains(self, given: Given, u: np.ndarray) -> np.ndarray:
        """The slope of the first expression in each warped output, over one deviation either way."""
        processes = [prediction.process for prediction in self.predictions]
        at = [process.mean_and_deviation(self.points(k, given, u)) for k, process in enumerate(processes)]
        outputs, gains = [process.scaling.inverse(mean)[0] for process, (mean, _) in zip(processes, at)], []
        with np.errstate(all="ignore"):
            for k, (process, (mean, deviation)) in enumerate(zip(processes, at)):
                moved = (process.scaling.inverse(mean + way * deviation)[0] for way in (-1, 1))
                low, high = (self.rows(self._tape, given, u, [*outputs[:k], y, *outputs[k + 1 :]])[0] for y in moved)
                gains.append((high - low) / (2 * deviation))
        return np.nan_to_num(gains, posinf=0.0, neginf=0.0)
