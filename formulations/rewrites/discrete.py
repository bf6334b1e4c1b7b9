"""An event with discrete variables: P = Σ w[k] Φ(-β[k]) over their combinations.

With little continuous scatter that sum is a staircase, flat between its steps. Under a fixed target, the least safe
combinations that fit within the target are therefore given up, and each other one gets a floor under its index. The
floors lead the solver across the flats. Which are given up is chosen again whenever a floor holds the design.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from rbdo_model.formulations.nlp.builder import Builder, Cell
from rbdo_model.formulations.points.block import STEP_FLOOR
from rbdo_model.formulations.points.ria_form import ModeIndex
from rbdo_model.formulations.rewrites.rewrite import Rewrite
from rbdo_model.language.algebra.expression import Symbol
from rbdo_model.language.algebra.functions import ndtr
from rbdo_model.language.values import Values
from rbdo_model.reliability.estimate import index_of, probability_of
from rbdo_model.reliability.factorial import PFRA
from rbdo_model.reliability.first_order import Component, index_from_masses
from rbdo_model.reliability.limit_states.limit_state import LimitState
from rbdo_model.reliability.mixed import Case, Mixed, weighted_masses
from rbdo_model.reliability.systems.sources import both_masses
from rbdo_model.report.notation import Line, Section, relation

_LOWEST_FLOOR = -2.5
_FILTER = PFRA(coverage=0.99, negligible=0.0)


class MixedRewrite(Rewrite):
    analysis: Mixed

    def __init__(self, analysis: Mixed, context: Any) -> None:
        super().__init__(analysis, context)
        self._context, self._partial = context, context.options.mixed == "partial"
        self.points.watch(analysis.modes)
        self._rewrites: dict[Case, Rewrite] = {}
        self._rest = Cell(), Cell()  # the failed and the safe mass of the combinations that have no equations
        self._given_up: set[Case] = set()
        self._tried: set[frozenset[Case]] = set()
        if not self._partial:
            self._rewrites = {case: context.rewrite(case.analysis) for case in analysis.cases}

    def constants(self) -> Any:
        return super().constants(), [cell.value for cell in self._rest]

    def shape(self) -> Any:
        return [(case, rewrite.shape()) for case, rewrite in self._rewrites.items()]

    def _ranked(self, values: Values) -> list[Case]:
        """From least safe to safest. The margin ranks those with no design point."""
        searches, betas = self.points.searches, np.nan_to_num(self.analysis.indexes(self.points.searches, values))
        margins = [
            min((searches[mode].origin for mode in case.analysis.modes), default=0.0) for case in self.analysis.cases
        ]
        return [self.analysis.cases[k] for k in np.lexsort((margins, np.clip(betas, -1e6, 1e6).round(6)))]

    def _choose_given_up(self, values: Values, target: float) -> set[Case]:
        room, chosen = probability_of(target) * (1 + 1e-9), set()
        for case in self._ranked(values):
            if case.weight > room:
                break
            room -= case.weight
            chosen.add(case)
        return chosen

    def guarded(self, values: Values, target: float | None) -> list[LimitState]:
        lost = set() if target is None else self._choose_given_up(values, target)
        return [mode for case in self.analysis.cases if case not in lost for mode in case.analysis.harmful]

    def _single(self) -> dict[Case, ModeIndex]:
        """The combinations with equations that are one limit state."""
        return {c: self.points.index(c.analysis.modes[0]) for c in self._rewrites if isinstance(c.analysis, Component)}

    def _select(self, values: Values) -> bool:
        """Give equations to the combinations that matter now. Returns whether any of them had none."""
        cases, betas = (
            self.analysis.cases,
            np.nan_to_num(self.analysis.indexes(self.points.searches, values), posinf=50, neginf=-50),
        )
        logs = np.log(self.analysis.weights) + special.log_ndtr(-betas)
        wanted = [cases[k] for k in _FILTER.select(np.exp(logs - logs.max()))]
        wanted += [case for case in self._ranked(values) if case not in self._given_up][:1]
        new = [case for case in dict.fromkeys(wanted) if case not in self._rewrites]
        known = set(self.points.indexes)
        self._rewrites.update({case: self._context.rewrite(case.analysis) for case in new})
        self.points.place_indexes([index for mode, index in self.points.indexes.items() if mode not in known], values)
        return bool(new)

    def _hold_the_rest(self, values: Values) -> None:
        betas = np.nan_to_num(self.analysis.indexes(self.points.searches, values))
        left = np.array([case not in self._rewrites for case in self.analysis.cases])
        self._rest[0].value, self._rest[1].value = weighted_masses(self.analysis.weights[left], betas[left])

    def plan(self, values: Values, target: float | None) -> None:
        self._given_up = set() if target is None else self._choose_given_up(values, target)
        self._tried = {frozenset(self._given_up)}
        if self._partial:
            self._select(values)
            self._hold_the_rest(values)
        for case, rewrite in self._rewrites.items():
            if not isinstance(case.analysis, Component):
                rewrite.plan(values, None)
        if target is None:
            return
        for case, index in self._single().items():
            alone = index_of(min(1.0, probability_of(target) / case.weight)) - 1.5
            index.hold(self, None if case in self._given_up else max(alone, _LOWEST_FLOOR))

    def held(self) -> bool:
        return any(index.beta < max(index.floor.value, -1e9) + 100 * STEP_FLOOR for index in self._single().values())

    def review(self, values: Values, target: float | None) -> list[str]:
        name, tried = self.analysis.event, self._tried
        if self._partial and self._select(values):
            self.plan(values, target)
            return [f"more combinations of {name} turned out to matter"]
        if (
            target is not None
            and self.held()
            and (chosen := frozenset(self._choose_given_up(values, target))) not in tried
        ):
            self.plan(values, target)
            self._tried = tried | {chosen}
            return [f"other combinations of {name} were given up"]
        return []

    def index(self, builder: Builder) -> Any:
        terms = [(case.weight, rewrite.index(builder)) for case, rewrite in self._rewrites.items()]
        masses = [(weight, both_masses(-beta)) for weight, beta in terms]
        safe, failed = (sum(weight * pair[k] for weight, pair in masses) for k in (0, 1))
        shown = sum(weight * ndtr(-beta) for weight, beta in terms)
        if self._partial:
            failed, safe = (
                failed + builder.constant("the rest", self._rest[0]),
                safe + builder.constant("rest", self._rest[1]),
            )
        name, source = repr(self.analysis.event), builder.source
        note = Line(
            "over {} of {} combinations",
            r"\text{{over }} {} \text{{ of }} {} \text{{ combinations}}",
            (float(len(terms)), float(len(self.analysis.cases))),
        )
        lines = [relation(Symbol(f"P({name})"), "=", shown), note]
        builder.sections.append(lambda: Section(source, f"probability of {name}", lines))
        # A sum of steps may equal the target exactly, and must then count as within it.
        index = index_from_masses(failed * (1 - 1e-7), safe, floor=1e-120)
        return builder.symbol(f"-Φ⁻¹(P({name}))", builder.sx([index]))
