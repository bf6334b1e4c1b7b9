"""Methods by name."""

from __future__ import annotations

from typing import Any

from rbdo_model.errors import unknown
from rbdo_model.formulations.auto import Auto
from rbdo_model.formulations.deterministic import Deterministic
from rbdo_model.formulations.double_loop import PMA, RIA
from rbdo_model.formulations.frugal import Frugal
from rbdo_model.formulations.kkt import KKT
from rbdo_model.formulations.method import Method
from rbdo_model.formulations.program import has_external
from rbdo_model.formulations.single_loop import SingleLoop
from rbdo_model.formulations.sora import SORA
from rbdo_model.formulations.ssra import SSRA
from rbdo_model.formulations.two_level import TwoLevel
from rbdo_model.language.model import Model

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (Auto, KKT, Deterministic, SingleLoop, PMA, RIA, SORA, TwoLevel, SSRA)
}


def find_method(method: Any, model: Model) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    return Frugal() if method == "auto" and has_external(model) else METHODS[method]()
