"""An NLP in reduced space: the unknowns of its structures are none of its variables, but are solved for at each point.

Python evaluates it, with exact first and second derivatives, and CasADi sees those as opaque functions.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NoReturn

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, CasadiFunction, CasadiObject
from rbdo_model.errors import ModelError
from rbdo_model.reliability.lowering.callbacks import guarded
from rbdo_model.reliability.lowering.composite import Composite
from rbdo_model.reliability.lowering.response import Responded, Response
from rbdo_model.reliability.lowering.stage import Places
from rbdo_model.solvers.nlp import Graph

_LARGEST_WITH_HESSIAN = 400  # variables that the structures depend on: their block of the Hessian is dense


class _Numerical(ca.Callback):
    """A sparse matrix from dense vectors. `slopes(inputs)` gives its Jacobian in each, and `pulled` is its adjoint."""

    def __init__(
        self,
        function: Callable[..., np.ndarray],
        sizes: Sequence[int],
        pattern: CasadiObject,
        slopes: Callable[..., list[SX]] | None = None,
        pulled: CasadiFunction = None,
    ) -> None:
        super().__init__()
        self._function, self._sizes, self._pattern, self._slopes, self._pulled = (
            function,
            sizes,
            pattern,
            slopes,
            pulled,
        )
        self.construct("reduced", {"is_diff_in": [k != 1 for k in range(len(sizes))]})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> CasadiObject:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> CasadiObject:
        return self._pattern

    def eval(self, arguments: list[CasadiObject]) -> list[CasadiObject]:
        vectors = [np.array(argument.nonzeros()) for argument in arguments]
        return [ca.DM(self._pattern, guarded(self._function, vectors, self._pattern.nnz()))]

    def _symbols(self) -> list[SX]:
        return [ca.MX.sym("v", size) for size in (*self._sizes, self._pattern.size1())]

    def has_jacobian(self) -> bool:
        return self._slopes is not None

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], options: dict) -> CasadiFunction:
        assert self._slopes
        symbols = self._symbols()
        return ca.Function(name, symbols, self._slopes(*symbols[:-1]), inputs, outputs)

    def has_jac_sparsity(self, output: int, index: int) -> bool:
        return self._slopes is not None

    def get_jac_sparsity(self, output: int, index: int, symmetric: bool) -> CasadiObject:
        assert self._slopes
        return self._slopes(*self._symbols()[:-1])[index].sparsity()

    def has_reverse(self, directions: int) -> bool:
        return self._pulled is not None and directions == 1

    def get_reverse(
        self, count: int, name: str, inputs: list[str], outputs: list[str], options: dict
    ) -> CasadiFunction:
        (x, p, value), seed = self._symbols(), ca.MX.sym("seed", self._pattern.size1())
        return ca.Function(name, [x, p, value, seed], [self._pulled(x, p, seed), ca.MX(p.numel(), 1)], inputs, outputs)


def _pattern(shape: tuple[int, int], places: Places) -> CasadiObject:
    return ca.Sparsity.triplet(*shape, places[0].tolist(), places[1].tolist())


class ReducedGraph(Graph):
    """`f` and `g` are written in the response's variables."""

    def __init__(self, response: Response, f: SX, g: SX, *, second_order: bool) -> None:
        rows = Composite(ca.vertcat(f, g), response)
        (count, size), constants = rows.shape, response.constants.numel()
        second_order = second_order and len(response.moving) <= _LARGEST_WITH_HESSIAN

        @functools.lru_cache(maxsize=1)  # a solver asks for the value and the derivatives at one point in turn
        def solved(x: bytes, p: bytes) -> tuple[Responded, Callable[[], np.ndarray]]:
            at = rows.at(np.frombuffer(x)[None], np.frombuffer(p)[None])
            return at, functools.cache(lambda: rows.jacobian(at)[0])

        def at(x: np.ndarray, p: np.ndarray) -> Responded:
            return solved(x.tobytes(), p.tobytes())[0]

        def jacobian(x: np.ndarray, p: np.ndarray) -> np.ndarray:
            return solved(x.tobytes(), p.tobytes())[1]()

        def pulled(x: np.ndarray, p: np.ndarray, weights: np.ndarray) -> np.ndarray:
            own = weights[rows.jacobian_places[0]]
            return np.bincount(rows.jacobian_places[1], np.where(own == 0, 0.0, jacobian(x, p) * own), size)

        self._slopes = _Numerical(jacobian, (size, constants), _pattern(rows.shape, rows.jacobian_places))
        self._bending: CasadiFunction = second_order and _Numerical(
            lambda x, p, weights: rows.hessian(at(x, p), weights[None])[0],
            (size, constants, count),
            _pattern((size, size), rows.hessian_places),
        )
        slopes = self._slopes
        bending: CasadiFunction = self._bending
        self._pulled = _Numerical(
            pulled,
            (size, constants, count),
            ca.Sparsity.dense(size),
            lambda x, p, w: [
                bending(x, p, w) if second_order else ca.MX(size, size),
                ca.MX(size, constants),
                slopes(x, p).T,
            ],
        )
        self._rows = _Numerical(
            lambda x, p: rows.values(at(x, p))[0],
            (size, constants),
            ca.Sparsity.dense(count),
            lambda x, p: [slopes(x, p), ca.MX(count, constants)],
            self._pulled,
        )
        x, p = ca.MX.sym("x", size), ca.MX.sym("p", constants)
        found = self._rows(x, p)
        super().__init__(x, p, found[0], found[1:, 0], second_order=second_order)

    def explicit(self) -> NoReturn:
        raise ModelError(
            "These equations are in reduced space, where Python solves each structure, so they cannot be exported. A "
            "model takes that form if it has eigenvalues, or if its structures are too large to write out for every "
            "limit. Use a built-in solver."
        )

    @functools.cached_property
    def jacobian(self) -> CasadiFunction:
        x, p, _, g = self.symbolic.values()
        return ca.Function("jacobian", [x, p], [g, self._slopes(x, p)[1:, :]])

    @functools.cached_property
    def hessian(self) -> CasadiFunction:
        x, p, _, g = self.symbolic.values()
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", g.numel())
        whole = self._bending(x, p, ca.vertcat(weight, multipliers))
        return ca.Function("hessian", [x, p, weight, multipliers], [ca.triu(whole)])
