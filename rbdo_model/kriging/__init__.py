"""Gaussian processes that stand in for simulators, and the choice of the calls that they learn from."""
