"""Active learning: the calls that one solve or analysis makes, and the record of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rbdo_model.aliases import Node
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, SolveError
from rbdo_model.kriging.choice import best_points
from rbdo_model.kriging.emulator import MAX_INPUTS, MAX_POINTS, Emulator, first_size
from rbdo_model.kriging.experiment import Experiment, free_variables, require_learnable, spot_checks
from rbdo_model.kriging.fitting import require_library
from rbdo_model.kriging.operation import Prediction
from rbdo_model.kriging.survey import Doubts, Survey, targets_of
from rbdo_model.kriging.twin import Twin, stated_in
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.chains import ChainEvent
from rbdo_model.language.dependence import reachable, traits_of
from rbdo_model.language.model import Model
from rbdo_model.language.statistics import IndexStatistic, Source
from rbdo_model.language.summaries import Buffered, Summary, sampled_sources
from rbdo_model.language.values import Values
from rbdo_model.progress import show_stage
from rbdo_model.reliability.estimate import Lesson, Surrogate, Table, index_of
from rbdo_model.sampling.run import Run
from rbdo_model.summaries.outcomes import require_finite
from rbdo_model.threads import one_blas_thread

DEFAULT_CALLS = 500
_USUAL_INDEX, _INDEXES = 3.0, (1.5, 8.0)  # where no limit names one; the range in which calls follow it
_FARTHER = (0.0, 2.0)  # in β: further experiments, while every output is constant
_MOST_SCOUTINGS = 4  # each after the last has raised a new doubt
AGAIN = 1.25  # a doubt is itself sampled, so a second look at a settled one may find this much more
_EXECUTOR_BATCH = 4  # where an executor does not say how many workers it has

Locate = Callable[[], tuple[Values, float]]  # the twin's design on the present surrogate, and its objective


def _batch_size(run: Run) -> int:
    if run.workers or run.executor is None:
        return run.workers or 1
    client = getattr(run.executor, "_client", None)  # Dask's
    return (sum(client.nthreads().values()) if client else getattr(run.executor, "_max_workers", 0)) or _EXECUTOR_BATCH


class Learner:
    """For a whole model, whose design is free, or for one `event` or summary at the design in `values`.

    Making one checks all that can be known without a call. `start` makes the first calls.
    """

    twin: Twin
    survey: Survey

    def __init__(
        self, model: Model, event: Source | None, values: Values, run: Run, tolerance: float, batch: int | None
    ) -> None:
        self._model, self._event, self._values, self._run, self._tolerance = model, event, values, run, tolerance
        self._batch, self.budget = batch or _batch_size(run), current_call().limit or DEFAULT_CALLS
        self._targets = targets_of(model, values) if event is None else {}
        self.doubts: Doubts = {}  # the latest
        self.spent = False  # whether a call was wanted that the budget or the surrogate had no room for
        self._history: list[Lesson] = []
        self._reused = self._draws = 0
        self._edges: list[Prediction] | None = None  # those that the twin was made with
        self._experiments: dict[Emulator, Experiment] = {}
        require_library()
        nodes = reachable(stated_in(model) if event is None else event.expressions())
        calls = [node for node in nodes if node.op and node.op.costly]
        if not calls:
            raise ModelError(f"kriging learns an rb.external, and '{event or model.name}' has none. Use method='auto'.")
        require_learnable(model, calls)
        for source in sampled_sources(stated_in(model)) if event is None else [event]:
            if isinstance(source, (Summary, Buffered)) and traits_of(source.expressions()).costly:
                require_finite(source, values)
        _require_no_shared_load([event, *(node.event for node in nodes if isinstance(node, IndexStatistic))])
        for op in dict.fromkeys(call.op for call in calls):
            self._plan([call for call in calls if call.op is op], nodes)

    def _plan(self, calls: list[Node], nodes: Sequence[Node]) -> None:
        external, variables = calls[0].op, free_variables(calls, self._values) if self._event is None else []
        experiment = Experiment(self._model, calls, variables, self._values)
        read = {int(node.args[1]) for node in nodes if node.op is ops.OUTPUT and node.args[0].op is external}
        emulator = Emulator(external, sorted(read), experiment.covered(self._index, self._rng()))
        if emulator.size > MAX_INPUTS:
            raise ModelError(
                f"{external.name!r} has {emulator.size} inputs that vary, past the {MAX_INPUTS} that kriging can "
                "learn. Fix those that matter least, or use method='auto'."
            )
        if not emulator.size:
            raise ModelError(f"No input of {external.name!r} varies. Call it with numbers, and state the result.")
        self._experiments[emulator] = experiment

    def _rng(self) -> np.random.Generator:
        self._draws += 1
        return self._run.rng(9, self._draws)

    @property
    def _index(self) -> float:
        """The farthest that matters: of a limit, or else of an event as it stands."""
        wanted = [*self._targets.values()] or [doubt.pf for doubt in self.doubts.values() if doubt.pf]
        return float(np.clip(max((abs(index_of(pf)) for pf in wanted), default=_USUAL_INDEX), *_INDEXES))

    @property
    def has_started(self) -> bool:
        return self._edges is not None

    @property
    def calls(self) -> int:
        return len(current_call().needed) - self._reused

    @property
    def excess(self) -> float:
        return max((doubt.excess for doubt in self.doubts.values()), default=0.0)

    def _in_whole_batches(self, calls: int) -> int:
        return self._batch * math.ceil(calls / self._batch)

    def start(self) -> None:
        planned = {}
        for emulator, experiment in self._experiments.items():
            least = first_size(emulator.size)
            count = max(least, min(self._in_whole_batches(least), self.budget // 2))
            points = experiment.spread(count, self._index, self._rng())
            stored = emulator.stored()
            planned[emulator] = stored, emulator.lacking(points[:, emulator.varies], stored)
        if (needed := sum(len(new) for _, new in planned.values())) > self.budget:
            raise ModelError(
                f"max_evaluations={self.budget} is less than the {needed} calls of kriging's first experiment. "
                f"Allow at least {3 * needed}."
            )
        for emulator, (stored, new) in planned.items():
            emulator.run(stored)
            self._reused += len(stored)
            emulator.run(new)
            self._find_an_effect(emulator)
        self._fit()

    def _find_an_effect(self, emulator: Emulator) -> None:
        """One constant output may be constant only here. If all are, they may saturate short of the limit state."""
        for farther in (*_FARTHER, None):
            if emulator.crashes or not all(map(emulator.is_constant, emulator.predictions)):
                return
            if farther is not None:
                points = self._experiments[emulator].covered(self._index + farther, self._rng())[:, emulator.varies]
                self._call(emulator, emulator.emptiest(points, first_size(emulator.size)))
        raise SolveError(
            f"{emulator.external.name!r} gave a constant output in all of its first {len(emulator.x)} calls, so "
            "there is nothing to learn from. Check that it reads its inputs, and have it return a response that "
            "changes on the way to failure."
        )

    def _fit(self) -> None:
        in_doubt = {question.prediction for doubt in self.doubts.values() for question in doubt.questions}
        with one_blas_thread:
            for emulator in self._experiments:
                emulator.fit(in_doubt)
        edges = [edge for emulator in self._experiments for edge in emulator.edges]
        if edges != self._edges:
            self._edges = edges
            self.twin = Twin(self._model, self._event, {e.external: e for e in self._experiments}, self._values)
            values = self.twin.values(self._values)
            self.survey = Survey(self.twin, values, self._tolerance, designing=self._event is None)

    def assess(self, values: Values, objective: float | None = None) -> None:
        """Find the doubts at a design of the twin."""
        current_call().check_time()
        with one_blas_thread:
            self.doubts = self.survey.doubts(values, self._rng())
        own = (doubt.pf if doubt.value is None else doubt.value for doubt in self.doubts.values())
        value = max(own) if objective is None else objective
        self._history[-1:] = [last for last in self._history[-1:] if last.calls < self.calls]
        self._history.append(Lesson(self.calls, value, self.excess))
        show_stage(f"{self._model.name}: learning, {self.calls} calls, doubt {self.excess:.2g} times its tolerance")

    def _call(self, emulator: Emulator, points: np.ndarray, needed: int = 1) -> int:
        """As many of the points as there is room for. With room for fewer than are `needed`, the budget is spent."""
        call = current_call()
        room = max(0, min(self.budget - max(self.calls, call.made), MAX_POINTS - len(emulator.x)))
        self.spent = self.spent or room < min(len(points), needed)
        emulator.run(points[:room])
        return min(room, len(points))

    def ask(self) -> bool:
        """One batch of calls where the doubts are. Returns whether any was made."""
        made = 0
        for emulator in self._experiments:
            questions = [q for doubt in self.doubts.values() for q in doubt.questions if q.prediction in emulator]
            if questions:
                with one_blas_thread:
                    points = best_points(questions, emulator.x, self._batch, self._rng())
                made += self._call(emulator, points)
        if made:
            self._fit()
        return made > 0

    def settle(self, locate: Locate, tolerated: float = 1.0) -> Values:
        """Learn until the design that `locate` gives leaves no doubt, or no call can be made.

        It does not begin unless the doubt is more than is `tolerated`.
        """
        while True:
            values, objective = locate()
            self.assess(values, None if self._event is not None else objective)
            if self.excess <= tolerated or not self.ask():
                return values
            tolerated = 1.0

    def settle_and_test(
        self, settle: Callable[[float], Values], after_scouts: Callable[[], None] = lambda: None
    ) -> None:
        """Until scouts raise no new doubt. `settle` takes the doubt that is tolerated."""
        values = settle(1.0)
        for _ in range(_MOST_SCOUTINGS):
            if self.spent:
                return
            self._scout(values)
            before = self.calls
            after_scouts()
            values = settle(AGAIN)
            if self.calls == before:
                return

    def _scout(self, values: Values) -> None:
        """With the spot checks."""
        own = self.twin.original(values)
        made = 0
        for emulator, experiment in self._experiments.items():
            scouts, needed = experiment.scouts(emulator, own, self._index, self._rng())
            typical = (q for doubt in self.doubts.values() for q in doubt.failures if q.prediction in emulator)
            checks = spot_checks(emulator, (question.points for question in typical))
            needed += len(checks)
            made += self._call(emulator, np.vstack([checks, scouts])[: self._in_whole_batches(needed)], needed)
        if made:
            self._fit()

    def explore(self) -> bool:
        """Calls in the emptiest parts of the whole range, for when the surrogate offers no design at all."""
        made = 0
        for emulator, experiment in self._experiments.items():
            points = experiment.covered(self._index, self._rng())[:, emulator.varies]
            made += self._call(emulator, emulator.emptiest(points, max(self._batch, emulator.size + 1)))
        if made:
            self._fit()
        return made > 0

    def learn_at(self, places: Iterable[tuple[Prediction, np.ndarray]]) -> None:
        for prediction, point in places:
            emulator = next(emulator for emulator in self._experiments if prediction in emulator)
            if not (emulator.x == point).all(axis=1).any():
                emulator.run(point)
        self._fit()

    def warnings(self, record: Surrogate) -> list[str]:
        notes = [
            f"{prediction.name} was constant in all {len(emulator.x)} calls, and is taken to be so everywhere."
            for emulator in self._experiments
            for k, prediction in emulator.predictions.items()
            if emulator.is_constant(k)
        ]
        notes += self.survey.warnings(self.doubts)
        if not record.converged:
            doubtful = f"its doubt is {self.excess:.3g} times the tolerance"
            reason = doubtful if self.excess > 1 else "it has not finished looking for unseen failure"
            notes.append(
                f"The surrogate has not converged: after {record.calls} calls {reason}. "
                "Raise max_evaluations= or rb.Kriging(tolerance=); with a store, the calls so far are reused."
            )
        return notes

    def record(self, *, stopped: bool = False) -> Surrogate:
        converged = self.excess <= AGAIN and not (self.spent or stopped)
        errors = {p.name: p.process.loo_error for e in self._experiments for p in e.predictions.values()}
        crashes = sum(emulator.crashes for emulator in self._experiments)
        return Surrogate(converged, self.calls, self._reused, crashes, Table(errors), tuple(self._history))


def _require_no_shared_load(events: Sequence[Source | None]) -> None:
    for event in events:
        if isinstance(event, ChainEvent) and event.chain.shared:
            raise ModelError(
                f"kriging cannot bound its error in '{event}', whose chain has shared variables. Use method='auto'."
            )
