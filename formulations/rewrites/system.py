"""A system event: its probability as an explicit function of its modes' indexes β and directions α.

With common sources S,  P = ∫ c · p(s) φ(s) ds  and  p_i(s) = Φ((r_i · s - β_i)/σ_i),  where the loadings r_i are
components of α_i, and so move with the design. Where the modes share too much for that, each path of the decision
diagram is integrated by sequential conditioning on fixed nodes.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.formulations.nlp.dense_blocks import DenseFunction
from rbdo_model.formulations.nlp.integral import Integral, kernel_function, over_sources
from rbdo_model.formulations.points.ria_form import ModeIndex
from rbdo_model.formulations.rewrites.rewrite import Rewrite
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.functions import log, maximum, ndtr, ndtri_exp, sqrt
from rbdo_model.language.values import Values
from rbdo_model.reliability import normal
from rbdo_model.reliability.systems import bounds, conditioning
from rbdo_model.reliability.systems.diagram import ALWAYS, Diagram, Literals
from rbdo_model.reliability.systems.sources import (
    Sources,
    coarse_step,
    conditional_mass,
    fitted_sources,
    grid,
    structural_sources,
)
from rbdo_model.reliability.systems.system import Sparse, System
from rbdo_model.report.notation import Line, Section, relation

_PATH_NODES = 128
_PATH_WORK = 1500  # the sum of the squared lengths of the paths
_GRID_WORK = 12_000  # nodes times modes
_TINY = 1e-120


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
    finest = 1.7 * radius / (_GRID_WORK / min(len(sources.signs), 30)) ** (1 / max(sources.count, 1))
    if step < finest and sources.count > 1 and not thrifty:
        return None
    return GridPlan(sources.count, sources.groups, sources.signs, max(step, finest) if sources.count else 1.0, radius)


class ModeInputs:
    """The indexes and common-space directions of a system's modes, as expressions of the NLP."""

    def __init__(self, builder: Builder, indexes: list[ModeIndex], space: Any) -> None:
        self.betas: list[Any] = []
        self.directions: list[Sparse] = []
        for k, index in enumerate(indexes):
            beta, alpha = index.build(builder)
            names = [f"α[{index.mode.name}, {variable.name}]" for variable in index.mode.space.variables]
            self.betas.append(beta)
            self.directions.append(space.direction(k, list(map(builder.symbol, names, alpha.nonzeros()))))

    def correlation(self, i: int, j: int) -> Any:
        return sum(
            (value * self.directions[j][k] for k, value in self.directions[i].items() if k in self.directions[j]), 0.0
        )


def conditional_arguments(builder: Builder, betas: list[Any], directions: list[Sparse], axes: Cell) -> list[Any]:
    """For each mode, β/σ and then each r/σ, with the loadings r = direction · axes."""
    rows, count = axes.value.shape
    symbols = [builder.symbol("axis", sx) for sx in builder.constants(axes, rows * count).nonzeros()]
    arguments = []
    for beta, direction in zip(betas, directions):
        loadings = [sum((value * symbols[k * count + s] for k, value in direction.items()), 0.0) for s in range(count)]
        private = sqrt(maximum(1 - sum((r * r for r in loadings), 0.0), 1e-4))
        arguments += [beta / private, *(r / private for r in loadings)]
    return arguments


def conditional_indexes(arguments: list[Any], node: list[Any]) -> list[Any]:
    """Each mode's index given the sources, (β - r · s)/σ."""
    rows = [arguments[k : k + len(node) + 1] for k in range(0, len(arguments), len(node) + 1)]
    return [row[0] - sum(b * s for b, s in zip(row[1:], node)) for row in rows]


class SystemRewrite(Rewrite):
    analysis: System

    def __init__(self, analysis: System, context: Any) -> None:
        super().__init__(analysis, context)
        self._indexes = [self.points.index(mode) for mode in analysis.modes]
        self._axes = Cell()
        self._plan: Any = None
        self._rare = True  # whether the event itself is integrated, and not its complement

    def shape(self) -> Any:
        return self._plan, self._rare

    def constants(self) -> Any:
        return np.round(self._axes.value, 3).tolist()

    def plan(self, values: Values, target: float | None) -> None:
        system = self.analysis
        alphas = [index.direction() for index in self._indexes]
        directions, support = system.space.directions(alphas, values)
        betas = np.array([np.clip(np.nan_to_num(self.points.searches[mode].beta), -38, 38) for mode in system.modes])
        beta = np.nan_to_num(self.index_of(values)) if target is None else target
        self._rare = beta > -1
        if system.bound:
            signs = np.array(system.signs)
            correlation = np.clip(directions @ directions.T, -1, 1) * np.outer(signs, signs)
            self._plan = tuple(bounds.partners(signs * betas, correlation)) if system.bound == "ditlevsen" else ()
        else:
            self._plan_integral(betas, directions, support, beta)
        if target is not None and target > 0:
            self._bound_sole_causes(target)

    def _plan_integral(self, betas: np.ndarray, directions: np.ndarray, support: np.ndarray, beta: float) -> None:
        sources = structural_sources(directions, support)
        self._plan = sources and grid_plan(sources, beta)
        if self._plan is None:
            self._plan = self._paths(betas)
        if self._plan is None:
            sources = sources or fitted_sources(directions)
            if grid_plan(sources, beta) is None and not sources.exact:
                sources = fitted_sources(directions, most=2)
            self._plan = grid_plan(sources, beta, thrifty=True)
        if sources:
            self._sources, self._axes.value = sources, sources.axes[: self.analysis.space.size]

    def _diagram(self, order: list[int]) -> tuple[Diagram, int]:
        diagram = Diagram(self.analysis.event, [self.analysis.modes[k] for k in order])
        return diagram, diagram.root if self._rare else diagram.complement(diagram.root)

    def _paths(self, betas: np.ndarray) -> tuple[Literals, ...] | None:
        order = np.argsort(betas.round(2), kind="stable").tolist()
        diagram, root = self._diagram(order)
        if diagram.path_count(root) > _PATH_WORK:
            return None
        paths = conditioning.ordered_paths(diagram, root, betas[order].tolist())
        small = sum(len(path) ** 2 for path in paths) <= _PATH_WORK
        return tuple(tuple((order[level], fails) for level, fails in path) for path in paths) if small else None

    def _bound_sole_causes(self, target: float) -> None:
        """A mode that alone fails the system can be no likelier than the target. Saying so steers the solver."""
        diagram = self.analysis.diagram
        for level, index in enumerate(self._indexes):
            if diagram.restricted(diagram.root, level, True) == ALWAYS:
                index.hold(self, max(target - 1.5, 0.0))

    def index(self, builder: Builder) -> Any:
        modes, name = ModeInputs(builder, self._indexes, self.analysis.space), repr(self.analysis.event)
        if self.analysis.bound:
            return self._bound_index(builder, modes)
        on_grid = isinstance(self._plan, GridPlan)
        inputs, integral, lines = (self._on_grid if on_grid else self._by_paths)(builder, modes)
        sign, names = -1 if self._rare else 1, [f"input {k + 1} of P({name})" for k in range(len(inputs))]
        function = integral.then(lambda mass: sign * normal.ndtri_exp(ca.log(mass * (1 - 1e-13) + _TINY)))
        output = builder.heavy(f"-Φ⁻¹(P({name}))", function, lambda: names, builder.sx(inputs))
        self._show(builder, lines)
        return builder.symbol(f"-Φ⁻¹(P({name}))", output)

    def _show(self, builder: Builder, lines: list[Line]) -> None:
        event, source = self.analysis.event, builder.source
        head = Line("{} = {}", r"{} = {}", (repr(event), event.definition()))
        builder.sections.append(lambda: Section(source, f"probability of the system {event}", [head, *lines]))

    def _on_grid(self, builder: Builder, modes: ModeInputs) -> tuple[list[Any], DenseFunction, list[Line]]:
        plan, sources = self._plan, self._sources
        diagram, root = self._diagram(sources.order)
        inputs = conditional_arguments(builder, modes.betas, modes.directions, self._axes)

        def formula(masses: list[Any]) -> Any:
            return conditional_mass(diagram, root, sources, [masses[k] for k in sources.order])

        nodes, weights = grid(plan.count, plan.step, plan.radius)
        origin = "the shared variables" if sources.exact else f"fitted to within {sources.error:.1g}"
        note = f"{plan.count} source(s), {origin}; {len(nodes)} nodes"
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

    def _by_paths(self, builder: Builder, modes: ModeInputs) -> tuple[list[Any], DenseFunction, list[Line]]:
        paths, count = self._plan, len(modes.betas)
        width = max(1, max(map(len, paths)) - 1)

        def formula(x: list[Any], node: list[Any]) -> list[Any]:
            entries = iter(x[count:])
            rows = [{k: next(entries) for k in direction} for direction in modes.directions]
            covariance = [
                [sum((a[k] * b[k] for k in sorted(a.keys() & b.keys())), float(a is b and not a)) for b in rows]
                for a in rows
            ]
            return [sum(conditioning.smooth_path_mass(path, x[:count], covariance, node) for path in paths)]

        inputs = [*modes.betas, *(value for direction in modes.directions for value in direction.values())]
        nodes = conditioning.uniform_nodes(width, _PATH_NODES)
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
        return inputs, Integral(kernel_function(formula, len(inputs), width), nodes, weights).scalar(), lines

    def _bound_index(self, builder: Builder, modes: ModeInputs) -> Any:
        system, name = self.analysis, repr(self.analysis.event)
        signs = system.signs
        betas = [sign * beta for sign, beta in zip(signs, modes.betas)]
        correlation: dict[int, dict[int, Any]] = {}
        for i, j in self._plan:
            label = f"ρ[{system.modes[i].name}, {system.modes[j].name}]"
            rho = builder.define(
                functools.partial(list, [label]), builder.sx([signs[i] * signs[j] * modes.correlation(i, j)])
            )
            correlation[i] = {j: builder.symbol(label, ca.fmin(ca.fmax(rho, -1), 1))}
        total = builder.sx([bounds.upper_bound(betas, correlation, self._plan)])
        shown = sum(ndtr(-beta) for beta in betas)
        for i, j in self._plan:
            shown = shown - Symbol(f"Φ₂({-betas[i]}, {-betas[j]}; {correlation[i][j]})")
        bound = builder.symbol(f"P({name})", total)
        self._show(builder, [relation(bound, "=", shown)])
        return -ndtri_exp(log(bound + _TINY))
