"""Expressions compiled to a flat list of NumPy calls, for whole blocks of samples."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rbdo_model.aliases import Numbers, Scalar
from rbdo_model.language.algebra.expression import Expr
from rbdo_model.language.algebra.graph import Leaf, ordered, translate


class Tape:
    """A picklable function from one array for each input to one array for each output."""

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Scalar]) -> None:
        slots: dict[Expr, int] = {symbol: k for k, symbol in enumerate(inputs)}
        self._registers: list[Numbers] = [None] * len(inputs)

        def slot(value: Scalar | None) -> int:
            if isinstance(value, Expr):
                return slots[value]
            self._registers.append(value)
            return len(self._registers) - 1

        steps = []
        for node in ordered(outputs, slots):
            args = [slot(arg) for arg in node.args]
            slots[node] = slot(None)
            assert node.op, "every leaf must be an input"
            steps.append((node.op.evaluate, args, slots[node]))
        self._outputs = [slot(output) for output in outputs]
        # Dropping each temporary after its last use keeps a block in the cache.
        needed = set(self._outputs)
        self._steps: list[tuple[Callable[..., Numbers], list[int], int, set[int]]] = []
        for function, args, target in reversed(steps):
            self._steps.append((function, args, target, set(args) - needed))
            needed.update(args)
        self._steps.reverse()

    def __call__(self, inputs: Numbers) -> list[Numbers]:
        registers = self._registers.copy()
        registers[: len(inputs)] = inputs
        with np.errstate(all="ignore"):
            for function, args, target, dead in self._steps:
                registers[target] = function(*[registers[arg] for arg in args])
                for arg in dead:
                    registers[arg] = None
        return [registers[output] for output in self._outputs]


def evaluate(expressions: Sequence[Scalar], values: Mapping[Leaf, Numbers]) -> list[Numbers]:
    """The values of the expressions, given a value for each of their leaves."""
    with np.errstate(all="ignore"):
        return translate(expressions, lambda node, args: values[node] if node.op is None else node.op.evaluate(*args))
