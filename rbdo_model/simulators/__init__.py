"""Black boxes: their calls, their derivatives, their store, and surfaces fitted to them."""
