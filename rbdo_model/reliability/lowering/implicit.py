"""Implicit equations h(x, y) = 0 written out, and the derivatives of f(x, y) where y follows x through them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from rbdo_model.aliases import SX

if TYPE_CHECKING:
    from rbdo_model.language.linalg.solves import LinearSolve


def following_states(f_x: SX, f_y: SX, h_x: SX, h_y: SX) -> SX:
    """df/dx = ∂f/∂x - ∂f/∂y (∂h/∂y)⁻¹ ∂h/∂x, on CasADi matrices or NumPy arrays.

    With f and h themselves in place of their derivatives in x, it is f after one Newton step on the states.
    """
    if not h_y.shape[0]:
        return f_x
    return f_x - f_y @ (np.linalg.solve if isinstance(h_y, np.ndarray) else ca.solve)(h_y, h_x)


def linear_residuals(op: LinearSolve, arguments: SX, outputs: SX) -> SX:
    """K y - F, entry by entry."""
    terms, weights = op.residual, op.residual.weights.tocoo()
    entries = ca.densify(
        ca.DM.triplet(weights.row.tolist(), weights.col.tolist(), weights.data, *weights.shape) @ arguments
    )
    products = entries * ca.vertcat(outputs, 1)[terms.columns.tolist()]
    return ca.densify(
        ca.DM(ca.Sparsity.triplet(op.outputs, len(terms.rows), terms.rows.tolist(), list(range(len(terms.rows)))), 1)
        @ products
    )
