"""An event on a Markov chain: its transient or long-run solution as an explicit function of the transitions.

The probabilities in the transitions are terms of their own. The solution is a fixed sequence of matrix products, so
it has derivatives of every order.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.formulations.nlp.dense_blocks import DenseFunction
from rbdo_model.formulations.nlp.integral import Integral, kernel_function
from rbdo_model.formulations.rewrites.rewrite import Rewrite
from rbdo_model.formulations.rewrites.system import ModeInputs, conditional_arguments, conditional_indexes
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.values import Values
from rbdo_model.reliability.first_order import index_from_masses
from rbdo_model.reliability.lowering.symbolic import to_sx
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.reliability.markov.solution import MatrixAlgebra
from rbdo_model.reliability.systems.sources import grid
from rbdo_model.report.notation import Line, Matrix, Section, with_diagonal

CASADI = MatrixAlgebra(lambda array: ca.sparsify(ca.DM(array)), ca.diag, ca.horzcat)
_ORDER = 6
_SPARE_SQUARINGS = 6  # rates may grow this many times twofold before the series loses accuracy
_INLINE_STATES = 8
_HESSIAN_WORK = 3e7


def _index_function() -> Any:
    masses, names = ca.SX.sym("masses", 1, 2), [Symbol("failed"), Symbol("safe")]
    (index,) = to_sx(
        [index_from_masses(names[0], names[1], floor=1e-120)], dict(zip(names, ca.fmax(masses, 0).nonzeros()))
    )
    return ca.Function("index", [masses], [index])


class ChainRewrite(Rewrite):
    analysis: Markov

    def __init__(self, analysis: Markov, context: Any) -> None:
        super().__init__(analysis, context)
        self._terms = {event: context.term(event) for event in analysis.inner}
        for term in self._terms.values():
            term.inside_expression = term.nested = True
        self._squarings, self._rule = 0, None
        self._axes, self._weights = Cell(), Cell()

    def shape(self) -> Any:
        return self._squarings, self._rule

    def constants(self) -> Any:
        return [np.round(cell.value, 3).tolist() for cell in (self._axes, self._weights)]

    def _inner_indexes(self, values: Values) -> dict[Any, float]:
        shifted = self.analysis.derived  # otherwise sampling corrects the chain as a whole
        return {e: term.rewrite.index_of(values) + shifted * term.shift.value for e, term in self._terms.items()}

    def index_of(self, values: Values) -> float:
        return self.analysis.combine(self._inner_indexes(values), values, self.points.searches)

    def plan(self, values: Values, target: float | None) -> None:
        markov = self.analysis
        if markov.chain.continuous and markov.event.time is not None:
            entries, time = markov.entries(self._inner_indexes(values), values)
            needed = markov.reduction.squarings(markov.reduction.matrix(entries), time)
            if needed + 2 > self._squarings:
                self._squarings = needed + _SPARE_SQUARINGS
        if not markov.derived:
            sources, weights = markov.sources(self.points.searches, values)
            self._rule = (sources.count, *markov.rule(sources, 1.3))  # type: ignore[assignment]
            self._axes.value, self._weights.value = sources.axes, weights[self._membership()]

    def _membership(self) -> np.ndarray:
        owns = [set(analysis.modes) for analysis in self.analysis.inner.values()]
        return np.array([[mode in own for mode in self.analysis.modes] for own in owns])

    def _inputs(self, builder: Builder) -> list[Any]:
        """The inner indexes, or with shared variables each event's conditional arguments; then the plain symbols."""
        markov, betas = self.analysis, [term.symbol(builder) for term in self._terms.values()]
        if markov.derived:
            return [*betas, *markov.symbols]
        modes = ModeInputs(builder, [self.points.index(mode) for mode in markov.modes], markov.space)
        directions: list[dict[int, Any]] = [{} for _ in betas]
        weights = builder.constants(self._weights, len(self._weights.value)).nonzeros()
        for (row, k), weight in zip(np.argwhere(self._membership()), weights):
            share = builder.symbol("weight", weight)
            directions[row].update({d: directions[row].get(d, 0.0) + share * a for d, a in modes.directions[k].items()})
        return [*conditional_arguments(builder, betas, directions, self._axes), *markov.symbols]

    def _entries(self, inputs: list[Any], node: list[Any]) -> list[Any]:
        markov, split = self.analysis, len(inputs) - len(self.analysis.symbols)
        indexes = dict(zip(markov.inner, inputs if markov.derived else conditional_indexes(inputs[:split], node)))
        known = {m: m.from_index(indexes[m.event]) for m in markov.statistics} | dict(
            zip(markov.symbols, inputs[split:])
        )
        *entries, time = substitute(markov.expressions, known)
        return [*markov.reduction.sums(dict(zip(markov.transitions, entries))), time]

    def index(self, builder: Builder) -> Any:
        markov, reduction, inputs = self.analysis, self.analysis.reduction, self._inputs(builder)
        nodes, weights = grid(*self._rule) if self._rule else (np.zeros((1, 0)), np.ones(1))
        kernel = kernel_function(self._entries, len(inputs), nodes.shape[1])
        point, size = ca.MX.sym("x", len(inputs)), len(reduction.states)
        found = Integral(kernel, nodes, weights).plain(point)
        keys = list(reduction.entries)
        by_column = sorted(range(len(keys)), key=lambda k: keys[k][::-1])
        pattern = ca.Sparsity.triplet(size, size, [i for i, _ in keys], [j for _, j in keys])
        matrix = ca.sparsity_cast(found[by_column], pattern) if keys else ca.MX(size, size)
        time = found[-1] if markov.chain.continuous else markov.event.time
        masses = reduction.masses(CASADI, matrix, time, self._squarings, _ORDER)
        function = ca.Function("chain", [point], [_index_function()(ca.densify(masses))])
        name, source = f"-Φ⁻¹(P({markov.event}))", builder.source
        builder.sections.append(lambda: self._section(source))
        if (size <= _INLINE_STATES and markov.derived) or not inputs:
            return builder.symbol(name, function(builder.sx(inputs)))
        work = len(inputs) * (kernel.n_instructions() * len(nodes) + self._products(pattern))
        builder.second_order &= 6 * work < _HESSIAN_WORK
        names = [f"input {k + 1} of P({markov.event})" for k in range(len(inputs))]
        return builder.symbol(name, builder.heavy(name, DenseFunction(function), lambda: names, builder.sx(inputs)))

    def _products(self, pattern: Any) -> float:
        """About how many multiplications the solution takes."""
        filled, time = (np.array(ca.DM(pattern, 1)) + np.eye(pattern.size1())) > 0, self.analysis.event.time
        for _ in range(8):
            filled = filled.astype(float) @ filled > 0
        count = 1 if time is None else self._squarings + _ORDER if self.analysis.chain.continuous else np.log2(time + 1)
        return float((filled.astype(float) @ filled).sum() * count)

    def _section(self, source: str) -> Section:
        chain, event = self.analysis.chain, self.analysis.event
        symbol, names = "Q" if chain.continuous else "T", [str(state) for state in chain.states]
        lines: list[Any] = [Matrix(symbol, names, with_diagonal(chain))]
        if chain.shared:
            note = ", ".join(variable.name for variable in chain.shared)
            lines.append(
                Line(
                    "each entry is taken given {}, and averaged over them",
                    r"\text{{each entry is averaged over }} {}",
                    (note,),
                )
            )
        if event.time is None:
            balance = "π Q = 0" if chain.continuous else "π T = π"
            lines.append(Line(f"{balance}, and Σ π = 1", balance.replace("π", r"\pi") + r", \quad \sum_i \pi_i = 1"))
        elif chain.continuous:
            lines.append(Line("π = π(0) exp(Q*{})", r"\pi = \pi_0\, e^{{Q \cdot {}}}", (event.time,)))
        else:
            lines.append(Line("π = π(0) T^{}", r"\pi = \pi_0\, T^{{{}}}", (event.time,)))
        inside = ", ".join(names[k] for k in sorted(event.inside))
        if event.has_probability:
            lines.append(Line("P({}) = Σ π over {}", r"P({}) = \sum \pi \text{{ over }} {}", (repr(event), inside)))
        else:
            lines.append(
                Line(
                    "mean time = (1 - p)/p, with p = Σ π over {} and a restart from there at rate 1",
                    r"\text{{mean time}} = (1 - p)/p, \quad p = \sum \pi \text{{ over }} {}",
                    (inside,),
                )
            )
        return Section(source, f"the Markov chain {chain.name}", lines)
