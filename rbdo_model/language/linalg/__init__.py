"""Sparse matrices of expressions, their linear solves and their eigenvalues."""
