"""Calls that no doubt asks for: the first experiment, and the tests that a surrogate must pass before it is trusted.

Scouts look for failure where it expects none, and spot checks try it where it does.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy
from scipy import special

from rbdo_model.aliases import Node
from rbdo_model.errors import ModelError
from rbdo_model.kriging.emulator import Emulator, spread_out
from rbdo_model.kriging.reading import Inputs
from rbdo_model.language.algebra.expression import COSTLY, STATISTIC, kinds_of
from rbdo_model.language.dependence import reachable
from rbdo_model.language.model import Model
from rbdo_model.language.values import Values
from rbdo_model.language.variables import DesignVariable, RandomVariable
from rbdo_model.reliability.coupled.states import with_states

_BEYOND = 0.8  # past the index that matters: a flat region there holds about a twentieth of that probability
_COVERING = 200  # points that show the range of the inputs
_DIRECTIONS, _MOST_SCOUTS = 500, 12  # tried on the sphere, and called in one round
_GAP = 0.4  # in radians. Once no direction is farther than this from a call, every such flat region holds one.
_SPOT_CHECKS, _AMONG = 4, 2.0  # calls, and how many standard deviations of the failures they may lie from their middle
_LEAST_SCALE = 0.1  # of the box, for an input that does not scatter


def require_learnable(model: Model, calls: Sequence[Node]) -> None:
    """Refuse simulators whose inputs are not known functions of the design and of chance."""
    for call in calls:
        if any(node.kinds & (COSTLY | STATISTIC) for node in reachable(call.args)):
            raise ModelError(
                f"An input of {call.op.name!r} rests on a probability, or on a simulator's output, so kriging cannot "
                "tell its range. Wrap the whole chain of programs in one rb.external, or use method='auto'."
            )
    hidden = [*(e.margin for e in model.coupling.equations), *model.random_variables]
    if any(kinds_of(item) & COSTLY for item in hidden):
        place = next(
            (f"the distribution of {v.name!r}" for v in hidden if isinstance(v, RandomVariable) and v.kinds & COSTLY),
            None,
        )
        raise ModelError(f"kriging cannot take a simulator in {place or 'a coupling equation'}. Use method='auto'.")


def free_variables(calls: Sequence[Node], values: Values) -> list[DesignVariable]:
    """The design variables that move the simulator's inputs."""
    variables = [node for node in reachable(calls) if isinstance(node, DesignVariable)]
    for variable in variables:
        domain = variable.domain(values)
        if not math.isfinite(domain.upper - domain.lower):
            raise ModelError(
                f"{variable.name!r} moves the inputs of {calls[0].op.name!r}, and a surrogate must cover its whole "
                "range. Give it a lower and an upper bound."
            )
    return variables


def _scales(points: np.ndarray, emulator: Emulator) -> np.ndarray:
    return np.where(
        np.ptp(points, axis=0) > 0, points.std(axis=0), _LEAST_SCALE * (emulator.box.high - emulator.box.low)
    )


def spot_checks(emulator: Emulator, failures: Iterable[np.ndarray]) -> np.ndarray:
    """From each set of typical failures, until a few calls lie among them. A fit to far calls hides their noise."""
    chosen = np.empty((0, emulator.size))
    for points in failures:
        scales, known = _scales(points, emulator), np.vstack([emulator.x, chosen])
        near = np.sqrt((((known - points.mean(axis=0)) / scales) ** 2).mean(axis=1)) < _AMONG
        chosen = np.vstack([chosen, points[spread_out(points / scales, known / scales, _SPOT_CHECKS - near.sum())]])
    return chosen


class Experiment:
    """For the `calls` of one simulator in a model. `index` is about the reliability index that matters."""

    def __init__(
        self, model: Model, calls: Sequence[Node], variables: Sequence[DesignVariable], values: Values
    ) -> None:
        self._model, self._variables, self._values, self._inputs = model, variables, values, Inputs(calls)

    def spread(self, count: int, index: float, rng: np.random.Generator) -> np.ndarray:
        """Inputs from a Latin hypercube over the design and over outcomes that typically reach the index."""
        from scipy.stats import qmc

        size, free = self._inputs.size, len(self._variables)
        shares = qmc.LatinHypercube(max(1, free + size), rng=rng).random(count)
        width = max(1.0, index / math.sqrt(max(size, 1)))
        points = []
        for k, row in enumerate(shares):
            design = dict(self._values)
            for variable, share in zip(self._variables, row):
                domain = variable.domain(self._values)
                design[variable] = domain.nearest(domain.lower + share * (domain.upper - domain.lower))
            u = np.clip(width * special.ndtri(row[free : free + size, None]), -index - _BEYOND, index + _BEYOND)
            points.append(self._inputs.at(with_states(self._model, design), u)[k % self._inputs.uses, 0])
        return np.array(points)[np.isfinite(points).all(axis=1)]

    def covered(self, index: float, rng: np.random.Generator) -> np.ndarray:
        return self.spread(max(_COVERING, self._inputs.uses), index, rng)

    def scouts(
        self, emulator: Emulator, values: Values, index: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """Points just past the index, by the gap that the calls leave at each, and how many of those gaps are wide."""
        size = self._inputs.size
        if not size:
            return emulator.x[:0], 0
        u = rng.standard_normal((size, _DIRECTIONS))
        uses = self._inputs.at(values, u * (index + _BEYOND) / math.cos(_GAP) / np.linalg.norm(u, axis=0))
        uses = uses[:, np.isfinite(uses).all(axis=(0, 2))][:, :, emulator.varies]
        scales = np.max([_scales(points, emulator) for points in uses], axis=0) * math.sqrt(size)
        points, known = uses.reshape(-1, emulator.size), emulator.x / scales
        chosen = points[spread_out(points / scales, known, _DIRECTIONS // 4)]
        first = chosen[:_MOST_SCOUTS] / scales
        return chosen, sum(
            scipy.spatial.distance.cdist([point], [*known, *first[:k]]).min() > _GAP for k, point in enumerate(first)
        )
