"""Bridges to other tools: Pyomo, external simulators and response surfaces."""
