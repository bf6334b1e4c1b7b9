"""A limit state that reads a structure: G = g(a few of u, a few of y), where y(u) comes from implicit operations.

The many limits on one structure differ only in g and in what it picks. So they share the compiled y(u), and most of
them share g too.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo_model.aliases import Cache, Node, Scalar
from rbdo_model.language.algebra import operations as ops
from rbdo_model.language.algebra.expression import CONTINUOUS, Symbol
from rbdo_model.language.algebra.graph import ordered
from rbdo_model.language.algebra.implicit import BLOCK_ENTRIES, Implicit
from rbdo_model.reliability.limit_states.kernel import Compiled
from rbdo_model.reliability.lowering.response import Deferring, Response
from rbdo_model.reliability.lowering.shapes import Shape, shape_of

_BLOCKS_AT_ONCE = 4  # a search has few rows and many small steps, so it does best on long blocks


class Structure(Compiled):
    """y(u; θ): every output of the implicit operations that are the roots of the shape."""

    def _response(self, varying: int) -> tuple[Response, np.ndarray]:
        """With the place in (u, y) of each output."""
        defer = Deferring()
        outputs = [use[k] for use in self._lowered(varying, defer) for k in range(use.op.outputs)]
        response = Response(defer.uses, self._u, self._theta)
        places = {hash(symbol): self.size + k for k, symbol in enumerate(response.outputs)}
        return response, np.array([places[hash(symbol)] for symbol in outputs])

    @functools.cached_property
    def differentiable(self) -> tuple[Response, np.ndarray]:
        return self._response(CONTINUOUS)

    @functools.cached_property
    def plain(self) -> tuple[Response, np.ndarray]:
        return self._response(0) if self.traits.costly else self.differentiable

    def rows_at_once(self, directions: int) -> int:
        operations = [op for op in self.traits.operations if isinstance(op, Implicit)]
        return max(
            1, _BLOCKS_AT_ONCE * BLOCK_ENTRIES // sum(op.work + 4 * op.outputs * directions for op in operations)
        )


@dataclass(frozen=True)
class Reading:
    """Of the limit state's u, the structure takes the `inputs`. g takes the `direct` ones, and then `picks` of y."""

    structure: Structure
    coefficients: list[Scalar]
    inputs: np.ndarray
    direct: np.ndarray
    picks: np.ndarray
    unknowns: list[Node]  # of g


def _is_random_output(node: Node) -> bool:
    return node.op is ops.OUTPUT and isinstance(node.args[0].op, Implicit) and bool(node.kinds & CONTINUOUS)


class _Outputs:
    """The container of the random outputs of implicit operations. It notes each one that it is asked about."""

    def __init__(self) -> None:
        self.met: dict[Node, None] = {}

    def __contains__(self, node: Node) -> bool:
        if _is_random_output(node):
            self.met[node] = None
        return node in self.met


def reading_of(margin: Scalar, u: Sequence[Symbol], cache: Cache) -> Reading | None:
    """None if the margin rests on no implicit operation that is random."""
    outputs = _Outputs()
    position: dict[Node, int] = {symbol: k for k, symbol in enumerate(u)}
    outside = ordered([margin], outputs)
    if not outputs.met:
        return None
    roots = list(dict.fromkeys(output.args[0] for output in outputs.met))
    starts = dict(zip(roots, np.cumsum([0, *(root.op.outputs for root in roots)]).tolist()))
    inputs = sorted(position[node] for node in ordered(roots) if node in position)
    shape, coefficients = shape_of(roots, [u[k] for k in inputs])
    direct = [node for node in outside if node in position]
    picks = [starts[output.args[0]] + int(output.args[1]) for output in outputs.met]
    indexes = (np.array(part, dtype=int) for part in (inputs, [position[node] for node in direct], picks))
    return Reading(_structure_for(shape, cache), coefficients, *indexes, [*direct, *outputs.met])  # type: ignore[call-arg, arg-type]


def _structure_for(shape: Shape, cache: Cache) -> Structure:
    if (Structure, shape) not in cache:
        cache[Structure, shape] = Structure(shape)
    return cache[Structure, shape]
