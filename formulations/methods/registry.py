"""Methods by name."""

from __future__ import annotations

from rbdo_model.errors import unknown
from rbdo_model.formulations.methods.auto import Auto, SimulatorAuto
from rbdo_model.formulations.methods.deterministic import Deterministic
from rbdo_model.formulations.methods.double_loop import PMA, RIA
from rbdo_model.formulations.methods.kkt import KKT
from rbdo_model.formulations.methods.kriging import Kriging
from rbdo_model.formulations.methods.method import Method
from rbdo_model.formulations.methods.single_loop import SingleLoop
from rbdo_model.formulations.methods.sora import SORA
from rbdo_model.formulations.methods.ssra import SSRA
from rbdo_model.formulations.methods.two_level import TwoLevel
from rbdo_model.language.model import Model

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (Auto, KKT, Deterministic, SingleLoop, PMA, RIA, SORA, TwoLevel, SSRA, Kriging)
}


def find_method(method: object, model: Model) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    return SimulatorAuto() if method == "auto" and model.traits.costly else METHODS[method]()
