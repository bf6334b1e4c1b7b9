"""Bridges to Pyomo and SymPy."""
