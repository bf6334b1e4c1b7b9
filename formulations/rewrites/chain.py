"""An event on a Markov chain: its transient or long-run solution as an explicit function of the transitions.

    π(n) = π(0) Tⁿ,    π(t) = π(0) exp(Q t),    or in the long run π Q = 0;    P = Σ π over the event's states.

The probabilities in the transitions are terms of their own. With a shared load, each entry is a mean over it, on a
grid. The solution is a fixed sequence of matrix products, so it has derivatives of every order.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX, CasadiFunction, Operand
from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.nlp.dense_blocks import DenseFunction
from rbdo_model.formulations.nlp.integral import Integral, kernel_function
from rbdo_model.formulations.rewrites.rewrite import LEAST_MASS, Plan, Rewrite, Rewriter, Situation
from rbdo_model.formulations.rewrites.system import ModeInputs, conditional_arguments, conditional_indexes
from rbdo_model.language.algebra.expression import Scalar, Symbol
from rbdo_model.language.algebra.graph import substitute
from rbdo_model.language.events import Event
from rbdo_model.reliability.first_order import index_from_masses
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.lowering.symbolic import to_sx
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.reliability.markov.solution import MatrixAlgebra
from rbdo_model.reliability.systems.common_space import Sparse
from rbdo_model.reliability.systems.sources import grid
from rbdo_model.report.notation import Line, Matrix, with_diagonal

CASADI = MatrixAlgebra(lambda array: ca.sparsify(ca.DM(array)), ca.diag, ca.horzcat)
_ORDER = 6
_SPARE_SQUARINGS = 6  # rates may grow this many times twofold before the series loses accuracy
_INLINE_STATES = 8
_HESSIAN_WORK = 3e7


def _index_function() -> CasadiFunction:
    masses, names = ca.SX.sym("masses", 1, 2), [Symbol("failed"), Symbol("safe")]
    (index,) = to_sx(
        [index_from_masses(names[0], names[1], floor=LEAST_MASS)], dict(zip(names, ca.fmax(masses, 0).nonzeros()))
    )
    return ca.Function("index", [masses], [index])


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainPlan(Plan):
    """With shared variables, `rule` has their number and the step and radius of their grid."""

    squarings: int = 0
    rule: tuple[int, float, float] | None = None
    axes: np.ndarray = field(default_factory=lambda: np.empty(0))
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the modes in each inner event

    @property
    def shape(self) -> Hashable:
        return self.squarings, self.rule

    @property
    def figures(self) -> object:
        return np.round(self.axes, 3).tolist(), np.round(self.weights, 3).tolist()


class ChainRewrite(Rewrite[ChainPlan]):
    analysis: Markov

    def __init__(self, analysis: Markov, key: Hashable, rewriter: Rewriter) -> None:
        super().__init__(analysis, key, rewriter)
        self._inner = {event: rewriter(inner, event) for event, inner in analysis.inner.items()}
        self.first_modes = () if analysis.derived else analysis.modes

    def _inner_indexes(self, at: Situation) -> dict[Event, float]:
        shifts = at.shifts if self.analysis.derived else {}  # otherwise sampling corrects the chain as a whole
        return {event: rewrite.index_of(at) + shifts.get(event, 0.0) for event, rewrite in self._inner.items()}

    def index_of(self, at: Situation) -> float:
        return self.analysis.combine(self._inner_indexes(at), at.values, at.searches)

    def plan(self, at: Situation, target: float | None, last: ChainPlan | None = None) -> ChainPlan:
        markov, plan = self.analysis, last or ChainPlan(owner=self.key, modes=self.first_modes)
        if markov.chain.continuous and markov.event.time is not None:
            entries, time = markov.entries(self._inner_indexes(at), at.values)
            needed = markov.reduction.squarings(markov.reduction.matrix(entries), time)
            if needed + 2 > plan.squarings:
                plan = replace(plan, squarings=needed + _SPARE_SQUARINGS)
        if markov.derived:
            return plan
        sources, weights = markov.sources(at.searches, at.values)
        rule = sources.count, *markov.rule(sources, 1.3)
        return replace(plan, rule=rule, axes=sources.axes, weights=weights[self._membership()])

    def least_guarded(self, at: Situation, target: float | None) -> list[LimitState]:
        """Those of the least likely transition."""
        indexes = self._inner_indexes(at)
        return self._inner[max(indexes, key=indexes.__getitem__)].least_guarded(at, target) if indexes else []

    def _membership(self) -> np.ndarray:
        owns = [set(analysis.modes) for analysis in self.analysis.inner.values()]
        return np.array([[mode in own for mode in self.analysis.modes] for own in owns])

    def _inputs(self, plan: ChainPlan, builder: Builder) -> list[Operand]:
        """The inner indexes, or with shared variables each event's conditional arguments; then the plain symbols."""
        markov, betas = self.analysis, [builder.index(event).beta for event in self._inner]
        if plan.rule is None:
            return [*betas, *markov.symbols]
        modes, directions = ModeInputs(builder, markov.modes, markov.space), [Sparse() for _ in betas]
        for (row, k), weight in zip(
            np.argwhere(self._membership()), builder.constants(plan.slot("weights")).nonzeros()
        ):
            share = builder.symbol("weight", weight)
            directions[row].update({d: directions[row].get(d, 0.0) + share * a for d, a in modes.directions[k].items()})
        return [*conditional_arguments(builder, betas, directions, plan.slot("axes"), plan.rule[0]), *markov.symbols]

    def _entries(self, inputs: list[Operand], node: list[Operand]) -> list[Operand]:
        markov, split = self.analysis, len(inputs) - len(self.analysis.symbols)
        indexes = dict(zip(markov.inner, inputs if markov.derived else conditional_indexes(inputs[:split], node)))
        known = {m: m.from_level(indexes[m.event]) for m in markov.statistics} | dict(
            zip(markov.symbols, inputs[split:])
        )
        *entries, time = substitute(markov.expressions, known)
        return [*markov.reduction.sums(dict(zip(markov.transitions, entries))), time]

    def emit(self, plan: ChainPlan, builder: Builder) -> Scalar:
        markov, reduction, inputs = self.analysis, self.analysis.reduction, self._inputs(plan, builder)
        nodes, weights = grid(*plan.rule) if plan.rule else (np.zeros((1, 0)), np.ones(1))
        kernel = kernel_function(self._entries, len(inputs), nodes.shape[1])
        point, size = ca.MX.sym("x", len(inputs)), len(reduction.states)
        found = Integral(kernel, nodes, weights).plain(point)
        keys = list(reduction.entries)
        by_column = sorted(range(len(keys)), key=lambda k: keys[k][::-1])
        pattern = ca.Sparsity.triplet(size, size, [i for i, _ in keys], [j for _, j in keys])
        matrix = ca.sparsity_cast(found[by_column], pattern) if keys else ca.MX(size, size)
        time = found[-1] if markov.chain.continuous else markov.event.time
        masses = reduction.masses(CASADI, matrix, time, plan.squarings, _ORDER)
        function = ca.Function("chain", [point], [_index_function()(ca.densify(masses))])
        name = f"-Φ⁻¹(P({markov.event}))"
        builder.show(f"the Markov chain {markov.chain.name}", self._lines)
        if (size <= _INLINE_STATES and markov.derived) or not inputs:
            return builder.symbol(name, function(builder.sx(inputs)))
        work = len(inputs) * (kernel.n_instructions() * len(nodes) + self._products(pattern, plan.squarings))
        if 6 * work >= _HESSIAN_WORK:
            builder.forgo_hessian()
        return builder.define_dense(name, DenseFunction(function), inputs, f"P({markov.event})")

    def _products(self, pattern: SX, squarings: int) -> float:
        """About how many multiplications the solution takes."""
        filled, time = (np.array(ca.DM(pattern, 1)) + np.eye(pattern.size1())) > 0, self.analysis.event.time
        for _ in range(8):
            filled = filled.astype(float) @ filled > 0
        count = 1 if time is None else squarings + _ORDER if self.analysis.chain.continuous else np.log2(time + 1)
        return float((filled.astype(float) @ filled).sum() * count)

    def _lines(self) -> list[Line | Matrix]:
        chain, event = self.analysis.chain, self.analysis.event
        symbol, names = "Q" if chain.continuous else "T", [str(state) for state in chain.states]
        lines: list[Line | Matrix] = [Matrix(symbol, names, with_diagonal(chain))]
        if chain.shared:
            text, latex = (
                "each entry is taken given {}, and averaged over them",
                r"\text{{each entry is averaged over }} {}",
            )
            lines.append(Line(text, latex, (", ".join(variable.name for variable in chain.shared),)))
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
            text = "mean time = (1 - p)/p, with p = Σ π over {} and a restart from there at rate 1"
            lines.append(
                Line(text, r"\text{{mean time}} = (1 - p)/p, \quad p = \sum \pi \text{{ over }} {}", (inside,))
            )
        return lines
