"""The implicit function theorem: the derivatives of f(x, y), where the states y follow x through h(x, y) = 0."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX


def following_states(f_x: SX, f_y: SX, h_x: SX, h_y: SX) -> SX:
    """df/dx = ∂f/∂x - ∂f/∂y (∂h/∂y)⁻¹ ∂h/∂x, on CasADi matrices or NumPy arrays.

    With f and h themselves in place of their derivatives in x, it is f after one Newton step on the states.
    """
    if not h_y.shape[0]:
        return f_x
    return f_x - f_y @ (np.linalg.solve if isinstance(h_y, np.ndarray) else ca.solve)(h_y, h_x)
