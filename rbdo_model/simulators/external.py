"""A simulator as a function of expressions."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from numbers import Integral

import numpy as np

from rbdo_model.aliases import Numbers, Operand, Option, Scalar, Scalars
from rbdo_model.context import current_call
from rbdo_model.errors import ModelError, SimulatorError, unknown
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import COSTLY, STATISTIC, Expr, Symbol, apply, kinds_of, scalar
from rbdo_model.language.algebra.functions import expression_array
from rbdo_model.language.algebra.graph import leaves
from rbdo_model.language.algebra.tape import evaluate
from rbdo_model.language.variables import RandomVariable, at_mean
from rbdo_model.simulators.differences import Differences
from rbdo_model.simulators.fingerprint import fingerprint
from rbdo_model.simulators.ranges import ranges_of
from rbdo_model.simulators.recheck import agrees, inputs_of, witnesses
from rbdo_model.simulators.store import Key, Store

MAX_REMEMBERED = 2_000_000  # points in memory; past this, only a store prevents repeats, and only across runs
_RECENT = 2000  # points among which those to run again are chosen


def _typical_size(argument: Scalar) -> float:
    """About how large an input is at the start. A step needs it where the input passes through zero."""
    sizes = [argument, *([argument.distribution.std] if isinstance(argument, RandomVariable) else [])]
    if kinds_of(argument) & (COSTLY | STATISTIC):
        return 0.0
    try:
        nominal = [at_mean(size) for size in sizes]
    except ModelError:
        return 0.0
    starts = {leaf: getattr(leaf, "start", getattr(leaf, "value", 0.0)) for leaf in leaves(nominal, Symbol)}
    return max((abs(size) for size in evaluate(nominal, starts) if math.isfinite(size)), default=0.0)


def _is_crash(error: BaseException | None, rows: Numbers) -> bool:
    """An answer of the wrong shape is a mistake in the function, and a broken pool is no fault of the inputs."""
    return isinstance(error, Exception) and not isinstance(error, BrokenExecutor) if error else len(rows) > 0


class External(ops.BlackBox):
    """Call it with expressions to get expressions, or with numbers to get numbers.

    `calls` counts the calls at new points, and `rechecks` those that ran a remembered point again.
    With `on_error="fail"`, `crashes` maps the inputs of each crashed run to what went wrong.
    """

    def __init__(
        self,
        function: Callable[..., Numbers],
        outputs: int,
        gradient: Callable[..., Numbers] | None,
        vectorized: bool,
        step: float | None,
        name: str,
        store: Store | None,
        versioned: bool,
        tolerant: bool = False,
    ) -> None:
        super().__init__(name, self._stacked, costly=True, second_order=False, thread_safe=False)
        self.outputs, self.calls, self.rechecks = outputs, 0, 0
        self._functions: dict[str, Option] = {"value": function, "gradient": gradient}
        self._vectorized, self._step = vectorized, step
        self._store, self._known = store, store.read() if store else {}
        crashed = store.read_crashes() if store and tolerant else {}
        self._tolerant, self._crashed = tolerant, {key: crashed[key] for key in crashed if key not in self._known}
        self._versioned, self._reopened = versioned, bool(self._known)
        self._shapes: list[tuple[int, ...]] | None = None
        self._sizes: Numbers = 0.0

    def __call__(self, *arguments: Scalar | Scalars) -> Operand:
        arrays = [np.asarray(argument, dtype=object) for argument in arguments]
        flat = [scalar(item, f"An input of {self.name!r}") for array in arrays for item in array.flat]
        if not flat or self._shapes not in (None, [array.shape for array in arrays]):
            raise ModelError(f"{self.name!r} needs at least one input, and the same shapes of inputs at every call.")
        self._shapes = [array.shape for array in arrays]
        if not any(isinstance(item, Expr) for item in flat):
            found = self._stacked(*flat)
            return float(found[0]) if self.outputs == 1 else found
        self._sizes = np.maximum(self._sizes, [_typical_size(item) for item in flat])
        node = apply(self, *flat)
        items = [apply(ops.OUTPUT, node, float(k)) for k in range(self.outputs)]
        return items[0] if self.outputs == 1 else expression_array(items)

    def _stacked(self, *inputs: Numbers) -> np.ndarray:
        block = np.stack(np.broadcast_arrays(*inputs), axis=-1).astype(float)
        return self.rows(block.reshape(-1, len(inputs))).T.reshape(self.outputs, *block.shape[:-1])

    @property
    def _differences(self) -> Differences:
        """What they have learned of the rounding belongs to the call."""
        return current_call().own((self, "differences"), lambda: Differences(self.rows, self._step, ranges_of(self)))

    @property
    def noise(self) -> float:
        return self._differences.noise

    @property
    def crashes(self) -> dict[tuple[float, ...], str]:
        return {tuple(inputs_of(key).tolist()): message for key, message in self._crashed.items()}

    def stored_points(self, inputs: int) -> np.ndarray:
        """The inputs of the runs in the store, by row. What is only in memory has no say in what a later call does."""
        keys = [*self._known, *self._crashed] if self._store else []
        return np.reshape(
            [inputs_of(key) for key in keys if key[0] == "value" and len(key[1]) == 8 * inputs], (-1, inputs)
        )

    def jacobian(self, point: np.ndarray, varying: tuple[int, ...]) -> np.ndarray:
        columns = list(varying)
        if self._functions["gradient"]:
            return self.rows(point[None], "gradient").reshape(self.outputs, -1)[:, columns]
        return self._differences(point, columns, self._sizes)

    def rows(self, points: np.ndarray, kind: str = "value") -> np.ndarray:
        """One row of outputs for each row of inputs. Only points that were never seen are run."""
        calls, width = current_call(), self._width(kind, points.shape[1])
        if not (self._versioned or calls.closed) and (self._reopened or calls.verifying):
            calls.own((self, "rechecked"), lambda: self._recheck(points.shape[1]))
        points = ranges_of(self).snapped(points)
        keys = [(kind, row.tobytes()) for row in (points + 0.0).astype("<f8")]
        wanted = {key: row for key, row, defined in zip(keys, points, np.isfinite(points).all(axis=1)) if defined}
        new = {key: row for key, row in wanted.items() if key not in self._known and key not in self._crashed}
        found: dict[Key, np.ndarray] = {}
        if not calls.closed:
            if new:
                found = self._run(kind, list(new), np.array(list(new.values())), width)
            calls.needed.update(hash((id(self), key)) for key in wanted)
            calls.crashes.update(hash((id(self), key)) for key in wanted if key in self._crashed)
        missing = np.full(width, np.nan)
        return np.array([found[key] if key in found else self._known.get(key, missing) for key in keys])

    def _recheck(self, inputs: int) -> None:
        """Run a remembered call or two again. If they differ, a store is refused, and a memory is cleared."""
        recent = dict(reversed(list(itertools.islice(reversed(self._known.items()), _RECENT))))
        for key in witnesses(recent) if recent else ():
            point, before = inputs_of(key), self._known[key]
            now = self._run_again(key[0], point) if len(point) == inputs else np.empty(0)
            if agrees(key, now, recent):
                continue
            if self._store is None:
                self._known.clear()
                self._crashed.clear()
                return
            raise ModelError(
                f"{str(self._store.path)!r} holds the calls of a different function: at {point.tolist()} it has "
                f"{before.tolist()}, and {self.name!r} now gives {now.tolist()}. Give store= a new file. If the "
                f"simulator is only noisy, keep the calls with version={self._store.version!r}."
            )
        self._reopened = False

    def _run_again(self, kind: str, point: np.ndarray) -> np.ndarray:
        calls, batched = current_call(), self._vectorized and kind == "value"
        if self._functions[kind] is None:
            return np.empty(0)
        calls.spend(1, self.name)
        self.rechecks += 1
        ((_, value, error),) = calls.run(self._functions[kind], [self._arguments(point[:, None] if batched else point)])
        rows, fault = self._checked(value, error, point[None], self._width(kind, len(point)), batched)
        if fault:
            raise fault
        return rows[0]

    def _width(self, kind: str, inputs: int) -> int:
        return self.outputs * (inputs if kind == "gradient" else 1)

    def _arguments(self, inputs: np.ndarray) -> list[Numbers]:
        """The flat inputs in the shapes of the user's call. A batch keeps its points along the last axis."""
        shapes = self._shapes or [()] * len(inputs)
        pieces = np.split(inputs.copy(), np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        arrays = [piece.reshape(shape + inputs.shape[1:]) for piece, shape in zip(pieces, shapes)]
        return [array if array.ndim else float(array) for array in arrays]

    def _run(self, kind: str, keys: list[Key], points: np.ndarray, width: int) -> dict[Key, np.ndarray]:
        calls, batched = current_call(), self._vectorized and kind == "value"
        calls.spend(len(points), self.name)
        pieces = min(len(points), calls.workers or (8 if calls.executor else 1)) if batched else len(points)
        groups = np.array_split(np.arange(len(points)), pieces)
        jobs = [self._arguments(points[group].T if batched else points[group[0]]) for group in groups]
        found: dict[Key, np.ndarray] = {}
        failure: SimulatorError | None = None
        spoiled: list[int] = []  # the points of batches that raised, of which most may be sound
        for k, value, error in calls.run(self._functions[kind], jobs):
            self.calls += len(groups[k])
            rows, fault = self._checked(value, error, points[groups[k]], width, batched)
            finished = {keys[index]: row for index, row in zip(groups[k], rows) if np.isfinite(row).all()}
            self._remember(finished)
            found.update(finished)
            if fault and self._tolerant and _is_crash(error, rows):
                if error and len(groups[k]) > 1:
                    spoiled.extend(groups[k])
                else:
                    message = f"{type(error).__name__}: {error}" if error else "returned NaN or infinity"
                    self._record({keys[index]: message for index in groups[k] if keys[index] not in finished})
            elif fault:
                failure, calls.halting = failure or fault, True
        if failure:
            raise failure
        for index in spoiled:
            found |= self._run(kind, [keys[index]], points[[index]], width)
        return found

    def _record(self, crashes: dict[Key, str]) -> None:
        if self._store:
            self._store.write_crashes(crashes)
        self._crashed.update(crashes)

    def _remember(self, finished: dict[Key, np.ndarray]) -> None:
        if self._store and finished:
            self._store.write(finished)
        if len(self._known) < MAX_REMEMBERED:
            self._known.update(finished)

    def _checked(
        self, value: Numbers, error: BaseException | None, points: np.ndarray, width: int, batched: bool
    ) -> tuple[Numbers, SimulatorError | None]:
        """The outputs by row, and what is wrong with them."""
        if error:
            return [], self._error(f"raised {type(error).__name__}: {error}", points, error)
        try:
            array = np.array(value, dtype=float if not np.iscomplexobj(value) and value is not None else None)
        except (TypeError, ValueError):
            array = np.empty(0)
        shapes = [(width, len(points)), (len(points), width)] + [(len(points),)] * (width == 1)
        inputs = points.shape[1]
        single = array.size == width and array.squeeze().shape in ((), (width,), (self.outputs, inputs))
        fits = array.shape in shapes if batched else single
        if array.dtype != float or not fits:
            wanted = f"an array of shape {shapes[0]}" if batched else f"{width} real number(s)"
            return [], self._error(f"returned {value!r:.200}, the wrong shape: it must return {wanted}", points)
        rows = array.T if array.shape == shapes[0] else array.reshape(len(points), width)
        bad = (~np.isfinite(rows).all(axis=1)).nonzero()[0]
        if len(bad):
            return rows, self._error(f"returned {rows[bad[0]].tolist()}, with NaN or infinity", points[bad[:1]])
        return rows, None

    def _error(self, what: str, points: np.ndarray, cause: BaseException | None = None) -> SimulatorError:
        place = f"{points[0].tolist()}" + (f" and {len(points) - 1} more in its batch" if len(points) > 1 else "")
        error = SimulatorError(
            f"The simulator {self.name!r}, at the inputs {place}, {what}. "
            "Finished calls are kept: mend it or narrow the inputs' range, and run again. "
            'If such a run means that the structure fails, pass on_error="fail" to rb.external.',
            inputs=points[0].tolist(),
        )
        error.__cause__ = cause
        return error


def external(
    function: Callable[..., Numbers],
    *,
    outputs: int = 1,
    gradient: Callable[..., Numbers] | None = None,
    vectorized: bool = False,
    step: float | None = None,
    name: str | None = None,
    store: str | os.PathLike[str] | None = None,
    version: str | None = None,
    on_error: str = "raise",
) -> External:
    """Wrap a simulator, so that it can stand in any expression. No call of it is made twice.

    Args:
        function: From numbers, or arrays of them, to its outputs.
        outputs: How many it returns.
        gradient: A function of the same inputs, with one row of derivatives for each output.
        vectorized: Whether it takes arrays of points.
        step: The relative step of finite differences. By default, it suits the precision of the outputs.
        name: Its name in printed equations.
        store: A file on a local disk, which keeps the finished calls.
        version: That of the function, which you must change when it does. Without it, a store knows the function by a
            digest of its code, and by running one or two stored points again.
        on_error: With "fail", a run that raises or returns NaN counts as a failure, and is listed in `crashes`.

    Example:
        >>> stress = rb.external(lambda load, area: load / area, name="stress")
        >>> stress(model.variables["L"], model.variables["A"])
        stress(L, A)
    """
    if on_error not in ("raise", "fail"):
        raise unknown("on_error option", on_error, ("raise", "fail"))
    name = name or str(getattr(function, "__name__", "external")).strip("<>")
    if not callable(function) or not (gradient is None or callable(gradient)):
        raise ModelError(
            f"external needs a function, and as gradient= a function or None, not {function!r} and {gradient!r}."
        )
    if not isinstance(outputs, Integral) or outputs < 1 or not (step is None or 0 < step < 1):
        raise ModelError(f"{name!r} needs a whole number of outputs, 1 or more, and a step between 0 and 1.")
    kept = None
    if store is not None:
        stamp = str(version or fingerprint((function, gradient))[:16])
        kept = Store(store, {"version": stamp, "outputs": str(outputs)})
    return External(function, int(outputs), gradient, vectorized, step, name, kept, bool(version), on_error == "fail")
