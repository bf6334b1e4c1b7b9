"""Rewrites of a model as named equations, and the strategies that solve them."""
