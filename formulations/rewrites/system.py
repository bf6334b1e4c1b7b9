"""A system event: its probability as an explicit function of its modes' indexes β and directions α.

With common sources S,  P = ∫ c · p(s) φ(s) ds  and  p_i(s) = Φ((r_i · s - β_i)/σ_i),  where the loadings r_i are
components of α_i, and so move with the design. Where the modes share too much for that, each path of the decision
diagram is integrated by sequential conditioning on fixed nodes. That is slow for a long series system, so there
Ditlevsen's bound gives the slopes, and the term's offset makes up for the difference in value.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from rbdo_model.aliases import Operand
from rbdo_model.formulations.nlp.builder import Builder, Slot
from rbdo_model.formulations.nlp.dense_blocks import DenseFunction
from rbdo_model.formulations.nlp.integral import Integral, kernel_function, over_sources
from rbdo_model.formulations.points.block import Kind
from rbdo_model.formulations.rewrites.rewrite import FLOOR_MARGIN, LEAST_MASS, Plan, Rewrite, Situation
from rbdo_model.language.algebra.expression import Scalar, Symbol
from rbdo_model.language.algebra.functions import exp, log_ndtr, maximum, ndtr, sqrt
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.reliability import normal
from rbdo_model.reliability.first_order import index_from_masses
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.systems import bounds, conditioning
from rbdo_model.reliability.systems.common_space import CommonSpace, Sparse
from rbdo_model.reliability.systems.diagram import ALWAYS, Diagram, Literals
from rbdo_model.reliability.systems.sources import (
    Sources,
    coarse_step,
    conditional_mass,
    fitted_sources,
    grid,
    structural_sources,
)
from rbdo_model.reliability.systems.system import System
from rbdo_model.report.notation import Line, relation

_FEW_MODES, _RARE_ENOUGH = 6, 1.5  # a series system with more, and a higher index, is steered by Ditlevsen's bound
_PATH_NODES, _FROZEN_PATH_NODES = 128, 32
_GUARD, _ON_THE_FLOOR = -1.0, 1e-3  # in β
_PATH_WORK = 1500  # the sum of the squared lengths of the paths
_HESSIAN_WORK = 20_000  # operations at each node. Past it, the Hessian leaves out the directions, which turn slowly
_TRACE = 1e-6
_NODES_TIMES_MODES = 12_000

Integrand = tuple[list[Operand], DenseFunction, list[Line]]  # its inputs, itself, and how it reads


@dataclass(frozen=True)
class GridPlan:
    count: int
    groups: tuple[tuple[int, ...], ...]
    signs: tuple[bool, ...]
    step: float
    radius: float


def grid_plan(sources: Sources, beta: float, thrifty: bool = False) -> GridPlan | None:
    """A grid as fine as the steepest mode needs, in coarse classes so that it seldom changes. None if too large."""
    steepness = np.sort(sources.steepness())[-2:].sum()
    step = coarse_step(1.2 / math.sqrt(1 + steepness))
    radius = math.ceil(math.hypot(min(abs(beta), 12.0), 5.0))
    finest = 1.7 * radius / (_NODES_TIMES_MODES / min(len(sources.signs), 30)) ** (1 / max(sources.count, 1))
    if step < finest and sources.count > 1 and not thrifty:
        return None
    return GridPlan(sources.count, sources.groups, sources.signs, max(step, finest) if sources.count else 1.0, radius)


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemPlan(Plan):
    """It has a `grid` over the sources, or `paths`, or for Ditlevsen's bound the `pairs` whose overlap counts."""

    rare: bool  # whether the event itself is integrated, and not its complement
    grid: GridPlan | None = None
    sources: Sources | None = None
    axes: np.ndarray = field(default_factory=lambda: np.empty(0))
    paths: tuple[Literals, ...] = ()
    pairs: tuple[tuple[int, int], ...] = ()
    frozen: bool = False  # whether the directions are constants
    freed: frozenset[LimitState] = frozenset()  # modes whose floor held a design, and that get none again

    @property
    def shape(self) -> Hashable:
        return self.rare, self.grid, self.paths, self.pairs, self.frozen

    @property
    def slow_if_live(self) -> bool:
        return bool(self.paths) or (self.sources is not None and not self.sources.exact)

    @property
    def figures(self) -> object:
        return np.round(self.axes, 3).tolist()


def _dot(first: Sparse, second: Sparse) -> Operand:
    return sum((first[k] * second[k] for k in sorted(first.keys() & second.keys())), 0.0)


class ModeInputs:
    """The indexes and common-space directions of a system's modes, as expressions of the NLP."""

    def __init__(self, builder: Builder, modes: Sequence[LimitState], space: CommonSpace) -> None:
        self.betas: list[Operand] = []
        self.directions: list[Sparse] = []
        for k, mode in enumerate(modes):
            beta, alpha = builder.index(mode)
            names = [f"α[{mode.name}, {variable.name}]" for variable in mode.space.variables]
            self.betas.append(beta)
            self.directions.append(space.direction(k, list(map(builder.symbol, names, alpha.nonzeros()))))


def conditional_arguments(
    builder: Builder, betas: Sequence[Operand], directions: list[Sparse], axes: Slot, count: int
) -> list[Operand]:
    """For each mode, β/σ and then each r/σ, with the loadings r = direction · axes on `count` sources."""
    symbols = [builder.symbol("axis", sx) for sx in builder.constants(axes).nonzeros()]
    arguments = []
    for beta, direction in zip(betas, directions):
        loadings = [sum((value * symbols[k * count + s] for k, value in direction.items()), 0.0) for s in range(count)]
        private = sqrt(maximum(1 - sum((r * r for r in loadings), 0.0), 1e-4))
        arguments += [beta / private, *(r / private for r in loadings)]
    return arguments


def conditional_indexes(arguments: list[Operand], node: list[Operand]) -> list[Operand]:
    """Each mode's index given the sources, (β - r · s)/σ."""
    rows = [arguments[k : k + len(node) + 1] for k in range(0, len(arguments), len(node) + 1)]
    return [row[0] - sum(b * s for b, s in zip(row[1:], node)) for row in rows]


class SystemRewrite(Rewrite[SystemPlan]):
    analysis: System

    def plan(self, at: Situation, target: float | None, last: SystemPlan | None = None) -> SystemPlan:
        system = self.analysis
        directions, support = system.space.directions(list(map(at.direction, system.modes)), at.values)
        betas = np.clip(np.nan_to_num([at.searches[mode].beta for mode in system.modes]), -SURE_INDEX, SURE_INDEX)
        beta = float(np.nan_to_num(self.index_of(at))) if target is None else target
        freed = last.freed if last else frozenset()
        frozen = all(at.forms[mode].kind is not Kind.LIVE for mode in system.modes if mode in at.forms)
        floors = self._guards(at, freed) | self._sole_causes(target)
        plan = SystemPlan(owner=self.key, modes=system.modes, floors=floors, rare=beta > -1, frozen=frozen, freed=freed)
        if system.bound:
            return self._with_pairs(plan, betas, directions) if system.bound == "ditlevsen" else plan
        bounded = len(system.signs) == 2 or (bool(system.signs) and beta > _RARE_ENOUGH)  # of two, the bound is exact
        if bounded and system.modes[0].given:  # one of many combinations
            return self._with_pairs(plan, betas, directions)
        sources = structural_sources(directions, support)
        if sources is None or (chosen := grid_plan(sources, beta)) is None:
            if bounded and (frozen or not 2 < len(system.modes) <= _FEW_MODES):
                return self._with_pairs(plan, betas, directions)
            if paths := self._paths(betas, plan.rare):
                return replace(plan, paths=paths)
            sources = sources or fitted_sources(directions)
            if grid_plan(sources, beta) is None and not sources.exact:
                sources = fitted_sources(directions, most=2)
            chosen = grid_plan(sources, beta, thrifty=True)
        return replace(plan, grid=chosen, sources=sources, axes=sources.axes[: system.space.size])

    def _with_pairs(self, plan: SystemPlan, betas: np.ndarray, directions: np.ndarray) -> SystemPlan:
        signs = np.array(self.analysis.signs)
        correlation = np.clip(directions @ directions.T, -1, 1) * np.outer(signs, signs)
        return replace(plan, pairs=tuple(bounds.partners(signs * betas, correlation)))

    def _diagram(self, order: list[int], rare: bool) -> tuple[Diagram, int]:
        diagram = Diagram(self.analysis.event, [self.analysis.modes[k] for k in order])
        return diagram, diagram.root if rare else diagram.complement(diagram.root)

    def _paths(self, betas: np.ndarray, rare: bool) -> tuple[Literals, ...] | None:
        order = np.argsort(betas.round(2), kind="stable").tolist()
        diagram, root = self._diagram(order, rare)
        if diagram.path_count(root) > _PATH_WORK:
            return None
        paths = conditioning.ordered_paths(diagram, root, betas[order].tolist())
        small = sum(len(path) ** 2 for path in paths) <= _PATH_WORK
        return tuple(tuple((order[level], fails) for level, fails in path) for path in paths) if small else None

    def _guards(self, at: Situation, freed: frozenset[LimitState]) -> dict[LimitState, float]:
        """Low floors. Without them a solver steps to where all modes fail and the probability is flat, and stays."""
        guarded = {mode for mode in self.analysis.harmful if at.searches[mode].beta > _GUARD + 1} - freed
        return {mode: _GUARD if mode in guarded else -math.inf for mode in self.analysis.modes if mode.size}

    def relaxed(self, plan: SystemPlan, at: Situation, target: float | None) -> SystemPlan | None:
        guarded = (mode for mode, floor in plan.floors.items() if floor == _GUARD and mode not in plan.freed)
        held = {mode for mode in guarded if at.forms[mode].beta < _GUARD + _ON_THE_FLOOR}
        return self.plan(at, target, replace(plan, freed=plan.freed | held)) if held else None

    def review(self, plan: SystemPlan, at: Situation, target: float | None) -> tuple[SystemPlan, str] | None:
        new = self.relaxed(plan, at, target)
        return (new, f"a mode of {self.analysis.event} was given up") if new else None

    def least_guarded(self, at: Situation, target: float | None) -> list[LimitState]:
        """The safest link set: modes are given up from the least safe on, for as long as the system stands."""
        modes, diagram = self.analysis.modes, self.analysis.diagram
        failed = [False] * len(modes)
        for k in sorted(range(len(modes)), key=lambda k: at.searches[modes[k]].beta):
            failed[k] = True
            failed[k] = not diagram.holds(diagram.root, failed)
        return [mode for mode, fails in zip(modes, failed) if not fails and mode in self.analysis.harmful]

    def _sole_causes(self, target: float | None) -> dict[LimitState, float]:
        """A mode that alone fails the system can be no likelier than the target. A floor that says so steers."""
        if target is None or target <= 0:
            return {}
        diagram, modes = self.analysis.diagram, self.analysis.modes
        alone = [mode for level, mode in enumerate(modes) if diagram.restricted(diagram.root, level, True) == ALWAYS]
        return dict.fromkeys(alone, max(target - FLOOR_MARGIN, 0.0))

    def emit(self, plan: SystemPlan, builder: Builder) -> Scalar:
        event, modes = self.analysis.event, ModeInputs(builder, self.analysis.modes, self.analysis.space)
        if self.analysis.bound or plan.pairs:
            index, lines = self._by_bound(plan, builder, modes)
        else:
            inputs, integral, lines = self._on_grid(plan, builder, modes) if plan.grid else self._by_paths(plan, modes)
            sign = -1 if plan.rare else 1
            function = integral.then(lambda mass: sign * normal.ndtri_exp(ca.log(mass * (1 - 1e-13) + LEAST_MASS)))
            index = builder.define_dense(f"-Φ⁻¹(P({event}))", function, inputs, f"P({event})")
        head = Line("{} = {}", r"{} = {}", (repr(event), event.definition()))
        builder.show(f"probability of the system {event}", lambda: [head, *lines])
        return index

    def _on_grid(self, plan: SystemPlan, builder: Builder, modes: ModeInputs) -> Integrand:
        rule, sources = plan.grid, plan.sources
        assert rule and sources
        diagram, root = self._diagram(sources.order, plan.rare)
        inputs = conditional_arguments(builder, modes.betas, modes.directions, plan.slot("axes"), rule.count)

        def formula(masses: list[tuple[Operand, Operand]]) -> Operand:
            return conditional_mass(diagram, root, sources, [masses[k] for k in sources.order])

        nodes, weights = grid(rule.count, rule.step, rule.radius)
        origin = "the shared variables" if sources.exact else f"fitted to within {sources.error:.1g}"
        note = f"{rule.count} source(s), {origin}; {len(nodes)} nodes"
        lines = [
            Line(
                "P({}) = ∫ c·p(s) φ(s) ds    ({})",
                r"P({}) = \int \mathbf c^\top \mathbf p(s)\,\varphi(s)\,ds \quad ({})",
                (repr(self.analysis.event), note),
            ),
            Line(
                "p[i](s) = Φ((r[i]·s - β[i]) / sqrt(1 - ‖r[i]‖²))",
                r"p_i(s) = \Phi((r_i \cdot s - \beta_i)/\sqrt{{1 - r_i^2}})",
            ),
            Line(
                "r[i] = the components of -∇G[i]/‖∇G[i]‖ along the sources",
                r"r_{{ik}} = -\frac{{\partial G_i/\partial s_k}}{{\lVert\nabla_u G_i\rVert}}",
            ),
        ]
        return inputs, over_sources(formula, len(modes.betas), nodes, weights), lines

    def _by_paths(self, plan: SystemPlan, modes: ModeInputs) -> Integrand:
        paths, count = plan.paths, len(modes.betas)
        width = max(1, max(map(len, paths)) - 1)

        def formula(x: list[Operand], node: list[Operand]) -> list[Operand]:
            entries = iter(x[count:])
            rows = [{k: next(entries) for k in direction} for direction in modes.directions]
            covariance = [[_dot(a, b) + float(a is b and not a) for b in rows] for a in rows]
            return [sum(conditioning.smooth_path_mass(path, x[:count], covariance, node) for path in paths)]

        inputs = [*modes.betas, *(value for direction in modes.directions for value in direction.values())]
        nodes = conditioning.uniform_nodes(width, _FROZEN_PATH_NODES if plan.frozen else _PATH_NODES)
        note = f"{len(paths)} disjoint paths, by sequential conditioning on {len(nodes)} nodes"
        lines = [
            Line(
                "P({}) = Σ ∫ over each path of φ(z; R) dz    ({})",
                r"P({}) = \sum_k \int_{{\mathrm{{path}}\ k}} \varphi(z; R)\,dz \quad ({})",
                (repr(self.analysis.event), note),
            ),
            Line(
                "mode i fails when z[i] >= β[i], and R[i, j] = α[i]·α[j]",
                r"E_i = \{{z_i \ge \beta_i\}}, \quad R_{{ij}} = \alpha_i \cdot \alpha_j",
            ),
        ]
        weights = np.full(len(nodes), 1 / len(nodes))
        kernel = kernel_function(formula, len(inputs), width)
        curved = count if plan.frozen or len(inputs) * kernel.n_instructions() > _HESSIAN_WORK else len(inputs)
        return inputs, Integral(kernel, nodes, weights).scalar(curved), lines

    def _by_bound(self, plan: SystemPlan, builder: Builder, modes: ModeInputs) -> tuple[Scalar, list[Line]]:
        system, signs = self.analysis, self.analysis.signs
        betas = [sign * beta for sign, beta in zip(signs, modes.betas)]
        correlation: dict[int, dict[int, Symbol]] = {}
        for i, j in plan.pairs:
            label = f"ρ[{system.modes[i].name}, {system.modes[j].name}]"
            cosine = signs[i] * signs[j] * _dot(modes.directions[i], modes.directions[j])
            rho = builder.define(functools.partial(list, [label]), builder.sx([cosine]))
            correlation[i] = {j: builder.symbol(label, ca.fmin(ca.fmax(rho, -1), 1))}
        bound = builder.symbol(f"P({system.event})", builder.sx([bounds.upper_bound(betas, correlation, plan.pairs)]))
        shown = sum(ndtr(-beta) for beta in betas)
        for i, j in plan.pairs:
            shown = shown - Symbol(f"Φ₂({-betas[i]}, {-betas[j]}; {correlation[i][j]})")
        # Where the bound reaches 1, 1 - bound is only rounding. A trace that fades slowly keeps the index smooth.
        safe = maximum(1 - bound, 0.0) + _TRACE * exp(sum(map(log_ndtr, betas)) / 10)
        return index_from_masses(bound, safe, floor=LEAST_MASS), [relation(bound, "=", shown)]
