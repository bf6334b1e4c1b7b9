"""An event with discrete variables: P = Σ w[k] Φ(-β[k]) over their combinations.

With little continuous scatter that sum is a staircase, flat between its steps. Under a fixed target, the least safe
combinations that fit within the target are therefore given up, and each other one gets a floor under its index. The
floors lead the solver across the flats. Which are given up is chosen again whenever a floor holds the design.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rbdo_model.formulations.nlp.builder import Builder
from rbdo_model.formulations.points.block import STEP_FLOOR
from rbdo_model.formulations.rewrites.rewrite import FLOOR_MARGIN, LEAST_MASS, Plan, Rewrite, Rewriter, Situation
from rbdo_model.language.algebra.expression import PARAMETER, Scalar, Symbol
from rbdo_model.language.algebra.functions import ndtr
from rbdo_model.language.statistics import SURE_INDEX
from rbdo_model.reliability.estimate import index_of, probability_of
from rbdo_model.reliability.factorial import PFRA
from rbdo_model.reliability.first_order import Component, index_from_masses
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.mixed import Mixed, weighted_masses
from rbdo_model.reliability.systems.sources import both_masses
from rbdo_model.report.notation import Line, relation

_LOWEST_FLOOR = -2.5
_LONGEST_SUM, _GROUP = 40, 8
_FILTER = PFRA(coverage=0.99, negligible=0.0)

Terms = list[tuple[float, Scalar]]  # weights and indexes
Cases = frozenset[int]  # positions among the analysis's cases


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscretePlan(Plan):
    cases: Mapping[int, Plan]  # those with equations
    given_up: Cases
    tried: frozenset[Cases]  # every choice of those so far
    rest_failed: float  # the masses of the cases with no equations
    rest_safe: float

    @property
    def shape(self) -> Hashable:
        return tuple((k, plan.shape) for k, plan in self.cases.items())

    @property
    def figures(self) -> object:
        return self.rest_failed, self.rest_safe, [plan.figures for plan in self.cases.values()]

    def records(self) -> Iterator[Plan]:
        return itertools.chain([self], *(plan.records() for plan in self.cases.values()))


def _masses(terms: Terms) -> tuple[Scalar, Scalar]:
    """The safe and the failed one."""
    masses = [(weight, both_masses(-beta)) for weight, beta in terms]
    return sum(weight * pair[0] for weight, pair in masses), sum(weight * pair[1] for weight, pair in masses)


def _in_groups(builder: Builder, terms: Terms, name: str) -> Terms:
    """Few terms with the same sum. A row with all of them would take a sweep of the whole NLP for each derivative."""
    level = 0
    while len(terms) > _LONGEST_SUM:
        groups, terms, level = [terms[k : k + _GROUP] for k in range(0, len(terms), _GROUP)], [], level + 1
        for k, group in enumerate(groups):
            (safe, failed), label = _masses(group), f"β[{name}, group {level}.{k + 1}]"
            index = builder.sx([index_from_masses(failed, safe, floor=LEAST_MASS)])
            beta = builder.symbol(label, builder.define(functools.partial(list, [label]), index))
            terms.append((sum(weight for weight, _ in group), beta))
    return terms


class DiscreteRewrite(Rewrite[DiscretePlan]):
    analysis: Mixed

    def __init__(self, analysis: Mixed, key: Hashable, rewriter: Rewriter) -> None:
        super().__init__(analysis, key, rewriter)
        self._partial, self._cases = rewriter.partial, analysis.cases
        self._rewrites = [rewriter(case.analysis, (key, k)) for k, case in enumerate(analysis.cases)]
        first = dict.fromkeys(mode for rewrite in self._rewrites for mode in rewrite.first_modes)
        self.first_modes, self.watched = () if self._partial else list(first), analysis.modes

    def _indexes(self, at: Situation) -> np.ndarray:
        found = np.nan_to_num(self.analysis.indexes(at.searches, at.values))
        return np.clip(found, -SURE_INDEX, SURE_INDEX)

    def _ranked(self, at: Situation) -> list[int]:
        """From least safe to safest. The margin ranks those with no design point."""
        margins = [min((at.searches[mode].origin for mode in case.analysis.modes), default=0.0) for case in self._cases]
        return np.lexsort(np.array([margins, self._indexes(at).round(6)])).tolist()

    def _given_up(self, at: Situation, target: float | None) -> Cases:
        if target is None:
            return frozenset()
        ranked = self._ranked(at)
        fits = np.cumsum(self.analysis.weights[ranked]) <= probability_of(target) * (1 + 1e-9)
        return frozenset(ranked[: np.count_nonzero(fits)])

    def _that_matter(self, at: Situation, given_up: Cases) -> list[int]:
        """The cases that make up the probability, and the least safe one that is still held."""
        logs = np.log(self.analysis.weights) + special.log_ndtr(-self._indexes(at))
        held = [k for k in self._ranked(at) if k not in given_up]
        return [*_FILTER.select(np.exp(logs - logs.max())).tolist(), *held[:1]]

    def _sole_causes(self, cases: Iterable[int]) -> Iterator[tuple[int, LimitState]]:
        """The modes of those cases that are one mode, or a union."""
        for k in cases:
            analysis = self._cases[k].analysis
            if isinstance(analysis, Component) or set(getattr(analysis, "signs", ())) == {1.0}:
                yield from ((k, mode) for mode in analysis.modes)

    def plan(self, at: Situation, target: float | None, last: DiscretePlan | None = None) -> DiscretePlan:
        given_up, weights = self._given_up(at, target), self.analysis.weights
        chosen = (
            [*(last.cases if last else ()), *self._that_matter(at, given_up)] if self._partial else range(len(weights))
        )
        earlier = {k: own for k, own in last.cases.items() if self._rewrites[k].is_local} if last else {}
        cases = {k: self._rewrites[k].plan(at, None, earlier.get(k)) for k in chosen}
        rest = np.isin(np.arange(len(weights)), list(cases), invert=True)
        failed, safe = weighted_masses(weights[rest], self._indexes(at)[rest]) if rest.any() else (0.0, 0.0)
        floors = {}
        for k, mode in self._sole_causes(cases) if target is not None else ():
            alone = index_of(min(1.0, probability_of(target) / weights[k])) - FLOOR_MARGIN  # type: ignore[arg-type]
            floors[mode] = -math.inf if k in given_up else max(alone, _LOWEST_FLOOR)
        modes = [mode for plan in cases.values() for mode in plan.modes]
        return DiscretePlan(
            owner=self.key,
            modes=modes,
            floors=floors,
            cases=cases,
            given_up=given_up,
            tried=frozenset([given_up]),
            rest_failed=failed,
            rest_safe=safe,
        )

    def review(self, plan: DiscretePlan, at: Situation, target: float | None) -> tuple[DiscretePlan, str] | None:
        name = self.analysis.event
        if self._partial and (more := [k for k in self._that_matter(at, plan.given_up) if k not in plan.cases]):
            wider = replace(plan, cases={**plan.cases, **{k: self._rewrites[k].plan(at, None) for k in more}})
            return self.plan(at, target, wider), f"more combinations of {name} turned out to matter"
        if target is not None and self.holds_design(plan, at) and self._given_up(at, target) not in plan.tried:
            new = self.plan(at, target, plan)
            return replace(new, tried=plan.tried | new.tried), f"other combinations of {name} were given up"
        for k, own in plan.cases.items():
            if self._rewrites[k].is_local and (revised := self._rewrites[k].review(own, at, None)):
                new = self.plan(at, target, plan)
                return replace(new, tried=plan.tried | new.tried), revised[1]
        return None

    def guarded(self, at: Situation, target: float | None) -> list[LimitState]:
        lost = self._given_up(at, target)
        return [mode for k, own in enumerate(self._rewrites) if k not in lost for mode in own.guarded(at, None)]

    def holds_design(self, plan: DiscretePlan, at: Situation) -> bool:
        forms = [at.forms[mode] for _, mode in self._sole_causes(plan.cases)]
        return any(form.beta < form.floor + 100 * STEP_FLOOR for form in forms)

    def emit(self, plan: DiscretePlan, builder: Builder) -> Scalar:
        terms = [(self._cases[k].weight, self._rewrites[k].emit(own, builder)) for k, own in plan.cases.items()]
        safe, failed = _masses(_in_groups(builder, terms, repr(self.analysis.event)))
        if self._partial:
            failed += builder.symbol("the rest", builder.constants(plan.slot("rest_failed")), PARAMETER)
            safe += builder.symbol("the rest", builder.constants(plan.slot("rest_safe")), PARAMETER)
        name, counts = repr(self.analysis.event), (float(len(terms)), float(len(self._cases)))
        lines = [
            relation(Symbol(f"P({name})"), "=", sum(weight * ndtr(-beta) for weight, beta in terms)),
            Line("over {} of {} combinations", r"\text{{over }} {} \text{{ of }} {} \text{{ combinations}}", counts),
        ]
        builder.show(f"probability of {name}", lambda: lines)
        # A sum of steps may equal the target exactly, and must then count as within it.
        index = index_from_masses(failed * (1 - 1e-7), safe, floor=LEAST_MASS)
        return builder.symbol(f"-Φ⁻¹(P({name}))", builder.sx([index]))
