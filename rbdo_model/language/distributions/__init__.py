"""Probability distributions, and the dependence between them."""
