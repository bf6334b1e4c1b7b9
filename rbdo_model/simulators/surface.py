"""Quadratic response surfaces by least squares (Meng et al. 2015, equations 17 to 19)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rbdo_model.aliases import Columns, Label, Numbers, Operand, Option, Pool
from rbdo_model.console import printable
from rbdo_model.context import Call, calling
from rbdo_model.errors import ModelError, unknown
from rbdo_model.language.algebra.expression import Expr, apply, scalar
from rbdo_model.language.algebra.operations import WithinRange
from rbdo_model.language.distributions.families import Normal
from rbdo_model.reliability.estimate import Table
from rbdo_model.sampling.run import Run, make_run
from rbdo_model.simulators.external import External, external


def _monomials(count: int) -> list[tuple[int, ...]]:
    return [term for degree in range(3) for term in itertools.combinations_with_replacement(range(count), degree)]


class ResponseSurface:
    """Call it with one expression or number for each of `inputs`, by position or by name.

    `cv_error` is the root mean square of the leave-one-out errors, and `cv_r_squared` the variance that it explains.
    """

    def __init__(self, name: str, inputs: Sequence[str], x: np.ndarray, y: np.ndarray, ranges: np.ndarray) -> None:
        self.name, self.inputs, self._terms = name, tuple(inputs), _monomials(len(inputs))
        if len(y) <= len(self._terms):
            raise ModelError(
                f"A quadratic in {len(inputs)} inputs has {len(self._terms)} terms, and {name!r} has only {len(y)} "
                "rows. "
                f"Give at least {len(self._terms) + 1}, so that the fit can be checked."
            )
        self.ranges = Table(zip(inputs, map(tuple, ranges.tolist())))
        source = f"that the surface {name!r} was fitted on. Fit it again over a wider range."
        self._guards = [WithinRange(source, own, *self.ranges[own]) for own in inputs]
        self._centre, self._half = ranges.mean(axis=1).tolist(), (np.ptp(ranges, axis=1) / 2).tolist()
        design = np.column_stack(np.broadcast_arrays(*self._basis(list(x.T))))
        left, sizes, right = np.linalg.svd(design, full_matrices=False)
        if sizes[-1] < 1e-9 * sizes[0]:
            tied = sorted({inputs[k] for term, w in zip(self._terms, right[-1]) if abs(w) > 1e-3 for k in term})
            raise ModelError(
                f"The rows of {name!r} are collinear in {tied}. Vary each input on its own, over three or more levels."
            )
        self._coefficients = (right.T @ (left.T @ y / sizes)).tolist()
        freedom = 1 - (left**2).sum(axis=1)
        errors = (y - design @ self._coefficients)[freedom > 1e-9] / freedom[freedom > 1e-9]
        self.cv_error = float(np.sqrt(np.mean(errors**2)))
        self.cv_r_squared = 1 - self.cv_error**2 / float(y.var()) if y.var() else 1.0

    def _basis(self, values: list[Operand]) -> list[Operand]:
        coded = [(value - centre) / (half or 1.0) for value, centre, half in zip(values, self._centre, self._half)]
        return [math.prod((coded[k] for k in term), start=1.0) for term in self._terms]

    @property
    def residual(self) -> Normal:
        """The fit's error as a distribution: add `m.random(name, surface.residual)` to the surface."""
        return Normal(mean=0, std=max(self.cv_error, 1e-300))

    def __call__(self, *values: Operand, **named: Operand) -> Operand:
        given = dict(zip(self.inputs, values)) | named
        if len(values) + len(named) != len(self.inputs) or set(given) != set(self.inputs):
            raise ModelError(f"The surface {self.name!r} takes one value for each of {list(self.inputs)}.")
        items = [
            given[name] if type(given[name]) is np.ndarray else scalar(given[name], f"The input {name!r}")
            for name in self.inputs
        ]
        basis = self._basis([apply(guard, x) if isinstance(x, Expr) else x for guard, x in zip(self._guards, items)])
        return sum(coefficient * term for coefficient, term in zip(self._coefficients, basis))

    @printable
    def __repr__(self) -> str:
        fit = f"cross-validated error {self.cv_error:.3g}, R² {self.cv_r_squared:.6f}"
        return f"Quadratic surface {self.name}({', '.join(self.inputs)}): {fit}"


def _numbers(name: Label, column: Numbers) -> np.ndarray:
    found = []
    cells: Numbers = column if np.ndim(column) == 1 else [None]
    for row, cell in enumerate(cells):
        try:
            found.append(float(cell))
        except (TypeError, ValueError):
            found.append(math.nan)
        if not math.isfinite(found[-1]):
            raise ModelError(
                f"Row {row} of the column {name!r} is empty or no finite number: {cell!r}. Fill it, or drop the row."
            )
    return np.array(found)


def _from_data(data: Columns, response: Label, inputs: Sequence[Label] | None, name: str | None) -> ResponseSurface:
    if not hasattr(data, "keys"):
        table = np.array(data, dtype=object)
        if table.ndim not in (1, 2) or (table.ndim == 1 and np.ndim(response) != 1):
            raise ModelError("The data must be columns by name, a DataFrame, or an array with one row for each run.")
        columns = list(table.reshape(len(table), -1).T)
        data = {f"x{k + 1}": column for k, column in enumerate(columns)}
        response = f"x{response % len(columns) + 1}" if isinstance(response, int) else response
    names = list(data.keys())
    separate = response is not None and np.ndim(response) == 1
    key = "response" if separate else names[-1] if response is None and names else response
    inputs = [own for own in names if separate or own != key] if inputs is None else list(inputs)
    for own in (*inputs, *([] if separate else [key])):
        if own not in names:
            raise unknown("column", own, names)
    columns = [*(_numbers(own, data[own]) for own in inputs), _numbers(key, response if separate else data[key])]
    if not inputs or len({len(column) for column in columns}) > 1 or not len(columns[0]):
        raise ModelError(
            f"{key!r} and the inputs {inputs} need columns of one length, not {[len(c) for c in columns]}."
        )
    x = np.column_stack(columns[:-1])
    ranges = np.column_stack([x.min(axis=0), x.max(axis=0)])
    return ResponseSurface(name or str(key), list(map(str, inputs)), x, columns[-1], ranges)


def _from_function(
    function: Callable[..., Numbers], bounds: Option, response: Label, samples: int | None, name: str | None, run: Run
) -> ResponseSurface:
    from scipy.stats import qmc

    try:
        ranges = np.array(list(bounds.values()), dtype=float).reshape(len(bounds), 2)
    except (AttributeError, TypeError, ValueError):
        ranges = np.zeros((1, 2))
    rising = np.isfinite(ranges).all() and (ranges[:, 0] < ranges[:, 1]).all()
    if not isinstance(bounds, Mapping) or not len(bounds) or not rising:
        raise ModelError(
            f"A surface of a function needs bounds={{name: (low, high), ...}} with low < high, not {bounds!r}."
        )
    simulator, terms = function if isinstance(function, External) else external(function), len(_monomials(len(ranges)))
    if samples is not None and samples <= terms:
        raise ModelError(f"A quadratic in {len(ranges)} inputs has {terms} terms. Raise samples={samples} above that.")
    if (0 if response is None and simulator.outputs == 1 else response) not in range(simulator.outputs):
        raise unknown(f"response= for {simulator.name!r}:", response, range(simulator.outputs))
    x = qmc.scale(qmc.LatinHypercube(len(ranges), rng=run.seed).random(samples or 3 * terms), *ranges.T)
    with calling(Call(None, run.workers, run.executor)):
        y = simulator.rows(x)[:, response or 0]
    return ResponseSurface(name or simulator.name, list(map(str, bounds)), x, y, ranges)


def response_surface(
    source: Columns | Callable[..., Numbers],
    *,
    response: Label | ArrayLike = None,
    inputs: Sequence[Label] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    samples: int | None = None,
    name: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Pool = None,
) -> ResponseSurface:
    """Fit a full quadratic to data or to a function. The fit is an expression, with exact derivatives.

    Args:
        source: Columns by name, a DataFrame or an array; or a function, which is run on a Latin hypercube.
        response: The name of a column, by default the last, or its values. For an external with several outputs, it is
            the output's position.
        inputs: The names of the other columns to use.
        bounds: For a function, the range of each input by name.
        samples: How many points it is run on.
        name: Its name in printed equations and warnings.
        seed: Of the hypercube.
        workers: How many threads run the function.
        executor: A `concurrent.futures` executor to use in their place.

    Example:
        >>> surface = rb.response_surface(lambda b, h: b * h, bounds={"b": (1, 2), "h": (3, 5)}, samples=12)
        >>> round(surface(1.5, 4.0), 6)
        6.0
    """
    run = make_run(seed, samples, workers, executor)
    if callable(source):
        return _from_function(source, bounds, response, samples and run.budget, name, run)
    return _from_data(source, response, inputs, name)
