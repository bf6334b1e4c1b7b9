"""The mean of a process as an operation of the language, with exact first and second derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbdo_model.kriging.process import Process
from rbdo_model.language.algebra.implicit import Implicit

_WORK = 400  # about the numbers in one prediction, which has a kernel value for each call


@dataclass
class _Expansion:
    values: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray

    def pushed(self, changes: np.ndarray) -> np.ndarray:
        return self.gradient[:, None, :] @ changes

    def pulled(self, weights: np.ndarray) -> np.ndarray:
        return self.gradient[:, :, None] @ weights

    def curvature(self, weights: np.ndarray, changes: np.ndarray, moves: np.ndarray) -> np.ndarray:
        return weights[:, :, None] * (changes.mT @ self.hessian @ changes)


class Prediction(Implicit):
    """One output of a simulator, from the inputs that vary. What is compiled from it stays valid as it learns."""

    has_equations = False
    process: Process

    def __init__(self, name: str) -> None:
        super().__init__(name, 1, _WORK)

    def solved(self, arguments: np.ndarray) -> np.ndarray:
        return self.process.scaling.inverse(self.process.mean(arguments))[0][:, None]

    def linearized(self, arguments: np.ndarray, varying: tuple[int, ...]) -> _Expansion:
        with np.errstate(all="ignore"):
            values, gradient, hessian = self.process.derivatives(arguments)
        return _Expansion(values[:, None], gradient, hessian)
