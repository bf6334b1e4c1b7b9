"""All the doubts of a twin at one design: of its events, and of the plain expressions that read a prediction."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from rbdo_model.aliases import Node, Scalar
from rbdo_model.assessment import Assessment, events_in
from rbdo_model.kriging.doubt import Doubt, EventDoubt, of_plain
from rbdo_model.kriging.operation import Prediction
from rbdo_model.kriging.reading import Given, Reading, predicted_outputs
from rbdo_model.kriging.summary_doubt import SummaryDoubt
from rbdo_model.kriging.twin import Twin
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.constraints import target_index
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import Statistic, statistics_in
from rbdo_model.language.values import Values
from rbdo_model.reliability.coupled.states import with_states
from rbdo_model.reliability.estimate import probability_of

_STEP, _LEAST_SIZE = 0.05, 0.2  # of a design variable's size, for its slopes; that size, over its range
_HOLDS = 1e-4  # of the design: what any solve leaves of a constraint that reads a simulator
_NOISY = 10  # times the tolerance. A band without noise is about four.

Doubts = dict[object, Doubt]  # by event or summary, or by the number of a plain expression


def targets_of(model: Model, values: Values) -> dict[Node, float]:
    """The least probability that a limit allows each event."""
    targets: dict[Node, float] = {}
    for constraint in model.constraints.values():
        if constraint.limit:
            allowed = probability_of(target_index(constraint, values))
            targets[constraint.limit.event] = min(allowed, targets.get(constraint.limit.event, 1.0))
    return targets


class Survey:
    """With `designing`, the model's objective and constraints count, and so do slopes in the design."""

    def __init__(self, twin: Twin, values: Values, tolerance: float, *, designing: bool) -> None:
        self._twin, self._model, self._tolerance, self._designing = twin, twin.model, tolerance, designing
        self._targets = targets_of(twin.model, values) if designing else {}
        learned = (event for event in twin.events if predicted_outputs(event.expressions()))
        self._events = {event: EventDoubt(event, self._targets.get(event), tolerance) for event in learned}
        self._summaries = {s: SummaryDoubt(s, tolerance) for s in twin.summaries if predicted_outputs(s.expressions())}
        self._plain = [
            (item, Reading([item]), is_margin) for item, is_margin in self._stated() if predicted_outputs([item])
        ]

    def _stated(self) -> Iterator[tuple[Node, bool]]:
        """The expressions outside events, and whether each is the margin of an inequality."""
        if self._designing:
            yield self._model.objective, False
            yield from ((constraint.margin, not constraint.equality) for constraint in self._model.constraints.values())
        yield from ((item, False) for e in self._twin.stated if isinstance(e, ChainEvent) for item in e.expressions())

    def _designs(self, values: Values) -> list[Values]:
        """This one, and a step from it in each variable."""
        designs = [values]
        for variable in self._model.design_variables if self._designing else ():
            domain, x = variable.domain(values), values[variable]
            span = domain.upper - domain.lower
            size = min(span, max(abs(x), _LEAST_SIZE * span)) if math.isfinite(span) else abs(x) or 1.0
            moved = domain.nudged(x, max(_STEP * size, float(domain.integer)))
            if domain.choices:
                moved = min((c for c in domain.choices if c != x), key=lambda c: abs(c - x), default=x)
            designs.append(with_states(self._model, values | {variable: moved}))
        return designs

    def _with_statistics(self, designs: list[Values], expression: Scalar) -> list[Given]:
        statistics = statistics_in([expression], Statistic)
        if not statistics:
            return list(designs)
        at = Assessment.search(self._model, designs[0], only=events_in(expression))
        return [design | {statistic: at.value(statistic) for statistic in statistics} for design in designs]

    def doubts(self, values: Values, rng: np.random.Generator) -> Doubts:
        designs = self._designs(values)
        found: Doubts = {event: own.at(designs, rng) for event, own in self._events.items()}
        found |= {source: own.at(designs, rng) for source, own in self._summaries.items()}
        for k, (expression, reading, is_margin) in enumerate(self._plain):
            found[k] = of_plain(reading, self._with_statistics(designs, expression), is_margin=is_margin)
        return found

    def misjudged(self, values: Values) -> dict[str, list[tuple[Prediction, np.ndarray]]]:
        """By a real call: the constraints that the surrogate's error breaks at this design, and their inputs."""
        designs, found = self._designs(values), {}
        for name, constraint in self._model.constraints.items():
            if (outputs := predicted_outputs([constraint.margin])) and name not in self._twin.added:
                given = self._with_statistics(designs, constraint.margin)
                margins = np.array([evaluate([constraint.margin], design)[0] for design in given])
                error = evaluate(self._twin.real_expressions([constraint.margin]), given[0])[0] - margins[0]
                # A probability in it has been judged by sampling, so first order's slack does not count.
                margin = error + (0.0 if constraint.probabilistic else margins[0])
                allowed = _HOLDS / _STEP * np.linalg.norm(margins - margins[0])
                if not (abs(margin) if constraint.equality else margin) <= allowed:
                    found[name] = [(n.args[0].op, np.array([evaluate(n.args[0].args, values)])) for n in outputs]
        return found

    def warnings(self, doubts: Doubts) -> list[str]:
        """Where a band is wider than the doubt that is left would make it."""
        notes = []
        for event, doubt in doubts.items():
            usual = self._tolerance * max(doubt.excess, 1.0) * max(doubt.pf, self._targets.get(event, 0.0))
            if doubt.value is None and doubt.excess > 0 and doubt.over > _NOISY * usual > 0:
                notes.append(
                    f"{event}: the simulator scatters about the fit, as noise or a kink makes it do, so the "
                    f"probability may be up to {doubt.pf + doubt.over:.2g}. Check it with samples=."
                )
        return notes
