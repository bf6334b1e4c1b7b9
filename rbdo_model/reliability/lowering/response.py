"""The outputs y(x) of the implicit operations in a CasADi graph, with their derivatives.

In the graph each output is a plain symbol. Its operation y = S(c) is evaluated numerically, on arguments c(x, earlier
y) that CasADi gives. With Z = d(x, y)/dx and the adjoint weights μ on y and ν = S'ᵀ μ on c, the chain rule is

    ∇²(w · y) = Σ over the operations of  (dc/dx)ᵀ ∇²(μ · S) (dc/dx) + Zᵀ ∇²(ν · c) Z.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, ScipyObject
from rbdo_model.language.algebra.implicit import SHARP, Implicit, Linearization, block_diagonal, blockwise
from rbdo_model.reliability.lowering.stage import Places, Stage
from rbdo_model.reliability.lowering.symbolic import column


class Deferred:
    """One use of an implicit operation. Indexing it gives the symbol of an output."""

    def __init__(self, op: Implicit, arguments: Sequence[SX], varying: tuple[int, ...], rounding: SX) -> None:
        self.op, self.arguments = op, column([ca.SX(item) for item in (*arguments, *[rounding] * op.has_corners)])
        self.varying = tuple(k for k in varying if k >= op.starts)
        self.outputs: dict[int, SX] = {}

    def __getitem__(self, output: int) -> SX:
        if output not in self.outputs:
            self.outputs[output] = ca.SX.sym("y")
        return self.outputs[output]


class Deferring:
    """Lowers each implicit operation to a `Deferred`, and lists those."""

    def __init__(self) -> None:
        self.uses: list[Deferred] = []

    def __call__(
        self, op: Implicit, arguments: Sequence[SX], varying: tuple[int, ...], rounding: SX = SHARP
    ) -> Deferred:
        self.uses.append(Deferred(op, arguments, varying, rounding))
        return self.uses[-1]


class _Group:
    """The uses of one operation that can be solved together. Their outputs have the places `span` in (x, y)."""

    def __init__(self, uses: Sequence[Deferred], start: int, variables: SX, constants: SX) -> None:
        self.op, self.varying, self.count = uses[0].op, uses[0].varying, len(uses)
        self.stage = Stage(column([use.arguments for use in uses]), variables, constants)
        self.moves = np.isin(np.arange(uses[0].arguments.numel()), self.varying)
        self.use = np.array([k for k, use in enumerate(uses) for _ in use.outputs])
        self.output = np.array([output for use in uses for output in use.outputs])
        self.rank = np.array([k for use in uses for k in range(len(use.outputs))])  # among those of its use
        self.span = slice(start, start + len(self.use))

    @functools.cached_property
    def _kept(self) -> np.ndarray:
        return self.moves[self.stage.jacobian[0][0] % len(self.moves)]

    @property
    def places(self) -> Places:
        rows, columns = self.stage.jacobian[0]
        return rows[self._kept], columns[self._kept]

    def jacobian(self, z: np.ndarray, p: np.ndarray) -> ScipyObject:
        return block_diagonal(self.stage.jacobian[1](z, p)[:, self._kept], *self.places, self.stage.shape)

    def picked(self, stacked: np.ndarray, index: np.ndarray) -> np.ndarray:
        return stacked.reshape(-1, self.count, *stacked.shape[1:])[:, self.use, index]


class Response:
    """`uses` are in the order in which they were made. `outputs` are their symbols, and `variables` is (x, y)."""

    def __init__(self, uses: Sequence[Deferred], x: SX, p: SX) -> None:
        levels: dict[int, int] = {}  # of each output's symbol: how many operations deep it lies
        together: dict[tuple[int, Implicit, tuple[int, ...]], list[Deferred]] = {}
        for use in uses:
            level = 1 + max((levels.get(hash(symbol), 0) for symbol in ca.symvar(use.arguments)), default=0)
            levels |= dict.fromkeys(map(hash, use.outputs.values()), level)
            together.setdefault((level, use.op, use.varying), []).append(use)
        grouped = [together[key] for key in sorted(together, key=lambda key: key[0])]
        self.outputs = [symbol for own in grouped for use in own for symbol in use.outputs.values()]
        self.size, self.variables, self.constants = x.numel(), ca.vertcat(x, column(self.outputs)), p
        self.groups: list[_Group] = []
        for own in grouped:
            self.groups.append(_Group(own, self.groups[-1].span.stop if self.groups else self.size, self.variables, p))

    @functools.cached_property
    def moving(self) -> np.ndarray:
        """The elements of x that y depends on. Derivatives are in these alone."""
        columns = np.unique(np.concatenate([np.empty(0, dtype=int), *(group.places[1] for group in self.groups)]))
        return columns[columns < self.size]


class Responded:
    """A response at rows of x and p. `z` is (x, y). Each factorization is made once, and serves every derivative."""

    def __init__(self, response: Response, x: np.ndarray, p: np.ndarray) -> None:
        self._response, self.p = response, p
        self.z = np.concatenate([x, np.zeros((len(x), len(response.outputs)))], axis=1)
        self._solved: list[Linearization] = []
        for group in response.groups:
            arguments = group.stage.values(self.z, p).reshape(len(x) * group.count, -1)
            self._solved.append(group.op.linearized(arguments, group.varying))
            self.z[:, group.span] = group.picked(self._solved[-1].values, group.output)
        self._chain: list[tuple[ScipyObject, np.ndarray, np.ndarray | None]] = []  # dc/dz, dc/dx and all of dy/dx

    @functools.cached_property
    def slopes(self) -> np.ndarray:
        """Z, by adjoints where an operation has fewer outputs in use than there are directions."""
        moving = self._response.moving
        slopes = np.zeros((*self.z.shape, len(moving)))
        slopes[:, moving, np.arange(len(moving))] = 1.0
        for group, solved in zip(self._response.groups, self._solved) if len(moving) else ():
            jacobian, moves = group.jacobian(self.z, self.p), None
            changes = blockwise(jacobian, slopes).reshape(len(solved.values), -1, len(moving))
            if group.rank.max() + 1 < len(moving):
                units = np.zeros((group.count, group.op.outputs, group.rank.max() + 1))
                units[group.use, group.output, group.rank] = 1.0
                gradients = solved.pulled(np.tile(units, (len(self.z), 1, 1)))[:, group.moves]
                slopes[:, group.span] = group.picked(gradients.mT @ changes[:, group.moves], group.rank)
            else:
                moves = solved.pushed(changes)
                slopes[:, group.span] = group.picked(moves, group.output)
            self._chain.append((jacobian, changes, moves))
        return slopes

    def curvature(self, weights: np.ndarray) -> np.ndarray:
        """∇²(weights · z) in the moving elements of x."""
        slopes, weights, count = self.slopes, weights.copy(), len(self.z)
        total = np.zeros((count, slopes.shape[2], slopes.shape[2]))
        for group, solved, (jacobian, changes, moves) in reversed(
            [*zip(self._response.groups, self._solved, self._chain)]
        ):
            own = np.zeros((count, group.count, group.op.outputs))
            own[:, group.use, group.output] = weights[:, group.span]
            own = own.reshape(-1, group.op.outputs)
            direct = solved.curvature(own, changes, solved.pushed(changes) if moves is None else moves)
            on_arguments = np.where(group.moves, solved.pulled(own[:, :, None])[:, :, 0], 0.0).reshape(count, -1)
            (rows, columns), entries = group.stage.hessian
            size = self.z.shape[1]
            bending = block_diagonal(entries(self.z, self.p, on_arguments), rows, columns, (size, size))
            total += direct.reshape(count, group.count, *total.shape[1:]).sum(axis=1)
            total += slopes.mT @ blockwise(bending, slopes)
            weights += blockwise(jacobian.T, on_arguments[:, :, None])[:, :, 0]
        return total
