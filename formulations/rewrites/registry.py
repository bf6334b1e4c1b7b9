"""The rewrite of each kind of first-order analysis."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from rbdo_model.formulations.rewrites.buffered import BufferedRewrite
from rbdo_model.formulations.rewrites.chain import ChainRewrite
from rbdo_model.formulations.rewrites.component import ComponentRewrite, SureRewrite
from rbdo_model.formulations.rewrites.conditional import ConditionalRewrite
from rbdo_model.formulations.rewrites.discrete import DiscreteRewrite
from rbdo_model.formulations.rewrites.rewrite import Rewrite
from rbdo_model.formulations.rewrites.series import SeriesRewrite
from rbdo_model.formulations.rewrites.system import SystemRewrite
from rbdo_model.reliability.conditional import Conditioned
from rbdo_model.reliability.first_order import Component, FirstOrder, Sure
from rbdo_model.reliability.markov.analysis import Markov
from rbdo_model.reliability.mixed import Mixed
from rbdo_model.reliability.systems.series import FirstFailure
from rbdo_model.reliability.systems.system import System
from rbdo_model.summaries.buffered import BufferedAnalysis

REWRITES: dict[type[FirstOrder], type[Rewrite]] = {
    Sure: SureRewrite,
    Component: ComponentRewrite,
    System: SystemRewrite,
    FirstFailure: SeriesRewrite,
    Markov: ChainRewrite,
    Mixed: DiscreteRewrite,
    Conditioned: ConditionalRewrite,
    BufferedAnalysis: BufferedRewrite,
}


@dataclass(frozen=True)
class Registered:
    """The `Rewriter` that looks each analysis up."""

    partial: bool = False

    def __call__(self, analysis: FirstOrder, key: Hashable) -> Rewrite:
        return REWRITES[type(analysis)](analysis, key, self)
