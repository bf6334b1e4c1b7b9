"""Coupling equations, and which of them a state needs."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from rbdo_model.errors import ModelError
from rbdo_model.language.algebra.expression import Expr, Symbol
from rbdo_model.language.algebra.graph import leaves, ordered
from rbdo_model.language.algebra.printing import listing
from rbdo_model.language.constraints import Constraint
from rbdo_model.language.variables import State


def _names(states: Sequence[State]) -> str:
    return f"[{', '.join(listing(states, most=12, indent=''))}]"


class _Structure:
    """What a fixed list of equations is made of. A structure has thousands of nodes, so they are walked once."""

    def __init__(self, states: Sequence[State], equations: Sequence[Constraint]) -> None:
        self.states, self.equations = list(states), list(equations)
        self.nodes = ordered(equation.margin for equation in equations)
        self.symbols = {equation: leaves([equation.margin], Symbol) for equation in equations}
        self.reads = {c: [leaf for leaf in own if isinstance(leaf, State)] for c, own in self.symbols.items()}

    @functools.cached_property
    def matching(self) -> dict[State, Constraint]:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import maximum_bipartite_matching

        number = {state: k for k, state in enumerate(self.states)}
        pairs = np.array([(number[state], k) for k, own in enumerate(self.reads.values()) for state in own])
        pattern = csr_matrix((np.ones(len(pairs)), pairs.T), shape=(len(number), len(number)))
        in_order = pattern.diagonal().all()  # which keeps a stiffness matrix symmetric
        match = np.arange(len(number)) if in_order else maximum_bipartite_matching(pattern, perm_type="column")
        if (match < 0).any():
            loose = _names([state for state, k in zip(self.states, match) if k < 0])
            raise ModelError(f"The coupling is singular: no equation is left to determine {loose}. Restate m.couple.")
        return {state: self.equations[k] for state, k in zip(self.states, match)}


class Coupling:
    """A model's states and the equations that determine them."""

    def __init__(self) -> None:
        self.states: list[State] = []
        self.equations: list[Constraint] = []
        self._last = _Structure([], [])

    @property
    def _structure(self) -> _Structure:
        if (len(self._last.states), len(self._last.equations)) != (len(self.states), len(self.equations)):
            self._last = _Structure(self.states, self.equations)
        return self._last

    @property
    def nodes(self) -> list[Expr]:
        """All those in the equations."""
        return self._structure.nodes

    def matching(self) -> dict[State, Constraint]:
        """One equation for each state."""
        if len(self.states) != len(self.equations):
            fix = "Add an equation with m.couple" if len(self.states) > len(self.equations) else "Remove an equation"
            raise ModelError(
                f"The model has {len(self.states)} states {_names(self.states)} but {len(self.equations)} coupling "
                f"equations. {fix}, so that there is one for each state."
            )
        return self._structure.matching if self.states else {}

    def needed_for(self, wanted: Sequence[State]) -> tuple[list[State], list[Constraint], list[Symbol]]:
        """The smallest closed set of states that holds the wanted ones, its equations, and the symbols in those."""
        equation_of, structure = self.matching(), self._structure
        needed, pending = set(wanted), list(wanted)
        while pending:
            found = [state for state in structure.reads[equation_of[pending.pop()]] if state not in needed]
            needed.update(found)
            pending += found
        states = [state for state in self.states if state in needed]
        equations = [equation_of[state] for state in states]
        return states, equations, list(dict.fromkeys(leaf for c in equations for leaf in structure.symbols[c]))

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_last": _Structure([], [])}
